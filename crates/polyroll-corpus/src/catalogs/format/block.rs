//! Strings laid end to end in compressed blocks, each of which says whose text it has.
//!
//! The part of one string that lies in one block is a *piece*. A string goes on in the next block only
//! if this one is full. So the bytes of a string have consecutive *addresses*: the number of the block
//! times the length of a full one, plus the offset in its text.

use std::ops::Range;

use memchr::memmem::Finder;
use polyroll::catalog::Value;
use polyroll_dataset::runtime::Error;
use zstd::bulk::{Compressor, Decompressor};

use super::numbers::{Decoder, put, put_bytes};

/// The flags of a piece.
const STARTS_RECORD: u8 = 1;
const RECORD_GOES_ON: u8 = 2;
const STRING_GOES_ON: u8 = 4;
/// It stands for a record without strings.
const NO_STRING: u8 = 8;
const CUTTABLE: u8 = 16;
const PLAIN_FILE: u8 = 32;
const HAS_PATH: u8 = 64;

/// Higher levels gain little on blocks so small.
const LEVEL: i32 = 1;

/// An entry of a batch's list of blocks: where the block ends in the file, and how many of the batch's
/// records start in it or before it.
pub(in crate::catalogs) const LIST_ENTRY: usize = 16;

/// Says which record some strings belong to.
#[derive(Clone, Copy)]
pub(in crate::catalogs) struct Label<'a> {
    /// The bytes of its file's path, which is empty for a list or a table in memory.
    pub path: &'a [u8],
    pub is_plain: bool,
    /// Within that file.
    pub number: u64,
    /// As JSON. It is empty if there is none.
    pub id: &'a [u8],
    /// Whether the record takes part in the cuts of `clean`.
    pub is_cuttable: bool,
}

/// Appends a scalar that has so many of its record's values before it.
pub(in crate::catalogs) fn put_scalar(scalars: &mut Vec<u8>, index: usize, scalar: &[u8]) {
    put(scalars, index as u64);
    put_bytes(scalars, scalar);
}

/// Returns the strings and the scalars of a record in their order.
pub(in crate::catalogs) fn values<'a>(
    mut strings: impl Iterator<Item = &'a [u8]>,
    scalars: &'a [u8],
) -> impl Iterator<Item = Value<'a>> {
    let mut rest = Decoder::new(scalars);
    let mut scalars =
        std::iter::from_fn(move || rest.number::<usize>().zip(rest.bytes())).peekable();
    (0..).map_while(move |index| match scalars.next_if(|it| it.0 == index) {
        Some((_, scalar)) => Some(Value::Scalar(scalar)),
        None => strings.next().map(Value::Text),
    })
}

/// Blocks that are ready to be written.
#[derive(Default)]
pub(in crate::catalogs) struct Frames {
    pub bytes: Vec<u8>,
    /// For each, its length and the records that start in it, as in a [`LIST_ENTRY`].
    pub sizes: Vec<u8>,
}

/// Makes the blocks of consecutive records.
pub(in crate::catalogs) struct BlockWriter {
    block_len: usize,
    compressor: Compressor<'static>,
    /// Of the block that is being filled.
    head: Vec<u8>,
    text: Vec<u8>,
    path: Vec<u8>,
    records: u64,
    buffers: [Vec<u8>; 2],
    pub frames: Frames,
}

impl BlockWriter {
    pub(in crate::catalogs) fn new(block_len: usize) -> Result<Self, Error> {
        let (head, text, path, records, buffers, frames) = Default::default();
        let compressor = Compressor::new(LEVEL)?;
        Ok(Self { block_len, compressor, head, text, path, records, buffers, frames })
    }

