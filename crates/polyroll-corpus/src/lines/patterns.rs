//! Collects the patterns of a search, from arguments and files.

use std::collections::{HashMap, HashSet};
use std::io::{self, Read};

use polyroll::Scheme;
use polyroll::search::{PatternError, Searcher, SearcherBuilder};
use polyroll_dataset::io::{Decoded, Encoding, Input, Misreading};
use polyroll_dataset::runtime::{Error, ErrorKind};

use super::chunks::{Chunk, Chunks};
use super::fold::Folded;
use super::{Finder, Report, content, ranges};

/// What counts as an occurrence of a pattern, and how much is told of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FindOptions {
    /// Characters match if they have the same capital, by Unicode's one-to-one mapping.
    pub ignore_case: bool,
    /// A pattern must match all of a line.
    pub whole_line: bool,
    /// Any rotation of a pattern's characters matches.
    pub cyclic: bool,
    /// No letter, digit or underscore may come just before or after an occurrence.
    pub whole_word: bool,
    /// Only the *parts* of lines are told: the leftmost occurrence, the longest of those, and so on
    /// from its end.
    pub only_matching: bool,
    /// An input is read only until it has had this many selected lines, and their context.
    pub max_count: Option<u64>,
    /// How many lines before each selected one are told as its context.
    pub before: Option<u64>,
    /// How many lines after each selected one are told as its context.
    pub after: Option<u64>,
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
    /// That it looks like UTF-16 or an archive, but was not decoded.
    pub misreading: Option<Misreading>,
    /// Whether it is valid UTF-8, and was changed by decoding it from another encoding.
    pub garbled: bool,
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
        let (mut number, mut file) = (0, PatternFile::default());
        let mut add = |text: &[u8], file: &mut PatternFile| {
            ranges(text).try_for_each(|line| {
                number += 1;
                let pattern = content(&text[line]);
                if pattern.iter().all(|byte| b" \t".contains(byte)) {
                    file.blank.push(number);
                    return Ok(());
                }
                file.inspect(pattern, number);
                self.push(pattern).map_err(|error| error.in_file(input.path()).on_line(number))
            })
        };
        if ![Encoding::default(), Encoding::NONE].contains(&encoding) {
            // The raw bytes are kept to compare with, as a pipe can be read only once.
            let (raw, mut text) = (input.read_to_end(Encoding::NONE)?, Vec::new());
            let mut decoded = Decoded::new(&raw[..], input.path(), encoding)?;
            decoded.read_to_end(&mut text).map_err(|error| Error::io(input.path(), error))?;
            // UTF-16 and ISO-2022-JP can pass for UTF-8 too, but have NULs or escapes.
            file.garbled = decoded.form.charset.mark.is_empty()
                && text != raw
                && str::from_utf8(&raw).is_ok_and(|raw| !raw.contains(['\0', '\x1b']));
            add(&text, &mut file)?;
            return Ok(file);
        }
        let inputs = std::slice::from_ref(input);
        let (mut chunks, mut chunk) = (Chunks::new(inputs, encoding), Chunk::default());
        while chunks.fetch(&mut chunk) {
            chunk.load(inputs);
            chunk.error.take().map_or(Ok(()), Err)?;
            // A lone CR is reported with its line.
            file.misreading = file
                .misreading
                .or(chunk.misreading().filter(|&misreading| misreading != Misreading::CrOnly));
            add(chunk.text(), &mut file)?;
        }
        Ok(file)
    }

    fn push(&mut self, pattern: &[u8]) -> Result<(), Error> {
        let sought = if self.options.ignore_case { self.folded.fold(pattern) } else { pattern };
        self.searcher.push(sought).map_err(|error| match error {
            PatternError::Empty(_) => {
                Error::usage("a pattern is empty, and would match every line")
            }
            PatternError::OutOfMemory => Error::new(ErrorKind::Memory, error.to_string()),
            _ => Error::data(error.to_string()),
        })?;
        if self.options.ignore_case {
            self.spellings.try_reserve(pattern.len() + 1).map_err(io::Error::from)?;
            self.spellings.extend_from_slice(pattern);
            self.spellings.push(b'\n');
        }
        Ok(())
    }

    /// Estimates the bytes that [`build`](Self::build) and the search will take for the patterns.
    pub fn memory_needed(&self, report: Report) -> u64 {
        // Grouping takes a list and two table entries for each spelling.
        let listed = if report == Report::Occurrences { &self.spellings[..] } else { &[] };
        let spellings = memchr::memchr_iter(b'\n', listed).count() as u64;
        self.searcher.memory_needed(self.needs_only_presence(report)) + 200 * spellings
    }

    /// Whether it matters only that a line holds some pattern.
    fn needs_only_presence(&self, report: Report) -> bool {
        let FindOptions { whole_line, whole_word, only_matching, .. } = self.options;
        report != Report::Occurrences && !(whole_line || whole_word || only_matching)
    }

    /// Prepares the search, in time about proportional to the patterns' total length.
    pub fn build(self, scheme: &Scheme, report: Report) -> Finder {
        let any = self.needs_only_presence(report);
        let Self { options, searcher, spellings, .. } = self;
        let spellings = if report == Report::Occurrences { spellings } else { Vec::new() };
        let searcher = if any { searcher.build_for_any(scheme) } else { searcher.build(scheme) };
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
