//! Quoted words, and counts as bars, in a terminal.

use std::io::{self, Write};

use polyroll_corpus::excerpt::Excerpt;

use super::figures::grouped;
use crate::terminal::{self, Escaped};

/// The characters that are shown before the first marked word, and in all.
const LEAD: usize = 36;
const WIDTH: usize = 110;
const BAR: u64 = 40;

/// Returns an excerpt on one line, with its marked words in colour or else in brackets.
pub(super) fn line(excerpt: &Excerpt) -> String {
    let mut characters = Vec::new();
    for piece in &excerpt.pieces {
        for it in piece.text.chars().map(|it| if it.is_whitespace() { ' ' } else { it }) {
            let is_idle = it == ' ' && characters.last().is_none_or(|&(last, _)| last == ' ');
            characters.extend((!is_idle).then_some((it, piece.is_marked)));
        }
    }
    let start = characters.iter().position(|it| it.1).map_or(0, |first| first.saturating_sub(LEAD));
    let end = characters.len().min(start + WIDTH);
    let (open, close) = match terminal::style("1;31") {
        (_, "") => ("[".into(), "]"),
        colour => colour,
    };
    let runs = characters[start..end].chunk_by(|a, b| a.1 == b.1).map(|run| {
        let text = Escaped(&String::from_iter(run.iter().map(|it| it.0))).to_string();
        if run[0].1 { format!("{open}{text}{close}") } else { text }
    });
    let dots = |is_cut| if is_cut { "…" } else { "" };
    let (before, after) =
        (excerpt.has_before || start > 0, excerpt.has_after || end < characters.len());
    format!("{}{}{}", dots(before), String::from_iter(runs).trim_end(), dots(after))
}

/// Prints a bar for each bin, unless there is none. All but the last reach up to the next one's label.
pub(super) fn print_bars(
    title: &str,
    bins: Vec<(String, u64)>,
    out: &mut impl Write,
) -> io::Result<()> {
    let Some(tallest) = bins.iter().map(|bin| bin.1.max(1)).max() else { return Ok(()) };
    let (bold, plain) = terminal::style("1");
    writeln!(out, "\n{bold}{title}{plain}")?;
    for (index, (label, count)) in bins.iter().enumerate() {
        let label = format!("{}{label}", if index + 1 < bins.len() { "from " } else { "" });
        let bar = "█".repeat((BAR * count).div_ceil(tallest) as usize);
        writeln!(out, "{}", format!("{label:>9} {:>9}  {bar}", grouped(*count)).trim_end())?;
    }
    Ok(())
}