    /// Adds a record that has these strings, each after its field.
    pub(in crate::catalogs) fn add<'s>(
        &mut self,
        label: Label,
        scalars: &[u8],
        strings: impl Iterator<Item = (&'s [u8], &'s [u8])>,
    ) -> Result<(), Error> {
        let (mut strings, mut flags) = (strings.peekable(), STARTS_RECORD);
        if strings.peek().is_none() {
            flags |= NO_STRING;
        }
        loop {
            let ((field, text), mut offset) = (strings.next().unwrap_or_default(), 0);
            loop {
                if self.text.len() == self.block_len || self.head.len() >= self.block_len {
                    self.close()?;
                }
                let len = (text.len() - offset).min(self.block_len - self.text.len());
                if offset + len < text.len() {
                    flags |= STRING_GOES_ON | RECORD_GOES_ON;
                } else if strings.peek().is_some() {
                    flags |= RECORD_GOES_ON;
                }
                self.put_label(flags, label, scalars);
                put_bytes(&mut self.head, field);
                [offset, len].into_iter().for_each(|it| put(&mut self.head, it as u64));
                self.text.extend_from_slice(&text[offset..offset + len]);
                offset += len;
                match std::mem::take(&mut flags) {
                    flags if flags & RECORD_GOES_ON == 0 => return Ok(()),
                    flags if flags & STRING_GOES_ON == 0 => break,
                    _ => {}
                }
            }
        }
    }

    /// Writes the flags of a piece, and what the pieces before it in the block do not say.
    fn put_label(&mut self, flags: u8, label: Label, scalars: &[u8]) {
        let (is_first, starts_record) = (self.head.is_empty(), flags & STARTS_RECORD != 0);
        let has_path = is_first || self.path != label.path;
        let more =
            [(label.is_cuttable, CUTTABLE), (label.is_plain, PLAIN_FILE), (has_path, HAS_PATH)];
        self.head.push(more.iter().filter(|it| it.0).fold(flags, |all, it| all | it.1));
        if has_path {
            put_bytes(&mut self.head, label.path);
            label.path.clone_into(&mut self.path);
        }
        if is_first || starts_record {
            put(&mut self.head, label.number);
            put_bytes(&mut self.head, label.id);
        }
        if starts_record {
            put_bytes(&mut self.head, scalars);
            self.records += 1;
        }
    }

    /// Ends the block that is being filled, if it has a piece.
    pub(in crate::catalogs) fn close(&mut self) -> Result<(), Error> {
        if self.head.is_empty() {
            return Ok(());
        }
        let [whole, frame] = &mut self.buffers;
        whole.clear();
        put_bytes(whole, &self.head);
        whole.extend_from_slice(&self.text);
        frame.clear();
        frame.try_reserve(zstd::zstd_safe::compress_bound(whole.len()))?;
        self.compressor.compress_to_buffer(whole, frame)?;
        self.frames.bytes.extend_from_slice(frame);
        let size = [frame.len() as u64, std::mem::take(&mut self.records)];
        self.frames.sizes.extend(size.map(u64::to_le_bytes).as_flattened());
        self.head.clear();
        self.text.clear();
        Ok(())
    }
}

/// Its ranges are of the block's bytes, except for `text`.
#[derive(Clone, Default)]
pub(in crate::catalogs) struct Piece {
    /// The number of its record in the catalog.
    pub record: u64,
    /// Where it is in the block's text.
    pub text: Range<usize>,
    /// The bytes of its string that lie in earlier blocks.
    pub offset: u64,
    flags: u8,
    number: u64,
    path: Range<usize>,
    id: Range<usize>,
    scalars: Range<usize>,
    field: Range<usize>,
}

impl Piece {
    pub(in crate::catalogs) fn starts_record(&self) -> bool {
        self.flags & STARTS_RECORD != 0
    }

    pub(in crate::catalogs) fn record_goes_on(&self) -> bool {
        self.flags & RECORD_GOES_ON != 0
    }

    pub(in crate::catalogs) fn string_goes_on(&self) -> bool {
        self.flags & STRING_GOES_ON != 0
    }

    pub(in crate::catalogs) fn starts_string(&self) -> bool {
        self.offset == 0 && self.flags & NO_STRING == 0
    }

    pub(in crate::catalogs) fn is_cuttable(&self) -> bool {
        self.flags & CUTTABLE != 0
    }
}

/// A block as it is read. It has at least one piece.
pub(in crate::catalogs) struct Block {
    /// Of the first byte of its text.
    pub address: u64,
    pub pieces: Vec<Piece>,
    bytes: Vec<u8>,
    text_start: usize,
}

/// Where a block stands in its catalog.
pub(in crate::catalogs) struct Position {
    pub number: u64,
    pub block_len: usize,
    /// Those that start in it.
    pub records: Range<u64>,
}

