//! Tells equal lines apart without sorting them.

use std::{fmt, io, mem};

use polyroll::Scheme;
use polyroll_dataset::io::{Encoding, Input, Misreading};
use polyroll_dataset::runtime::{Error, ErrorKind, pipeline};

use super::chunks::{Chunk, Chunks};
use super::set::{self, LineSet};
use super::{allowance, content, ranges};

/// Lines whose cache misses are waited for together.
const BATCH: usize = 128;

/// What [`uniq`] reports.
#[derive(Debug)]
#[non_exhaustive]
pub enum UniqEvent<'a> {
    /// One or more lines that have not appeared before, each with its end if it has one.
    Lines(&'a [u8]),
    /// An input may not be the text that it is taken for. It is read all the same.
    Misreading(&'a Input, Misreading),
    /// An input could not be read, or not to its end. Reading goes on with the next.
    Failed(Error),
    /// More may be long in coming, so output should be flushed.
    Pause,
}

/// Gives `sink` the first copy of each line of `inputs`, in order, as soon as it has been read.
///
/// Lines are equal if their bytes are, line ends aside. Memory holds each distinct line once, with
/// 14 to 40 bytes more.
///
/// # Errors
///
/// If memory runs out, or with the first error of `sink`.
///
/// ```no_run
/// use std::io::Write;
/// use polyroll_corpus::input::{Encoding, Input};
/// use polyroll_corpus::lines::{UniqEvent, uniq};
///
/// let inputs = [Input::new("urls.txt")];
/// uniq(&polyroll::Scheme::random(), &inputs, Encoding::default(), |event| match event {
///     UniqEvent::Lines(lines) => std::io::stdout().write_all(lines),
///     UniqEvent::Failed(error) => Err(error.into()),
///     _ => Ok(()),
/// })?;
/// # Ok::<(), std::io::Error>(())
/// ```
pub fn uniq(
    scheme: &Scheme,
    inputs: &[Input],
    encoding: Encoding,
    mut sink: impl FnMut(UniqEvent) -> io::Result<()> + Send,
) -> io::Result<()> {
    let mut set = LineSet::new().map_err(out_of_memory)?;
    let mut sift = |hashed: &mut Hashed| {
        hashed.insert(&mut set, |set, line, text| {
            line.new = set.insert(line.hash, content(text), [])?.is_none();
            Ok(())
        })
    };
    let mut failed = None;
    let mut report = |hashed: &mut Hashed| {
        if let Some(misreading) = hashed.chunk.misreading() {
            sink(UniqEvent::Misreading(&inputs[hashed.chunk.input], misreading))?;
        }
        let (text, mut start) = (hashed.chunk.text(), 0);
        for run in hashed.lines.chunk_by(|a, b| a.new == b.new) {
            let end = run[run.len() - 1].end;
            if run[0].new {
                sink(UniqEvent::Lines(&text[start..end]))?;
            }
            start = end;
        }
        sink(UniqEvent::Pause)?;
        hashed.first_error(&mut failed).map_or(Ok(()), |error| sink(UniqEvent::Failed(error)))
    };
    let mut chunks = Chunks::new(inputs, encoding);
    let mut fetch = |hashed: &mut Hashed| Ok(chunks.fetch(&mut hashed.chunk).then_some(0));
    let split = |hashed: &mut Hashed| hashed.split(scheme, inputs);
    pipeline::run(
        allowance(rayon::current_num_threads()),
        &mut fetch,
        split,
        [&mut sift, &mut report],
    )
}

/// The distinct lines of some inputs, with how often or where each occurs.
///
/// ```no_run
/// use polyroll_corpus::input::{Encoding, Input};
/// use polyroll_corpus::lines::Tally;
///
/// let inputs = [Input::new("urls.txt")];
/// let tally = Tally::counts(&polyroll::Scheme::random(), &inputs, Encoding::default())?;
/// println!("{} lines repeat", tally.groups().filter(|group| group.count > 1).count());
/// # Ok::<(), polyroll_corpus::Error>(())
/// ```
pub struct Tally {
    /// Each line's note is its place in `counts` and `crlf`.
    set: LineSet<8>,
    counts: Vec<u64>,
    crlf: Vec<bool>,
    /// The line numbers of each group in turn, if they are wanted.
    positions: Vec<u64>,
    failures: Vec<Error>,
    misreadings: Vec<(Input, Misreading)>,
}

/// The lines that are equal to one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Group<'a> {
    /// The line, without its end.
    pub line: &'a [u8],
    /// Whether its first copy ends with CRLF.
    pub crlf: bool,
    /// How many copies there are.
    pub count: u64,
    /// Their numbers, from 0 and on through all inputs. Empty unless from [`Tally::positions`].
    pub at: &'a [u64],
}

impl Tally {
    /// Counts the copies of each line. Memory is that of [`uniq`], and 17 bytes a distinct line.
    ///
    /// # Errors
    ///
    /// If memory runs out. Inputs that cannot be read are in [`failures`](Self::failures).
    pub fn counts(scheme: &Scheme, inputs: &[Input], encoding: Encoding) -> Result<Self, Error> {
        Self::read(scheme, inputs, encoding, |_| Ok(()))
    }

