//! `polyroll clean`.

mod page;
mod text;
mod view;

use std::fmt::Display;
use std::io::Write;
use std::num::{NonZeroU32, NonZeroUsize};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};
use clap::builder::Resettable::Reset;
use polyroll_corpus::clean::{self, Cleaned, KeptLines, Recipe};
use polyroll_corpus::log::Reason;
use polyroll_corpus::similar::Threshold;
use polyroll_corpus::{Summary, TextUnit};

use super::contamination::Leaking;
use super::dataset::{Dataset, one_of, unwrap_closed_pipe};
use super::figures::count;
use super::outcome::Destinations;
use super::similar::Likeness;
use super::{catalog, summary};
use crate::{Global, Status, terminal};
use view::View;

/// Clean a corpus of leaks, copies, boilerplate and repeated passages, with a record of all that goes
///
/// Records that leak a benchmark are dropped, and then near-duplicates. The others lose blocks of lines
/// that many earlier records have, and long passages that repeat. An earlier PATH has priority. Without
/// -o it writes no dataset, and shows what would go. With --json, each record that is dropped or cut is
/// printed as a line.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  polyroll clean crawl/ --html preview.html
  polyroll clean crawl/ --benchmarks evals/ -o clean/ --removed removed/ --log log.jsonl
  polyroll clean week2/ --catalog seen/ -o clean/week2/")]
#[command(mut_arg("against", |it| benchmark(it, "benchmarks", "Drop the records that leak an item of these files; may be repeated").display_order(0)))]
#[command(mut_arg("against_fields", |it| benchmark(it, "benchmark-field", "An item's text; may be repeated [default: the first of question, prompt, problem, instruction, input, query and text]")))]
#[command(mut_arg("against_format", |it| benchmark(it, "benchmark-format", "The format of the benchmarks [default: by their names and first bytes]")))]
#[command(mut_arg("against_id_field", |it| benchmark(it, "benchmark-id-field", "The field by which the log names each item")))]
#[command(mut_arg("against_records", |it| benchmark(it, "benchmark-records", "In a benchmark that is one JSON object, the lists of items")))]
#[command(mut_arg("against_globs", |it| benchmark(it, "benchmark-glob", "The glob for the benchmarks, if it is another; may be repeated")))]
#[command(mut_arg("leak_ngram", |it| it.long("leak-ngram")))]
#[command(mut_arg("threshold", |it| it.long("leak-threshold").short(Reset)))]
#[command(mut_arg("output", |it| it.help("Write the cleaned corpus to this directory, or a single input to -")))]
#[command(mut_group("Leaking", |group| group.requires("against")))]
pub(crate) struct Args {
    /// Drop a record that shares at least T of its runs of words with a kept one
    #[arg(long, value_name = "T|off", default_value = "0.8", value_parser = or_off::<Threshold>, allow_negative_numbers = true)]
    similar: Setting<Threshold>,
    /// Cut blocks of lines that at least K earlier records have
    #[arg(long, value_name = "K|off", default_value = "20", value_parser = count_or_off::<NonZeroU32>, allow_negative_numbers = true)]
    boilerplate: Setting<NonZeroU32>,
    /// Cut runs of whole units that repeat and have at least N bytes
    #[arg(short = 'l', long, value_name = "N|off", default_value = "500", value_parser = count_or_off::<NonZeroUsize>, allow_negative_numbers = true)]
    min_len: Setting<NonZeroUsize>,
    /// The units of such a run
    #[arg(long, value_name = "UNIT", default_value = "lines", value_parser = one_of::<TextUnit>(["lines", "paragraphs", "sentences"]))]
    whole: TextUnit,
    /// Never cut the lines of this file, such as those of a prompt's template
    #[arg(long, value_name = "FILE")]
    keep_lines: Option<PathBuf>,
    /// Drop a record that has lost text and has under N bytes left, white space at the ends aside;
    /// 0 drops none
    #[arg(long, value_name = "N", default_value = "50", allow_negative_numbers = true)]
    min_remaining: u64,
    /// Take the records of this catalog as kept and as earlier, and with -o add to it those that are no
    /// leaks and no copies
    #[arg(long, value_name = "DIR")]
    catalog: Option<PathBuf>,
    #[command(flatten, next_help_heading = "Copies")]
    likeness: Likeness,
    /// Compare the bytes of the strings and not their words, and numbers and booleans too
    #[arg(long, conflicts_with_all = ["similar", "ngram"])]
    identical: bool,
    #[command(flatten, next_help_heading = "Leaks")]
    leaking: Leaking,
    #[command(flatten)]
    destinations: Destinations,
    #[command(flatten)]
    dataset: Dataset,
}

