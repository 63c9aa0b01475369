//! The report as a web page.

use askama::Template;
use polyroll_corpus::clean::{CutLine, Example};
use polyroll_corpus::log::Reason;

use super::view::{self, Room, ShownLine, View, heading, title};
use crate::corpus::figures::{grouped, place, size};
use crate::corpus::page::{inputs, visible};

/// At most so many are shown for each step.
pub(super) const EXAMPLES: usize = 10;

const ROOM: Room = Room { cut_lines: 8, kept_lines: 3, width: 400, cuts: 12 };

#[derive(Template)]
#[template(path = "clean.html")]
pub(super) struct Page<'a> {
    pub(super) view: View<'a>,
    /// The length of the list of lines.
    pub(super) most: usize,
}

impl Page<'_> {
    fn cut_lines(&self) -> Vec<CutLine> {
        self.view.cleaned.cut_lines().take(self.most).collect()
    }
}

fn lines(example: &Example) -> Vec<ShownLine> {
    view::lines(example, ROOM)
}

fn is_leak(example: &Example) -> bool {
    example.reason == Reason::Leak
}
