//! What the caller hears while a job runs, and how it stops one.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};

use super::{Error, ErrorKind, Message, Rewording, Spelling, lock};

/// Watches a job. Its methods are called often and from any thread, so they should be quick.
pub trait Monitor: Send + Sync {
    /// Hears that `done` of the `total` of a stage is finished. A total of 0 is unknown.
    fn progress(&self, stage: Stage, done: u64, total: u64) {
        let _ = (stage, done, total);
    }

    /// Hears that a step of `clean` begins, to which the next stages belong. Its name is `leak`,
    /// `similar`, `boilerplate`, `passage`, `short`, `preview`, `write` or `catalog`.
    fn step(&self, name: &str) {
        let _ = name;
    }

    /// Hears of something that the user should know, such as a file copied unchanged.
    fn warning(&self, message: &str) {
        let _ = message;
    }

    /// Hears of a choice that was made for the user, such as which files are side files.
    fn notice(&self, message: &str) {
        let _ = message;
    }

    /// Returns how warnings and notices should write the options that they name.
    fn spelling(&self) -> Spelling {
        Spelling::Flags
    }

    /// Returns whether the job should stop with [`Cancelled`](ErrorKind::Cancelled).
    fn cancelled(&self) -> bool {
        false
    }
}

impl fmt::Debug for dyn Monitor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Monitor")
    }
}

/// A stage of a job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// The inputs are read and sampled. Progress counts bytes of the files.
    Reading,
    /// The samples or the records are compared. Progress has no particular unit.
    Comparing,
    /// The outputs are written. Progress counts bytes of the input files.
    Writing,
    /// The pieces of the records are counted, to tell the rare ones. Progress has no particular unit.
    Counting,
    /// Records that can match nothing are set aside. Progress has no particular unit.
    Sifting,
}

/// What a monitor has been told.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum Said {
    Warning(String),
    Notice(String),
}

/// Counts progress for the caller's monitor, if there is one, and speaks to it.
#[derive(Default)]
pub struct Meter {
    monitor: Option<Arc<dyn Monitor>>,
    rewordings: &'static [Rewording],
    done: AtomicU64,
    total: AtomicU64,
    /// While it records.
    said: Mutex<Option<Vec<Said>>>,
    repeated: Mutex<Vec<Said>>,
}

impl Meter {
    pub fn new(monitor: Option<Arc<dyn Monitor>>) -> Self {
        Self { monitor, ..Self::default() }
    }

    /// Has it speak in the words of a command whose options have other names.
    pub fn with_rewordings(self, rewordings: &'static [Rewording]) -> Self {
        Self { rewordings, ..self }
    }

    pub fn step(&self, name: &str) {
        self.monitor.iter().for_each(|monitor| monitor.step(name));
    }

    pub fn start(&self, total: u64) {
        self.done.store(0, Relaxed);
        self.total.store(total, Relaxed);
    }

    pub fn advance(&self, stage: Stage, bytes: u64) {
        if self.monitor.is_some() {
            let (done, total) = (self.done.fetch_add(bytes, Relaxed), self.total.load(Relaxed));
            let done = if total == 0 { done + bytes } else { total.min(done + bytes) };
            self.reach(stage, done, total);
        }
    }

    /// Reports progress that the caller has counted.
    pub fn reach(&self, stage: Stage, done: u64, total: u64) {
        if let Some(monitor) = &self.monitor {
            monitor.progress(stage, done, total);
        }
    }

    pub fn warn(&self, message: impl Into<Message>) {
        self.say(Said::Warning, message.into());
    }

    pub fn notify(&self, message: impl Into<Message>) {
        self.say(Said::Notice, message.into());
    }

    fn say(&self, kind: fn(String) -> Said, message: Message) {
        let spelling = self.monitor.as_ref().map(|it| it.spelling()).unwrap_or_default();
        let said = kind(message.reworded(self.rewordings).spell(spelling));
        if !lock(&self.repeated).contains(&said) {
            self.tell(&said);
        }
        lock(&self.said).iter_mut().for_each(|all| all.push(said.clone()));
    }

    /// Says what an earlier run has said, and from then on none of that again.
    pub(crate) fn repeat(&self, all: Vec<Said>) {
        all.iter().for_each(|said| self.tell(said));
        *lock(&self.repeated) = all;
    }

    fn tell(&self, said: &Said) {
        self.monitor.iter().for_each(|monitor| match said {
            Said::Warning(message) => monitor.warning(message),
            Said::Notice(message) => monitor.notice(message),
        });
    }

    /// Starts to keep what it says.
    pub(crate) fn record(&self) {
        *lock(&self.said) = Some(Vec::new());
    }

    /// Stops that, and returns what it has said.
    pub(crate) fn recorded(&self) -> Vec<Said> {
        lock(&self.said).take().unwrap_or_default()
    }

    /// Fails if the caller wants the job to stop.
    pub fn check(&self) -> Result<(), Error> {
        match self.monitor.as_ref().is_some_and(|monitor| monitor.cancelled()) {
            true => Err(Error::new(ErrorKind::Cancelled, "cancelled")),
            false => Ok(()),
        }
    }
}
