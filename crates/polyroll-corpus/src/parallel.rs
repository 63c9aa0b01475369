//! Work on the current thread pool, in bounded memory and with results in order.
//!
//! Nothing here waits on a lock or a channel, so it nests freely and runs on one thread too.

use std::mem;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;

use crate::Error;

/// The buffers that it takes to work on one file.
const LANE_BYTES: u64 = 16 << 20;
/// Two waves are held at once, and a piece may be there as input, as text and as output.
const COPIES: u64 = 6;
/// A piece that is heavier than this gives its buffers back.
const OVERSIZE: u64 = 8 << 20;

/// Shares the threads and some memory among the files that are being worked on.
pub(crate) struct Lanes {
    memory: u64,
    active: AtomicUsize,
}

impl Lanes {
    pub(crate) fn new(memory: u64) -> Self {
        Self { memory, active: AtomicUsize::new(0) }
    }

    /// Returns how many threads one file can count on.
    pub(crate) fn width(&self) -> usize {
        self.count().div_ceil(self.active.load(Relaxed).max(1))
    }

    fn count(&self) -> usize {
        (self.memory / LANE_BYTES).clamp(1, rayon::current_num_threads() as u64) as usize
    }

    /// Maps the items, starting them in order. The error is that of the first item that fails.
    pub(crate) fn map<I: Sync, T: Send>(
        &self,
        items: &[I],
        work: impl Fn(&I) -> Result<T, Error> + Sync,
    ) -> Result<Vec<T>, Error> {
        let (next, failed) = (AtomicUsize::new(0), AtomicBool::new(false));
        let lane = |_| {
            let mut results = Vec::new();
            self.active.fetch_add(1, Relaxed);
            while !failed.load(Relaxed) {
                let index = next.fetch_add(1, Relaxed);
                let Some(result) = items.get(index).map(&work) else { break };
                failed.fetch_or(result.is_err(), Relaxed);
                results.push((index, result));
            }
            self.active.fetch_sub(1, Relaxed);
            results
        };
        let lanes = (0..self.count().min(items.len())).into_par_iter().with_max_len(1);
        let mut results: Vec<_> = lanes.flat_map_iter(lane).collect();
        results.sort_unstable_by_key(|result| result.0);
        results.into_iter().map(|result| result.1).collect()
    }

    /// Passes one file's pieces through three stages, in waves: while the pool does the `work` of
    /// one wave, this thread drains the last and fills the next. Pieces are reused.
    ///
    /// `fill` returns the bytes that a piece now holds, or `None` at the end. The error is the one
    /// that a plain loop would have met first.
    pub(crate) fn stream<P: Default + Send>(
        &self,
        mut fill: impl FnMut(&mut P) -> Result<Option<u64>, Error>,
        work: impl Fn(&mut P) -> Result<(), Error> + Sync,
        mut drain: impl FnMut(&mut P) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut end = None;
        let mut turn = |wave: &mut Wave<P>| {
            wave.drain(&mut drain)?;
            let bytes = self.memory / COPIES / self.active.load(Relaxed).max(1) as u64;
            if end.is_none() {
                end = wave.fill(2 * self.width(), bytes, &mut fill);
            }
            Ok::<_, Error>(end.is_some())
        };
        let (mut busy, mut idle) = (Wave::default(), Wave::default());
        if turn(&mut busy)? && busy.len == 1 {
            work(&mut busy.slots[0].piece)?;
            turn(&mut busy)?;
        }
        while busy.len > 0 {
            rayon::in_place_scope(|scope| {
                for slot in &mut busy.slots[..busy.len] {
                    scope.spawn(|_| slot.error = work(&mut slot.piece).err());
                }
                turn(&mut idle)
            })?;
            mem::swap(&mut busy, &mut idle);
        }
        turn(&mut idle)?;
        end.unwrap_or(Ok(()))
    }
}

#[derive(Default)]
struct Wave<P> {
    slots: Vec<Slot<P>>,
    len: usize,
}

#[derive(Default)]
struct Slot<P> {
    piece: P,
    bytes: u64,
    error: Option<Error>,
}

impl<P: Default> Wave<P> {
    /// Takes at least one piece. Returns how the input ended, if it did.
    fn fill(
        &mut self,
        most_pieces: usize,
        most_bytes: u64,
        fill: &mut impl FnMut(&mut P) -> Result<Option<u64>, Error>,
    ) -> Option<Result<(), Error>> {
        self.slots.resize_with(most_pieces, Slot::default);
        let mut total = 0;
        for slot in &mut self.slots {
            match fill(&mut slot.piece) {
                Ok(Some(bytes)) => slot.bytes = bytes,
                end => return Some(end.map(drop)),
            }
            self.len += 1;
            total += slot.bytes;
            if total >= most_bytes {
                break;
            }
        }
        None
    }

    fn drain(&mut self, drain: &mut impl FnMut(&mut P) -> Result<(), Error>) -> Result<(), Error> {
        for slot in &mut self.slots[..mem::take(&mut self.len)] {
            slot.error.take().map_or_else(|| drain(&mut slot.piece), Err)?;
            if slot.bytes > OVERSIZE {
                slot.piece = P::default();
            }
        }
        Ok(())
    }
}
