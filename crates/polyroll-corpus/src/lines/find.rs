//! Finds the lines that hold a pattern, or every occurrence.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{fmt, io};

use polyroll::search::Searcher;
use polyroll_dataset::io::{Encoding, Input, Misreading};
use polyroll_dataset::runtime::{Error, pipeline};

use super::chunks::Chunks;
use super::events::Emitter;
use super::matching::Searched;
use super::{FindOptions, allowance};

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
    /// A line that is told because it is near a selected one.
    Context { number: Option<u64>, text: &'a [u8] },
    /// With [`FindOptions::only_matching`], a part of a selected line, or under `invert` of a line
    /// of context.
    Part { number: Option<u64>, text: &'a [u8] },
    /// With context, the next line does not follow the last one that was told, of any input.
    Gap,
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
        // A thread that read ahead in a pipe could wait there long after the answer is known.
        let endless = |input: &Input| input.is_stdin() || !input.path().is_file();
        let alone = self.most_lines() < u64::MAX && inputs.iter().any(endless);
        let threads = if alone { 1 } else { rayon::current_num_threads() };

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
        let mut emitter = Emitter::new(self);
        let mut emit = |searched: &mut Searched| {
            let input = searched.chunk.input;
            if emitter.emit(searched, &mut |event| sink(&inputs[input], event))? {
                latest_done.store(input, Ordering::Relaxed);
            }
            Ok(())
        };
        pipeline::run(allowance(threads), &mut fetch, search, [&mut emit])
    }

    /// How many selected lines of an input are wanted.
    pub(super) fn most_lines(&self) -> u64 {
        let most = if matches!(self.report, Report::Any { .. }) { 1 } else { u64::MAX };
        self.options.max_count.unwrap_or(u64::MAX).min(most)
    }

    /// The lines of context before and after, if any was asked for and lines are told.
    pub(super) fn context(&self) -> Option<(u64, u64)> {
        let FindOptions { before, after, .. } = self.options;
        let wanted = matches!(self.report, Report::Lines { .. }) && before.or(after).is_some();
        wanted.then(|| (before.unwrap_or(0), after.unwrap_or(0)))
    }
}

impl fmt::Debug for Finder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Finder");
        fields.field("options", &self.options).field("searcher", &self.searcher);
        fields.finish_non_exhaustive()
    }
}