impl Block {
    /// Returns `None` if the frame breaks the format.
    pub(in crate::catalogs) fn decode(
        frame: &[u8],
        position: Position,
        decompressor: &mut Decompressor,
    ) -> Result<Option<Self>, Error> {
        // No frame of zstd grows more than this.
        let is_possible = |&len: &u64| len >> 16 <= frame.len() as u64;
        let len = zstd::zstd_safe::get_frame_content_size(frame).ok().flatten().filter(is_possible);
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(len.unwrap_or(0) as usize)?;
        let is_whole = decompressor.decompress_to_buffer(frame, &mut bytes).is_ok();
        Ok(is_whole.then(|| Self::parse(bytes, position)).flatten())
    }

    fn parse(bytes: Vec<u8>, Position { number, block_len, records }: Position) -> Option<Self> {
        let head = Decoder::new(&bytes).range()?;
        let (mut rest, text_len) = (Decoder::new(&bytes[..head.end]), bytes.len() - head.end);
        let (address, mut started) = (number * block_len as u64, records.start);
        let (mut pieces, mut piece) = (Vec::new(), Piece::default());
        rest.offset = head.start;
        while !rest.is_done() {
            (!piece.string_goes_on()).then_some(())?;
            piece.flags = rest.number()?;
            if piece.flags & HAS_PATH != 0 {
                piece.path = rest.range()?;
            }
            if pieces.is_empty() || piece.starts_record() {
                (piece.number, piece.id) = (rest.number()?, rest.range()?);
            }
            piece.scalars = if piece.starts_record() { rest.range()? } else { 0..0 };
            started += u64::from(piece.starts_record());
            (piece.record, piece.field) = (started.checked_sub(1)?, rest.range()?);
            let most_before = if pieces.is_empty() { address } else { 0 };
            piece.offset = rest.number().filter(|&offset| offset <= most_before)?;
            piece.text = piece.text.end..piece.text.end.checked_add(rest.number()?)?;
            pieces.push(piece.clone());
        }
        let is_sound = !pieces.is_empty()
            && (started, piece.text.end) == (records.end, text_len)
            && if piece.string_goes_on() { text_len == block_len } else { text_len <= block_len };
        is_sound.then_some(Self { address, pieces, text_start: head.end, bytes })
    }

    #[inline]
    pub(in crate::catalogs) fn text(&self) -> &[u8] {
        &self.bytes[self.text_start..]
    }

    /// Returns the piece that has the byte at an offset of the text, or else the last.
    pub(in crate::catalogs) fn piece_at(&self, offset: usize) -> &Piece {
        let index = self.pieces.partition_point(|piece| piece.text.end <= offset);
        &self.pieces[index.min(self.pieces.len() - 1)]
    }

    /// Returns the address of the first byte of a piece's string.
    pub(in crate::catalogs) fn string_address(&self, piece: &Piece) -> u64 {
        self.address + piece.text.start as u64 - piece.offset
    }

    /// Returns in order the offsets in a `range` of the text at which some bytes start, or may start and
    /// go on in the next block. The range ends where a piece does.
    pub(in crate::catalogs) fn starts(
        &self,
        finder: &Finder,
        range: Range<usize>,
    ) -> impl Iterator<Item = usize> {
        let (text, needle) = (&self.text()[..range.end], finder.needle());
        let from = move |start: usize| finder.find(&text[start..]).map(|at| start + at);
        let within = std::iter::successors(from(range.start), move |&last| from(last + 1));
        let goes_on = text.len() == self.text().len() && self.piece_at(text.len()).string_goes_on();
        let tail = (text.len() + 1).saturating_sub(needle.len()).max(range.start)..text.len();
        within.chain(tail.filter(move |&start| goes_on && needle.starts_with(&text[start..])))
    }

    pub(in crate::catalogs) fn label(&self, piece: &Piece) -> Label<'_> {
        Label {
            path: &self.bytes[piece.path.clone()],
            is_plain: piece.flags & PLAIN_FILE != 0,
            number: piece.number,
            id: &self.bytes[piece.id.clone()],
            is_cuttable: piece.is_cuttable(),
        }
    }

    /// Returns the path of a piece's string within its record. It is empty if it need not be said.
    pub(in crate::catalogs) fn field(&self, piece: &Piece) -> &[u8] {
        &self.bytes[piece.field.clone()]
    }

    /// Returns those of the record that a piece starts, for [`values`].
    pub(in crate::catalogs) fn scalars(&self, piece: &Piece) -> &[u8] {
        &self.bytes[piece.scalars.clone()]
    }
}
