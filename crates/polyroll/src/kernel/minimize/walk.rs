//! From one anchor to the next.
//!
//! A window's length after an anchor, the hashes hold the next one: the first that is smaller, or
//! failing that the leftmost least. So the work goes by segments, and not by windows.

use core::hint::select_unpredictable;
use core::ops::Range;

use super::{Anchored, LANES, Words};

/// Stretches of a tile that are walked at once, since each step waits for the one before.
const WALKS: usize = 4;

/// Fewer windows than this are one stretch.
const SHORT: usize = 512;

/// Writes the segments of `windows` windows of `offsets` grams, and returns their number.
#[inline(always)]
pub(super) fn walk<V: Words>(
    v: V,
    hashes: &[u16],
    offsets: usize,
    windows: usize,
    segments: &mut [Anchored],
) -> usize {
    match offsets.div_ceil(LANES) {
        1 => walk_near::<V, 1>(v, hashes, offsets, windows, segments),
        2 => walk_near::<V, 2>(v, hashes, offsets, windows, segments),
        3 => walk_near::<V, 3>(v, hashes, offsets, windows, segments),
        4 => walk_near::<V, 4>(v, hashes, offsets, windows, segments),
        _ => walk_far(v, hashes, offsets, windows, segments),
    }
}

/// The hashes of a tile whose windows fit `N` vectors.
#[derive(Clone, Copy)]
struct Near<'a, V: Words, const N: usize> {
    v: V,
    hashes: &'a [u16],
    offsets: usize,
    /// The greatest value in the lanes past a window that is shorter than a vector, else the least.
    floor: V::Vector,
}

impl<V: Words, const N: usize> Near<'_, V, N> {
    /// Of the window at `at`, the first gram whose hash is below `bound`, or else the leftmost least.
    #[inline(always)]
    fn next(&self, at: usize, bound: i16) -> usize {
        let (v, window) = (self.v, &self.hashes[at..at + N * LANES]);
        // The last vector overlaps the one before.
        let last = if N == 1 { 0 } else { (self.offsets - LANES).min((N - 1) * LANES) };
        let place = |i: usize| if i == N - 1 { last } else { i * LANES };
        let mut vectors = [self.floor; N];
        for (i, vector) in vectors.iter_mut().enumerate() {
            let hashes = v.load(window[place(i)..].first_chunk().expect("a vector"));
            *vector = if N == 1 { v.max(hashes, self.floor) } else { hashes };
        }
        let mut least = vectors[0];
        for &vector in &vectors[1..] {
            least = v.min(least, vector);
        }
        let most = v.max(v.least(least), v.splat(bound.saturating_sub(1) as u16));
        let mut found = [0u64; 2];
        for (i, &vector) in vectors.iter().enumerate() {
            found[i / 2] |=
                u64::from(!v.greater(vector, most)) << (place(i) - i / 2 * place(i & 2));
        }
        let [low, high] = found.map(|bits| bits.trailing_zeros() as usize);
        at + select_unpredictable(N <= 2 || found[0] != 0, low, place(2) + high)
    }

    /// Ends the segment of `walk`, and goes on to the next.
    #[inline(always)]
    fn step(&self, walk: &mut Walk, segments: &mut [Anchored]) {
        let bound = self.hashes[walk.anchor] as i16;
        if bound == i16::MAX {
            return *walk = self.cross_run(*walk, segments);
        }
        let next = self.next(walk.anchor + 1, bound);
        let fell = (self.hashes[next] as i16) < bound;
        let end = select_unpredictable(fell, next.wrapping_sub(self.offsets), walk.anchor) + 1;
        segments[walk.count] = Anchored { anchor: walk.anchor as u16, end: end as u16 };
        *walk = Walk { anchor: next, start: end, count: walk.count + 1, ..*walk };
    }

    /// Crosses padding. A window's least hash is the greatest only if all are, and then its anchor
    /// is its first gram.
    #[inline(always)]
    fn cross_run(&self, Walk { anchor, end, count, .. }: Walk, segments: &mut [Anchored]) -> Walk {
        let entering = anchor + self.offsets..end + self.offsets;
        let other =
            first_below(self.v, self.hashes, entering.clone(), i16::MAX).unwrap_or(entering.end);
        let start = end.min(other + 1 - self.offsets);
        for (segment, at) in segments[count..count + start - anchor].iter_mut().zip(anchor as u16..)
        {
            *segment = Anchored { anchor: at, end: at + 1 };
        }
        Walk { anchor: other, start, end, count: count + start - anchor }
    }
}

