//! What all the passes of one job share.

use std::path::PathBuf;
use std::sync::Arc;

use polyroll::Scheme;

use super::{Error, Flag, Lanes, Meter, Monitor, Scratch, limits, message};

/// A decoder or an encoder up to this size fits in the buffers that a lane is allowed anyway.
const SMALL_CODEC: u64 = 8 << 20;

/// The threads, memory, scratch space and progress of one job.
///
/// A quarter of the memory is for reading and writing, and the job's own work keeps within the rest.
pub(crate) struct Context {
    pub(crate) lanes: Lanes,
    pub(crate) meter: Arc<Meter>,
    pub(crate) scratch: Scratch,
    pub(crate) scheme: Scheme,
    /// The budget in bytes, less what is set aside for large decoders.
    pub(crate) memory: u64,
}

impl Context {
    pub(crate) fn new(
        memory: Option<u64>,
        temp_dir: Option<PathBuf>,
        scheme: Scheme,
        monitor: Option<Arc<dyn Monitor>>,
    ) -> Result<Self, Error> {
        if let Some(dir) = temp_dir.as_ref().filter(|dir| !dir.is_dir()) {
            return Err(Error::usage(message![Flag::TempDir, " is not a directory"]).in_file(dir));
        }
        let memory = memory.unwrap_or_else(limits::default_memory);
        Ok(Self {
            lanes: Lanes::new(memory / 4),
            meter: Arc::new(Meter::new(monitor)),
            scratch: Scratch::new(temp_dir.unwrap_or_else(std::env::temp_dir)),
            scheme,
            memory,
        })
    }

    /// Makes room for a decoder and an encoder that take `bytes` for each open file, by opening
    /// fewer files at once and by shrinking the budget. Returns whether even one of them fits.
    pub(crate) fn set_aside(&mut self, bytes: u64) -> bool {
        if bytes <= SMALL_CODEC {
            return true;
        }
        let (budget, threads) = (self.memory, rayon::current_num_threads() as u64);
        let files = (budget / 3 / bytes).clamp(1, threads);
        // If they do not fit, starving the rest of the job would only make it slow as well.
        self.memory = budget.saturating_sub(files * bytes).max(budget / 8);
        self.lanes = Lanes::new(self.memory / 4).with_most_files(files as usize);
        bytes < budget
    }
}
