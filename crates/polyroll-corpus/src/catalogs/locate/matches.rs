//! Walks along a query from each match to the next.
//!
//! The next match must reach further than the last. So it holds the first window that ends later and is
//! in the catalog, and it is that window grown to the left and then to the right.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::ops::Range;

use polyroll::repeats::stages::common_prefix;
use polyroll_dataset::runtime::Error;

use super::search::{Edge, Occurrence, Search};
use super::{Found, Holder, Holders, whole_characters};

/// After so many steps of one byte, each step of a growing match is twice as long as the last.
const SHORT_STEPS: u32 = 8;

/// A part of the query that lies in no longer one which the catalog holds.
#[derive(Clone)]
struct Longest {
    occurrence: Occurrence,
    /// The index of the first such part that has the same text.
    original: usize,
}

/// Returns the matches of at least `min_len` bytes, each with at most `top` holders.
pub(super) fn find(search: &mut Search, min_len: usize, top: usize) -> Result<Found, Error> {
    let (query, mut found, mut known) = (search.query, Found::default(), HashMap::new());
    for Longest { occurrence, original } in longest_parts(search)? {
        let whole = occurrence.range.clone();
        let range = whole_characters(query, whole.clone(), found.matches.last().map(|it| &it.0));
        let Some(range) = range.filter(|_| whole.len() >= min_len) else { continue };
        let index = match known.entry((original, range.start - whole.start, range.len())) {
            Entry::Occupied(entry) => *entry.get(),
            Entry::Vacant(entry) => {
                found.holders.push(holders(search, occurrence, &range, top)?);
                *entry.insert(found.holders.len() - 1)
            }
        };
        found.matches.push((range, index));
    }
    Ok(found)
}

fn longest_parts(search: &mut Search) -> Result<Vec<Longest>, Error> {
    let (query, mut all, mut latest) = (search.query, Vec::<Longest>::new(), HashMap::new());
    loop {
        let last = all.last().map(|it| &it.occurrence.range);
        let (floor, first) = last.map_or((0, 0), |it| (it.start + 1, it.end + 1 - search.window()));
        let Some(mut occurrence) = search.first_window(first, first > floor)? else {
            return Ok(all);
        };
        if occurrence.range.start == first {
            let room = first - floor;
            occurrence = grow(search, occurrence, Edge::Start, room)?;
        }
        let room = query.len() - occurrence.range.end;
        let occurrence = grow(search, occurrence, Edge::End, room)?;

        // The first occurrence and the length tell the text.
        let earlier = latest.insert((occurrence.address, occurrence.range.len()), all.len());
        let original = earlier.map_or(all.len(), |it| all[it].original);
        all.try_reserve(1)?;
        all.push(Longest { occurrence, original });
        earlier.map_or(Ok(()), |earlier| repeat(query, &mut all, earlier))?;
    }
}

/// The last part has the text of an `earlier` one. As long as the query goes on as it did there, so do the
/// parts. Searching for each would take quadratic time on periodic text.
fn repeat(query: &[u8], all: &mut Vec<Longest>, earlier: usize) -> Result<(), Error> {
    let [old, new] = [earlier, all.len() - 1].map(|index| all[index].occurrence.range.end);
    let (shift, alike_until) = (new - old, old + common_prefix(&query[old..], &query[new..]));
    for index in earlier + 1.. {
        let mut next = all[index].clone();
        let Range { start, end } = next.occurrence.range;
        // The byte that has ended it must be the same too.
        if end >= alike_until {
            break;
        }
        next.occurrence.range = start + shift..end + shift;
        all.try_reserve(1)?;
        all.push(next);
    }
    Ok(())
}

/// Returns the longest part that the catalog holds of those that reach up to `room` bytes beyond one edge.
fn grow(
    search: &mut Search,
    mut own: Occurrence,
    edge: Edge,
    mut room: usize,
) -> Result<Occurrence, Error> {
    let mut steps = 0_u32;
    while room > 0 {
        let gained = search.common_beyond(&own, edge, room)?;
        (own, room) = (own.widened(edge, gained), room - gained);
        let step = (1 << steps.saturating_sub(SHORT_STEPS).min(30)).min(room.div_ceil(2));
        if step == 0 {
            break;
        }
        // A wider part cannot first occur before this one does.
        let Occurrence { range, address } = own.widened(edge, step);
        let pattern = search.pattern(range.clone(), edge)?;
        match pattern.map_or(Ok(None), |it| search.find(&it, address, 0))? {
            Some(address) => {
                (own, room, steps) = (Occurrence { range, address }, room - step, steps + 1)
            }
            None => room = step - 1,
        }
    }
    Ok(own)
}

/// Returns the first records that hold a `range` within a `whole` part.
fn holders(
    search: &mut Search,
    whole: Occurrence,
    range: &Range<usize>,
    top: usize,
) -> Result<Holders, Error> {
    let (mut from, mut record) = (if *range == whole.range { whole.address } else { 0 }, 0);
    let (pattern, mut first) = (search.pattern(range.clone(), Edge::End)?, Vec::new());
    while let Some(address) =
        pattern.as_ref().map_or(Ok(None), |it| search.find(it, from, record))?
    {
        if first.len() == top {
            return Ok(Holders { first, more: true });
        }
        let (block, offset) = search.reader.block_at(address)?;
        let piece = block.piece_at(offset);
        first.try_reserve(1)?;
        first.push(Holder::new(&block, piece, address));
        (from, record) = (block.address + piece.text.end as u64, piece.record + 1);
        if piece.record_goes_on() {
            from = from.max(search.reader.block_of(record)? * search.reader.block_len());
        }
    }
    Ok(Holders { first, more: false })
}
