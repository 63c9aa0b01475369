//! Whole lines, paragraphs and sentences within the spans of a text.

use std::ops::Range;
use std::str::FromStr;

use polyroll::boilerplate::KeptLines;
use polyroll::boilerplate::stages::{is_fence, is_neutral, lines, trim};
use serde::{Deserialize, Serialize};
use unicode_segmentation::UnicodeSegmentation;

use crate::runtime::{Error, choose};

/// The sentence splitter looks ahead from each space or closing mark after a full stop, so it is shown
/// only so many characters of a run without a letter, a digit or another stop.
const LONGEST_GAP: usize = 64;

/// What a cut takes whole or not at all. Fenced code counts as one line and as one sentence.
/// `FromStr` takes the names in lower case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TextUnit {
    /// A line ends at LF.
    #[default]
    Lines,
    /// A paragraph is a run of lines between blank ones.
    Paragraphs,
    /// A sentence is one of Unicode's UAX #29, and never goes on in the next line.
    Sentences,
}

/// Keeps serde out of the public type's interface.
#[derive(Serialize, Deserialize)]
#[serde(remote = "TextUnit")]
pub(super) enum TextUnitCode {
    Lines,
    Paragraphs,
    Sentences,
}

impl FromStr for TextUnit {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let units = [Self::Lines, Self::Paragraphs, Self::Sentences];
        choose("unit", name, &units.map(|it| (it.name(), it)))
    }
}

impl std::fmt::Display for TextUnit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name())
    }
}

/// Joins the units that lie in one span.
struct Runs<'a> {
    /// Those that a later unit may yet lie in.
    spans: &'a [Range<usize>],
    least: usize,
    open: Option<Range<usize>>,
    closed: Vec<Range<usize>>,
}

impl Runs<'_> {
    /// Takes the text of the next unit.
    fn add(&mut self, unit: Range<usize>, is_kept: bool) {
        while let [first, rest @ ..] = self.spans
            && first.end < unit.end
        {
            self.spans = rest;
            self.close();
        }
        match self.spans.first() {
            Some(span) if span.start <= unit.start && !is_kept => {
                self.open.get_or_insert(unit.clone()).end = unit.end;
            }
            _ => self.close(),
        }
    }

    fn close(&mut self) {
        self.closed.extend(self.open.take().filter(|run| run.len() >= self.least));
    }
}

impl TextUnit {
    fn name(self) -> &'static str {
        match self {
            Self::Lines => "lines",
            Self::Paragraphs => "paragraphs",
            Self::Sentences => "sentences",
        }
    }

    /// Returns each longest run of units whose texts lie in one of the `spans`, from its first text to
    /// its last, if that is at `least` so many bytes. A unit with a `kept` line ends a run.
    pub(super) fn runs(
        self,
        text: &[u8],
        spans: &[Range<usize>],
        least: usize,
        kept: &KeptLines,
    ) -> Vec<Range<usize>> {
        let mut runs = Runs { spans, least, open: None, closed: Vec::new() };
        let (mut lines, mut buffer) = (lines(text).peekable(), String::new());
        while let Some((first_span, mut unit)) = runs.spans.first().zip(lines.next()) {
            let mut is_kept = kept.keeps(&text[unit.clone()]);
            let is_next_line = |end: usize, next: &Range<usize>| {
                memchr::memchr_iter(b'\n', &text[end..next.start]).nth(1).is_none()
            };
            while self == Self::Paragraphs
                && let Some(line) = lines.next_if(|next| is_next_line(unit.end, next))
            {
                unit.end = line.end;
                is_kept |= kept.keeps(&text[line]);
            }
            let line = &text[unit.clone()];
            if self != Self::Sentences || is_kept || unit.end <= first_span.start || is_fence(line)
            {
                runs.add(unit, is_kept);
                continue;
            }
            as_splitter_sees_it(line, &mut buffer);
            for (offset, sentence) in buffer.split_sentence_bound_indices() {
                let start = unit.start + offset;
                let sentence = trim(text, start..start + sentence.len());
                if !sentence.is_empty() {
                    runs.add(sentence.clone(), kept.keeps(&text[sentence]));
                }
            }
        }
        runs.close();
        runs.closed
    }
}

