//! Reads objects by ranges, and asks ahead for what will be read next.
//!
//! A job goes through its files in order several times: to tell what they are, and then to read them.
//!
//! | When | It also asks for |
//! | --- | --- |
//! | an object is opened | the *heads* of the next ones. A small object is all head. |
//! | a reader goes on past a piece | many times what it has read, on into the next objects |
//! | an archive or a table is read by position | the rest of it, or the ranges that it will need |

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};

use bytes::Bytes;
use object_store::{GetOptions, ObjectStore};

use super::cache::Piece;
use super::client::Client;
use super::objects::stamp;
use super::session::{MOST_REQUESTS, Session};
use crate::io::file::changed;
use crate::io::storage::seekable::ReadAt;
use crate::io::storage::url::Url;
use crate::io::storage::{Seekable, Stamp, StoredFile, Version};
use crate::io::{Input, ListedFile, archive, walk::Origin};
use crate::runtime::{Error, lock};

/// Asking for less would take as long. It is also the head and the tail of a Parquet file.
const LEAST_BYTES: u64 = 64 << 10;

/// Up to this size, fetching the columns that are not needed is quicker than another request.
const SMALL_TABLE: u64 = 512 << 10;

/// A reader is taken to want so many times what it has read.
const GROWTH: u64 = 32;

pub(super) struct Object {
    client: Arc<Client>,
    pub(super) url: Url,
    pub(super) stamp: Stamp,
    pub(super) is_opened: AtomicBool,
    /// By their starts. Those that are alive do not overlap.
    pieces: Mutex<BTreeMap<u64, Weak<Piece>>>,
    /// In order, the ranges that will be read by position, unless that is all of it.
    needed: Mutex<Option<Arc<[Range<u64>]>>>,
}

/// Objects that are read one after another.
pub(super) struct Listing {
    pub(super) session: Arc<Session>,
    /// The URLs that they were found at or under, each with whether it is a directory.
    pub(super) roots: Vec<(Url, bool)>,
    pub(super) objects: Vec<Object>,
}

/// What a reader is taken to want next.
#[derive(Clone, Copy)]
enum Ahead {
    /// So many bytes, but none from `end` on. If that lies past the object, the next objects follow.
    InOrder {
        bytes: u64,
        end: u64,
    },
    Needed,
}

/// Fetches a range, and fails unless the object is still in the state that was listed.
async fn get(client: &Client, url: &Url, listed: Stamp, range: Range<u64>) -> Result<Bytes, Error> {
    let options = &GetOptions { range: Some(range.clone().into()), ..GetOptions::default() };
    let answer = client.ask(|it| async move {
        let answer = it.usual.get_opts(&url.location()?, options.clone()).await?;
        Ok((stamp(&answer.meta), answer.bytes().await?))
    });
    match answer.await {
        Ok((now, bytes)) if now == listed && bytes.len() as u64 == range.end - range.start => {
            Ok(bytes)
        }
        Err(failure) if !failure.is_absence() && !failure.has_status(416) => {
            Err(client.explain(&failure, url))
        }
        _ => Err(changed(&url.path())),
    }
}

impl Object {
    pub(super) fn new(client: Arc<Client>, url: Url, stamp: Stamp) -> Self {
        let (is_opened, pieces, needed) = Default::default();
        Self { client, url, stamp, is_opened, pieces, needed }
    }

    fn is_parquet(&self) -> bool {
        self.url.key.rsplit_once('.').is_some_and(|it| it.1.eq_ignore_ascii_case("parquet"))
    }

