//! `polyroll repeats`.

mod page;
mod text;

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use polyroll_corpus::report::Detail;
use polyroll_corpus::{Labels, Record, Span};

use super::dataset::unwrap_closed_pipe;
use super::json::{self, Opening};
use super::page::Page;
use super::progress::Progress;
use super::search::Search;
use crate::{Global, Status, terminal};

/// Find every passage that occurs more than once
///
/// A window of N bytes counts if it also occurs elsewhere, and a span is a run of bytes that such
/// windows cover. The result is exact. With --json, each span is printed as a line.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  polyroll repeats train/ --against test.jsonl -l 50 --html report.html"
)]
pub(crate) struct Args {
    /// Also write the report as one web page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// List N files and N passages in the report [default: 10, and 25 on the page]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1000))]
    top: Option<u16>,
    #[command(flatten)]
    search: Search,
}

pub(crate) fn run(args: Args, global: &Global) -> Result<Status> {
    let Args { html, top, search } = args;
    let progress = Progress::new();
    let mut options = search.options(global, &progress);
    let page = html.map(|path| Page::prepare(path, &search.dataset, None)).transpose()?;
    options.spans_only = global.json && page.is_none();
    options.ignore = page.as_ref().map(|page| page.path.clone());
    let repeats =
        polyroll_corpus::repeats(&search.dataset.paths, search.dataset.against(), &options);
    progress.clear();
    let repeats = repeats?;

    let mut out = terminal::stdout();
    if !options.spans_only {
        let (listed, mut detail) = (top.map_or(10, usize::from), Detail::default());
        detail.files = if page.is_some() { top.map_or(25, usize::from) } else { listed };
        detail.passages = detail.files;
        detail.map_cells = if page.is_some() { page::MAP_CELLS } else { 0 };
        let report = repeats.report(detail)?;
        if let Some(page) = page {
            page.write(&page::View::new(&report, &search))?;
        }
        if !global.json {
            text::print(&report, &search, listed, &mut out)?;
        }
    }
    if global.json {
        repeats.write_spans(print_span, &mut out).map_err(unwrap_closed_pipe)?;
    }
    out.flush()?;
    Ok(Status::Success)
}

fn print_span<'a>(
    [ours, theirs]: &mut [Opening<'a>; 2],
    Span { path, record, start, end, source, .. }: Span<'a>,
    labels: Labels<'_>,
    out: &mut Vec<u8>,
) -> io::Result<()> {
    ours.write(path, record, out)?;
    json::id(labels.id, out)?;
    json::field(labels.field, out)?;
    json::number(b",\"start\":", start, out)?;
    json::number(b",\"end\":", end, out)?;
    if let Some(Record { path, record, .. }) = source {
        out.write_all(b",\"source\":")?;
        theirs.write(path, record, out)?;
        json::id(labels.source_id, out)?;
        json::field(labels.source_field, out)?;
        out.write_all(b"}")?;
    }
    out.write_all(b"}\n")
}
