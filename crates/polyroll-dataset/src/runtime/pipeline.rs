//! Takes items through stages on several threads, in order and in bounded memory.
//!
//! No thread belongs to a stage: each does whatever can be done, the latest stage first. So what
//! has been fetched is finished even while the next fetch waits on a pipe. A thread that finds
//! nothing to do goes back to the pool, and one that finds two things calls another in. None ever
//! waits for another, so pipelines nest freely and run on one thread too.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard};

use rayon::Scope;

use super::lock;

/// Items under way for each thread. More than one, so that a slow item does not stall the others.
const ITEMS_PER_THREAD: usize = 4;

/// An item that weighs more than this is not reused, so that its buffers go back.
const OVERSIZE: u64 = 8 << 20;

/// What a pipeline may use.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    pub threads: usize,
    /// No item is fetched while those under way weigh more than this.
    pub bytes: u64,
}

/// Fills a used item with the next task, and returns its weight in bytes; or `None` at the end.
pub(crate) type Fetch<'a, T, E> = &'a mut (dyn FnMut(&mut T) -> Result<Option<u64>, E> + Send);

/// A stage that sees one item at a time, in the order in which they were fetched.
pub(crate) type Ordered<'a, T, E> = &'a mut (dyn FnMut(&mut T) -> Result<(), E> + Send);

/// Gives every item to `work`, on any thread, and then to each of `stages`, of which there is at
/// least one. The error is the one that a plain loop would have met first.
pub fn run<'a, T: Default + Send, E: Send, const N: usize>(
    allowance: impl Fn() -> Allowance + Sync,
    fetch: Fetch<'a, T, E>,
    work: impl Fn(&mut T) -> Result<(), E> + Sync,
    stages: [Ordered<'a, T, E>; N],
) -> Result<(), E> {
    const { assert!(N > 0) };
    let state = State {
        fetch: Some(fetch),
        fetched: 0,
        queues: stages.map(|stage| Queue { stage: Some(stage), next: 0, slots: BTreeMap::new() }),
        free: Vec::new(),
        under_way: 0,
        weight: 0,
        threads: 1,
        failure: None,
    };
    let pipeline = Pipeline { state: Mutex::new(state), allowance: &allowance, work: &work };
    rayon::in_place_scope(|scope| pipeline.serve(scope));
    let failure = lock(&pipeline.state).failure.take();
    failure.map_or(Ok(()), |(_, error)| Err(error))
}

struct Pipeline<'a, 'w, T, E, const N: usize> {
    state: Mutex<State<'a, T, E, N>>,
    allowance: &'w (dyn Fn() -> Allowance + Sync),
    work: &'w (dyn Fn(&mut T) -> Result<(), E> + Sync),
}

/// A thread takes `fetch` or a stage out while it runs it.
struct State<'a, T, E, const N: usize> {
    /// It stays out after the end.
    fetch: Option<Fetch<'a, T, E>>,
    fetched: u64,
    queues: [Queue<'a, T, E>; N],
    free: Vec<T>,
    /// The items that have been fetched and are not done, and their weight.
    under_way: usize,
    weight: u64,
    /// The threads that serve, or have been called to.
    threads: usize,
    /// The first item that failed, by its number. The items before it are still finished.
    failure: Option<(u64, E)>,
}

struct Queue<'a, T, E> {
    stage: Option<Ordered<'a, T, E>>,
    next: u64,
    slots: BTreeMap<u64, Slot<T>>,
}

struct Slot<T> {
    item: T,
    weight: u64,
}

