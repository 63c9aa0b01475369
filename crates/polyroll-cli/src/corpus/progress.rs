//! The progress bar, which only a terminal gets, and warnings.

use std::io::{self, IsTerminal};
use std::sync::{Arc, Mutex, PoisonError};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use polyroll_corpus::{Monitor, Stage};

use crate::terminal;

pub(crate) struct Progress {
    /// `None` if standard error is no terminal.
    shown: Option<Mutex<Shown>>,
}

#[derive(Default)]
struct Shown {
    bar: Option<(Stage, ProgressBar)>,
    cleared: bool,
}

impl Progress {
    pub(crate) fn new() -> Arc<Self> {
        Arc::new(Self { shown: io::stderr().is_terminal().then(Mutex::default) })
    }

    /// Takes the bar off the screen for good.
    pub(crate) fn clear(&self) {
        self.with(|shown| *shown = Shown { bar: None, cleared: true });
    }

    fn with(&self, work: impl FnOnce(&mut Shown)) {
        if let Some(shown) = &self.shown {
            work(&mut shown.lock().unwrap_or_else(PoisonError::into_inner));
        }
    }
}

fn bar(stage: Stage, total: u64) -> ProgressBar {
    let template = match stage {
        Stage::Comparing | Stage::Counting | Stage::Sifting => {
            "{prefix:9} {wide_bar} {percent:>3}%, {eta} left"
        }
        _ if total == 0 => "{prefix:9} {decimal_bytes}, {decimal_bytes_per_sec}",
        _ => "{prefix:9} {wide_bar} {decimal_bytes} of {decimal_total_bytes}, {eta} left",
    };
    let style = ProgressStyle::with_template(template).expect("the template is sound");
    let bar = ProgressBar::new(total).with_style(style).with_finish(ProgressFinish::AndClear);
    bar.with_prefix(match stage {
        Stage::Reading => "Reading",
        Stage::Writing => "Writing",
        Stage::Counting => "Counting",
        Stage::Sifting => "Sifting",
        _ => "Comparing",
    })
}

impl Monitor for Progress {
    fn progress(&self, stage: Stage, done: u64, total: u64) {
        self.with(|shown| {
            shown.bar.take_if(|(shown, _)| *shown != stage);
            if !shown.cleared {
                let (_, bar) = shown.bar.get_or_insert_with(|| (stage, bar(stage, total)));
                bar.set_position(done.max(bar.position()));
            }
        });
    }

    fn warning(&self, message: &str) {
        self.with(|shown| shown.bar = None);
        terminal::warn(message);
    }

    fn notice(&self, message: &str) {
        self.with(|shown| shown.bar = None);
        terminal::error(message);
    }
}
