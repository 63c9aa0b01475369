//! What the terminal and the page show: how much is found, and the queries of which most is.

use std::ops::Range;
use std::path::Path;

use askama::Template;
use polyroll_corpus::catalog::{Match, Query, Source};

use crate::corpus::figures::{self, count, grouped, name, share, size};
use crate::corpus::page::{percent, visible};
use crate::terminal::Escaped;

/// So many queries are on the page, each with its longest few matches.
pub(super) const PAGE_QUERIES: usize = 100;
const MOST_MATCHES: usize = 20;

/// Of a stretch that is found or is not, so many bytes are kept at each end.
const EDGE_BYTES: usize = 1500;

/// A query with its matches.
pub(super) struct Found<'a> {
    pub(super) path: &'a Path,
    pub(super) record: u64,
    pub(super) is_whole_file: bool,
    pub(super) field: Option<&'a str>,
    pub(super) id: Option<&'a str>,
    pub(super) text: &'a [u8],
    pub(super) matches: &'a [Match],
}

impl<'a> From<&'a Query<'a>> for Found<'a> {
    fn from(query: &'a Query<'a>) -> Self {
        let Query { record, is_whole_file, field, id, text, ref matches, .. } = *query;
        Self { path: record.path, record: record.record, is_whole_file, field, id, text, matches }
    }
}

/// Text of a query that is found, or that lies between such.
pub(super) struct Stretch {
    /// The middle of a long one is left out.
    pub(super) text: String,
    pub(super) is_found: bool,
    /// Those of the listed matches that end in it, counted from 1.
    pub(super) numbers: Range<usize>,
}

pub(super) struct Shown {
    pub(super) title: String,
    pub(super) bytes: u64,
    pub(super) found_bytes: u64,
    pub(super) stretches: Vec<Stretch>,
    /// In order.
    pub(super) matches: Vec<Match>,
    pub(super) other_matches: u64,
}

#[derive(Default, Template)]
#[template(path = "locate.html")]
pub(super) struct View {
    catalog: String,
    /// Whether the one query was given as text.
    pub(super) is_text: bool,
    pub(super) min_len: usize,
    pub(super) queries: u64,
    pub(super) bytes: u64,
    pub(super) unsearched: u64,
    pub(super) found_queries: u64,
    pub(super) found_bytes: u64,
    /// Those with the most bytes found first, and at `most` so many.
    pub(super) shown: Vec<Shown>,
    most: usize,
}

fn place(path: &Path, number: Option<u64>, field: Option<&str>, id: Option<&str>) -> String {
    figures::record(path, number, id)
        + &field.map(|it| format!(", {}", Escaped(it))).unwrap_or_default()
}

pub(super) fn source(source: &Source) -> String {
    let (path, number) = (source.path.as_deref(), (!source.is_whole_file).then_some(source.record));
    let place =
        place(path.unwrap_or(Path::new("")), number, source.field.as_deref(), source.id.as_deref());
    format!("{place}, from byte {}", grouped(source.start))
}

pub(super) fn offset(bytes: &usize) -> String {
    grouped(*bytes as u64)
}

/// Returns the ranges that matches cover. Only those that overlap are joined.
fn covered(matches: &[Match]) -> Vec<Range<usize>> {
    let mut ranges = Vec::<Range<usize>>::new();
    for own in matches {
        match ranges.last_mut().filter(|last| own.start < last.end) {
            Some(last) => last.end = last.end.max(own.end),
            None => ranges.push(own.start..own.end),
        }
    }
    ranges
}

fn quote(text: &[u8]) -> String {
    let lossy = String::from_utf8_lossy;
    if text.len() <= 3 * EDGE_BYTES {
        return lossy(text).into();
    }
    let (head, tail) = (lossy(&text[..EDGE_BYTES]), lossy(&text[text.len() - EDGE_BYTES..]));
    let split = char::REPLACEMENT_CHARACTER;
    format!("{} … {}", head.trim_end_matches(split), tail.trim_start_matches(split))
}

