//! CSV and TSV: whatever `dedup` accepts, the csv crate reads as it did before, but for the cuts.

#![no_main]

use arbitrary::Arbitrary;
use libfuzzer_sys::fuzz_target;
use polyroll_corpus::{ErrorKind, Format};
use polyroll_fuzz::case::{Settings, rewrite, use_one_thread};
use polyroll_fuzz::oracle;

#[derive(Arbitrary, Debug)]
struct Input<'a> {
    settings: Settings,
    separator: u8,
    /// Whether the bytes are all of the file, and not just the rows under a sound header.
    whole: bool,
    skip_broken: bool,
    bytes: &'a [u8],
}

fuzz_target!(init: use_one_thread(), |input: Input| check(&input));

fn check(input: &Input) {
    let (mut options, cleaning) = (input.settings.options(), input.settings.cleaning());
    let separator = b",;\t"[usize::from(input.separator % 3)];
    options.format = Some(if input.separator < 192 { Format::Csv } else { Format::Tsv });
    (options.encoding, options.skip_broken) = ("none".parse().unwrap(), input.skip_broken);
    let header = [b"id", &[separator][..], b"text\n"].concat();
    let file = [if input.whole { b"\n" } else { &header[..] }, input.bytes].concat();
    let output = match rewrite(&file, &options, cleaning) {
        Ok(output) => output,
        Err(error) => return assert_eq!(error.kind(), ErrorKind::Data, "{error}"),
    };
    // The crate takes a CR alone for a line end, keeps a line of spaces, and knows no fallback.
    let has_own_rule = |line: &[u8]| {
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        line.contains(&b'\r') || !line.is_empty() && line.iter().all(|&byte| byte == b' ')
    };
    let is_second_header = input.bytes.to_ascii_lowercase().windows(4).any(|it| it == b"text");
    if input.whole
        || input.skip_broken
        || is_second_header
        || options.format == Some(Format::Tsv)
        || file.split(|&byte| byte == b'\n').any(has_own_rule)
    {
        return;
    }
    let read = |bytes: &[u8]| -> Vec<Vec<Vec<u8>>> {
        let reader =
            csv::ReaderBuilder::new().delimiter(separator).flexible(true).from_reader(bytes);
        reader
            .into_byte_records()
            .map(|row| row.unwrap().iter().map(Into::into).collect())
            .collect()
    };
    let rows = read(&file);
    let texts = Vec::from_iter(rows.iter().map(|row| row.get(1).cloned().unwrap_or_default()));
    let spans = oracle::spans(&texts, None, &options);
    let cleaned =
        rows.into_iter().zip(texts.iter().zip(spans)).filter_map(|(mut row, (text, spans))| {
            let left = oracle::clean(text, &spans, cleaning)?;
            row.get_mut(1).into_iter().for_each(|cell| cell.clone_from(&left));
            Some(row)
        });
    assert_eq!(read(&output), cleaned.collect::<Vec<_>>());
}
