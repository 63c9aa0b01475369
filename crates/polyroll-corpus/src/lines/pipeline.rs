//! Takes jobs through stages on several threads, in order and in bounded memory.

use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

/// Jobs under way for each thread. More than one, so that a slow job does not stall the others.
const JOBS_PER_THREAD: usize = 4;

/// A stage that sees one job at a time, in the order in which they were fetched.
pub(super) type Stage<'a, Job, E> = &'a mut (dyn FnMut(&mut Job) -> Result<(), E> + Send);

/// Fills a used job with the next task, or returns false if there is none.
pub(super) type Fetch<'a, Job> = &'a mut (dyn FnMut(&mut Job) -> bool + Send);

/// Gives every job to `work`, on any thread, and then to each of `stages`. The first error ends it.
///
/// No thread belongs to a stage: each does whatever can be done, the latest stage first. So what
/// has been fetched is finished even while the next fetch waits on a pipe.
pub(super) fn run<'a, Job: Default + Send, E: Send, const N: usize>(
    threads: usize,
    fetch: Fetch<'a, Job>,
    work: impl Fn(&mut Job) + Sync,
    stages: [Stage<'a, Job, E>; N],
) -> Result<(), E> {
    let state = State {
        fetch: Some(fetch),
        fetched: 0,
        exhausted: false,
        free: (0..threads * JOBS_PER_THREAD).map(|_| Job::default()).collect(),
        queues: stages.map(|stage| Queue { stage: Some(stage), next: 0, jobs: BTreeMap::new() }),
        waiting: 0,
        stopped: false,
        result: Ok(()),
    };
    let shared = Shared { state: Mutex::new(state), changed: Condvar::new() };
    rayon::in_place_scope(|scope| {
        (1..threads).for_each(|_| scope.spawn(|_| shared.serve(&work)));
        shared.serve(&work);
    });
    shared.state.into_inner().unwrap_or_else(PoisonError::into_inner).result
}

struct Shared<'a, Job, E, const N: usize> {
    state: Mutex<State<'a, Job, E, N>>,
    changed: Condvar,
}

/// A thread takes `fetch` or a stage out while it runs it.
struct State<'a, Job, E, const N: usize> {
    fetch: Option<Fetch<'a, Job>>,
    fetched: u64,
    exhausted: bool,
    free: Vec<Job>,
    queues: [Queue<'a, Job, E>; N],
    /// Threads that wait for a change.
    waiting: usize,
    stopped: bool,
    result: Result<(), E>,
}

struct Queue<'a, Job, E> {
    stage: Option<Stage<'a, Job, E>>,
    next: u64,
    jobs: BTreeMap<u64, Job>,
}

impl<'a, Job, E> Queue<'a, Job, E> {
    fn take(&mut self) -> Option<(Stage<'a, Job, E>, u64, Job)> {
        self.stage.as_ref()?;
        let job = self.jobs.remove(&self.next)?;
        self.next += 1;
        Some((self.stage.take()?, self.next - 1, job))
    }
}

impl<Job, E, const N: usize> State<'_, Job, E, N> {
    /// Queues a job for a stage, or frees it after the last.
    fn pass_on(&mut self, stage: usize, number: u64, job: Job) {
        match self.queues.get_mut(stage) {
            Some(queue) => drop(queue.jobs.insert(number, job)),
            None => self.free.push(job),
        }
    }
}

impl<'a, Job, E, const N: usize> Shared<'a, Job, E, N> {
    fn lock(&self) -> MutexGuard<'_, State<'a, Job, E, N>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A notification is a system call even if nobody waits, which tells with many small files.
    fn wake(&self, state: &State<'a, Job, E, N>) {
        if state.waiting > 0 {
            self.changed.notify_all();
        }
    }

    fn serve(&self, work: impl Fn(&mut Job)) {
        let _guard = StopOnPanic(self);
        let mut state = self.lock();
        while !state.stopped {
            let ready = (0..N).rev().find_map(|at| Some((at, state.queues[at].take()?)));
            if let Some((at, (stage, number, mut job))) = ready {
                drop(state);
                let result = stage(&mut job);
                state = self.lock();
                state.queues[at].stage = Some(stage);
                state.pass_on(at + 1, number, job);
                if result.is_err() {
                    (state.stopped, state.result) = (true, result);
                }
                self.wake(&state);
            } else if state.exhausted {
                // The threads that hold the remaining jobs see them through.
                return;
            } else if !state.free.is_empty()
                && let Some(fetch) = state.fetch.take()
            {
                let (number, mut job) = (state.fetched, state.free.pop().expect("not empty"));
                drop(state);
                let more = fetch(&mut job);
                state = self.lock();
                (state.fetch, state.fetched, state.exhausted) = (Some(fetch), number + 1, !more);
                self.wake(&state);
                if more {
                    drop(state);
                    work(&mut job);
                    state = self.lock();
                    state.pass_on(0, number, job);
                }
            } else {
                state.waiting += 1;
                state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
                state.waiting -= 1;
            }
        }
    }
}

/// Keeps the other threads from waiting for a job that will never come.
struct StopOnPanic<'s, 'a, Job, E, const N: usize>(&'s Shared<'a, Job, E, N>);

impl<Job, E, const N: usize> Drop for StopOnPanic<'_, '_, Job, E, N> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.lock().stopped = true;
            self.0.changed.notify_all();
        }
    }
}
