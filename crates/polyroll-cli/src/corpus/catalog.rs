//! `polyroll catalog`.

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::Result;
use polyroll_corpus::catalog::{Batch, Catalog, Indexing, Info};
use polyroll_corpus::similar::Threshold;
use serde_json::json;

use super::dataset::{Reading, Resources};
use super::figures::{count, size};
use super::progress::Progress;
use super::similar::words;
use crate::{Global, Status, terminal};

/// Keep records in a catalog, to clean later ones against them and to trace quotations
///
/// A catalog is a directory that holds the records' text, and tables to search it by. It grows by
/// batches: those of `catalog add`, and those of `clean --catalog DIR -o OUT`. `locate` searches it.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  polyroll catalog add seen/ crawl/")]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    Add(Add),
    /// Say what a catalog holds, and what it was made for
    #[command(after_help = "Example:\n  polyroll catalog info seen/")]
    Info {
        /// The catalog
        dir: PathBuf,
    },
    /// Read all of a catalog, and name a file that is damaged
    #[command(after_help = "Example:\n  polyroll catalog check seen/")]
    Check(Upkeep),
    /// Remove the last batch, with its text; its outputs stay
    #[command(after_help = "Example:\n  polyroll catalog undo seen/")]
    Undo(Upkeep),
    /// Make the tables again from the text, which mends any that are damaged
    #[command(after_help = "Example:\n  polyroll catalog rebuild seen/")]
    Rebuild(Upkeep),
}

/// Add all records of some files as one batch
///
/// The first batch makes the catalog, and fixes the words and the least that can be asked of it. A file
/// that the catalog has taken before is not added again.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  polyroll catalog add seen/ crawl/ --id-field url")]
struct Add {
    /// The catalog
    dir: PathBuf,
    /// Files and directories, or -
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    /// The bytes of the shortest match or passage that can be sought [default: 50]
    #[arg(short = 'l', long, value_name = "N", value_parser = bytes, allow_negative_numbers = true)]
    min_len: Option<NonZeroUsize>,
    /// The least similarity that can be asked for [default: 0.8]
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    similar: Option<Threshold>,
    /// The words of a shingle [default: 5]
    #[arg(long, value_name = "N", value_parser = words, allow_negative_numbers = true)]
    ngram: Option<NonZeroUsize>,
    /// Take each punctuation mark and symbol for a word, as code and formulas need
    #[arg(long)]
    punctuation: bool,
    /// Compare the bytes of the strings and not their words, and numbers and booleans too
    #[arg(long, conflicts_with_all = ["similar", "ngram", "punctuation"])]
    identical: bool,
    #[command(flatten)]
    reading: Reading,
}

#[derive(clap::Args)]
struct Upkeep {
    /// The catalog
    dir: PathBuf,
    #[command(flatten)]
    resources: Resources,
}

pub(super) fn bytes(text: &str) -> Result<NonZeroUsize, &'static str> {
    text.parse().map_err(|_| "use a number of bytes, at least 1")
}

/// Returns `2 records (130 B) from 1 file`.
pub(super) fn contents(Batch { files, records, bytes, .. }: Batch) -> String {
    format!("{} ({}) from {}", count(records, "record"), size(bytes), count(files, "file"))
}

pub(super) fn batch_json(Batch { files, records, bytes, .. }: Batch) -> serde_json::Value {
    json!({"files": files, "records": records, "bytes": bytes})
}

/// What a command has to say, as text and as JSON.
struct Answer(String, serde_json::Value);

fn describe(start: &str, info: Info) -> Answer {
    let Info { version, batches, records, bytes, stored_bytes, min_len, rule, .. } = info;
    let copies = match (rule.identical, rule.punctuation) {
        (true, _) => "identical records".into(),
        (_, punctuation) => format!(
            "records that are at least {} similar, in runs of {}{}",
            rule.threshold,
            count(rule.ngram.get() as u64, "word"),
            if punctuation { " and punctuation marks" } else { "" }
        ),
    };
    let plural = if batches == 1 { "" } else { "es" };
    let text = format!(
        "{start}{} with {} of text, in {batches} batch{plural}. It takes {}, in format version {version}.\n\
         It finds text of at least {}, and {copies}.",
        count(records, "record"),
        size(bytes),
        size(stored_bytes),
        count(min_len as u64, "byte"),
    );
    let json = json!({
        "version": version, "batches": batches, "records": records, "bytes": bytes,
        "stored_bytes": stored_bytes, "min_len": min_len,
        "similar": rule.threshold.to_string().parse::<f64>().ok(), "ngram": rule.ngram.get(),
        "punctuation": rule.punctuation, "identical": rule.identical,
    });
    Answer(text, json)
}

pub(crate) fn run(Args { command }: Args, global: &Global) -> Result<Status> {
    let progress = Progress::new();
    let open = |it: Upkeep| (Catalog::new(it.dir), it.resources.options(global, &progress));
    let answer = match command {
        Command::Add(add) => {
            let mut indexing = Indexing::default();
            (indexing.min_len, indexing.threshold, indexing.ngram) =
                (add.min_len, add.similar, add.ngram);
            indexing.punctuation = add.punctuation.then_some(true);
            let names_words = add.similar.is_some() || add.ngram.is_some() || add.punctuation;
            indexing.identical = (add.identical || names_words).then_some(add.identical);
            let options = add.reading.options(global, &progress);
            Catalog::new(add.dir).add(&add.paths, &options, indexing).map(|batch| {
                match batch.files {
                    0 => Answer("Added nothing.".into(), batch_json(batch)),
                    _ => Answer(format!("Added {}.", contents(batch)), batch_json(batch)),
                }
            })
        }
        Command::Info { dir } => Catalog::new(dir).info().map(|info| describe("", info)),
        Command::Check(upkeep) => {
            let (catalog, options) = open(upkeep);
            catalog.check(&options).map(|info| describe("The catalog is sound: ", info))
        }
        Command::Undo(upkeep) => {
            let (catalog, options) = open(upkeep);
            let removed =
                |batch| Answer(format!("Removed {}.", contents(batch)), batch_json(batch));
            catalog.undo(&options).map(removed)
        }
        Command::Rebuild(upkeep) => {
            let (catalog, options) = open(upkeep);
            let info = catalog.rebuild(&options).and_then(|()| catalog.info());
            info.map(|info| describe("The tables are made again: ", info))
        }
    };
    progress.clear();
    let (Answer(text, json), mut out) = (answer?, terminal::stdout());
    writeln!(out, "{}", if global.json { json.to_string() } else { text })?;
    out.flush()?;
    Ok(Status::Success)
}
