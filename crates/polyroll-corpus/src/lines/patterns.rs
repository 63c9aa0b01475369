//! Collects the patterns of a search, from arguments and files.

use std::collections::{HashMap, HashSet};

use polyroll::Scheme;
use polyroll::search::{PatternError, Searcher, SearcherBuilder};

use super::chunks::{Chunk, Chunks};
use super::fold::Folded;
use super::{Finder, Report, content, ranges};
use crate::Error;
use crate::input::{Encoding, Input};

/// What counts as an occurrence of a pattern.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FindOptions {
    /// Characters match if they have the same capital, by Unicode's one-to-one mapping.
    pub ignore_case: bool,
    /// A pattern must match all of a line.
    pub whole_line: bool,
    /// Any rotation of a pattern's characters matches.
    pub cyclic: bool,
}

/// Signs that a file of patterns may not say what was meant. Lines count from 1.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PatternFile {
    /// The lines that were skipped, as they have nothing but spaces and tabs.
    pub blank: Vec<u64>,
    /// The first line that is not UTF-8.
    pub not_utf8: Option<u64>,
    /// The first line with a CR that is not part of its end.
    pub lone_cr: Option<u64>,
}

impl PatternFile {
    fn inspect(&mut self, pattern: &[u8], line: u64) {
        if !pattern.is_ascii() && str::from_utf8(pattern).is_err() {
            self.not_utf8.get_or_insert(line);
        }
        if memchr::memchr(b'\r', pattern).is_some() {
            self.lone_cr.get_or_insert(line);
        }
    }
}

/// Collects the patterns of a [`Finder`].
pub struct FinderBuilder {
    options: FindOptions,
    searcher: SearcherBuilder,
    folded: Folded,
    /// The patterns as they were given, a line each, if the searcher has them folded.
    spellings: Vec<u8>,
}

impl FinderBuilder {
    /// Starts with no patterns.
    pub fn new(options: FindOptions) -> Self {
        let searcher = if options.cyclic { SearcherBuilder::cyclic() } else { Default::default() };
        Self { options, searcher, folded: Folded::default(), spellings: Vec::new() }
    }

    /// Adds a pattern, or one for each of its lines if it has line ends.
    ///
    /// # Errors
    ///
    /// If a pattern is empty, or together they are too large for a [`Searcher`].
    pub fn add(&mut self, pattern: &[u8]) -> Result<(), Error> {
        if pattern.is_empty() {
            return self.push(pattern);
        }
        ranges(pattern).try_for_each(|line| self.push(content(&pattern[line])))
    }

    /// Adds each line of `input` but for blank ones, and returns what a user should be told.
    ///
    /// # Errors
    ///
    /// If the input cannot be read, or the patterns are too large for a [`Searcher`].
    pub fn add_file(&mut self, input: &Input, encoding: Encoding) -> Result<PatternFile, Error> {
        let inputs = std::slice::from_ref(input);
        let (mut chunks, mut chunk) = (Chunks::new(inputs, encoding), Chunk::default());
        let (mut number, mut file) = (0, PatternFile::default());
        while chunks.fetch(&mut chunk) {
            chunk.load(inputs);
            chunk.error.take().map_or(Ok(()), Err)?;
            for line in ranges(chunk.text()) {
                number += 1;
                let pattern = content(&chunk.text()[line]);
                if pattern.iter().all(|byte| b" \t".contains(byte)) {
                    file.blank.push(number);
                } else {
                    file.inspect(pattern, number);
                    self.push(pattern).map_err(|e| e.in_file(input.path()).on_line(number))?;
                }
            }
        }
        Ok(file)
    }

    fn push(&mut self, pattern: &[u8]) -> Result<(), Error> {
        let sought = if self.options.ignore_case { self.folded.fold(pattern) } else { pattern };
        self.searcher.push(sought).map_err(|error| match error {
            PatternError::Empty(_) => {
                Error::usage("a pattern is empty, and would match every line")
            }
            _ => Error::data(error),
        })?;
        if self.options.ignore_case {
            self.spellings.extend_from_slice(pattern);
            self.spellings.push(b'\n');
        }
        Ok(())
    }

    /// Prepares the search, in time about proportional to the patterns' total length.
    pub fn build(self, scheme: &Scheme, report: Report) -> Finder {
        let Self { options, searcher, spellings, .. } = self;
        let (searcher, spellings) = match report {
            Report::Occurrences => (searcher.build(scheme), spellings),
            _ if options.whole_line => (searcher.build(scheme), Vec::new()),
            _ => (searcher.build_for_any(scheme), Vec::new()),
        };
        Finder { options, report, searcher, spellings }
    }
}

impl std::fmt::Debug for FinderBuilder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("FinderBuilder").field("options", &self.options).finish_non_exhaustive()
    }
}

/// The distinct spellings of each of the searcher's patterns, or nothing if it has them unfolded.
pub(super) fn group_spellings<'a>(searcher: &Searcher, spellings: &'a [u8]) -> Vec<Vec<&'a [u8]>> {
    let (mut groups, mut firsts, mut seen) = (Vec::new(), HashMap::new(), HashSet::new());
    for (number, line) in ranges(spellings).enumerate() {
        let spelling = &spellings[line.start..line.end - 1];
        groups.push(Vec::new());
        if seen.insert(spelling) {
            groups[*firsts.entry(searcher.pattern(number)).or_insert(number)].push(spelling);
        }
    }
    groups
}
