//! `polyroll string compare`: its pairs of ranges, and their answers.

use std::cmp::Ordering;
use std::ffi::OsString;
use std::io::Write;
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use polyroll::memory;
use polyroll::strings::TextRange;
use polyroll::{Symbol, WideScheme};
use polyroll_corpus::input::{Encoding, Input};

use super::text::{Text, quote};
use crate::Global;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The file, unless the string is --text or standard input; then the two ranges
    #[arg(value_name = "ARGUMENT")]
    arguments: Vec<OsString>,
    /// Compare the pairs in FILE, which has `A B C D` on each line
    #[arg(long, value_name = "FILE")]
    queries: Option<PathBuf>,
}

type Pair = [Range<usize>; 2];

/// Where the pairs come from.
pub(super) enum Queries<'a> {
    One([TextRange; 2]),
    File(&'a Path),
}

impl Args {
    /// Tells the files from the ranges.
    pub(super) fn split(&self) -> Result<(Vec<&Path>, Queries<'_>)> {
        let range = |text: &OsString| {
            let text = text.to_string_lossy();
            text.parse().with_context(|| format!("expected two ranges, but got {text:?}"))
        };
        let (files, queries) = match (&self.queries, &self.arguments[..]) {
            (Some(path), files @ ([] | [_])) => (files, Queries::File(path)),
            (Some(_), _) => bail!("give two ranges or --queries, not both"),
            (None, [files @ .., a, b]) => (files, Queries::One([range(a)?, range(b)?])),
            (None, _) => bail!("give two ranges, as in `compare FILE 0..4 7..11`, or --queries"),
        };
        Ok((files.iter().map(Path::new).collect(), queries))
    }
}

impl Queries<'_> {
    pub(super) fn reads_stdin(&self) -> bool {
        matches!(self, Self::File(path) if Input::new(path).is_stdin())
    }

    /// All the pairs, checked against the `len` symbols of the text with this name.
    pub(super) fn pairs(&self, name: &str, len: usize, encoding: Encoding) -> Result<Vec<Pair>> {
        let path = match *self {
            Self::One(ranges) => return Ok(vec![within(ranges, len).context(name.to_owned())?]),
            Self::File(path) => path,
        };
        let file = Text::read(path, encoding)?;
        let content = String::from_utf8_lossy(file.bytes());
        let lines = content.lines().zip(1u64..).filter(|(line, _)| !line.trim().is_empty());
        let pair = |(line, number)| {
            let pair = parse(line).and_then(|ranges| within(ranges, len));
            pair.with_context(|| format!("{}: line {number}", file.name))
        };
        let count = lines.clone().count();
        memory::probe((count * size_of::<Pair>()) as u64).with_context(|| file.name.clone())?;
        let mut pairs = Vec::with_capacity(count);
        for line in lines {
            pairs.push(pair(line)?);
        }
        Ok(pairs)
    }
}

fn parse(line: &str) -> Result<[TextRange; 2]> {
    let words = line.split(|c: char| c.is_whitespace() || c == ',').filter(|word| !word.is_empty());
    let mut numbers = words.map(|word| word.parse::<u64>().ok());
    let wrong = || format!("expected four positions `a b c d`, not {}", quote(line.as_bytes()));
    let mut range = || {
        let (start, end) =
            numbers.next().flatten().zip(numbers.next().flatten()).with_context(wrong)?;
        anyhow::Ok(TextRange::new(start, Some(end))?)
    };
    let ranges = [range()?, range()?];
    ensure!(numbers.next().is_none(), wrong());
    Ok(ranges)
}

fn within([a, b]: [TextRange; 2], len: usize) -> Result<Pair> {
    let narrow = |range: Range<u64>| range.start as usize..range.end as usize;
    Ok([a.within(len as u64)?, b.within(len as u64)?].map(narrow))
}

pub(super) fn answer<S: Symbol>(
    out: &mut impl Write,
    text: &[S],
    pairs: Vec<Pair>,
    global: &Global,
) -> Result<()> {
    // Long agreements are not checked against the text, so they get the squared bound.
    let scheme = global.seed.map_or_else(WideScheme::wide_random, WideScheme::wide_from_seed);
    let index = scheme.index(text);
    for [a, b] in pairs {
        let common = index.common_prefix(a.clone(), b.clone());
        let order = match index.compare(a.start + common..a.end, b.start + common..b.end) {
            Ordering::Less => "less",
            Ordering::Equal => "equal",
            Ordering::Greater => "greater",
        };
        if global.json {
            writeln!(out, r#"{{"order":"{order}","common_prefix":{common}}}"#)?;
        } else {
            writeln!(out, "{order}, common prefix {common}")?;
        }
    }
    Ok(())
}
