//! What the passes of one run share: its options, its progress and its part of the memory.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::engine::{self, Engine, Fault, Rule, Settings, Watch};
use crate::parallel::Lanes;
use crate::{Copies, Error, ErrorKind, Monitor, Options, Stage};

/// What will become of the spans, which decides what the first pass must keep.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Repeats,
    Dedup,
}

pub(crate) struct Job {
    pub(crate) options: Options,
    pub(crate) purpose: Purpose,
    pub(crate) rule: Rule,
    pub(crate) lanes: Lanes,
    pub(crate) meter: Arc<Meter>,
    memory: u64,
    temp_dir: PathBuf,
}

impl Job {
    pub(crate) fn new(options: &Options, purpose: Purpose, against: bool) -> Result<Self, Error> {
        let usual = if purpose == Purpose::Dedup { Copies::Later } else { Copies::All };
        let rule = match options.copies.unwrap_or(usual) {
            _ if against && options.copies.is_some() => {
                return Err(Error::usage("--against does not go with --copies"));
            }
            _ if against => Rule::Against,
            Copies::Later => Rule::Later,
            _ => Rule::All,
        };
        if let Some(dir) = options.temp_dir.as_ref().filter(|dir| !dir.is_dir()) {
            return Err(Error::usage("--temp-dir is not a directory").in_file(dir));
        }
        let memory = options.memory.unwrap_or_else(engine::default_memory);
        Ok(Self {
            options: options.clone(),
            purpose,
            rule,
            // The engine keeps within the other three quarters.
            lanes: Lanes::new(memory / 4),
            meter: Arc::new(Meter { monitor: options.monitor.clone(), ..Meter::default() }),
            memory,
            temp_dir: options.temp_dir.clone().unwrap_or_else(std::env::temp_dir),
        })
    }

    pub(crate) fn engine(&self) -> Result<Engine, Error> {
        let settings = Settings {
            min_len: self.options.min_len,
            rule: self.rule,
            scheme: self.options.scheme.clone(),
            memory: self.memory,
            temp_dir: self.temp_dir.clone(),
            watch: self.meter.clone(),
        };
        Engine::new(settings).map_err(|fault| self.explain(fault))
    }

    /// Returns whether inputs may be read a second time.
    pub(crate) fn rereads(&self) -> bool {
        self.purpose == Purpose::Dedup || self.options.fold.any() || !self.options.spans_only
    }

    /// Creates a file that has no name, and so cannot outlive the process.
    pub(crate) fn scratch_file(&self) -> Result<File, Error> {
        tempfile::tempfile_in(&self.temp_dir).map_err(|error| self.scratch_error(error))
    }

    pub(crate) fn scratch_error(&self, error: io::Error) -> Error {
        let error = Error::from(error);
        if error.path().is_some() {
            return error;
        }
        error.in_file(&self.temp_dir).advise("name another --temp-dir")
    }

    pub(crate) fn explain(&self, fault: Fault) -> Error {
        match fault {
            Fault::MinLen(error) => Error::usage(format_args!("--min-len: {error}")),
            Fault::Read(error) => error.into(),
            Fault::Spill(error) => self.scratch_error(error),
            Fault::Memory => Error::new(
                ErrorKind::Memory,
                "out of memory: set --memory below what is free, and well above --min-len",
            ),
            Fault::Cancelled => cancelled(),
        }
    }
}

fn cancelled() -> Error {
    Error::new(ErrorKind::Cancelled, "cancelled")
}

/// Counts progress for the caller's monitor.
#[derive(Default)]
pub(crate) struct Meter {
    monitor: Option<Arc<dyn Monitor>>,
    done: AtomicU64,
    total: AtomicU64,
}

impl Meter {
    pub(crate) fn start(&self, total: u64) {
        self.done.store(0, Relaxed);
        self.total.store(total, Relaxed);
    }

    pub(crate) fn advance(&self, stage: Stage, bytes: u64) {
        if let Some(monitor) = &self.monitor {
            let (done, total) = (self.done.fetch_add(bytes, Relaxed), self.total.load(Relaxed));
            let done = if total == 0 { done + bytes } else { total.min(done + bytes) };
            monitor.progress(stage, done, total);
        }
    }

    pub(crate) fn warn(&self, message: &str) {
        if let Some(monitor) = &self.monitor {
            monitor.warning(message);
        }
    }

    /// Fails if the caller wants the job to stop.
    pub(crate) fn check(&self) -> Result<(), Error> {
        if self.cancelled() { Err(cancelled()) } else { Ok(()) }
    }
}

impl Watch for Meter {
    fn resolved(&self, done: u64, total: u64) {
        if let Some(monitor) = &self.monitor {
            monitor.progress(Stage::Comparing, done, total);
        }
    }

    fn cancelled(&self) -> bool {
        self.monitor.as_ref().is_some_and(|monitor| monitor.cancelled())
    }
}
