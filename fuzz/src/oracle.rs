//! Spans and cuts from their definitions, for bytes that need not be UTF-8.

use std::collections::HashMap;
use std::ops::Range;

use polyroll_corpus::{Action, Cleaning, Copies, Fold, Options};

/// A range of a document, and the document of the other side that its first window is from.
pub type Span = (Range<usize>, Option<usize>);

/// A lead byte with all the continuation bytes that it announces, or else any one byte.
struct Character<'a> {
    start: usize,
    bytes: &'a [u8],
    decoded: Option<char>,
}

impl Character<'_> {
    fn end(&self) -> usize {
        self.start + self.bytes.len()
    }

    fn is_space(&self) -> bool {
        self.decoded.is_some_and(char::is_whitespace)
    }
}

fn characters(text: &[u8]) -> Vec<Character<'_>> {
    let (mut characters, mut start) = (Vec::new(), 0);
    while start < text.len() {
        let bytes = match text[start..] {
            [0xc0..0xe0, 0x80..0xc0, ..] => &text[start..start + 2],
            [0xe0..0xf0, 0x80..0xc0, 0x80..0xc0, ..] => &text[start..start + 3],
            [0xf0..0xf8, 0x80..0xc0, 0x80..0xc0, 0x80..0xc0, ..] => &text[start..start + 4],
            _ => &text[start..=start],
        };
        let decoded = str::from_utf8(bytes).ok().and_then(|text| text.chars().next());
        characters.push(Character { start, bytes, decoded });
        start += bytes.len();
    }
    characters
}

/// Returns the folded bytes, and the range of the original that each stands for.
fn fold(text: &[u8], fold: Fold) -> (Vec<u8>, Vec<Range<usize>>) {
    if fold == Fold::default() {
        return (text.into(), (0..text.len()).map(|at| at..at + 1).collect());
    }
    let (mut bytes, mut origins) = (Vec::new(), Vec::new());
    for run in characters(text).chunk_by(|a, b| fold.space && a.is_space() && b.is_space()) {
        match run[0].decoded {
            _ if fold.space && run[0].is_space() => bytes.push(b' '),
            Some('ς') if fold.case => bytes.extend("σ".bytes()),
            Some(c) if fold.case => bytes.extend(c.to_lowercase().to_string().bytes()),
            _ => bytes.extend(run[0].bytes),
        }
        origins.resize(bytes.len(), run[0].start..run[run.len() - 1].end());
    }
    (bytes, origins)
}

/// Returns the spans of each of `ours`.
pub fn spans(ours: &[Vec<u8>], theirs: Option<&[Vec<u8>]>, options: &Options) -> Vec<Vec<Span>> {
    let len = options.min_len;
    let folded: Vec<_> =
        theirs.unwrap_or(ours).iter().map(|text| fold(text, options.fold).0).collect();
    let mut occurrences = HashMap::<_, Vec<_>>::new();
    for (document, text) in folded.iter().enumerate() {
        for (start, window) in text.windows(len).enumerate() {
            occurrences.entry(window).or_default().push((document, start));
        }
    }
    let spans_of = |(document, text): (usize, &Vec<u8>)| {
        let ((text, origins), mut spans) = (fold(text, options.fold), Vec::<Span>::new());
        for (start, window) in text.windows(len).enumerate() {
            let Some(places) = occurrences.get(window) else { continue };
            let counts = match options.copies {
                None => theirs.is_some(),
                Some(Copies::All) => places.len() > 1,
                Some(_) => (places[0].0, places[0].1 + len) <= (document, start),
            };
            if counts {
                let (from, to) = (origins[start].start, origins[start + len - 1].end);
                match spans.last_mut() {
                    Some((last, _)) if from <= last.end => last.end = to,
                    _ => spans.push((from..to, theirs.and(Some(places[0].0)))),
                }
            }
        }
        spans
    };
    ours.iter().enumerate().map(spans_of).collect()
}

/// Returns what is left of a document with these spans, unless it is left out.
pub fn clean(text: &[u8], spans: &[Span], cleaning: Cleaning) -> Option<Vec<u8>> {
    if cleaning.action == Action::Drop && !spans.is_empty() {
        return None;
    }
    let all = characters(text);
    let is_word = |at: usize| cleaning.words && all.get(at).is_some_and(|c| !c.is_space());
    let follows_word = |at: usize| at > 0 && is_word(at - 1);
    let splits_word = |at| follows_word(at) && is_word(at);
    let mut kept = vec![true; all.len()];
    for (span, _) in spans.iter().filter(|_| cleaning.action == Action::Cut) {
        let mut start = all.partition_point(|c| c.start < span.start);
        let mut end = all.partition_point(|c| c.end() <= span.end);
        while start < end && splits_word(start) {
            start += 1;
        }
        while start < end && splits_word(end) {
            end -= 1;
        }
        if start < end && follows_word(start) && is_word(end) {
            start += if text[all[start].start..].starts_with(b"\r\n") { 2 } else { 1 };
        }
        (start..end).for_each(|at| kept[at] = false);
    }
    let left: Vec<_> = all.iter().zip(kept).filter_map(|(c, kept)| kept.then_some(c)).collect();
    let bytes = |characters: &[&Character]| -> Vec<u8> {
        characters.iter().flat_map(|c| c.bytes).copied().collect()
    };
    let first = left.iter().position(|c| !c.is_space()).unwrap_or(0);
    let end = left.iter().rposition(|c| !c.is_space()).map_or(0, |last| last + 1);
    (bytes(&left[first..end]).len() as u64 >= cleaning.min_remaining).then(|| bytes(&left))
}
