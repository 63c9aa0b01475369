//! `polyroll similar`.

mod page;
mod text;

use std::io::Write;
use std::num::NonZeroUsize;

use anyhow::Result;
use polyroll_corpus::similar::{self, Copies, Keep, Matching, Threshold};

use super::dataset::{Dataset, unwrap_closed_pipe};
use super::json::{self, Opening};
use super::outcome::Outcome;
use crate::{Global, Status};

/// Find the records that are near-duplicates of others
///
/// A record's shingles are its runs of N words, whatever their case and punctuation. It is a copy if
/// it shares at least T of all shingles with a record that is kept. The result is exact. With
/// --json, each copy is printed as a line.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  polyroll similar shards/ --keep longest -o clean/ --html report.html"
)]
pub(crate) struct Args {
    /// The least share of all their shingles that two similar records both have
    #[arg(short, long, value_name = "T", default_value_t, allow_negative_numbers = true)]
    threshold: Threshold,
    /// Compare the bytes of the strings and not their words, and numbers and booleans too
    #[arg(long, conflicts_with_all = ["threshold", "ngram", "punctuation"])]
    identical: bool,
    #[command(flatten)]
    likeness: Likeness,
    #[command(flatten)]
    outcome: Outcome,
    #[command(flatten)]
    dataset: Dataset,
}

/// The arguments that `clean` and `dedup --similar` have too.
#[derive(clap::Args)]
pub(crate) struct Likeness {
    /// The words of a shingle [default: 5]
    #[arg(long, value_name = "N", value_parser = words, allow_negative_numbers = true)]
    ngram: Option<NonZeroUsize>,
    /// Take each punctuation mark and symbol for a word, as code and formulas need
    #[arg(long)]
    pub(super) punctuation: bool,
    /// Which of similar records to keep: first, longest, max:FIELD or min:FIELD [default: first]
    #[arg(long, value_name = "WHICH")]
    keep: Option<Keep>,
}

pub(super) fn words(text: &str) -> Result<NonZeroUsize, &'static str> {
    text.parse().map_err(|_| "use a number of words, at least 1")
}

impl Likeness {
    /// Returns a flag that was given, and that serves only to find copies.
    pub(super) fn own_flag(&self) -> Option<&'static str> {
        self.keep.as_ref().map(|_| "--keep").or(self.ngram.map(|_| "--ngram"))
    }

    pub(super) fn matching(self, threshold: Threshold) -> Matching {
        let mut matching = Matching::default();
        let rule = &mut matching.rule;
        (rule.threshold, rule.punctuation) = (threshold, self.punctuation);
        rule.ngram = self.ngram.unwrap_or(rule.ngram);
        matching.keep = self.keep.unwrap_or_default();
        matching
    }
}

pub(crate) fn run(args: Args, global: &Global) -> Result<Status> {
    let Args { threshold, identical, likeness, outcome, dataset } = args;
    let mut matching = likeness.matching(threshold);
    matching.rule.identical = identical;
    let (paths, against) = (&dataset.paths, dataset.against());
    let mut findings = outcome.run(
        &dataset,
        global,
        |options| similar::find(paths, against, options, &matching),
        |options, action, output| {
            similar::write(paths, against, options, &matching, action, output)
        },
    )?;
    if let Some(most) = findings.most {
        let report = findings.found.report(most)?;
        let view = text::View { report: &report, matching: &matching, dataset: &dataset };
        if let Some(page) = &findings.page {
            page.write(&page::Page { view })?;
        }
        if !global.json {
            view.print(findings.listed, &mut findings.out)?;
        }
    }
    if global.json {
        print_copies(&findings.found, &mut findings.out).map_err(unwrap_closed_pipe)?;
    }
    findings.finish().map(|()| Status::Success)
}

fn print_copies(copies: &Copies, out: &mut impl Write) -> Result<(), polyroll_corpus::Error> {
    let (mut ours, mut theirs) = (Opening::default(), Opening::default());
    copies.for_each(|copy| {
        ours.write(copy.record.path, copy.record.record, out)?;
        json::id(copy.id, out)?;
        write!(out, ",\"similarity\":{:?},\"kept\":", copy.similarity)?;
        theirs.write(copy.kept.path, copy.kept.record, out)?;
        json::id(copy.kept_id, out)?;
        out.write_all(b"}}\n")
    })
}
