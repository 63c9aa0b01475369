//! The progress bar, which only a terminal gets, and warnings.

use std::io::{self, IsTerminal};
use std::sync::{Arc, Mutex, PoisonError};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use polyroll_corpus::{Monitor, Stage};

use super::signals::Signals;
use crate::terminal;

pub(crate) struct Progress {
    /// `None` if standard error is no terminal.
    shown: Option<Mutex<Shown>>,
    pub(super) signals: Signals,
}

#[derive(Default)]
struct Shown {
    bar: Option<(Stage, ProgressBar)>,
    /// The step of `clean` that is under way.
    step: String,
    cleared: bool,
}

impl Progress {
    pub(crate) fn new() -> Arc<Self> {
        let shown = io::stderr().is_terminal().then(Mutex::default);
        Arc::new(Self { shown, signals: Signals::default() })
    }

    /// Takes the bar off the screen for good.
    pub(crate) fn clear(&self) {
        self.with(|shown| *shown = Shown { cleared: true, ..Shown::default() });
    }

    /// Ends a job that writes. If a signal has stopped it, that ends the process.
    pub(crate) fn end(&self) {
        self.clear();
        self.signals.deliver();
    }

    fn with(&self, work: impl FnOnce(&mut Shown)) {
        if let Some(shown) = &self.shown {
            work(&mut shown.lock().unwrap_or_else(PoisonError::into_inner));
        }
    }
}

fn bar(step: &str, stage: Stage, total: u64) -> ProgressBar {
    let template = match stage {
        Stage::Comparing | Stage::Counting | Stage::Sifting => {
            "{prefix} {wide_bar} {percent:>3}%, {eta} left"
        }
        _ if total == 0 => "{prefix} {decimal_bytes}, {decimal_bytes_per_sec}",
        _ => "{prefix} {wide_bar} {decimal_bytes} of {decimal_total_bytes}, {eta} left",
    };
    let style = ProgressStyle::with_template(template).expect("the template is sound");
    let bar = ProgressBar::new(total).with_style(style).with_finish(ProgressFinish::AndClear);
    let name = match stage {
        Stage::Reading => "Reading",
        Stage::Writing => "Writing",
        Stage::Counting => "Counting",
        Stage::Sifting => "Sifting",
        _ => "Comparing",
    };
    bar.with_prefix(if step.is_empty() {
        format!("{name:9}")
    } else {
        format!("{step:11} {name:9}")
    })
}

impl Monitor for Progress {
    fn progress(&self, stage: Stage, done: u64, total: u64) {
        self.with(|shown| {
            shown.bar.take_if(|(shown, bar)| *shown != stage || bar.length() != Some(total));
            if !shown.cleared {
                let (_, bar) =
                    shown.bar.get_or_insert_with(|| (stage, bar(&shown.step, stage, total)));
                bar.set_position(done.max(bar.position()));
            }
        });
    }

    fn step(&self, name: &str) {
        self.with(|shown| (shown.bar, shown.step) = (None, name.into()));
    }

    fn warning(&self, message: &str) {
        self.with(|shown| shown.bar = None);
        terminal::warn(message);
    }

    fn notice(&self, message: &str) {
        self.with(|shown| shown.bar = None);
        terminal::error(message);
    }

    fn cancelled(&self) -> bool {
        self.signals.has_come()
    }
}
