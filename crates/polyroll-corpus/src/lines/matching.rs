//! Finds the selected lines, the parts or the occurrences in one chunk, on any thread.

use std::ops::{ControlFlow, Range};

use memchr::{memchr, memchr_iter, memrchr};
use polyroll::search::{Match, Matches};
use unicode_properties::{GeneralCategory, UnicodeGeneralCategory};

use super::chunks::Chunk;
use super::fold::Folded;
use super::{Finder, Report, content, ranges};

/// The most occurrences kept for a chunk. One with more is searched again when its turn comes.
pub(super) const MAX_KEPT: usize = 1 << 19;

/// A chunk, and what was found in it. Ranges are of the text as it was read.
#[derive(Default)]
pub(super) struct Searched {
    pub(super) chunk: Chunk,
    folded: Folded,
    /// The selected lines, each with the number of lines before it if lines are counted.
    pub(super) lines: Vec<(Range<usize>, usize)>,
    /// The occurrences or the parts, each with its pattern.
    pub(super) found: Vec<(Range<usize>, usize)>,
    /// The line ends in the chunk, if lines are counted.
    pub(super) line_ends: usize,
}

impl Finder {
    /// Fills in what the report needs.
    pub(super) fn search(&self, searched: &mut Searched) {
        let Searched { chunk, folded, lines, found, .. } = searched;
        lines.clear();
        found.clear();
        if self.options.ignore_case {
            folded.fold(chunk.text());
        }
        let text = if self.options.ignore_case { folded.text() } else { chunk.text() };
        let original =
            |range: Range<usize>| folded.original(range.start)..folded.original(range.end);
        let mut keep_line = |line| {
            lines.push((original(line), 0));
            go_on_if((lines.len() as u64) < self.most_lines())
        };
        let mut keep = |range, pattern| {
            if found.len() < MAX_KEPT {
                found.push((original(range), pattern));
            }
            go_on_if(found.len() < MAX_KEPT)
        };
        let _ = match self.report {
            Report::Occurrences => self.each_occurrence(text, keep),
            Report::Lines { invert: false, .. } if self.options.only_matching => {
                let (mut line_end, mut flow) = (0, ControlFlow::Continue(()));
                self.each_occurrence(text, |part, pattern| {
                    if part.start >= line_end {
                        flow?;
                        let line = line_around(text, &part);
                        line_end = line.end;
                        flow = keep_line(line);
                    }
                    let _ = keep(part, pattern);
                    ControlFlow::Continue(())
                })
            }
            Report::Lines { invert, .. } | Report::Count { invert } | Report::Any { invert } => {
                self.each_line(text, invert, keep_line)
            }
        };
        if matches!(self.report, Report::Lines { numbered: true, .. }) || self.context().is_some() {
            searched.count_lines();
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
            let line =
                self.next_match(text, &mut matches, 0).map(|it| line_around(text, &it.range()));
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

    /// Visits the range and the pattern of each occurrence, or of each part if only those are
    /// wanted. `text` is whole lines, folded if case is ignored.
    pub(super) fn each_occurrence<B>(
        &self,
        text: &[u8],
        mut visit: impl FnMut(Range<usize>, usize) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let only_parts = self.options.only_matching;
        if self.options.whole_line {
            let mut patterns = Vec::new();
            return ranges(text).try_for_each(|line| {
                let (start, line) = (line.start, content(&text[line]));
                patterns.extend(self.searcher.find_whole(line));
                patterns.sort_unstable();
                let mut patterns = patterns.drain(..).take(if only_parts { 1 } else { usize::MAX });
                patterns.try_for_each(|pattern| visit(start..start + line.len(), pattern))
            });
        }
        let mut matches = self.searcher.find_iter(text);
        let mut resumed = 0;
        while let Some(mut found) = self.next_match(text, &mut matches, resumed) {
            if only_parts {
                let longest = matches.longer_here().find(|&it| self.ends_within_line(text, it));
                found = longest.unwrap_or(found);
                resumed = found.end;
                matches.skip_to(resumed);
            }
            visit(found.range(), found.pattern)?;
        }
        ControlFlow::Continue(())
    }

    /// The next match that is within a line, and a whole word if it must be. As in grep, the text
    /// before `resumed`, where the last part ended, is not looked at.
    #[inline]
    fn next_match(&self, text: &[u8], matches: &mut Matches<'_>, resumed: usize) -> Option<Match> {
        loop {
            let found = matches.next()?;
            if self.options.whole_word
                && is_in_word(bstr::decode_last_utf8(&text[resumed..found.start]).0)
            {
                // None can start before this word is over.
                let rest =
                    text[found.start..].iter().take_while(|byte| byte.is_ascii_alphanumeric());
                matches.skip_to(found.start + rest.count() + 1);
            } else if self.ends_within_line(text, found) {
                return Some(found);
            }
        }
    }

    /// No pattern has an LF, but one may end with a CR that in the text is part of a line end.
    #[inline]
    fn ends_within_line(&self, text: &[u8], found: Match) -> bool {
        !(text[found.end - 1..].starts_with(b"\r\n")
            || self.options.whole_word && is_in_word(bstr::decode_utf8(&text[found.end..]).0))
    }
}

impl Searched {
    fn count_lines(&mut self) {
        let text = self.chunk.text();
        let (mut done, mut lines) = (0, 0);
        for (line, before) in &mut self.lines {
            *before = lines + memchr_iter(b'\n', &text[done..line.start]).count();
            (done, lines) = (line.end, *before + 1);
        }
        self.line_ends = lines + memchr_iter(b'\n', &text[done..]).count();
    }
}

fn go_on_if(wanted: bool) -> ControlFlow<()> {
    if wanted { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
}

/// The line that has a range, with its end.
#[inline]
fn line_around(text: &[u8], range: &Range<usize>) -> Range<usize> {
    let (before, after) = (memrchr(b'\n', &text[..range.start]), memchr(b'\n', &text[range.end..]));
    before.map_or(0, |at| at + 1)..after.map_or(text.len(), |at| range.end + at + 1)
}

/// As grep has it in a UTF-8 locale. `None` stands for an end of the text, or a stray byte.
#[inline]
fn is_in_word(character: Option<char>) -> bool {
    character.is_some_and(|c| match c.is_ascii() {
        true => c.is_ascii_alphanumeric() || c == '_',
        false => c.is_alphabetic() || c.general_category() == GeneralCategory::DecimalNumber,
    })
}
