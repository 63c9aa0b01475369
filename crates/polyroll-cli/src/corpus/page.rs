//! The report as one web page, with no script and nothing to fetch.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use askama::Template;
use polyroll_corpus::report::{Passage, Quote, Report};

use super::dataset::Dataset;
use super::figures::{count, grouped, share, size};
use super::search::Search;
use super::text;
use crate::terminal::Escaped;

pub(super) const MAP_CELLS: usize = 240;
/// How the template begins.
const SIGNATURE: &[u8] = b"<!doctype html>\n<!-- polyroll repeats -->";

/// A place to which the page may be written.
pub(super) struct Page {
    pub(super) path: PathBuf,
}

impl Page {
    /// Fails now, before a long search, if the page has nowhere to go or would replace an input.
    pub(super) fn prepare(path: PathBuf, dataset: &Dataset) -> Result<Self> {
        let page = Self { path };
        let name = page.path.display();
        ensure!(page.path != Path::new("-"), "--html takes the name of a file");
        let Ok(old) = fs::metadata(&page.path) else {
            return page.draft().with_context(|| format!("--html {name}")).map(drop).and(Ok(page));
        };
        ensure!(!old.is_dir(), "--html {name}: this is a directory");
        let same = |path: &Path| {
            let path = if path == Path::new("-") { Path::new("/dev/stdin") } else { path };
            fs::metadata(path).is_ok_and(|it| (it.dev(), it.ino()) == (old.dev(), old.ino()))
        };
        if old.is_file() {
            // An earlier page within a directory is passed over, and then replaced.
            let mut is_input = dataset.paths.iter().chain(&dataset.against).any(|path| same(path));
            if !page.is_ours() {
                is_input |= dataset.reached()?.iter().any(|input| same(input.path()));
            }
            ensure!(!is_input, "--html {name}: the page would overwrite an input");
        }
        Ok(page)
    }

    fn is_ours(&self) -> bool {
        let mut start = [0; SIGNATURE.len()];
        File::open(&self.path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && start == SIGNATURE
    }

    fn draft(&self) -> std::io::Result<tempfile::NamedTempFile> {
        let directory = self.path.parent().unwrap_or(Path::new("."));
        // Unlike `tempfile_in`, this keeps the draft's name out of an error.
        tempfile::Builder::new().make_in(directory, |path| File::create_new(path))
    }

    pub(super) fn write(&self, report: &Report, search: &Search) -> Result<()> {
        let html = View::new(report, search).render()?;
        let write = || {
            // A device, a pipe or a link must stay what it is.
            if fs::symlink_metadata(&self.path).is_ok_and(|old| !old.is_file()) {
                return fs::write(&self.path, &html);
            }
            let mut draft = self.draft()?;
            draft.as_file_mut().write_all(html.as_bytes())?;
            draft.as_file().sync_data()?;
            Ok(draft.persist(&self.path).map(drop)?)
        };
        write().with_context(|| format!("--html {}", self.path.display()))
    }
}

#[derive(Template)]
#[template(path = "page.html")]
struct View<'a> {
    report: &'a Report,
    search: &'a Search,
    share: String,
    inputs: String,
    bars: Vec<Bar>,
}

/// The spans whose length is within one power of two.
struct Bar {
    from: String,
    spans: u64,
    /// In percent of the plot, on a logarithmic scale.
    height: u32,
}

impl<'a> View<'a> {
    fn new(report: &'a Report, search: &'a Search) -> Self {
        let scale = |spans: u64| (1.0 + spans as f64).ln();
        let tallest = scale(report.lengths.iter().copied().max().unwrap_or(1));
        let lengths = report.lengths.iter().enumerate().skip_while(|&(_, &spans)| spans == 0);
        let bars = lengths.map(|(power, &spans)| Bar {
            from: format!(
                "{}{}",
                1 << (power % 10),
                ["", "K", "M", "G", "T", "P", "E"][power / 10]
            ),
            spans,
            height: (100.0 * scale(spans) / tallest).round() as u32,
        });
        let list = |paths: &[PathBuf]| {
            let mut names: Vec<_> = paths.iter().take(3).map(|path| text::name(path)).collect();
            names.extend((paths.len() > 3).then(|| format!("and {} more", paths.len() - 3)));
            names.join(", ")
        };
        let mut inputs = list(&search.dataset.paths);
        if !search.dataset.against.is_empty() {
            inputs = format!("{inputs} against {}", list(&search.dataset.against));
        }
        let share = share(report.repeated.bytes, report.input.bytes);
        Self { report, search, share, inputs, bars: bars.collect() }
    }
}

fn percent(part: u64, whole: u64) -> String {
    format!("{:.2}", 100.0 * part as f64 / whole.max(1) as f64)
}

/// Returns the start, length and opacity of each run of equally shaded cells that is not empty.
fn shades(map: &[f32]) -> Vec<(usize, usize, f32)> {
    // The least repeat in a cell must still show.
    let shade = |&share: &f32| if share > 0.0 { (2.0 + 8.0 * share).round() / 10.0 } else { 0.0 };
    let shades: Vec<_> = map.iter().map(shade).collect();
    let mut end = 0;
    let runs = shades.chunk_by(|a, b| a == b).map(|run| {
        end += run.len();
        (end - run.len(), run.len(), run[0])
    });
    runs.filter(|run| run.2 > 0.0).collect()
}

/// Keeps lines and tabs, and spells out the other control characters.
fn visible(text: &str) -> String {
    let line = |line: &str| {
        line.split('\t').map(|it| Escaped(it).to_string()).collect::<Vec<_>>().join("\t")
    };
    text.replace("\r\n", "\n").split('\n').map(line).collect::<Vec<_>>().join("\n")
}

/// Returns the end of the text before a copy, the copy, and the start of the text after it.
fn in_context(quote: &Quote) -> [String; 3] {
    let before = quote.before.rmatch_indices('\n').nth(2).map_or(0, |(index, _)| index + 1);
    let after =
        quote.after.match_indices('\n').nth(2).map_or(quote.after.len(), |(index, _)| index);
    [&quote.before[before..], &quote.text, &quote.after[..after]].map(visible)
}

fn teaser(passage: &Passage) -> String {
    let text = passage.quotes.first().map_or("", |quote| &quote.text);
    visible(&text.split_whitespace().collect::<Vec<_>>().join(" ")).chars().take(160).collect()
}
