//! JSON Lines: `dedup` refuses the first line that serde_json refuses, and in the others changes
//! only the text or the annotation, as the definitions say.

#![no_main]

use arbitrary::Arbitrary;
use libfuzzer_sys::fuzz_target;
use polyroll_corpus::{Action, Format};
use polyroll_fuzz::case::{Settings, rewrite, use_one_thread};
use polyroll_fuzz::json::{MARK, Record};
use polyroll_fuzz::oracle::{self, Span};

#[derive(Arbitrary, Debug)]
struct Input<'a> {
    settings: Settings,
    annotate: bool,
    raw: bool,
    /// Whether the bytes are the inside of one record's text, and not the whole file.
    wrap: bool,
    bytes: &'a [u8],
}

fuzz_target!(init: use_one_thread(), |input: Input| check(&input));

fn check(input: &Input) {
    // serde_json has no limit on the depth of what it passes over.
    if input.bytes.iter().filter(|byte| b"[{".contains(byte)).count() >= 1000 {
        return;
    }
    let (mut options, mut cleaning) = (input.settings.options(), input.settings.cleaning());
    options.format = Some(Format::JsonLines);
    if input.raw {
        options.encoding = "none".parse().unwrap();
    }
    if input.annotate {
        cleaning.action = Action::Annotate;
    }
    // After a blank line, nothing passes for compressed data or UTF-16.
    let (head, tail) = if input.wrap { ("\n{\"text\":\"", "\"}") } else { ("\n", "") };
    let file = [head.as_bytes(), input.bytes, tail.as_bytes()].concat();
    let result = rewrite(&file, &options, cleaning);

    let is_undecodable = |line: &[u8]| !input.raw && str::from_utf8(line).is_err();
    let is_broken = |line: &[u8]| !is_blank(line) && Record::parse(line).is_none();
    if let Some(index) = lines(&file).position(is_undecodable).or(lines(&file).position(is_broken))
    {
        let message = result.expect_err("a bad line was accepted").to_string();
        return assert!(message.contains(&format!("line {}:", index + 1)), "{message}");
    }

    let output = result.expect("sound lines were refused");
    let texts: Vec<_> = lines(&file).filter_map(Record::parse).map(|record| record.text).collect();
    let (mut spans, mut written) =
        (oracle::spans(&texts, None, &options).into_iter(), lines(&output));
    for line in lines(&file) {
        let Some(record) = Record::parse(line) else {
            assert_eq!(written.next(), Some(line), "a blank line changed");
            continue;
        };
        let spans = spans.next().unwrap();
        let Some(left) = oracle::clean(&record.text, &spans, cleaning) else { continue };
        let new = written.next().expect("a record is missing");
        if input.annotate {
            assert_eq!(new, annotated(line, &record, &spans));
        } else {
            check_cut(line, &record, new, &left);
        }
    }
    assert_eq!(written.next(), None);
}

fn lines(file: &[u8]) -> impl Iterator<Item = &[u8]> {
    file.split_inclusive(|&byte| byte == b'\n')
}

fn is_blank(line: &[u8]) -> bool {
    line.strip_prefix(MARK).unwrap_or(line).trim_ascii().is_empty()
}

fn annotated(line: &[u8], record: &Record, spans: &[Span]) -> Vec<u8> {
    let pairs: Vec<_> = spans.iter().map(|(span, _)| [span.start, span.end]).collect();
    let list = serde_json::to_vec(&pairs).unwrap();
    match &record.annotation {
        Some(old) => [&line[..old.start], &list, &line[old.end..]].concat(),
        None => [&line[..record.end], b",\"repeats\":", &list, &line[record.end..]].concat(),
    }
}

fn check_cut(line: &[u8], record: &Record, new_line: &[u8], left: &[u8]) {
    let new = Record::parse(new_line).expect("the output is no record");
    assert_eq!(new_line[..new.quoted.start], line[..record.quoted.start]);
    assert_eq!(new_line[new.quoted.end..], line[record.quoted.end..]);
    assert_eq!(join_surrogates(&new.text), join_surrogates(left));
    let mut old = line.iter();
    assert!(new_line.iter().all(|byte| old.any(|it| it == byte)), "the text was escaped anew");
}

/// JSON cannot keep a high surrogate apart from a low one that a cut has brought next to it.
fn join_surrogates(text: &[u8]) -> Vec<u8> {
    let unit = |a: u8, b: u8| 0xd000 | u16::from(a & 0x3f) << 6 | u16::from(b & 0x3f);
    let mut joined = Vec::new();
    for &byte in text {
        joined.push(byte);
        if let [.., 0xed, a @ 0xa0..0xb0, b @ 0x80..0xc0, 0xed, c @ 0xb0..0xc0, d @ 0x80..0xc0] =
            joined[..]
        {
            joined.truncate(joined.len() - 6);
            joined.extend(String::from_utf16(&[unit(a, b), unit(c, d)]).unwrap().bytes());
        }
    }
    joined
}
