//! Finds the lines that hold a pattern, or every occurrence.

use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{fmt, io};

use memchr::{memchr, memchr_iter, memrchr};
use polyroll::search::{Match, Searcher};

use super::chunks::{Chunk, Chunks};
use super::fold::Folded;
use super::patterns::group_spellings;
use super::{FindOptions, content, ranges, share};
use crate::io::{Encoding, Input, Misreading};
use crate::runtime::{Error, pipeline};

/// The most occurrences kept for a chunk. One with more is searched again when its turn comes.
const MAX_KEPT: usize = 1 << 19;

/// Patterns to look for in the lines of files. Made by a [`FinderBuilder`](super::FinderBuilder).
///
/// ```no_run
/// use polyroll_corpus::input::{Encoding, Input};
/// use polyroll_corpus::lines::{FindEvent, FindOptions, FinderBuilder, Report};
///
/// let mut patterns = FinderBuilder::new(FindOptions::default());
/// patterns.add_file(&Input::new("hosts.txt"), Encoding::default())?;
/// let finder = patterns.build(&polyroll::Scheme::random(), Report::Count { invert: false });
/// let inputs = [Input::new("access.log.gz")];
/// finder.run(&inputs, Encoding::default(), |_, event| {
///     if let FindEvent::End { count } = event {
///         println!("{count} lines");
///     }
///     Ok(())
/// })?;
/// # Ok::<(), polyroll_corpus::Error>(())
/// ```
pub struct Finder {
    pub(super) options: FindOptions,
    pub(super) report: Report,
    pub(super) searcher: Searcher,
    pub(super) spellings: Vec<u8>,
}

/// What a search is to tell. A line is *selected* if it has an occurrence, or with `invert` none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields are described with the variants")]
pub enum Report {
    /// Each selected line, and if `numbered` its number.
    Lines { invert: bool, numbered: bool },
    /// Only how many lines of each input are selected.
    Count { invert: bool },
    /// Only whether an input has a selected line, as a count of 0 or 1. Reading stops at the first.
    Any { invert: bool },
    /// Every occurrence, overlapping ones too, by start and then by end.
    Occurrences,
}

