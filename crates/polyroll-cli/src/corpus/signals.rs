//! Lets a job that uploads abort its uploads before a signal ends the process.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

#[derive(Default)]
pub(super) struct Signals {
    /// The one that has come, or 0.
    received: Arc<AtomicUsize>,
    /// Whether the next one ends the process at once.
    is_fatal: Arc<AtomicBool>,
}

impl Signals {
    /// From now on the first of Ctrl-C and SIGTERM is only noted.
    pub(super) fn defer(&self) -> std::io::Result<()> {
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_default(signal, Arc::clone(&self.is_fatal))?;
            flag::register(signal, Arc::clone(&self.is_fatal))?;
            flag::register_usize(signal, Arc::clone(&self.received), signal as usize)?;
        }
        Ok(())
    }

    pub(super) fn has_come(&self) -> bool {
        self.received.load(SeqCst) != 0
    }

    /// Ends the process as a signal that has come would have, or else leaves that to any later one.
    pub(super) fn deliver(&self) {
        self.is_fatal.store(true, SeqCst);
        if let signal @ 1.. = self.received.load(SeqCst) {
            // If that fails, the job's error ends the process.
            let _ = signal_hook::low_level::emulate_default_handler(signal as i32);
        }
    }
}
