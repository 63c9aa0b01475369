//! What stands around an anchor that very many blocks have.
//!
//! Say a million pages have one menu, and a query has it with other text after it. To be sure that no page
//! goes on as the query does, all must be read. Once that has cost twice the anchor's blocks, they are read
//! one last time, and the bytes on each side of the anchor are sorted. Later queries search those.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex};

use memchr::memmem::Finder;
use polyroll_dataset::runtime::{Error, Meter, lock};

use crate::catalogs::reader::{BlockList, Reader};

/// If more places fit on both sides, one of the anchor's first blocks is likely to have a match.
const MOST_PLACES: usize = 4096;

/// About the bytes that it takes to note an anchor.
const ENTRY_BYTES: usize = 200;

/// For all threads.
pub(super) struct Contexts {
    room: usize,
    /// No list of so many blocks or fewer is worth it.
    short_list: u64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// By the anchor's bytes.
    anchors: HashMap<Box<[u8]>, Entry>,
    bytes: usize,
}

#[derive(Default)]
struct Entry {
    /// The blocks that have been read in vain.
    wasted: u64,
    /// It is filled once, with `None` if the places do not fit.
    places: Arc<Mutex<Option<Option<Arc<Places>>>>>,
}

/// The distinct surroundings of one anchor in each block.
pub(super) struct Places {
    /// The bytes on each side that lie in one window with the anchor.
    reach: usize,
    /// For each place, those before the anchor backwards, and those after it.
    bytes: Vec<u8>,
    places: Vec<Place>,
    /// The indices of the places in the order of each side.
    orders: [Vec<u32>; 2],
}

struct Place {
    block: u64,
    start: usize,
    lens: [u16; 2],
}

impl Contexts {
    pub(super) fn new(room: usize, short_list: u64) -> Self {
        Self { room, short_list, state: Mutex::default() }
    }

    pub(super) fn is_long(&self, blocks: u64) -> bool {
        blocks > self.short_list
    }

    /// Notes that so many blocks were read in vain, for a part with this anchor at its edge.
    pub(super) fn charge(&self, gram: &[u8], blocks: u64) {
        if self.is_long(blocks) {
            let mut state = lock(&self.state);
            if !state.anchors.contains_key(gram) {
                state.take_room(ENTRY_BYTES, self.room);
            }
            state.anchors.entry(gram.into()).or_default().wasted += blocks;
        }
    }

    /// Returns the places of an anchor with this list, if they have been worth sorting.
    pub(super) fn of(
        &self,
        reader: &mut Reader,
        gram: &[u8],
        list: &BlockList,
        meter: &Meter,
    ) -> Result<Option<Arc<Places>>, Error> {
        let slot = self.is_long(list.count).then(|| {
            let state = lock(&self.state);
            let entry = state.anchors.get(gram).filter(|entry| entry.wasted >= 2 * list.count);
            entry.map(|entry| Arc::clone(&entry.places))
        });
        let Some(slot) = slot.flatten() else { return Ok(None) };
        // Other threads that need them wait here.
        let mut places = lock(&slot);
        if places.is_none() {
            let new = Places::read(reader, gram, list, self.room, meter)?;
            let mut state = lock(&self.state);
            state.take_room(new.as_ref().map_or(0, Places::memory_usage), self.room);
            state
                .anchors
                .insert(gram.into(), Entry { wasted: 2 * list.count, places: Arc::clone(&slot) });
            *places = Some(new.map(Arc::new));
        }
        Ok(places.clone().flatten())
    }
}

impl State {
    /// Forgets all else if there is no other way.
    fn take_room(&mut self, bytes: usize, room: usize) {
        if self.bytes + bytes > room {
            *self = Self::default();
        }
        self.bytes += bytes;
    }
}

impl Places {
    /// Returns `None` if they need more `room`.
    fn read(
        reader: &mut Reader,
        gram: &[u8],
        list: &BlockList,
        room: usize,
        meter: &Meter,
    ) -> Result<Option<Self>, Error> {
        let (reach, finder) = (reader.snapshot.window - gram.len(), Finder::new(gram));
        let mut all =
            Self { reach, bytes: Vec::new(), places: Vec::new(), orders: Default::default() };
        let mut next = 0;
        while let numbers @ [.., last] = &reader.blocks_from(list, next)?[..] {
            meter.check()?;
            next = last + 1;
            for &number in numbers {
                let (block, mut distinct) = (reader.block(number)?, BTreeSet::new());
                for offset in block.starts(&finder, 0..block.text().len()) {
                    let (address, mut before, mut after) =
                        (block.address + offset as u64, vec![], vec![]);
                    reader.text(address..address + (gram.len() + reach) as u64, &mut after)?;
                    reader.backwards(address, |text| {
                        before.extend(text.iter().rev().take(reach - before.len()));
                        before.len() < reach
                    })?;
                    distinct.extend(after.strip_prefix(gram).map(|after| [before, after.to_vec()]));
                }
                for sides in distinct {
                    let lens = sides.each_ref().map(|side| side.len() as u16);
                    all.places.push(Place { block: number, start: all.bytes.len(), lens });
                    all.bytes.extend(sides.iter().flatten());
                }
                if all.memory_usage() > room.min(u32::MAX as usize) {
                    return Ok(None);
                }
            }
        }
        all.orders = [0, 1].map(|side| {
            let mut order = Vec::from_iter(0..all.places.len() as u32);
            order.sort_unstable_by_key(|&place| all.side(place, side));
            order
        });
        Ok(Some(all))
    }

    fn memory_usage(&self) -> usize {
        self.bytes.len() + self.places.len() * (size_of::<Place>() + 2 * size_of::<u32>())
    }

    fn side(&self, place: u32, side: usize) -> &[u8] {
        let Place { start, lens, .. } = self.places[place as usize];
        &self.bytes[start + side * usize::from(lens[0])..][..lens[side].into()]
    }

    /// Returns in order the blocks in which the anchor may stand between these bytes, unless they are many.
    pub(super) fn blocks(&self, before: &[u8], after: &[u8]) -> Option<Vec<u64>> {
        let before = Vec::from_iter(before.iter().rev().take(self.reach).copied());
        let wanted = [&before, &after[..after.len().min(self.reach)]];
        let fits = |place: u32, side: usize| self.side(place, side).starts_with(wanted[side]);
        let fitting = [0, 1].map(|side| {
            let order = &self.orders[side];
            let rest =
                &order[order.partition_point(|&place| self.side(place, side) < wanted[side])..];
            &rest[..rest.partition_point(|&place| fits(place, side))]
        });
        let fewest =
            fitting.into_iter().min_by_key(|it| it.len()).filter(|it| it.len() <= MOST_PLACES)?;
        let places = fewest.iter().filter(|&&place| fits(place, 0) && fits(place, 1));
        Some(
            BTreeSet::from_iter(places.map(|&place| self.places[place as usize].block))
                .into_iter()
                .collect(),
        )
    }
}
