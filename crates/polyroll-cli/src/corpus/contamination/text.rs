//! The report on a terminal, and the sentences that the page shares with it.

use std::io::{self, Write};

use polyroll_corpus::contamination::{Benchmark, Checking, Counts, Evidence, Report};

use crate::corpus::dataset::Dataset;
use crate::corpus::excerpts::{line, print_bars};
use crate::corpus::figures::{count, grouped, name, place, share, size, unsearched};
use crate::terminal::{self, Escaped};

#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    pub(super) report: &'a Report,
    pub(super) checking: Checking,
    pub(super) dataset: &'a Dataset,
}

impl View<'_> {
    pub(super) fn print(&self, most: usize, out: &mut impl Write) -> io::Result<()> {
        let (report, (bold, plain)) = (self.report, terminal::style("1"));
        writeln!(out, "{bold}{} {}.{plain}", self.share(), self.verdict())?;
        writeln!(out, "{}\n{}", self.extent(), self.settings())?;

        writeln!(out, "\n{bold}    Dirty   Partial     Clean Unchecked  Benchmark{plain}")?;
        for benchmark in &report.benchmarks {
            let Counts { dirty, partial, clean, unchecked, .. } = benchmark.counts;
            for items in [dirty, partial, clean, unchecked] {
                write!(out, "{:>9} ", grouped(items))?;
            }
            writeln!(out, " {}{}", name(&benchmark.path), fields(benchmark))?;
        }
        print_bars("Items by how much their best record covers", self.bins(20), out)?;
        if !report.files.is_empty() && report.file_count > 1 {
            writeln!(out, "\n{bold}Files with most records that leak{plain}")?;
            for file in report.files.iter().take(most) {
                let part = share(file.leaking_records, file.records);
                writeln!(
                    out,
                    "{:>9} {part:>6}  {}",
                    grouped(file.leaking_records),
                    name(&file.path)
                )?;
            }
        }
        if !report.worst.is_empty() {
            writeln!(out, "\n{bold}Worst items, each with its best record{plain}")?;
        }
        for (evidence, rank) in report.worst.iter().take(most).zip(1..) {
            let (gap, [item, record]) = (if rank > 1 { "\n" } else { "" }, &evidence.excerpts);
            writeln!(out, "{gap}{rank:>2}. {}: {}", place(&evidence.item), harm(evidence))?;
            writeln!(out, "      item | {}\n    record | {}", line(item), line(record))?;
            writeln!(out, "    {}", place(&evidence.record))?;
        }
        Ok(())
    }

    pub(super) fn checked(&self) -> u64 {
        self.report.total.items - self.report.total.unchecked
    }

    pub(super) fn share(&self) -> String {
        share(self.report.total.dirty, self.checked())
    }

    pub(super) fn verdict(&self) -> String {
        let Counts { dirty, unchecked, .. } = self.report.total;
        let rest = match unchecked {
            0 => String::new(),
            _ => format!(", and {} more could not be checked", grouped(unchecked)),
        };
        format!(
            "of the checked items are dirty: {} of {}{rest}",
            grouped(dirty),
            grouped(self.checked())
        )
    }

    pub(super) fn extent(&self) -> String {
        let Report { leaking_records, records, bytes, file_count, .. } = *self.report;
        format!(
            "Records that leak an item: {} of {} ({} in {}).{}",
            grouped(leaking_records),
            grouped(records),
            size(bytes),
            count(file_count, "file"),
            unsearched(self.report.unsearched_file_count)
        )
    }

    /// Returns the flags that give this result.
    pub(super) fn settings(&self) -> String {
        let Checking { rule, separate, .. } = self.checking;
        // The flag would hold for the items that had longer runs too.
        let (ngram, longer) = match self.report.longest_ngram > rule.ngram.get() {
            true => (String::new(), format!(" (runs of {} words, or 24 letters)", rule.ngram)),
            false => (format!(" --ngram {}", rule.ngram), String::new()),
        };
        format!(
            "Settings:{ngram} --threshold {} --min-words {} --common {}{}{}{}{longer}",
            self.threshold(),
            rule.min_words,
            rule.common.map_or(0, |it| it.get()),
            if rule.punctuation { " --punctuation" } else { "" },
            if separate { " --separate" } else { "" },
            self.dataset.field_flags(),
        )
    }

    pub(super) fn threshold(&self) -> String {
        self.checking.rule.threshold.map_or("0".into(), |it| it.to_string())
    }

    /// Returns the label and the items of each bin of `step` percent, unless all are empty.
    fn bins(&self, step: usize) -> Vec<(String, u64)> {
        let bins = self.report.coverage.chunks(step).zip((0..).step_by(step));
        let bins =
            Vec::from_iter(bins.map(|(counts, from)| (format!("{from}%"), counts.iter().sum())));
        if self.report.worst.is_empty() { Vec::new() } else { bins }
    }
}

/// Returns the first of a benchmark's fields in brackets, if it has any.
pub(super) fn fields(benchmark: &Benchmark) -> String {
    let first = Vec::from_iter(benchmark.fields.iter().take(3).map(|it| Escaped(it).to_string()));
    let more = if benchmark.fields.len() > first.len() { ", …" } else { "" };
    if first.is_empty() { String::new() } else { format!(" ({}{more})", first.join(", ")) }
}

pub(super) fn harm(evidence: &Evidence) -> String {
    let rest = if evidence.is_whole { "" } else { " (some beyond what is quoted)" };
    let verdict = match evidence.leaks {
        0 => "partial".into(),
        leaks => format!("leaked by {}", count(leaks, "record")),
    };
    format!(
        "{} of {} covered{rest}, {verdict}",
        grouped(evidence.covered),
        count(evidence.words, "word")
    )
}