/// What a search has to tell about an input.
#[derive(Debug)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields are described with the variants")]
pub enum FindEvent<'a> {
    /// A selected line, with its end if it has one. Its number counts from 1.
    Line { number: Option<u64>, text: &'a [u8] },
    /// An occurrence in the decoded text of a pattern, which is spelt as it was given.
    Occurrence { range: Range<u64>, pattern: &'a [u8] },
    /// The input is done, and had this many selected lines or occurrences.
    End { count: u64 },
    /// The input may not be the text that it is taken for. It is searched all the same.
    Misreading(Misreading),
    /// The input could not be read, or not to its end. The search goes on with the next.
    Failed(Error),
    /// More may be long in coming, so output should be flushed.
    Pause,
}

/// A chunk, and what was found in it.
#[derive(Default)]
struct Searched {
    chunk: Chunk,
    folded: Folded,
    /// Each hit's range in the chunk, with its pattern or the number of lines before it.
    hits: Vec<(Range<usize>, usize)>,
    /// The line ends in the chunk, if lines are numbered.
    lines: usize,
}

/// How far the report has come in an input.
#[derive(Default)]
struct Progress {
    input: usize,
    bytes: u64,
    lines: u64,
    count: u64,
    done: bool,
}

impl Finder {
    /// Returns whether there are no patterns.
    pub fn is_empty(&self) -> bool {
        self.searcher.pattern_count() == 0
    }

    /// Searches `inputs`, and gives `sink` the results in order, as soon as they are known.
    ///
    /// The results are exact. Each thread holds about a megabyte of text, or more for long lines.
    ///
    /// # Errors
    ///
    /// Only those of `sink`, the first of which ends the search.
    pub fn run(
        &self,
        inputs: &[Input],
        encoding: Encoding,
        mut sink: impl FnMut(&Input, FindEvent) -> io::Result<()> + Send,
    ) -> io::Result<()> {
        let report = self.report;
        let first_only = matches!(report, Report::Any { .. });
        // A thread that read ahead in a pipe could wait there long after the answer is known.
        let endless = |input: &Input| input.is_stdin() || !input.path().is_file();
        let alone = first_only && inputs.iter().any(endless);
        let threads = if alone { 1 } else { rayon::current_num_threads() };
        let spellings = group_spellings(&self.searcher, &self.spellings);

        let latest_done = AtomicUsize::new(usize::MAX);
        let mut chunks = Chunks::new(inputs, encoding);
        let mut fetch = |searched: &mut Searched| {
            chunks.abandon(latest_done.load(Ordering::Relaxed));
            Ok(chunks.fetch(&mut searched.chunk).then_some(0))
        };
        let search = |searched: &mut Searched| {
            searched.chunk.load(inputs);
            self.search(searched);
            Ok(())
        };
        let mut progress = Progress::default();
        let mut tell = |searched: &mut Searched| {
            let input = searched.chunk.input;
            if input != progress.input {
                progress = Progress { input, ..Progress::default() };
            }
            if progress.done {
                return Ok(());
            }
            let mut sink = |event: FindEvent| sink(&inputs[input], event);
            searched
                .chunk
                .misreading()
                .map_or(Ok(()), |misreading| sink(FindEvent::Misreading(misreading)))?;
            match report {
                Report::Occurrences => {
                    self.tell_occurrences(searched, &spellings, &mut progress, &mut sink)?
                }
                _ => searched.tell_lines(report, &mut progress, &mut sink)?,
            }
            let error = searched.chunk.error.take();
            progress.done =
                error.is_some() || searched.chunk.last || first_only && progress.count > 0;
            if progress.done {
                latest_done.store(input, Ordering::Relaxed);
                sink(error.map_or(FindEvent::End { count: progress.count }, FindEvent::Failed))?;
            }
            sink(FindEvent::Pause)
        };
        pipeline::run(share(threads), &mut fetch, search, [&mut tell])
    }

    /// Fills the chunk's hits.
    fn search(&self, searched: &mut Searched) {
        let report = self.report;
        let Searched { chunk, folded, hits, .. } = searched;
        hits.clear();
        if self.options.ignore_case {
            folded.fold(chunk.text());
        }
        let text = if self.options.ignore_case { folded.text() } else { chunk.text() };
        let (invert, limit) = match report {
            Report::Lines { invert, .. } | Report::Count { invert } => (invert, usize::MAX),
            Report::Any { invert } => (invert, 1),
            Report::Occurrences => (false, MAX_KEPT),
        };
        let mut keep = |range: Range<usize>, number| {
            hits.push((folded.original(range.start)..folded.original(range.end), number));
            if hits.len() < limit { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let _ = match report {
            Report::Occurrences => self.each_occurrence(text, keep),
            _ => self.each_line(text, invert, |line| keep(line, 0)),
        };
        if let Report::Lines { numbered: true, .. } = report {
            searched.number_lines();
        }
    }

    /// Visits the selected lines.
    fn each_line(
        &self,
        text: &[u8],
        invert: bool,
        mut visit: impl FnMut(Range<usize>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        if self.options.whole_line {
            let matches = |line| self.searcher.find_whole(content(line)).next().is_some();
            return ranges(text)
                .filter(|l| matches(&text[l.clone()]) != invert)
                .try_for_each(visit);
        }
        let mut matches = self.searcher.find_iter(text);
        let mut done = 0;
        loop {
            let line = matches.find(|&found| is_within_line(text, found)).map(|found| {
                let before = memrchr(b'\n', &text[..found.start]);
                let after = memchr(b'\n', &text[found.end..]);
                before.map_or(0, |at| at + 1)..after.map_or(text.len(), |at| found.end + at + 1)
            });
            if invert {
                let between = &text[done..line.as_ref().map_or(text.len(), |line| line.start)];
                ranges(between).try_for_each(|line| visit(done + line.start..done + line.end))?;
            }
            let Some(line) = line else { return ControlFlow::Continue(()) };
            done = line.end;
            matches.skip_to(done);
            if !invert {
                visit(line)?;
            }
        }
    }

    /// Visits the range and the pattern of each occurrence.
    fn each_occurrence<B>(
        &self,
        text: &[u8],
        mut visit: impl FnMut(Range<usize>, usize) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        if !self.options.whole_line {
            let mut all =
                self.searcher.find_iter(text).filter(|&found| is_within_line(text, found));
            return all.try_for_each(|found| visit(found.range(), found.pattern));
        }
        let mut patterns = Vec::new();
        ranges(text).try_for_each(|line| {
            let (start, line) = (line.start, content(&text[line]));
            patterns.extend(self.searcher.find_whole(line));
            patterns.sort_unstable();
            patterns.drain(..).try_for_each(|pattern| visit(start..start + line.len(), pattern))
        })
    }

    fn tell_occurrences(
        &self,
        searched: &Searched,
        spellings: &[Vec<&[u8]>],
        progress: &mut Progress,
        mut sink: impl FnMut(FindEvent) -> io::Result<()>,
    ) -> io::Result<()> {
        let offset = progress.bytes;
        progress.bytes += searched.chunk.text().len() as u64;
        let mut tell = |range: Range<usize>, number: usize| {
            let stored = [self.searcher.pattern(number)];
            spellings.get(number).map_or(&stored[..], Vec::as_slice).iter().try_for_each(
                |pattern| {
                    progress.count += 1;
                    let range = offset + range.start as u64..offset + range.end as u64;
                    sink(FindEvent::Occurrence { range, pattern })
                },
            )
        };
        if searched.hits.len() < MAX_KEPT {
            return searched
                .hits
                .iter()
                .try_for_each(|(range, number)| tell(range.clone(), *number));
        }
        let text =
            if self.options.ignore_case { searched.folded.text() } else { searched.chunk.text() };
        let flow = self.each_occurrence(text, |range, number| {
            let range = searched.folded.original(range.start)..searched.folded.original(range.end);
            tell(range, number).map_or_else(ControlFlow::Break, ControlFlow::Continue)
        });
        flow.break_value().map_or(Ok(()), Err)
    }
}

impl Searched {
    fn number_lines(&mut self) {
        let text = self.chunk.text();
        let (mut done, mut lines) = (0, 0);
        for (line, before) in &mut self.hits {
            *before = lines + memchr_iter(b'\n', &text[done..line.start]).count();
            (done, lines) = (line.end, *before + 1);
        }
        self.lines = lines + memchr_iter(b'\n', &text[done..]).count();
    }

    fn tell_lines(
        &self,
        report: Report,
        progress: &mut Progress,
        mut sink: impl FnMut(FindEvent) -> io::Result<()>,
    ) -> io::Result<()> {
        let first = progress.lines + 1;
        progress.lines += self.lines as u64;
        progress.count += self.hits.len() as u64;
        let Report::Lines { numbered, .. } = report else { return Ok(()) };
        self.hits.iter().try_for_each(|(line, before)| {
            let number = numbered.then_some(first + *before as u64);
            sink(FindEvent::Line { number, text: &self.chunk.text()[line.clone()] })
        })
    }
}

/// No pattern has an LF, but one may end with a CR that in the text is part of a line end.
#[inline]
fn is_within_line(text: &[u8], found: Match) -> bool {
    !text[found.end - 1..].starts_with(b"\r\n")
}

impl fmt::Debug for Finder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Finder");
        fields.field("options", &self.options).field("searcher", &self.searcher);
        fields.finish_non_exhaustive()
    }
}
