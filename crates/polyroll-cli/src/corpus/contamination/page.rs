//! The report as a web page.

use askama::Template;

use super::text::{View, fields, harm};
use crate::corpus::figures::{grouped, name, place, share};
use crate::corpus::page::{inputs, percent, visible};

#[derive(Template)]
#[template(path = "contamination.html")]
pub(super) struct Page<'a> {
    pub(super) view: View<'a>,
}

/// The percents that one bar stands for.
const STEP: usize = 10;

/// The items whose best record covers about the same share of them.
struct Bar {
    /// The least share, in percent.
    from: usize,
    items: u64,
    dirty: u64,
    /// Where in the bar's width the threshold lies, in percent, if it does.
    threshold: Option<usize>,
}

impl Page<'_> {
    fn bars(&self) -> Vec<Bar> {
        let report = self.view.report;
        // In hundredths of a percent, so that 0.3 falls at the start of its bar and not before it.
        let threshold = (1e4 * self.view.threshold().parse().unwrap_or(0.0_f64)).round() as usize;
        let counts = report.coverage.chunks(STEP).zip(report.dirty_coverage.chunks(STEP));
        let bar = |(index, (items, dirty)): (usize, (&[u64], &[u64]))| Bar {
            from: index * STEP,
            items: items.iter().sum(),
            dirty: dirty.iter().sum(),
            threshold: (threshold / (100 * STEP) == index).then_some(threshold / STEP % 100),
        };
        counts.enumerate().map(bar).collect()
    }
}

fn tallest(bars: &[Bar]) -> u64 {
    bars.iter().map(|bar| bar.items).max().unwrap_or(0)
}
