//! Shares the threads and some memory among the files that are being worked on.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;

use super::pipeline::Allowance;
use super::{Budget, Error, budget, limits};

/// The buffers that it takes to work on one file.
const LANE_BYTES: u64 = 16 << 20;
/// A part of a file may be in memory as input, as text and as output.
const COPIES: u64 = 3;

/// A lane may have one input open several times, temporary files, and an output.
const LANE_DESCRIPTORS: usize = 12;
/// Flushing more outputs together than this gains nothing.
const MOST_OUTPUTS: usize = 128;

/// A *lane* works on one file at a time. With fewer files than threads, each lane gets several.
pub struct Lanes {
    memory: u64,
    most_files: usize,
    /// Those that were spare when they were first needed.
    descriptors: OnceLock<usize>,
    active: AtomicUsize,
}

impl Lanes {
    pub fn new(budget: Budget) -> Self {
        let memory = budget.of(budget::BUFFERS) as u64;
        Self {
            memory,
            most_files: usize::MAX,
            descriptors: OnceLock::new(),
            active: AtomicUsize::new(0),
        }
    }

    pub(super) fn with_most_files(self, most_files: usize) -> Self {
        Self { most_files, ..self }
    }

    /// Returns the most lanes that run at once.
    pub fn count(&self) -> usize {
        let wanted = self.threads().min(self.most_files);
        if wanted == 1 { 1 } else { wanted.min(self.descriptors() / LANE_DESCRIPTORS).max(1) }
    }

    /// Returns how many finished outputs each lane may keep open. They get half of the descriptors.
    pub(crate) fn open_outputs(&self) -> usize {
        ((self.descriptors() / 2).min(MOST_OUTPUTS) / self.count()).max(1)
    }

    fn descriptors(&self) -> usize {
        *self.descriptors.get_or_init(limits::spare_descriptors)
    }

    fn threads(&self) -> usize {
        (self.memory / LANE_BYTES).clamp(1, rayon::current_num_threads() as u64) as usize
    }

    /// Returns what one file can count on just now.
    pub fn allowance(&self) -> Allowance {
        let active = self.active.load(Relaxed).max(1);
        let bytes = self.memory / COPIES / active as u64;
        Allowance { threads: self.threads().div_ceil(active), bytes }
    }

    /// Maps the items, starting them in order. The error is that of the first item that fails.
    pub fn map<I: Sync, T: Send>(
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
}