impl Shown {
    fn new(found: &Found, covered: &[Range<usize>], found_bytes: u64) -> Self {
        let mut matches = Vec::from_iter(found.matches);
        matches.sort_by_key(|it| std::cmp::Reverse(it.end - it.start));
        matches.truncate(MOST_MATCHES);
        matches.sort_by_key(|it| it.start);
        let (mut stretches, mut done, mut listed) = (Vec::new(), 0, 0);
        let mut push = |range: Range<usize>, is_found, numbers| {
            stretches.extend((!range.is_empty()).then(|| Stretch {
                text: quote(&found.text[range]),
                is_found,
                numbers,
            }));
        };
        // A long query is marked up to its last listed match, and as far as the marks stay few.
        for (index, range) in covered.iter().enumerate() {
            let through = matches.partition_point(|it| it.start < range.end);
            if through > listed || index < 10 * MOST_MATCHES {
                push(done..range.start, false, 0..0);
                push(range.clone(), true, listed + 1..through + 1);
                (done, listed) = (range.end, through);
            }
        }
        push(done..found.text.len(), false, 0..0);
        Self {
            title: place(
                found.path,
                (!found.is_whole_file).then_some(found.record),
                found.field,
                found.id,
            ),
            bytes: found.text.len() as u64,
            found_bytes,
            stretches,
            other_matches: (found.matches.len() - matches.len()) as u64,
            matches: matches.into_iter().cloned().collect(),
        }
    }

    pub(super) fn extent(&self) -> String {
        let (part, whole) = (self.found_bytes, self.bytes);
        format!("{} found, {} of {}", share(part, whole), size(part), size(whole))
    }

    /// Returns a sentence on the matches that are not listed, if there are any.
    pub(super) fn others(&self) -> Option<String> {
        let verb = if self.other_matches == 1 { "match is" } else { "matches are" };
        (self.other_matches > 0)
            .then(|| format!("{} shorter {verb} not listed.", grouped(self.other_matches)))
    }
}

impl Stretch {
    /// Returns `1`, `1-3`, or nothing.
    pub(super) fn label(&self) -> String {
        match self.numbers.len() {
            0 => String::new(),
            1 => self.numbers.start.to_string(),
            _ => format!("{}-{}", self.numbers.start, self.numbers.end - 1),
        }
    }
}

impl View {
    pub(super) fn new(catalog: &Path, most: usize) -> Self {
        Self { catalog: name(catalog), most, ..Self::default() }
    }

    pub(super) fn add(&mut self, found: Found) {
        let covered = covered(found.matches);
        let bytes = covered.iter().map(|range| range.len() as u64).sum();
        self.found_queries += u64::from(bytes > 0);
        self.found_bytes += bytes;
        let rank = self.shown.partition_point(|it| it.found_bytes >= bytes);
        if bytes > 0 && rank < self.most {
            self.shown.insert(rank, Shown::new(&found, &covered, bytes));
            self.shown.truncate(self.most);
        }
    }

    /// Returns the sentences below the headline.
    pub(super) fn extent(&self) -> String {
        let (found, all) = (size(self.found_bytes), size(self.bytes));
        let queries = match (self.is_text, self.queries) {
            (true, _) => String::new(),
            (_, 1) => format!(", in {} of 1 query", self.found_queries),
            (_, all) => format!(", in {} of {} queries", grouped(self.found_queries), grouped(all)),
        };
        let (least, unsearched) =
            (count(self.min_len as u64, "byte"), figures::unsearched(self.unsearched));
        format!(
            "That is {found} of {all}{queries}. Matches of {least} or more were sought.{unsearched}"
        )
    }

    /// Returns a sentence on the queries beyond the first so many, if there are any.
    pub(super) fn others(&self, listed: usize) -> Option<String> {
        (self.found_queries > listed as u64).then(|| {
            format!(
                "These are the {listed} queries with most text found. --json lists every match."
            )
        })
    }
}
