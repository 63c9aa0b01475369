//! The report on a terminal.

use std::io::{self, Write};

use polyroll_corpus::clean::Example;
use polyroll_corpus::log::Reason;

use super::view::{self, Room, View};
use crate::corpus::excerpts;
use crate::corpus::figures::{grouped, size};
use crate::terminal::{self, Escaped};

/// So many are shown for each step.
pub(super) const EXAMPLES: usize = 2;

const ROOM: Room = Room { cut_lines: 2, kept_lines: 1, width: 90, cuts: 3 };

pub(super) fn print(view: View, most: usize, out: &mut impl Write) -> io::Result<()> {
    let (bold, plain) = terminal::style("1");
    writeln!(out, "{bold}{} of the text {}.{plain}\n{}", view.going(), view.verb(), view.extent())?;

    let steps = view.steps();
    if !steps.is_empty() {
        writeln!(out, "\n{bold}{:11} {:>11} {:>8}{plain}", "Step", "Records", "Text")?;
    }
    for view::StepRow { step, taken, rule } in steps {
        let (records, bytes, part) =
            (grouped(taken.records), size(taken.bytes), view.part(&taken.bytes));
        writeln!(out, "{step:11} {records:>11} {bytes:>8} {part:>6}  {rule}")?;
    }

    for (index, rows) in view.trials().into_iter().enumerate() {
        if index == 0 {
            writeln!(
                out,
                "\n{bold}{:20} {:>15} {:>12} {:>11}{plain}",
                "With other values", "Both cuts take", "Records cut", "Left short"
            )?;
        }
        for row in rows {
            let taken = format!("{} {:>6}", size(row.bytes), view.part(&row.bytes));
            let (cut, short) = (grouped(row.cut_records), grouped(row.short_records));
            let chosen = if row.is_chosen { "  as set" } else { "" };
            writeln!(out, "{:20} {taken:>15} {cut:>12} {short:>11}{chosen}", row.flag)?;
        }
    }

    for (index, line) in view.cleaned.cut_lines().take(most).enumerate() {
        if index == 0 {
            writeln!(out, "\n{bold}Lines that are cut from the most records{plain}")?;
        }
        writeln!(
            out,
            "{:>9}  {}",
            grouped(line.records),
            Escaped(&view::start(&line.text, ROOM.width))
        )?;
    }

    for examples in view.examples_by_step() {
        writeln!(out, "\n{bold}{}{plain}", view::heading(&examples[0].reason))?;
        examples.iter().take(most.min(EXAMPLES)).try_for_each(|it| print_example(it, out))?;
    }
    if !view.is_written {
        writeln!(out, "\nNo dataset was written: -o DIR writes it.")?;
    }
    Ok(())
}

fn print_example(example: &Example, out: &mut impl Write) -> io::Result<()> {
    writeln!(out, "  {}", view::title(example))?;
    let other = if example.reason == Reason::Leak { "item" } else { "kept" };
    for [own, matched] in example.excerpts.iter().take(1) {
        writeln!(
            out,
            "    goes | {}\n    {other} | {}",
            excerpts::line(own),
            excerpts::line(matched)
        )?;
    }
    for line in view::lines(example, ROOM) {
        let (colour, plain) = match (line.cut, line.is_gap) {
            (_, true) => terminal::style("2"),
            (Some(_), false) => terminal::style("31"),
            (None, false) => Default::default(),
        };
        let mark = if line.cut.is_some() { "cut" } else { "" };
        writeln!(
            out,
            "    {mark:>4} | {colour}{}{plain}",
            Escaped(&line.text.replace('\t', "    "))
        )?;
    }
    Ok(())
}
