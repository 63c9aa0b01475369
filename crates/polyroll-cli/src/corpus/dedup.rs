//! `polyroll dedup`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use polyroll_corpus::similar::Threshold;
use polyroll_corpus::{Action, Cleaning, Output};

use super::dataset::{Writing, one_of, unwrap_closed_pipe};
use super::progress::Progress;
use super::search::Search;
use super::similar::Likeness;
use super::summary::{as_json, as_text};
use crate::{Global, Status, terminal};

/// Write a corpus again without what repeats
///
/// The first copy of each passage is not cut. Each input is written in the format, encoding and
/// compression that it came in, and is never overwritten. A cut can join text into a new repeat.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  polyroll dedup shards/ -o clean/ --whole lines --min-remaining 1"
)]
#[command(mut_group("Likeness", |group| group.requires("similar")))]
pub(crate) struct Args {
    /// The directory to write to, or - to write a single input to standard output
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Cut the spans out, drop each record that has one, or list them in each record
    #[arg(long, default_value = "cut", value_parser = one_of::<Action>(["cut", "drop", "annotate"]))]
    action: Action,
    /// Shrink each cut so that it neither splits a word nor joins two
    #[arg(long)]
    words: bool,
    /// Cut only whole units: runs of them that have --min-len bytes, or with words as --words does
    #[arg(long, value_name = "UNIT", value_parser = ["words", "lines", "paragraphs", "sentences"], conflicts_with = "words")]
    whole: Option<String>,
    /// First merge the spans of a document that are at most N bytes apart
    #[arg(long, value_name = "N", default_value = "0", allow_negative_numbers = true)]
    join: u64,
    /// Leave out records with under N bytes left, white space at the ends aside. 1 takes only those
    /// that have no text left; with more, a short record goes even if it has a passage's first copy
    #[arg(long, value_name = "N", default_value = "0", allow_negative_numbers = true)]
    min_remaining: u64,
    /// First leave out the records that `polyroll similar --threshold T` finds to be copies
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    similar: Option<Threshold>,
    #[command(flatten)]
    likeness: Likeness,
    #[command(flatten)]
    writing: Writing,
    #[command(flatten)]
    search: Search,
}

pub(crate) fn run(args: Args, global: &Global) -> Result<Status> {
    let Args {
        output,
        action,
        words,
        whole,
        join,
        min_remaining,
        similar,
        likeness,
        writing,
        search,
    } = args;
    let mut cleaning = Cleaning::default();
    (cleaning.action, cleaning.words) = (action, words || whole.as_deref() == Some("words"));
    cleaning.whole = whole.filter(|unit| unit != "words").map(|unit| unit.parse()).transpose()?;
    (cleaning.join, cleaning.min_remaining) = (join, min_remaining);
    let (progress, mut stdout, dataset) = (Progress::new(), io::stdout(), &search.dataset);
    let mut options = search.options(global, &progress);
    options.similar = similar.map(|threshold| likeness.matching(threshold));
    writing.apply(&mut options);
    let output = writing.output(&output, &mut stdout, dataset, &progress)?;
    let streamed = matches!(output, Output::Stream(_));
    let summary =
        polyroll_corpus::dedup(&dataset.paths, dataset.against(), &options, cleaning, output);
    progress.end();
    let summary = summary.map_err(unwrap_closed_pipe)?;

    let text =
        if global.json { as_json(&summary).to_string() } else { as_text(&summary, action, true) };
    if global.json && !streamed {
        let mut out = terminal::stdout();
        writeln!(out, "{text}").and_then(|()| out.flush())?;
    } else {
        // The work is done, and there is nowhere left to report a failure to print.
        let _ = writeln!(io::stderr(), "{text}");
    }
    Ok(Status::Success)
}
