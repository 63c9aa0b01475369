//! What one job has for all its buckets. Requests run on threads of their own, and the job's wait.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::runtime::{self, Runtime};
use tokio::sync::Semaphore;
use tokio::task::AbortHandle;

use super::cache::Cache;
use super::client::{Client, Endpoint};
use super::config::Config;
use super::download::Listing;
use super::upload::Limits;
use crate::io::storage::Resources;
use crate::runtime::{Error, Meter, budget, lock};

/// How often a thread that waits looks whether the job is cancelled.
pub(super) const POLL: Duration = Duration::from_millis(50);

/// The requests of one kind that are under way at once.
pub(super) const MOST_REQUESTS: usize = 48;

/// Signing and encrypting for a fast network take about so many threads.
const MOST_THREADS: usize = 8;

pub(in crate::io::storage) struct Session {
    /// It is `None` only while the session is dropped.
    runtime: Option<Runtime>,
    endpoint: Arc<Endpoint>,
    is_anonymous: bool,
    /// By bucket, and by whether they sign.
    clients: Mutex<HashMap<(String, bool), Arc<Client>>>,
    pub(super) meter: Arc<Meter>,
    pub(super) cache: Arc<Cache>,
    pub(super) uploads: Limits,
    /// Of the inputs.
    pub(super) listings: Mutex<Vec<Weak<Listing>>>,
    /// The directories that have been found writable.
    pub(super) writable: Mutex<HashSet<PathBuf>>,
}

/// Work that is under way. Dropping it stops the work.
pub(super) struct Running<T> {
    result: mpsc::Receiver<T>,
    task: AbortHandle,
}

impl<T> Running<T> {
    /// Returns the result, if it comes within this time.
    pub(super) fn poll(&self, time: Duration) -> Result<Option<T>, Error> {
        match self.result.recv_timeout(time) {
            Err(RecvTimeoutError::Disconnected) => Err(lost()),
            result => Ok(result.ok()),
        }
    }

    pub(super) fn wait(&self, meter: &Meter) -> Result<T, Error> {
        loop {
            match self.poll(POLL)? {
                Some(result) => return Ok(result),
                None => meter.check()?,
            }
        }
    }
}

/// Returns the error for work that has panicked.
pub(super) fn lost() -> Error {
    std::io::Error::other("a request has ended without a result").into()
}

impl<T> Drop for Running<T> {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Session {
    pub(in crate::io::storage) fn new(resources: &Resources) -> Result<Self, Error> {
        let Resources { meter, scratch, budget, is_anonymous } = resources;
        let runtime = runtime::Builder::new_multi_thread()
            .worker_threads(rayon::current_num_threads().min(MOST_THREADS))
            .enable_all()
            .build()?;
        let window = budget.of(budget::TRANSFERS).clamp(2 << 20, 256 << 20);
        Ok(Self {
            runtime: Some(runtime),
            endpoint: Arc::new(Endpoint::new(Config::from_environment()?)?),
            is_anonymous: *is_anonymous,
            clients: Mutex::default(),
            meter: Arc::clone(meter),
            cache: Arc::new(Cache::new(scratch, budget.of(budget::DOWNLOADS), window as u64)),
            uploads: Limits {
                window,
                bytes: Arc::new(Semaphore::new(window)),
                requests: Arc::new(Semaphore::new(MOST_REQUESTS)),
            },
            listings: Mutex::default(),
            writable: Mutex::default(),
        })
    }

    /// An anonymous job still signs for its outputs, if it has keys without asking for them.
    pub(super) fn client(&self, bucket: &str, is_for_outputs: bool) -> Arc<Client> {
        let is_signed = !self.is_anonymous || is_for_outputs && self.endpoint.has_own_keys();
        let new = || Arc::new(Client::new(Arc::clone(&self.endpoint), bucket, is_signed));
        Arc::clone(lock(&self.clients).entry((bucket.into(), is_signed)).or_insert_with(new))
    }

    /// Starts work that goes on until it ends, or the session does.
    pub(super) fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) -> AbortHandle {
        self.runtime.as_ref().expect("it is there until the drop").spawn(work).abort_handle()
    }

    pub(super) fn start<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Running<T> {
        let (sender, result) = mpsc::sync_channel(1);
        Running { result, task: self.spawn(async move { drop(sender.send(work.await)) }) }
    }

    /// Does some work, and waits for it.
    pub(super) fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T, Error>> + Send + 'static,
    ) -> Result<T, Error> {
        self.start(work).wait(&self.meter)?
    }
}

impl Drop for Session {
    /// A plain drop would wait for what is being read ahead, and panic in a caller's async code.
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
