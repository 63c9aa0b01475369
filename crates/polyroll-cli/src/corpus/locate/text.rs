//! The report on a terminal.

use std::io::{self, Write};

use super::view::{Stretch, View, offset, source};
use crate::corpus::figures::share;
use crate::terminal::{self, Escaped};

/// So many queries are shown.
pub(super) const QUERIES: usize = 10;

/// The characters that are shown at each end of a stretch, and the most stretches.
const EDGE: usize = 40;
const MOST_STRETCHES: usize = 41;

/// Returns a stretch on one line. One that is found is in colour or else in brackets, with its numbers.
fn line(stretch: &Stretch) -> String {
    let mut all =
        Vec::from_iter(stretch.text.chars().map(|it| if it.is_whitespace() { ' ' } else { it }));
    all.dedup_by(|a, b| (*a, *b) == (' ', ' '));
    if all.len() > 3 * EDGE {
        all.splice(EDGE..all.len() - EDGE, " … ".chars());
    }
    let (text, label) = (Escaped(&String::from_iter(all)).to_string(), stretch.label());
    let label = if label.is_empty() { label } else { format!("({label})") };
    match terminal::style("1;31") {
        _ if !stretch.is_found => text,
        (_, "") => format!("[{text}]{label}"),
        (colour, plain) => format!("{colour}{text}{plain}{label}"),
    }
}

pub(super) fn print(view: &View, out: &mut impl Write) -> io::Result<()> {
    let (bold, plain) = terminal::style("1");
    let found = share(view.found_bytes, view.bytes);
    writeln!(out, "{bold}{found} of the text is in the catalog.{plain}\n{}", view.extent())?;
    for query in view.shown.iter().take(QUERIES) {
        writeln!(out)?;
        if !view.is_text {
            writeln!(out, "{bold}{}{plain}: {}", query.title, query.extent())?;
        }
        let text = String::from_iter(query.stretches.iter().take(MOST_STRETCHES).map(line));
        writeln!(
            out,
            "  {}{}",
            text.trim(),
            if query.stretches.len() > MOST_STRETCHES { "…" } else { "" }
        )?;
        for (own, number) in query.matches.iter().zip(1..) {
            let [start, end] = [&own.start, &own.end].map(offset);
            writeln!(out, "  ({number}) bytes {start} to {end} are in")?;
            own.sources().iter().try_for_each(|it| writeln!(out, "        {}", source(it)))?;
            own.more.then(|| writeln!(out, "        and more records")).transpose()?;
        }
        query.others().map(|it| writeln!(out, "  {it}")).transpose()?;
    }
    view.others(QUERIES).map_or(Ok(()), |it| writeln!(out, "\n{it}"))
}
