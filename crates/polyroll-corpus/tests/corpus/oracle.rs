//! The definitions by brute force, and random cases to hold against them.

use std::collections::HashMap;
use std::ops::Range;

use fastrand::Rng;
use polyroll_corpus::{Action, Cleaning, Copies, Fold, Options};

/// A document, a range of it, and the document of the other side that its first window is from.
pub type Span = (usize, Range<usize>, Option<usize>);

/// Each folded byte with the range of the original that it stands for.
fn fold(text: &str, fold: Fold) -> (Vec<u8>, Vec<Range<usize>>) {
    let mut atoms: Vec<(String, Range<usize>)> = Vec::new();
    for (at, c) in text.char_indices() {
        let range = at..at + c.len_utf8();
        match atoms.last_mut() {
            Some(last) if fold.space && c.is_whitespace() && last.0 == " " => {
                last.1.end = range.end
            }
            _ if fold.space && c.is_whitespace() => atoms.push((" ".into(), range)),
            _ if fold.case => atoms.push((c.to_lowercase().to_string().replace('ς', "σ"), range)),
            _ => atoms.push((c.into(), range)),
        }
    }
    let bytes = atoms.iter().flat_map(|(folded, range)| {
        let origin = move |(index, byte): (usize, u8)| match fold.case || fold.space {
            true => (byte, range.clone()),
            false => (byte, range.start + index..range.start + index + 1),
        };
        folded.bytes().enumerate().map(origin)
    });
    bytes.unzip()
}

pub fn spans(ours: &[String], theirs: Option<&[String]>, options: &Options) -> Vec<Span> {
    let len = options.min_len;
    let folded =
        |texts: &[String]| -> Vec<_> { texts.iter().map(|t| fold(t, options.fold)).collect() };
    let (ours, others) = (folded(ours), theirs.map(folded));
    let mut places = HashMap::<_, ((usize, usize), usize)>::new();
    for (document, (bytes, _)) in others.as_ref().unwrap_or(&ours).iter().enumerate() {
        for (start, window) in bytes.windows(len).enumerate() {
            places.entry(window).or_insert(((document, start), 0)).1 += 1;
        }
    }
    let mut spans: Vec<Span> = Vec::new();
    for (document, (bytes, origins)) in ours.iter().enumerate() {
        for (start, window) in bytes.windows(len).enumerate() {
            let Some(&(first, count)) = places.get(window) else { continue };
            let counts = match options.copies {
                None => theirs.is_some(),
                Some(Copies::All) => count > 1,
                Some(_) => first.0 < document || first.1 + len <= start,
            };
            let range = origins[start].start..origins[start + len - 1].end;
            match spans.last_mut() {
                _ if !counts => {}
                Some(last) if last.0 == document && last.1.end >= range.start => {
                    last.1.end = range.end
                }
                _ => spans.push((document, range, theirs.map(|_| first.0))),
            }
        }
    }
    spans
}

pub fn clean(texts: &[String], spans: &[Span], cleaning: Cleaning) -> Vec<Option<String>> {
    let clean = |(document, text): (usize, &String)| {
        let (mut left, mut done) = (String::new(), 0);
        for (_, span, _) in spans.iter().filter(|span| span.0 == document) {
            if cleaning.action == Action::Drop {
                return None;
            }
            let word_before = |at: usize| text[..at].ends_with(|c: char| !c.is_whitespace());
            let word_after = |at: usize| text[at..].starts_with(|c: char| !c.is_whitespace());
            let in_word = |at| cleaning.words && word_before(at) && word_after(at);
            let mut stops =
                (span.start..=span.end).filter(|&at| text.is_char_boundary(at) && !in_word(at));
            let (Some(mut start), Some(end)) = (stops.next(), stops.next_back()) else { continue };
            if cleaning.words && word_before(start) && word_after(end) {
                let crlf = text[start..end].starts_with("\r\n");
                start += if crlf { 2 } else { text[start..].chars().next().unwrap().len_utf8() };
            }
            left += &text[done..start];
            done = end;
        }
        left += &text[done..];
        (left.trim().len() as u64 >= cleaning.min_remaining).then_some(left)
    };
    texts.iter().enumerate().map(clean).collect()
}

#[derive(Debug)]
pub struct Case {
    pub ours: Vec<String>,
    pub theirs: Option<Vec<String>>,
    pub options: Options,
    pub cleaning: Cleaning,
}

impl Case {
    /// Documents of up to `pieces` pieces: awkward characters, and copies of earlier text.
    pub fn random(seed: u64, documents: usize, pieces: usize) -> Self {
        let mut rng = Rng::with_seed(seed);
        let alphabet = [
            "a",
            "A",
            "b",
            "word",
            "Word",
            " ",
            "   ",
            "\r\n",
            "\t",
            "\u{a0}",
            "\u{3000}",
            "é",
            "É",
            "ж",
            "İ",
            "\u{212a}",
            "k",
            "Σ",
            "ς",
            "😀",
            "😁",
            "\"",
            "\\",
            "\u{1}",
            "a long run  of ASCII   with Some capitals, and more than that\n\n",
            "\x0b  ASCII again, long enough to fill a block \x0c\t with room    to spare,\r\n\r\n twice over:                                                                        Yes ",
        ];
        let mut seen = vec![0];
        let mut document = |rng: &mut Rng| {
            let (start, len) = (seen.len(), rng.usize(0..=pieces));
            while seen.len() < start + len {
                let from = rng.usize(..seen.len());
                match rng.u8(..12) {
                    0 => seen.extend_from_within(from..seen.len().min(from + rng.usize(..40))),
                    _ => seen.push(rng.usize(..alphabet.len())),
                }
            }
            seen[start..].iter().map(|&index| alphabet[index]).collect::<String>()
        };
        let theirs = seed.is_multiple_of(3).then(|| (0..3).map(|_| document(&mut rng)).collect());
        let ours = (0..documents).map(|_| document(&mut rng)).collect();

        let lens: &[usize] = if pieces > 1000 { &[90] } else { &[1, 2, 5, 9, 20, 70] };
        let mut options = crate::options(*rng.choice(lens).unwrap());
        options.copies = [None, Some(Copies::All), Some(Copies::Later)][seed as usize % 3];
        (options.fold.case, options.fold.space) = (rng.bool(), rng.bool());
        options.scheme = polyroll::Scheme::from_seed(seed);
        options.memory = seed.is_multiple_of(7).then_some(1 << 20);
        let mut cleaning = Cleaning::default();
        cleaning.action = if rng.u8(..5) == 0 { Action::Drop } else { Action::Cut };
        cleaning.words = rng.bool();
        cleaning.min_remaining = *rng.choice(&[0, 0, 1, 30]).unwrap();
        Self { ours, theirs, options, cleaning }
    }

    pub fn spans(&self) -> Vec<Span> {
        spans(&self.ours, self.theirs.as_deref(), &self.options)
    }
}
