//! The report on a terminal, and the sentences that the page shares with it.

use std::io::{self, Write};

use polyroll_corpus::similar::{Group, Keep, Matching, Report};

use crate::corpus::dataset::Dataset;
use crate::corpus::excerpts::{line, print_bars};
use crate::corpus::figures::{count, grouped, name, place, share, size, unsearched};
use crate::terminal::{self, Escaped};

#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    pub(super) report: &'a Report,
    pub(super) matching: &'a Matching,
    pub(super) dataset: &'a Dataset,
}

impl View<'_> {
    pub(super) fn print(&self, most: usize, out: &mut impl Write) -> io::Result<()> {
        let (report, (bold, plain)) = (self.report, terminal::style("1"));
        let part = share(report.total.copies, report.total.records);
        writeln!(out, "{bold}{part} of the records {}.{plain}", self.verb())?;
        writeln!(out, "{}\n{}", self.extent(), self.rule())?;

        if !report.files.is_empty() && report.file_count > 1 {
            writeln!(out, "\n{bold}Files with most copies{plain}")?;
            for file in report.files.iter().take(most) {
                let (copies, part) =
                    (file.share.copies, share(file.share.copies, file.share.records));
                writeln!(out, "{:>9} {part:>6}  {}", grouped(copies), name(&file.path))?;
            }
        }
        print_bars("Copies by similarity", self.bins(5), out)?;
        if !report.groups.is_empty() {
            writeln!(out, "\n{bold}Largest groups, each with its least similar copy{plain}")?;
        }
        for (group, rank) in report.groups.iter().take(most).zip(1..) {
            writeln!(out, "{}{rank:>2}. {}", if rank > 1 { "\n" } else { "" }, title(group))?;
            writeln!(out, "    {}: {}", place(&group.example), self.likeness(group))?;
            for [kept, copy] in group.excerpts.iter().take(2) {
                writeln!(out, "    kept | {}", line(kept))?;
                writeln!(out, "    copy | {}", line(copy))?;
            }
        }
        Ok(())
    }

    pub(super) fn verb(&self) -> &'static str {
        if self.dataset.against.is_empty() {
            "are copies"
        } else {
            "are copies of the other side's"
        }
    }

    pub(super) fn extent(&self) -> String {
        let Report { total, group_count, empty_records, .. } = self.report;
        let lack = if self.matching.rule.identical { "text" } else { "word" };
        let empty = match *empty_records {
            0 => String::new(),
            1 => format!(" 1 record has no {lack}, and stays."),
            many => format!(" {} records have no {lack}, and stay.", grouped(many)),
        };
        format!(
            "{} of {}, in {}; {} of {} ({}).{empty}{}",
            grouped(total.copies),
            count(total.records, "record"),
            count(*group_count, "group"),
            size(total.copied_bytes),
            size(total.bytes),
            share(total.copied_bytes, total.bytes),
            unsearched(self.report.unsearched_file_count),
        )
    }

    pub(super) fn rule(&self) -> String {
        let Matching { rule, keep, .. } = self.matching;
        let similar = match rule.identical {
            true => "A copy has the same bytes as a kept record".into(),
            false => format!(
                "A copy and a kept record share at least {} of their runs of {}{}",
                rule.threshold,
                count(rule.ngram.get() as u64, "word"),
                if rule.punctuation { ", punctuation included" } else { "" }
            ),
        };
        match keep {
            _ if !self.dataset.against.is_empty() => format!("{similar}."),
            Keep::Max(field) => format!("{similar}. The greatest {} is kept.", Escaped(field)),
            Keep::Min(field) => format!("{similar}. The least {} is kept.", Escaped(field)),
            _ => format!("{similar}. The {keep} is kept."),
        }
    }

    /// Returns the least similarity and the copies of at most about `most` bins, and then of 1.
    pub(super) fn bins(&self, most: usize) -> Vec<(String, u64)> {
        let (rule, counts) = (&self.matching.rule, &self.report.similarities);
        let threshold = rule.threshold.to_string();
        let least = (100.0 * threshold.parse().unwrap_or(0.0) + 1e-9_f64) as usize;
        let least = counts.iter().position(|&it| it > 0).map(|first| first.min(least));
        let Some(least) = least.filter(|&least| least < 100 && !rule.identical) else {
            return Vec::new();
        };
        let step = [1, 2, 5, 10].into_iter().find(|step| step * most >= 100 - least).unwrap_or(20);
        let bins = (least / step * step..100).step_by(step).map(|from| {
            let label = if from < least { threshold.clone() } else { format!("0.{from:02}") };
            (label, counts[from..from + step].iter().sum())
        });
        bins.chain([("1".into(), counts[100])]).collect()
    }

    pub(super) fn likeness(&self, group: &Group) -> String {
        let differs =
            group.excerpts.iter().flatten().flat_map(|it| &it.pieces).any(|it| it.is_marked);
        // Rounding down keeps 1 for what is 1.
        let rounded = (group.similarity * 1000.0 + 1e-9).floor() / 1000.0;
        match (differs, rounded) {
            _ if self.matching.rule.identical => "the same bytes".into(),
            (true, _) => format!("similarity {rounded}"),
            (false, 1.0) => "similarity 1, the same words".into(),
            (false, _) => {
                format!("similarity {rounded}; they differ further on, or in where strings end")
            }
        }
    }
}

pub(super) fn title(group: &Group) -> String {
    let noun = if group.copies == 1 { "copy" } else { "copies" };
    format!(
        "{} {noun} ({}) of {}",
        grouped(group.copies),
        size(group.copied_bytes),
        place(&group.kept)
    )
}