    /// Returns the piece that has the start of a range. If there is none, it asks for as much of the
    /// range as one request takes, unless no reader waits and there is no room.
    fn piece(&self, session: &Session, range: Range<u64>, is_awaited: bool) -> Option<Arc<Piece>> {
        let alive = |(_, piece): (_, &Weak<Piece>)| piece.upgrade().filter(|it| !it.has_failed());
        let mut pieces = lock(&self.pieces);
        let before = pieces.range(..=range.start).next_back().and_then(alive);
        if let Some(piece) = before.filter(|it| range.start < it.range.end) {
            return Some(piece);
        }
        let most = range.start..range.end.min(range.start + session.cache.piece_len());
        let gap = most.start
            ..pieces.range(most.clone()).find_map(alive).map_or(most.end, |it| it.range.start);
        let request = session.cache.request(gap.clone(), is_awaited)?;
        let (piece, dead) =
            (Arc::clone(&request.piece), Vec::from_iter(pieces.range(gap.clone()).map(|it| *it.0)));
        dead.iter().for_each(|start| drop(pieces.remove(start)));
        pieces.insert(gap.start, Arc::downgrade(&piece));
        let (client, url, listed) = (Arc::clone(&self.client), self.url.clone(), self.stamp);
        session.spawn(async move { request.finish(get(&client, &url, listed, gap).await) });
        Some(piece)
    }

    /// Asks for what it lacks of a range, and returns whether there was room for all of that.
    fn ask_ahead(&self, session: &Session, mut range: Range<u64>) -> bool {
        while !range.is_empty() {
            let Some(piece) = self.piece(session, range.clone(), false) else { return false };
            range.start = piece.range.end;
        }
        true
    }

    fn ask_for_head(&self, session: &Session) -> bool {
        let (size, most) = (self.stamp.size, session.cache.piece_len().min(2 << 20));
        if self.is_parquet() && size > SMALL_TABLE {
            self.ask_ahead(session, 0..LEAST_BYTES)
                && self.ask_ahead(session, size - LEAST_BYTES..size)
        } else {
            self.ask_ahead(session, 0..if size <= most { size } else { 4 * LEAST_BYTES })
        }
    }
}

/// One object of a listing.
#[derive(Clone)]
pub(super) struct ObjectFile {
    pub(super) listing: Arc<Listing>,
    pub(super) index: usize,
}

impl ObjectFile {
    fn object(&self) -> &Object {
        &self.listing.objects[self.index]
    }

    /// `depth` is as in [`ListedFile::new`].
    pub(super) fn listed(self, depth: usize) -> ListedFile {
        let Object { url, stamp, .. } = self.object();
        let (input, version) = (Input::new(url.path()), Version::of_object(url, *stamp));
        ListedFile::new(input, version.identity, Origin::Stored(Arc::new(self), version), depth)
    }

    fn next_objects(&self) -> impl Iterator<Item = &Object> {
        self.listing.objects[self.index + 1..].iter().take(MOST_REQUESTS)
    }

    fn note_opening(&self) {
        let Listing { session, objects, .. } = &*self.listing;
        // A report quotes a file here and there, and has no use for the next ones.
        let before = &objects[self.index.saturating_sub(MOST_REQUESTS / 4)..self.index];
        let is_in_order = before.is_empty() || before.iter().any(|it| it.is_opened.load(Relaxed));
        let object = self.object();
        object.is_opened.store(true, Relaxed);
        let head = lock(&object.pieces).get(&0).and_then(Weak::upgrade);
        let is_new = head.is_none_or(|head| !head.is_read.load(Relaxed));
        if is_new && object.ask_for_head(session) && is_in_order {
            self.next_objects().all(|next| next.ask_for_head(session));
        }
    }

    fn ask_ahead(&self, offset: u64, ahead: Ahead) {
        let (session, object) = (&*self.listing.session, self.object());
        let most = if let Ahead::InOrder { bytes, .. } = ahead { bytes } else { u64::MAX };
        let (size, mut left) = (object.stamp.size, most.min(session.cache.window));
        // Returns whether there is room for more.
        let mut ask = |object: &Object, range: Range<u64>| {
            let len = range.end.saturating_sub(range.start).min(left);
            left -= len;
            // The end of what is wanted moves on with the reader, and must not leave small pieces.
            let end = range.start + len.next_multiple_of(session.cache.piece_len());
            object.ask_ahead(session, range.start..end.min(range.end)) && left > 0
        };
        let needed = lock(&object.needed).clone();
        match (ahead, needed) {
            (Ahead::Needed, Some(ranges)) => {
                let later = &ranges[ranges.partition_point(|it| it.end <= offset)..];
                let has_room =
                    later.iter().all(|it| ask(object, it.start.max(offset)..it.end.min(size)));
                // A table that is needed whole is being written, and so will the next ones be.
                if has_room && ranges.first() == Some(&(0..size)) {
                    self.next_objects().all(|it| ask(it, 0..it.stamp.size));
                }
            }
            (Ahead::Needed, None) => _ = ask(object, offset..size),
            (Ahead::InOrder { end, .. }, _) => {
                if ask(object, offset..end.min(size)) && end > size {
                    let mut next = self.next_objects().filter(|it| !it.is_parquet());
                    next.all(|it| ask(it, 0..it.stamp.size));
                }
            }
        }
    }