/// Gives a flag of the other side its name here.
fn benchmark(flag: clap::Arg, name: &'static str, help: &'static str) -> clap::Arg {
    flag.long(name).help(help).help_heading("Leaks")
}

/// `None` is `off`.
#[derive(Clone)]
struct Setting<T>(Option<T>);

fn or_off<T: FromStr<Err: Display>>(text: &str) -> Result<Setting<T>, String> {
    let value = (text != "off").then(|| text.parse()).transpose();
    value.map(Setting).map_err(|error| format!("{error}, or off"))
}

fn count_or_off<T: FromStr<Err: Display>>(text: &str) -> Result<Setting<T>, &'static str> {
    or_off(text).map_err(|_| "use a whole number of at least 1, or off")
}

fn kept_lines(path: &Path, dataset: &Dataset, destinations: &Destinations) -> Result<KeptLines> {
    ensure!(path != Path::new("-"), "--keep-lines takes the name of a file");
    ensure!(!destinations.is_page(path), "--html would overwrite the file of --keep-lines");
    let list = clean::read_kept_lines(path, dataset.reading.encoding.unwrap_or_default());
    Ok(KeptLines::new(list.context("--keep-lines")?))
}

pub(crate) fn run(args: Args, global: &Global) -> Result<Status> {
    let Args { likeness, dataset, .. } = args;
    let mut recipe = Recipe::default();
    recipe.checking = args.leaking.checking(likeness.punctuation);
    if args.similar.0.is_none()
        && let Some(flag) = likeness.own_flag()
    {
        bail!("{flag} does not go with --similar off");
    }
    recipe.similar = args.similar.0.map(|threshold| likeness.matching(threshold));
    recipe.similar.iter_mut().for_each(|matching| matching.rule.identical = args.identical);
    (recipe.boilerplate, recipe.min_len) = (args.boilerplate.0, args.min_len.0);
    (recipe.whole, recipe.min_remaining) = (args.whole, args.min_remaining);
    recipe.catalog = args.catalog.clone();
    let kept = args.keep_lines.map(|path| kept_lines(&path, &dataset, &args.destinations));
    recipe.keep_lines = kept.transpose()?.unwrap_or_default();

    let (paths, benchmarks, mut is_written) = (&dataset.paths, dataset.against(), false);
    let mut findings =
        args.destinations.run(&dataset, args.catalog.as_deref(), global, |options, output| {
            let Some(output) = output else {
                recipe.tries_others = !options.spans_only;
                let cleaned = clean::preview(paths, benchmarks, options, &recipe)?;
                return Ok((cleaned, None));
            };
            let (cleaned, summary) = clean::write(paths, benchmarks, options, &recipe, output)?;
            is_written = true;
            let last_words = last_words(&cleaned, &summary, global);
            Ok((cleaned, Some(last_words)))
        })?;
    let cleaned = &findings.found;
    if let Some(most) = findings.most {
        let examples = &cleaned.examples(if findings.page.is_some() {
            most.min(page::EXAMPLES)
        } else {
            text::EXAMPLES
        })?;
        let view = View { cleaned, recipe: &recipe, dataset: &dataset, examples, is_written };
        if let Some(page) = &findings.page {
            page.write(&page::Page { view, most })?;
        }
        if !global.json {
            text::print(view, findings.listed, &mut findings.out)?;
        }
    }
    if global.json {
        print_log(cleaned, &mut findings.out).map_err(unwrap_closed_pipe)?;
    }
    findings.finish().map(|()| Status::Success)
}

/// Says what was written. In JSON that is `dedup`'s summary, with what each step has taken.
fn last_words(cleaned: &Cleaned, summary: &Summary, global: &Global) -> String {
    if !global.json {
        let (records, files) = (summary.output().records, summary.files);
        let added =
            cleaned.batch().map(|it| format!(" Added {} to the catalog.", catalog::contents(it)));
        let (records, files) = (count(records, "record"), count(files, "file"));
        return format!("Wrote {records} in {files}.{}", added.unwrap_or_default());
    }
    let mut json = summary::as_json(summary);
    for step in Reason::STEPS {
        json["steps"][step.to_string()] = summary::amount(cleaned.totals().taken(step));
    }
    if let Some(batch) = cleaned.batch() {
        json["batch"] = catalog::batch_json(batch);
    }
    json.to_string()
}

fn print_log(cleaned: &Cleaned, out: &mut impl Write) -> Result<(), polyroll_corpus::Error> {
    let mut line = Vec::new();
    cleaned.for_each(|entry| {
        line.clear();
        entry.write_json(&mut line);
        terminal::json(out, str::from_utf8(&line).map_err(std::io::Error::other)?)?;
        Ok(out.write_all(b"\n")?)
    })
}