#[derive(Clone, Copy)]
struct Walk {
    anchor: usize,
    /// The first window with that anchor.
    start: usize,
    /// Where the stretch ends.
    end: usize,
    /// Where its segment goes. A stretch's go from its first window's place on, and so have room.
    count: usize,
}

/// As [`walk`], with no branch that depends on the hashes.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "closures would not inherit the target features")]
fn walk_near<V: Words, const N: usize>(
    v: V,
    hashes: &[u16],
    offsets: usize,
    windows: usize,
    segments: &mut [Anchored],
) -> usize {
    let mut floor = [i16::MAX as u16; LANES];
    floor[..offsets.min(LANES)].fill(i16::MIN as u16);
    let near = Near::<V, N> { v, hashes, offsets, floor: v.load(&floor) };
    let stretch = if windows < SHORT { windows } else { windows.div_ceil(WALKS) };
    let bound = |i: usize| windows.min(i * stretch);
    let mut walks = [Walk { anchor: 0, start: 0, end: 0, count: 0 }; WALKS];
    for i in 0..windows.div_ceil(stretch) {
        walks[i] = Walk {
            anchor: near.next(bound(i), i16::MIN),
            start: bound(i),
            end: bound(i + 1),
            count: bound(i),
        };
    }
    let [mut a, mut b, mut c, mut d] = walks;
    while a.start < a.end && b.start < b.end && c.start < c.end && d.start < d.end {
        near.step(&mut a, segments);
        near.step(&mut b, segments);
        near.step(&mut c, segments);
        near.step(&mut d, segments);
    }
    let mut count = 0;
    for (i, mut walk) in [a, b, c, d].into_iter().enumerate().take(windows.div_ceil(stretch)) {
        while walk.start < walk.end {
            near.step(&mut walk, segments);
        }
        // A segment that crosses into this stretch has been found twice.
        count -= usize::from(count > 0 && segments[count - 1].anchor == segments[bound(i)].anchor);
        segments.copy_within(bound(i)..walk.count, count);
        count += walk.count - bound(i);
    }
    segments[count - 1].end = windows as u16;
    count
}

/// As [`walk`], for windows of any length. Grams that tie cost only the distance between them.
#[inline(always)]
fn walk_far<V: Words>(
    v: V,
    hashes: &[u16],
    offsets: usize,
    windows: usize,
    segments: &mut [Anchored],
) -> usize {
    let (mut start, mut anchor, mut count) = (0, leftmost_least(v, hashes, 0..offsets), 0);
    loop {
        let (hash, reach) = (hashes[anchor] as i16, anchor + 1 + offsets);
        let smaller = first_below(v, hashes, start + offsets..reach, hash);
        start = smaller.map_or(anchor + 1, |at| at + 1 - offsets).min(windows);
        (segments[count], count) =
            (Anchored { anchor: anchor as u16, end: start as u16 }, count + 1);
        if start == windows {
            return count;
        }
        anchor = if let Some(smaller) = smaller {
            smaller
        } else if hash == i16::MAX {
            start
        } else if let Some(tie) = first_below(v, hashes, start..reach, hash + 1) {
            tie
        } else {
            leftmost_least(v, hashes, start..reach)
        };
    }
}

#[inline(always)]
fn first_below<V: Words>(v: V, hashes: &[u16], within: Range<usize>, bound: i16) -> Option<usize> {
    for at in within.clone().step_by(LANES) {
        let below = v.greater(v.splat(bound as u16), load(v, hashes, at));
        if below != 0 {
            return Some(at + below.trailing_zeros() as usize).filter(|&at| at < within.end);
        }
    }
    None
}

/// `within` is at least a vector long.
#[inline(always)]
fn leftmost_least<V: Words>(v: V, hashes: &[u16], within: Range<usize>) -> usize {
    let mut least = load(v, hashes, within.end - LANES);
    for vector in hashes[within.clone()].as_chunks().0 {
        least = v.min(least, v.load(vector));
    }
    let (least, mut at) = (v.least(least), within.start);
    loop {
        match !v.greater(load(v, hashes, at), least) {
            0 => at += LANES,
            found => return at + found.trailing_zeros() as usize,
        }
    }
}

#[inline(always)]
fn load<V: Words>(v: V, hashes: &[u16], at: usize) -> V::Vector {
    v.load(hashes[at..].first_chunk().expect("slack"))
}
