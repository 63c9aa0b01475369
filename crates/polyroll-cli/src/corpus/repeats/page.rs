//! The report as a web page.

use askama::Template;
use polyroll_corpus::report::{Passage, Quote, Report};

use super::text;
use crate::corpus::figures::{count, grouped, name, share, size};
use crate::corpus::page::{inputs, percent, visible};
use crate::corpus::search::Search;

pub(super) const MAP_CELLS: usize = 240;

#[derive(Template)]
#[template(path = "repeats.html")]
pub(super) struct View<'a> {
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
    pub(super) fn new(report: &'a Report, search: &'a Search) -> Self {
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
        let share = share(report.repeated.bytes, report.input.bytes);
        Self { report, search, share, inputs: inputs(&search.dataset), bars: bars.collect() }
    }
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
