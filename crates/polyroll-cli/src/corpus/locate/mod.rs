//! `polyroll locate`.

mod text;
mod view;

use std::ffi::OsString;
use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::Result;
use polyroll_corpus::catalog::{Catalog, Locating, Match};

use super::catalog::bytes;
use super::dataset::{Dataset, Reading, unwrap_closed_pipe};
use super::json::{self, Opening};
use super::page::Page;
use super::progress::Progress;
use crate::{Global, Status, terminal};
use view::{Found, View};

/// Find where the text of some queries stands in a catalog
///
/// Each string of the files is a query. A match is a part of a query that one string of the catalog holds
/// whole, and that lies in no longer such part. With --json, each match is printed as a line. The status
/// is 1 if nothing is found.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  polyroll locate seen/ --text 'Anyone who goes out on the flats should know that the tide comes in fast'
  polyroll locate seen/ answers.jsonl --field completion --html found.html")]
pub(crate) struct Args {
    /// The catalog
    dir: PathBuf,
    /// Files and directories of queries, or -
    #[arg(value_name = "PATH", required_unless_present = "text")]
    paths: Vec<PathBuf>,
    /// One query, in the place of files
    #[arg(long, value_name = "STRING", allow_hyphen_values = true)]
    #[arg(conflicts_with_all = ["paths", "format", "fields", "id_field", "records", "globs", "encoding"])]
    text: Option<OsString>,
    /// The bytes of the shortest match [default: those that the catalog was made for]
    #[arg(short = 'l', long, value_name = "N", value_parser = bytes, allow_negative_numbers = true)]
    min_len: Option<NonZeroUsize>,
    /// Name the first K records that hold each match, or with 0 all
    #[arg(long, value_name = "K", default_value = "10")]
    top: usize,
    /// Also write the queries with their sources as one web page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    #[command(flatten)]
    reading: Reading,
}

pub(crate) fn run(args: Args, global: &Global) -> Result<Status> {
    let (catalog, mut locating, progress) =
        (Catalog::new(args.dir), Locating::default(), Progress::new());
    (locating.min_len, locating.top) = (args.min_len, NonZeroUsize::new(args.top));
    let dataset = Dataset::of(args.paths, args.reading);
    let page =
        args.html.map(|path| Page::prepare(path, &dataset, Some(catalog.path()))).transpose()?;
    let most = match (&page, global.json) {
        (Some(_), _) => view::PAGE_QUERIES,
        (None, false) => text::QUERIES,
        (None, true) => 0,
    };
    let (mut view, mut out) = (View::new(catalog.path(), most), terminal::stdout());
    let mut take = |found: Found| {
        global.json.then(|| print_json(&found, &mut out)).transpose()?;
        view.add(found);
        Ok::<_, io::Error>(())
    };
    if let Some(text) = args.text.as_ref().map(|it| it.as_encoded_bytes()) {
        let matches = &catalog.locate(text, locating)?;
        let (path, (record, field, id)) = (Path::new("-"), Default::default());
        take(Found { path, record, is_whole_file: true, field, id, text, matches })?;
        (view.queries, view.bytes, view.is_text) = (1, text.len() as u64, true);
    } else {
        let mut options = dataset.options(global, &progress);
        options.ignore = page.as_ref().map(|page| page.path.clone());
        let located = catalog.locate_files(&dataset.paths, &options, locating);
        progress.clear();
        let located = located?;
        located.for_each(|query| Ok(take(Found::from(&query))?)).map_err(unwrap_closed_pipe)?;
        (view.queries, view.bytes) = (located.query_count(), located.query_bytes());
        view.unsearched = located.unsearched_file_count();
    }
    if most > 0 {
        view.min_len =
            args.min_len.map_or_else(|| catalog.info().map(|it| it.min_len), |it| Ok(it.get()))?;
    }
    page.map_or(Ok(()), |page| page.write(&view))?;
    if !global.json {
        text::print(&view, &mut out)?;
    }
    out.flush()?;
    Ok(if view.found_queries > 0 { Status::Success } else { Status::NothingFound })
}

fn print_json(found: &Found, out: &mut impl Write) -> io::Result<()> {
    let mut opening = Opening::default();
    for own @ Match { start, end, more, .. } in found.matches {
        opening.write(found.path, found.record, out)?;
        json::field(found.field, out).and_then(|()| json::id(found.id, out))?;
        json::number(b",\"start\":", *start as u64, out)?;
        json::number(b",\"end\":", *end as u64, out)?;
        out.write_all(b",\"sources\":[")?;
        for (index, source) in own.sources().iter().enumerate() {
            out.write_all(if index == 0 { b"" } else { b"," })?;
            opening.write(source.path.as_deref().unwrap_or(Path::new("")), source.record, out)?;
            json::field(source.field.as_deref(), out)
                .and_then(|()| json::id(source.id.as_deref(), out))?;
            json::number(b",\"start\":", source.start, out).and_then(|()| out.write_all(b"}"))?;
        }
        writeln!(out, "],\"more\":{more}}}")?;
    }
    Ok(())
}
