//! Keeps what has been downloaded: in memory, then on the disk, and without room there for a while.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};

use bytes::Bytes;

use super::session::{MOST_REQUESTS, POLL, lost};
use crate::runtime::{Blob, Error, Meter, Scratch, Store, lock};

/// However small they are, no more pieces than this are kept for a while only.
const MOST_PASSING: usize = 1024;

/// The bytes of one request. An object only refers to its pieces weakly, so one that has failed or
/// that the cache has let go is a gap again.
pub(super) struct Piece {
    pub(super) range: Range<u64>,
    bytes: OnceLock<Blob>,
    /// Once the request has ended: its error, until a reader takes that.
    end: Mutex<Option<Option<Error>>>,
    has_ended: Condvar,
    pub(super) is_read: AtomicBool,
}

impl Piece {
    fn len(&self) -> u64 {
        self.range.end - self.range.start
    }

    pub(super) fn has_failed(&self) -> bool {
        lock(&self.end).is_some() && self.bytes.get().is_none()
    }

    /// Waits for the request, and returns false if another reader has taken its error.
    pub(super) fn wait(&self, meter: &Meter) -> Result<bool, Error> {
        let mut end = lock(&self.end);
        loop {
            if let Some(error) = &mut *end {
                return error.take().map_or(Ok(self.bytes.get().is_some()), Err);
            }
            meter.check()?;
            end = self.has_ended.wait_timeout(end, POLL).unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    /// Copies bytes from an offset of the object, and returns how many.
    pub(super) fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<usize, Error> {
        let len = (self.range.end - offset).min(buffer.len() as u64) as usize;
        let bytes = self.bytes.get().expect("it has been waited for");
        bytes.read_at(&mut buffer[..len], (offset - self.range.start) as usize).map(|()| len)
    }
}

pub(super) struct Cache {
    /// The bytes that may be on their way, or wait in memory for their first reader.
    pub(super) window: u64,
    store: Store,
    scratch: Scratch,
    /// The job's other temporary files need room too, so it leaves half of what was free.
    reserved: u64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    requests: usize,
    requested: u64,
    /// The bytes that the store can still take in memory.
    memory: u64,
    kept: Vec<Arc<Piece>>,
    /// Those for which there was no room, the oldest first.
    passing: VecDeque<Arc<Piece>>,
}

/// The one request for a piece. However it ends, the piece's readers hear of it.
pub(super) struct Request {
    cache: Arc<Cache>,
    pub(super) piece: Arc<Piece>,
    error: Option<Error>,
}

impl Cache {
    pub(super) fn new(scratch: &Scratch, memory: usize, window: u64) -> Self {
        Self {
            window,
            store: Store::new(scratch, 0),
            scratch: scratch.clone(),
            reserved: scratch.free_bytes() / 2,
            state: Mutex::new(State { memory: memory as u64, ..State::default() }),
        }
    }

    /// Returns the most bytes of one request.
    pub(super) fn piece_len(&self) -> u64 {
        (self.window / 8).min(8 << 20)
    }

    /// Starts a piece that a reader waits for, or else one that the window has room for.
    pub(super) fn request(
        self: &Arc<Self>,
        range: Range<u64>,
        is_awaited: bool,
    ) -> Option<Request> {
        let (mut state, len) = (lock(&self.state), range.end - range.start);
        let unread = state.passing.iter().filter(|it| !it.is_read.load(Relaxed)).map(|it| it.len());
        let is_full = state.requests >= MOST_REQUESTS
            || state.requested + unread.sum::<u64>() + len > self.window;
        if is_full && !is_awaited {
            return None;
        }
        (state.requests, state.requested) = (state.requests + 1, state.requested + len);
        let (bytes, end, has_ended, is_read) = Default::default();
        let piece = Arc::new(Piece { range, bytes, end, has_ended, is_read });
        Some(Request { cache: Arc::clone(self), piece, error: Some(lost()) })
    }

    fn keep(&self, piece: &Arc<Piece>, bytes: Bytes) {
        let mut state = lock(&self.state);
        let is_in_memory =
            state.memory.checked_sub(piece.len()).map(|it| state.memory = it).is_some();
        drop(state);
        // A disk that refuses costs only another download.
        let has_room = !is_in_memory && self.scratch.free_bytes() > self.reserved + piece.len();
        let stored = has_room.then(|| self.store.put(&bytes).ok()).flatten();
        let stays = is_in_memory || stored.is_some();
        piece.bytes.get_or_init(|| stored.unwrap_or_else(|| Blob::Heap(bytes.into())));

        let State { kept, passing, .. } = &mut *lock(&self.state);
        if stays {
            return kept.push(Arc::clone(piece));
        }
        passing.push_back(Arc::clone(piece));
        let mut held: u64 = passing.iter().map(|it| it.len()).sum();
        while held > 2 * self.window || passing.len() > MOST_PASSING {
            held -= passing.pop_front().map_or(0, |oldest| oldest.len());
        }
    }
}

impl Request {
    pub(super) fn finish(mut self, answer: Result<Bytes, Error>) {
        self.error = answer.map(|bytes| self.cache.keep(&self.piece, bytes)).err();
    }
}

impl Drop for Request {
    fn drop(&mut self) {
        let mut state = lock(&self.cache.state);
        (state.requests, state.requested) =
            (state.requests - 1, state.requested - self.piece.len());
        drop(state);
        *lock(&self.piece.end) = Some(self.error.take());
        self.piece.has_ended.notify_all();
    }
}
