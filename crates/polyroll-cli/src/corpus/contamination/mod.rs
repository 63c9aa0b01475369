//! `polyroll contamination`.

mod page;
mod text;

use std::io::{self, Write};
use std::num::NonZeroUsize;

use anyhow::Result;
use polyroll_corpus::contamination::{self, Checking, Findings};
use polyroll_corpus::similar::Threshold;

use super::dataset::Dataset;
use super::json::{self, Opening};
use super::outcome::Outcome;
use super::similar::words;
use crate::{Global, Status, terminal};

/// Find which items of benchmarks a corpus leaks
///
/// Each run of N words of an item is sought, whatever its case and punctuation. A record leaks the
/// item if the runs that it has cover a share T of the item's words. The result is exact, but
/// paraphrases are not seen. With --json, each item is printed as a line.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  polyroll contamination train/ --against evals/ -o clean/ --html report.html"
)]
#[command(mut_arg("against", |it| it.required(true).help("The benchmarks: files or directories; may be repeated")))]
#[command(mut_arg("against_format", |it| it.help("The format of the benchmarks [default: by their names and first bytes]")))]
#[command(mut_arg("against_fields", |it| it.help(
    "An item's text; may be repeated [default: the first of question, prompt, problem, instruction, input, query and text]"
)))]
pub(crate) struct Args {
    #[command(flatten)]
    leaking: Leaking,
    /// Take each punctuation mark and symbol for a word, as code and formulas need
    #[arg(long)]
    punctuation: bool,
    #[command(flatten)]
    outcome: Outcome,
    #[command(flatten)]
    dataset: Dataset,
}

/// The arguments that `clean` has too.
#[derive(clap::Args)]
pub(crate) struct Leaking {
    /// The words of a run that is sought [default: 8, and 24 for items in Thai, Lao, Khmer or Myanmar]
    #[arg(long = "ngram", value_name = "N", value_parser = words, allow_negative_numbers = true)]
    leak_ngram: Option<NonZeroUsize>,
    /// The share of an item's words that a leak covers, from 0 (any run) to 1
    #[arg(short, long, value_name = "T", default_value = "0.5", value_parser = share, allow_negative_numbers = true)]
    threshold: Share,
    /// Leave items with fewer words unchecked
    #[arg(long, value_name = "M", default_value = "5", allow_negative_numbers = true)]
    min_words: usize,
    /// Take words that more than K items have for a template, and do not seek them; 0 for no limit
    #[arg(long, value_name = "K", default_value = "10", allow_negative_numbers = true)]
    common: usize,
    /// Make an item of each string, and not of each record
    #[arg(long)]
    separate: bool,
}

impl Leaking {
    pub(super) fn checking(self, punctuation: bool) -> Checking {
        let Self { leak_ngram: ngram, threshold, min_words, common, separate } = self;
        let mut checking = Checking::default();
        let rule = &mut checking.rule;
        (rule.ngram, rule.fixed_ngram) = (ngram.unwrap_or(rule.ngram), ngram.is_some());
        (rule.threshold, rule.min_words) = (threshold.0, min_words);
        (rule.common, rule.punctuation, checking.separate) =
            (NonZeroUsize::new(common), punctuation, separate);
        checking
    }
}

/// `None` is 0.
#[derive(Clone)]
struct Share(Option<Threshold>);

fn share(text: &str) -> Result<Share, &'static str> {
    match text.parse() {
        Ok(threshold) => Ok(Share(Some(threshold))),
        Err(_) if text.parse() == Ok(0.0) => Ok(Share(None)),
        Err(_) => Err("use a number from 0 to 1, such as 0.5, with up to 18 decimals"),
    }
}

pub(crate) fn run(args: Args, global: &Global) -> Result<Status> {
    let Args { leaking, punctuation, outcome, dataset } = args;
    let checking = leaking.checking(punctuation);
    let (paths, against) = (&dataset.paths, &dataset.against);
    let mut findings = outcome.run(
        &dataset,
        global,
        |options| contamination::find(paths, against, options, checking),
        |options, action, output| {
            contamination::write(paths, against, options, checking, action, output)
        },
    )?;
    if let Some(most) = findings.most {
        let report = findings.found.report(most)?;
        let view = text::View { report: &report, checking, dataset: &dataset };
        if let Some(page) = &findings.page {
            page.write(&page::Page { view })?;
        }
        if !global.json {
            view.print(findings.listed, &mut findings.out)?;
        }
    }
    if global.json {
        print_items(&findings.found, &mut findings.out)?;
    }
    findings.finish().map(|()| Status::Success)
}

fn print_items(findings: &Findings, out: &mut impl Write) -> io::Result<()> {
    fn field(field: Option<&str>, out: &mut impl Write) -> io::Result<()> {
        out.write_all(b",\"field\":")?;
        match field {
            Some(field) => terminal::json_string(out, field.as_bytes()),
            None => out.write_all(b"null"),
        }
    }
    let (mut ours, mut theirs) = (Opening::default(), Opening::default());
    for item in findings.items() {
        theirs.write(item.record.path, item.record.record, out)?;
        json::id(item.id, out)?;
        field(item.field, out)?;
        json::number(b",\"words\":", item.words, out)?;
        json::number(b",\"covered\":", item.covered, out)?;
        out.write_all(b",\"best\":")?;
        if let Some(best) = item.best {
            ours.write(best.record.path, best.record.record, out)?;
            json::id(best.id, out)?;
            json::number(b",\"covered\":", best.covered, out)?;
            field(best.field, out)?;
            json::number(b",\"start\":", best.start, out)?;
            json::number(b",\"end\":", best.end, out)?;
        }
        out.write_all(if item.best.is_some() { b"}" } else { b"null" })?;
        json::number(b",\"leaks\":", item.leaks, out)?;
        writeln!(out, ",\"status\":\"{}\"}}", item.status)?;
    }
    Ok(())
}