    /// As [`counts`](Self::counts), and also lists the copies, for 16 bytes more each.
    pub fn positions(scheme: &Scheme, inputs: &[Input], encoding: Encoding) -> Result<Self, Error> {
        let mut groups = Vec::new();
        let mut tally = Self::read(scheme, inputs, encoding, |group| push(&mut groups, group))?;
        // A counting sort, in which each count passes from its group's start to its end.
        let mut start = 0;
        tally.counts.iter_mut().for_each(|count| start += mem::replace(count, start));
        tally.positions.try_reserve_exact(groups.len()).map_err(|e| out_of_memory(e.into()))?;
        tally.positions.resize(groups.len(), 0);
        for (group, number) in groups.into_iter().zip(0..) {
            tally.positions[tally.counts[group] as usize] = number;
            tally.counts[group] += 1;
        }
        let mut start = 0;
        tally.counts.iter_mut().for_each(|end| *end -= mem::replace(&mut start, *end));
        Ok(tally)
    }

    /// Calls `note` with the group of each line.
    fn read(
        scheme: &Scheme,
        inputs: &[Input],
        encoding: Encoding,
        mut note: impl FnMut(usize) -> io::Result<()> + Send,
    ) -> Result<Self, Error> {
        let mut set = LineSet::new().map_err(out_of_memory)?;
        let (mut counts, mut crlf, mut failures) = (Vec::new(), Vec::new(), Vec::new());
        let (mut misreadings, mut failed) = (Vec::new(), None);
        let mut count = |hashed: &mut Hashed| {
            misreadings.extend(
                hashed
                    .chunk
                    .misreading()
                    .map(|misreading| (inputs[hashed.chunk.input].clone(), misreading)),
            );
            failures.extend(hashed.first_error(&mut failed));
            hashed.insert(&mut set, |set, line, text| {
                let next = (counts.len() as u64).to_ne_bytes();
                let known = set.insert(line.hash, content(text), next)?;
                if known.is_none() {
                    push(&mut counts, 0)?;
                    push(&mut crlf, text.ends_with(b"\r\n"))?;
                }
                let group = u64::from_ne_bytes(known.unwrap_or(next)) as usize;
                counts[group] += 1;
                note(group)
            })
        };
        let mut chunks = Chunks::new(inputs, encoding);
        let mut fetch = |hashed: &mut Hashed| Ok(chunks.fetch(&mut hashed.chunk).then_some(0));
        let split = |hashed: &mut Hashed| hashed.split(scheme, inputs);
        pipeline::run(allowance(rayon::current_num_threads()), &mut fetch, split, [&mut count])?;
        Ok(Self { set, counts, crlf, positions: Vec::new(), failures, misreadings })
    }

    /// Returns the distinct lines in order of first appearance.
    pub fn groups(&self) -> impl Iterator<Item = Group<'_>> {
        let mut rest = &self.positions[..];
        self.set.lines().zip(&self.counts).zip(&self.crlf).map(move |((line, &count), &crlf)| {
            let at = rest.split_off(..count as usize).unwrap_or_default();
            Group { line, crlf, count, at }
        })
    }

    /// Returns the errors of the inputs that could not be read, or not to their end.
    pub fn failures(&self) -> &[Error] {
        &self.failures
    }

    /// Returns the inputs that may not be the text that they were taken for.
    pub fn misreadings(&self) -> &[(Input, Misreading)] {
        &self.misreadings
    }
}

impl fmt::Debug for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tally").field("groups", &self.counts.len()).finish_non_exhaustive()
    }
}

/// A chunk, and the hash of each of its lines.
#[derive(Default)]
struct Hashed {
    chunk: Chunk,
    lines: Vec<Line>,
}

struct Line {
    /// Where the next line starts in the chunk.
    end: usize,
    hash: u32,
    new: bool,
}

impl Hashed {
    /// Takes the chunk's error, unless its input is the one that last `failed`.
    fn first_error(&mut self, failed: &mut Option<usize>) -> Option<Error> {
        let input = self.chunk.input;
        self.chunk.error.take().filter(|_| failed.replace(input) != Some(input))
    }

    fn split(&mut self, scheme: &Scheme, inputs: &[Input]) -> io::Result<()> {
        self.chunk.load(inputs);
        let text = self.chunk.text();
        self.lines.clear();
        for line in ranges(text) {
            let (end, hash) = (line.end, set::hash(scheme, content(&text[line])));
            self.lines.push(Line { end, hash, new: false });
        }
        Ok(())
    }

    /// Calls `insert` with each line and its text, once the set has its part in the cache.
    fn insert<const N: usize>(
        &mut self,
        set: &mut LineSet<N>,
        mut insert: impl FnMut(&mut LineSet<N>, &mut Line, &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let (text, mut start) = (self.chunk.text(), 0);
        for batch in self.lines.chunks_mut(BATCH) {
            set.prefetch(batch.iter().map(|line| line.hash));
            for line in batch {
                let text = &text[mem::replace(&mut start, line.end)..line.end];
                insert(set, line, text).map_err(out_of_memory)?;
            }
        }
        Ok(())
    }
}

#[inline]
fn push<T>(items: &mut Vec<T>, item: T) -> io::Result<()> {
    items.try_reserve(1)?;
    items.push(item);
    Ok(())
}

#[cold]
fn out_of_memory(_: io::Error) -> Error {
    Error::new(
        ErrorKind::Memory,
        "the distinct lines do not fit in memory: `sort -u` can use the disk",
    )
}