/// Replaces `out` with a string that has the sentences of `line` at the same offsets.
fn as_splitter_sees_it(line: &[u8], out: &mut String) {
    out.clear();
    let is_gap = |it: char| match it {
        '.' | '!' | '?' | '。' | '\r' => false,
        // The splitter takes these two letters for marks.
        '\u{ff9e}' | '\u{ff9f}' => true,
        _ => is_neutral(it.encode_utf8(&mut [0; 4]).as_bytes()),
    };
    for chunk in line.utf8_chunks() {
        for piece in chunk.valid().split_inclusive(|it| !is_gap(it)) {
            // The middle of a long gap becomes format characters, which the splitter passes over.
            let head = piece.char_indices().nth(LONGEST_GAP / 2).map_or(piece.len(), |it| it.0);
            let tail = piece[head..].char_indices().nth_back(LONGEST_GAP / 2).map_or(0, |it| it.0);
            let hidden = if tail < 2 { 0 } else { tail };
            out.push_str(&piece[..head]);
            out.extend((hidden % 2 == 1).then_some('\u{2060}'));
            out.extend(std::iter::repeat_n('\u{ad}', hidden / 2 - hidden % 2));
            out.push_str(&piece[head + hidden..]);
        }
        // A byte that is not UTF-8 counts as a letter.
        out.extend(std::iter::repeat_n('x', chunk.invalid().len()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The spans are in brackets.
    fn runs(unit: TextUnit, marked: &[u8], least: usize, kept: &str) -> Vec<String> {
        let (mut text, mut bounds) = (Vec::new(), Vec::new());
        for &byte in marked {
            if b"[]".contains(&byte) { bounds.push(text.len()) } else { text.push(byte) }
        }
        let spans = Vec::from_iter(bounds.chunks(2).map(|it| it[0]..it[1]));
        let runs = unit.runs(&text, &spans, least, &KeptLines::new(kept));
        runs.into_iter().map(|it| String::from_utf8_lossy(&text[it]).into()).collect()
    }

    #[test]
    fn a_run_has_the_units_that_lie_in_one_span() {
        let text = b"O[ne. Two.\nThree. \n\nFour.\nFive.]\n[Six. Se]ven.";
        assert_eq!(runs(TextUnit::Lines, text, 0, ""), ["Three. \n\nFour.\nFive."]);
        assert_eq!(runs(TextUnit::Lines, text, 7, "Three."), ["Four.\nFive."]);
        assert_eq!(runs(TextUnit::Paragraphs, text, 0, ""), [""; 0]);
        assert_eq!(runs(TextUnit::Sentences, text, 4, "Four."), ["Two.\nThree.", "Five.", "Six."]);
        assert_eq!(runs(TextUnit::Sentences, text, 5, "Four."), ["Two.\nThree.", "Five."]);
        let text = b"a\n[b\n \nc\nd\n\n```\ne\n\nf. G.]\n```";
        assert_eq!(runs(TextUnit::Paragraphs, text, 0, ""), ["c\nd"]);
        assert_eq!(runs(TextUnit::Paragraphs, text, 0, "d"), [""; 0]);
        assert_eq!(runs(TextUnit::Sentences, text, 0, ""), ["b\n \nc\nd"]);
    }

    #[test]
    fn sentences_keep_their_offsets_beside_long_gaps_and_stray_bytes() {
        // A million would take hours if each space looked at all the others.
        for len in (55..75).chain([1_000_000]) {
            for gap in [" ", "\u{3000}", ") ", " \u{345}", " \u{ff9e}"].map(|it| it.repeat(len)) {
                let text = [b"C[af\xe9.", gap.as_bytes(), "页。Yes, e.g. so.]".as_bytes()].concat();
                let found = runs(TextUnit::Sentences, &text, 0, "").concat();
                assert_eq!(
                    found.trim_start_matches([')', ' ', '\u{345}', '\u{ff9e}']),
                    "页。Yes, e.g. so."
                );
            }
        }
    }
}
