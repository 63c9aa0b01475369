//! What all the passes of one job share.

use std::path::PathBuf;
use std::sync::Arc;

use polyroll::Scheme;

use super::budget::{self, Share};
use super::{Budget, Error, Flag, Lanes, Meter, Scratch, Store, limits, message};

/// A decoder or an encoder up to this size fits in the buffers that a lane is allowed anyway.
const SMALL_CODEC: u64 = 8 << 20;

/// Under a smaller budget, what the allocator keeps of freed memory is a large share.
const TIGHT_BUDGET: u64 = 1 << 30;

/// The threads, memory, scratch space and progress of one job.
pub struct Context {
    pub lanes: Lanes,
    pub meter: Arc<Meter>,
    pub scratch: Scratch,
    pub scheme: Scheme,
    /// Less what is set aside for large decoders.
    pub budget: Budget,
}

impl Context {
    pub fn new(
        memory: Option<u64>,
        temp_dir: Option<PathBuf>,
        scheme: Scheme,
        meter: Meter,
    ) -> Result<Self, Error> {
        if let Some(dir) = temp_dir.as_ref().filter(|dir| !dir.is_dir()) {
            return Err(Error::usage(message![Flag::TempDir, " is not a directory"]).in_file(dir));
        }
        let budget = Budget(memory.unwrap_or_else(limits::default_memory));
        Ok(Self {
            lanes: Lanes::new(budget),
            meter: Arc::new(meter),
            scratch: Scratch::new(temp_dir.unwrap_or_else(std::env::temp_dir)),
            scheme,
            budget,
        })
    }

    /// Returns the same context with lanes of its own, for another dataset.
    pub fn fork(&self) -> Self {
        let Self { meter, scratch, scheme, budget, .. } = self;
        let (meter, scratch, scheme) = (Arc::clone(meter), scratch.clone(), scheme.clone());
        Self { lanes: Lanes::new(*budget), meter, scratch, scheme, budget: *budget }
    }

    /// Returns a store that keeps a share of the budget in memory.
    pub fn store(&self, share: Share) -> Store {
        Store::new(&self.scratch, self.budget.of(share))
    }

    /// Gives back what earlier steps have freed, before one that maps pages of its own. Under a large
    /// budget that is not worth the time of fetching the pages again.
    pub fn release_freed(&self) {
        if self.budget.0 < TIGHT_BUDGET {
            polyroll::memory::release_free_pages();
        }
    }

    /// Deducts what is held for buckets. Their storage must have taken its shares of the whole before.
    pub(crate) fn set_aside_for_buckets(&mut self) {
        let held = 2 * self.budget.of(budget::TRANSFERS) + self.budget.of(budget::DOWNLOADS);
        self.budget = Budget(self.budget.0 - held as u64);
    }

    /// Makes room for a decoder and an encoder that take `bytes` for each open file, by opening
    /// fewer files at once and by shrinking the budget. Returns whether even one of them fits.
    pub(crate) fn set_aside(&mut self, bytes: u64) -> bool {
        if bytes <= SMALL_CODEC {
            return true;
        }
        let (whole, threads) = (self.budget, rayon::current_num_threads() as u64);
        let files = (whole.of(budget::CODECS) as u64 / bytes).clamp(1, threads);
        // If they do not fit, starving the rest of the job would only make it slow as well.
        let least = whole.of(budget::LEAST) as u64;
        self.budget = Budget(whole.0.saturating_sub(files * bytes).max(least));
        self.lanes = Lanes::new(self.budget).with_most_files(files as usize);
        bytes < whole.0
    }
}
