//! Hashing an input's raw bytes: a large file in parts on all cores, anything else as a stream.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use anyhow::{Result, ensure};
use polyroll::Symbol;
use polyroll::strings::TextRange;
use polyroll_corpus::input::Input;
use rayon::prelude::*;

use super::schemes::Hashing;
use super::symbols::{self, StreamPosition, Symbols};

/// Bytes read at a time: few enough that they are hashed while still in the core's own cache.
const BUFFER: usize = 128 << 10;

/// Bytes that a thread takes at a time. A file no larger is streamed, as are those of `/proc` and
/// `/sys`, whose stated size is not their length.
const PART: u64 = 2 << 20;

pub(super) fn buffer() -> Vec<u8> {
    vec![0; BUFFER]
}

pub(super) struct Job<'a, H> {
    pub(super) scheme: &'a H,
    pub(super) symbols: Symbols,
    pub(super) range: TextRange,
}

/// A stream so far.
#[derive(Default)]
struct Progress<F> {
    /// Of the symbols that were in the range.
    fingerprint: F,
    /// All symbols.
    count: u64,
}

impl<H: Hashing> Job<'_, H> {
    pub(super) fn hash(&self, input: &Input, buffer: &mut [u8]) -> Result<H::Fingerprint> {
        if input.is_stdin() {
            return self.stream(io::stdin(), buffer);
        }
        let file = File::open(input.path())?;
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return self.stream(file, buffer);
        }
        let fingerprint = if self.symbols == Symbols::Bytes && metadata.len() > PART {
            self.in_parts(&file, self.range.within(metadata.len())?)
        } else {
            self.stream(&file, buffer)
        };
        ensure!(file.metadata()?.len() >= metadata.len(), "the file shrank while it was read");
        fingerprint
    }

    fn in_parts(&self, file: &File, range: Range<u64>) -> Result<H::Fingerprint> {
        let parts = (range.end - range.start).div_ceil(PART);
        let hash_part = |buffer: &mut Vec<u8>, part| {
            let start = range.start + part * PART;
            let end = range.end.min(start + PART);
            (start..end).step_by(BUFFER).try_fold(H::Fingerprint::default(), |head, offset| {
                let piece = &mut buffer[..BUFFER.min((end - offset) as usize)];
                file.read_exact_at(piece, offset)?;
                Ok(self.scheme.concat(head, self.scheme.hash(piece)))
            })
        };
        let fingerprints = (0..parts).into_par_iter().map_init(buffer, hash_part);
        fingerprints.try_reduce(Default::default, |head, tail| Ok(self.scheme.concat(head, tail)))
    }

    fn stream(&self, mut reader: impl Read, buffer: &mut [u8]) -> Result<H::Fingerprint> {
        let (mut progress, mut place) = (Progress::default(), StreamPosition::default());
        let mut chars = Vec::new();
        let mut filled = 0;
        // Text is checked to its end, but bytes after the range cannot matter.
        let enough = self.range.end().filter(|_| self.symbols == Symbols::Bytes);
        while !place.is_last && enough.is_none_or(|end| progress.count < end) {
            let read = match reader.read(&mut buffer[filled..]) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                read => read?,
            };
            (filled, place.is_last) = (filled + read, read == 0);
            let bytes = &mut buffer[..filled];
            let used = match self.symbols {
                Symbols::Bytes => self.append(&mut progress, bytes),
                Symbols::Letters => self.append(&mut progress, symbols::letters(bytes, place)?),
                Symbols::Chars => {
                    let text = symbols::chars(bytes, place)?;
                    place.lines += symbols::line_ends(text.as_bytes());
                    chars.clear();
                    chars.extend(text.chars());
                    self.append(&mut progress, &chars);
                    text.len()
                }
            };
            bytes.copy_within(used.., 0);
            filled -= used;
            place.offset += used as u64;
        }
        self.range.within(progress.count)?;
        Ok(progress.fingerprint)
    }

    /// Hashes those of the next symbols that are in the range, and returns the number of them all.
    fn append<S: Symbol>(&self, progress: &mut Progress<H::Fingerprint>, symbols: &[S]) -> usize {
        let clip = |at: u64| at.saturating_sub(progress.count).min(symbols.len() as u64) as usize;
        let inside =
            &symbols[clip(self.range.start())..self.range.end().map_or(symbols.len(), clip)];
        progress.fingerprint = self.scheme.concat(progress.fingerprint, self.scheme.hash(inside));
        progress.count += symbols.len() as u64;
        symbols.len()
    }
}