impl<T, E, const N: usize> State<'_, T, E, N> {
    /// Returns the latest stage whose next item has arrived.
    fn ready_stage(&self) -> Option<usize> {
        self.queues.iter().rposition(|queue| {
            let after_failure = self.failure.as_ref().is_some_and(|(at, _)| *at <= queue.next);
            queue.stage.is_some() && queue.slots.contains_key(&queue.next) && !after_failure
        })
    }

    fn may_fetch(&self, allowance: Allowance) -> bool {
        let has_room =
            self.under_way < ITEMS_PER_THREAD * allowance.threads && self.weight <= allowance.bytes;
        self.fetch.is_some() && self.failure.is_none() && has_room
    }

    /// Queues an item for a stage, or frees it after the last.
    fn pass_on(&mut self, stage: usize, number: u64, slot: Slot<T>, result: Result<(), E>) {
        match (result, self.queues.get_mut(stage)) {
            (Err(error), _) => self.fail(number, error),
            (Ok(()), Some(queue)) => drop(queue.slots.insert(number, slot)),
            (Ok(()), None) => {
                (self.under_way, self.weight) = (self.under_way - 1, self.weight - slot.weight);
                self.free.extend((slot.weight <= OVERSIZE).then_some(slot.item));
            }
        }
    }

    fn fail(&mut self, number: u64, error: E) {
        if self.failure.as_ref().is_none_or(|(first, _)| number < *first) {
            self.failure = Some((number, error));
        }
    }
}

impl<'a, T: Default + Send, E: Send, const N: usize> Pipeline<'a, '_, T, E, N> {
    fn serve<'s>(&'s self, scope: &Scope<'s>) {
        let mut state = lock(&self.state);
        loop {
            if let Some(at) = state.ready_stage() {
                let queue = &mut state.queues[at];
                let (number, stage) = (queue.next, queue.stage.take().expect("it is ready"));
                let mut slot = queue.slots.remove(&number).expect("it is ready");
                queue.next += 1;
                self.release(state, scope);
                let result = stage(&mut slot.item);
                state = lock(&self.state);
                state.queues[at].stage = Some(stage);
                state.pass_on(at + 1, number, slot, result);
            } else if state.may_fetch((self.allowance)()) {
                let (number, fetch) = (state.fetched, state.fetch.take().expect("it may fetch"));
                let mut item = state.free.pop().unwrap_or_default();
                drop(state);
                let fetched = fetch(&mut item);
                state = lock(&self.state);
                match fetched {
                    Err(error) => state.fail(number, error),
                    Ok(None) => {}
                    Ok(Some(weight)) => {
                        (state.fetch, state.fetched) = (Some(fetch), number + 1);
                        state.under_way += 1;
                        state.weight += weight;
                        // The item is in this thread's cache.
                        self.release(state, scope);
                        let result = (self.work)(&mut item);
                        state = lock(&self.state);
                        state.pass_on(0, number, Slot { item, weight }, result);
                    }
                }
            } else {
                // The threads that hold the remaining items see them through.
                state.threads -= 1;
                return;
            }
        }
    }

    /// Unlocks the state, and calls in another thread if there is something for it to do.
    fn release<'s>(&'s self, mut state: MutexGuard<State<'a, T, E, N>>, scope: &Scope<'s>) {
        let allowance = (self.allowance)();
        if state.threads < allowance.threads
            && (state.ready_stage().is_some() || state.may_fetch(allowance))
        {
            state.threads += 1;
            drop(state);
            scope.spawn(|scope| self.serve(scope));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs items that take uneven times, of which some fail in `fetch`, `work` or the stage.
    fn outcome(threads: usize, failing: [u32; 3]) -> (Vec<u32>, Result<(), u32>) {
        let check = |step: usize, item: u32| if failing[step] == item { Err(item) } else { Ok(()) };
        let (mut items, mut seen) = (0..200, Vec::new());
        let mut fetch = |item: &mut u32| {
            items
                .next()
                .map(|next| check(0, next).map(|()| *item = next))
                .transpose()
                .map(|it| it.map(|()| 1))
        };
        let work = |item: &mut u32| {
            (0..*item % 7).for_each(|_| std::thread::yield_now());
            check(1, *item)
        };
        let mut stage = |item: &mut u32| check(2, *item).map(|()| seen.push(*item));
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let allowance = || Allowance { threads, bytes: 5 };
        let result = pool.install(|| run(allowance, &mut fetch, work, [&mut stage]));
        (seen, result)
    }

    #[test]
    fn results_and_the_error_are_those_of_a_plain_loop() {
        for threads in [1, 2, 5] {
            assert_eq!(outcome(threads, [999; 3]), ((0..200).collect(), Ok(())));
            for failing in [[50, 51, 52], [52, 50, 51], [51, 52, 50]] {
                assert_eq!(outcome(threads, failing), ((0..50).collect(), Err(50)));
            }
        }
    }
}