    /// Returns the piece that has the byte at `offset`, once it has come. `len` bytes are wanted.
    fn piece_at(&self, offset: u64, len: usize, ahead: Ahead) -> Result<Arc<Piece>, Error> {
        let (session, object) = (&*self.listing.session, self.object());
        let wanted = match ahead {
            Ahead::InOrder { bytes, end } => bytes.min(end - offset),
            Ahead::Needed => 0,
        };
        let end = offset + wanted.max(len as u64).max(LEAST_BYTES);
        loop {
            let piece = object.piece(session, offset..end.min(object.stamp.size), true);
            let piece = piece.expect("what a reader waits for is always asked for");
            if !piece.is_read.swap(true, Relaxed) {
                self.ask_ahead(piece.range.end, ahead);
            }
            if piece.wait(&session.meter)? {
                return Ok(piece);
            }
        }
    }
}

impl StoredFile for ObjectFile {
    fn read(&self, range: Range<u64>) -> io::Result<Box<dyn Read + Send>> {
        // A slice of a large file has no use for the heads.
        if range.start == 0 {
            self.note_opening();
        }
        let is_archive = archive::is_named_so(self.object().url.key.as_ref());
        let (file, start) = (self.clone(), range.start);
        Ok(Box::new(Reader { file, is_archive, start, range, piece: None }))
    }

    fn open(&self) -> io::Result<Option<Seekable>> {
        self.note_opening();
        Ok(Some(Seekable::new(Arc::new(self.clone()), self.object().stamp.size)))
    }

    fn fetch_ahead(&self) {
        self.object().ask_for_head(&self.listing.session);
    }

    /// Every answer is checked against this, and the session lists again for what has been kept.
    fn version(&self) -> io::Result<Version> {
        Ok(Version::of_object(&self.object().url, self.object().stamp))
    }
}

impl ReadAt for ObjectFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        Ok(self.piece_at(offset, buffer.len(), Ahead::Needed)?.read_at(buffer, offset)?)
    }

    fn will_need(&self, ranges: &mut dyn Iterator<Item = Range<u64>>) {
        let mut ranges = Vec::from_iter(ranges);
        ranges.sort_unstable_by_key(|range| range.start);
        ranges.dedup_by(|next, last| {
            let is_near = next.start <= last.end.saturating_add(LEAST_BYTES);
            last.end = if is_near { last.end.max(next.end) } else { last.end };
            is_near
        });
        *lock(&self.object().needed) = Some(ranges.into());
    }
}

struct Reader {
    file: ObjectFile,
    /// If so, the members after this range will be read too.
    is_archive: bool,
    start: u64,
    /// What is left.
    range: Range<u64>,
    piece: Option<Arc<Piece>>,
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Range { start: offset, end } = self.range;
        let left = end.min(self.file.object().stamp.size).saturating_sub(offset);
        let len = left.min(buffer.len() as u64) as usize;
        if len == 0 {
            return Ok(0);
        }
        let ahead = match self.is_archive {
            true => Ahead::InOrder { bytes: self.file.listing.session.cache.window, end: u64::MAX },
            false => Ahead::InOrder { bytes: (offset - self.start).saturating_mul(GROWTH), end },
        };
        let piece = match self.piece.take().filter(|it| offset < it.range.end) {
            Some(piece) => piece,
            None => self.file.piece_at(offset, len, ahead)?,
        };
        let count = self.piece.insert(piece).read_at(&mut buffer[..len], offset)?;
        self.range.start += count as u64;
        Ok(count)
    }
}
