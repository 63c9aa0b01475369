//! `polyroll find`.

mod printer;

use std::ffi::OsString;
use std::num::IntErrorKind;
use std::path::PathBuf;

use anyhow::{Context, Result};
use polyroll::memory;
use polyroll_corpus::input::{Encoding, Input};
use polyroll_corpus::lines::{FindEvent, FindOptions, FinderBuilder, Report};

use crate::inputs::{self, InputArgs, warn_about};
use crate::line_output::Output;
use crate::{Global, Status};
use printer::Printer;

/// Print the lines that hold any of some fixed patterns, or of millions
///
/// Prints and exits as `grep -raF` does: with status 0 if a line was selected, 1 if none was, and 2
/// after an error. LF and CRLF both end a line.
#[derive(clap::Args)]
#[command(args_override_self = true, disable_help_flag = true)]
#[command(override_usage = "polyroll find [OPTIONS] PATTERN [PATH]...
       polyroll find [OPTIONS] (-e PATTERN | -f FILE)... [PATH]...")]
#[command(after_help = "Example:\n  polyroll find -n -f blocked-hosts.txt logs/")]
pub(crate) struct Args {
    /// The pattern, unless -e or -f is given; then files, directories or - [default: standard input]
    #[arg(value_name = "PATTERN|PATH")]
    operands: Vec<OsString>,
    /// Look for PATTERN; may be repeated
    #[arg(short = 'e', long = "pattern", value_name = "PATTERN", allow_hyphen_values = true)]
    #[arg(visible_alias = "regexp")]
    patterns: Vec<OsString>,
    /// Look for each line of FILE; may be repeated
    #[arg(short = 'f', long = "file", value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Ignore letter case
    #[arg(short, long)]
    ignore_case: bool,
    /// Match whole lines only
    #[arg(short = 'x', long, visible_alias = "line-regexp")]
    whole_line: bool,
    /// Match whole words only: no letter, digit or underscore is next to the match
    #[arg(short = 'w', long, visible_alias = "word-regexp")]
    whole_word: bool,
    /// Match any rotation of a pattern's characters
    #[arg(long)]
    cyclic: bool,
    /// Select the lines that do not match
    #[arg(short = 'v', long)]
    invert_match: bool,
    /// Print only how many lines of each file are selected
    #[arg(short, long)]
    count: bool,
    /// Print only the names of the files with a selected line
    #[arg(short = 'l', long, overrides_with = "files_without_match")]
    files_with_matches: bool,
    /// Print only the names of the files with no selected line
    #[arg(short = 'L', long)]
    files_without_match: bool,
    /// Print only the matches, one to a line: the leftmost, the longest, and none that overlap
    #[arg(short, long)]
    only_matching: bool,
    /// Stop reading a file after N selected lines
    #[arg(short, long, value_name = "N", allow_negative_numbers = true, value_parser = most_lines)]
    max_count: Option<u64>,
    /// Print N lines after each selected one
    #[arg(short = 'A', long, value_name = "N", allow_negative_numbers = true, value_parser = lines)]
    after_context: Option<u64>,
    /// Print N lines before each selected one
    #[arg(short = 'B', long, value_name = "N", allow_negative_numbers = true, value_parser = lines)]
    before_context: Option<u64>,
    /// Print N lines before and after each selected one
    #[arg(short = 'C', long, value_name = "N", allow_negative_numbers = true, value_parser = lines)]
    context: Option<u64>,
    /// Print each line's number before it
    #[arg(short = 'n', long)]
    line_number: bool,
    /// Print the file's name before each line or count [default: for several files]
    #[arg(short = 'H', long, overrides_with = "no_filename")]
    with_filename: bool,
    /// Print no file's name before lines and counts
    #[arg(short = 'h', long)]
    no_filename: bool,
    /// Print nothing, and exit with status 0 at the first selected line
    #[arg(short, long)]
    quiet: bool,
    // These three of grep's flags ask for what is always done.
    #[arg(short = 'F', long = "fixed-strings", hide = true)]
    _fixed_strings: bool,
    #[arg(short = 'r', long = "recursive", hide = true)]
    _recursive: bool,
    #[arg(short = 'a', long = "text", hide = true)]
    _text: bool,
    #[command(flatten)]
    inputs: InputArgs,
    /// Print help
    #[arg(long, action = clap::ArgAction::Help)]
    help: Option<bool>,
}

/// A number too large to count to is as good as the largest.
fn lines(text: &str) -> Result<u64, &'static str> {
    text.parse().or_else(|error: std::num::ParseIntError| match error.kind() {
        IntErrorKind::PosOverflow => Ok(u64::MAX),
        _ => Err("expected a number of lines"),
    })
}

/// To grep, a negative number is no limit.
fn most_lines(text: &str) -> Result<u64, &'static str> {
    let count = lines(text.strip_prefix('-').unwrap_or(text))?;
    Ok(if text.starts_with('-') && count > 0 { u64::MAX } else { count })
}

pub(crate) fn run(args: Args, global: &Global) -> Result<Status> {
    let report = args.report(global.json)?;
    let mut operands = args.operands.iter();
    let mut patterns = args.patterns.iter().collect::<Vec<_>>();
    if patterns.is_empty() && args.files.is_empty() {
        patterns.push(operands.next().context("no pattern: give one, or use -e or -f")?);
    }
    let builder = args.read_patterns(&patterns, args.inputs.encoding())?;
    let (quiet, without) = (args.quiet, args.files_without_match && !args.quiet);
    // Like grep, this then opens no file.
    if args.max_count == Some(0) && !without {
        return Ok(Status::NothingFound);
    }
    let paths: Vec<PathBuf> = operands.map(PathBuf::from).collect();
    let (inputs, failed) = args.inputs.inputs(&paths)?;
    memory::probe(builder.memory_needed(report)).with_context(|| args.pattern_sources())?;
    let finder = builder.build(&global.scheme(), report);

    let several = paths.len() > 1 || paths.iter().any(|path| path.is_dir());
    let (named, output) = (args.with_filename || several && !args.no_filename, Output::new());
    let mut printer = Printer { output, report, named, quiet, without, found: false, failed };
    // Like grep, this does not even print counts when nothing can be selected.
    if without || args.invert_match || !finder.is_empty() {
        let print = |input: &Input, event: FindEvent| printer.print(input, event);
        let searched = finder.run(&inputs, args.inputs.encoding(), print);
        if quiet && printer.found {
            return Ok(Status::Success);
        }
        searched?;
    }
    Ok(match printer {
        Printer { failed: true, .. } => Status::Failed,
        Printer { found: true, .. } => Status::Success,
        _ => Status::NothingFound,
    })
}

impl Args {
    fn report(&self, json: bool) -> Result<Report> {
        let invert = self.invert_match;
        if self.quiet {
            return Ok(Report::Any { invert });
        }
        if json {
            let flags = [
                (self.count, "-c"),
                (invert, "-v"),
                (self.files_with_matches, "-l"),
                (self.files_without_match, "-L"),
                (self.after_context.is_some(), "-A"),
                (self.before_context.is_some(), "-B"),
                (self.context.is_some(), "-C"),
            ];
            if let Some((_, flag)) = flags.into_iter().find(|flag| flag.0) {
                anyhow::bail!("--json lists occurrences, and does not combine with {flag}");
            }
            return Ok(Report::Occurrences);
        }
        Ok(match self {
            Self { files_with_matches: true, .. } | Self { files_without_match: true, .. } => {
                Report::Any { invert }
            }
            Self { count: true, .. } => Report::Count { invert },
            _ => Report::Lines { invert, numbered: self.line_number },
        })
    }

    /// What an error calls the patterns as a whole.
    fn pattern_sources(&self) -> String {
        let names: Vec<_> = self.files.iter().map(|path| inputs::name(&Input::new(path))).collect();
        if names.is_empty() { "the patterns".into() } else { names.join(", ") }
    }

    fn read_patterns(&self, patterns: &[&OsString], encoding: Encoding) -> Result<FinderBuilder> {
        let mut options = FindOptions::default();
        options.ignore_case = self.ignore_case;
        options.whole_line = self.whole_line;
        options.whole_word = self.whole_word;
        options.cyclic = self.cyclic;
        options.only_matching = self.only_matching;
        options.max_count = self.max_count;
        options.before = self.before_context.or(self.context);
        options.after = self.after_context.or(self.context);
        let mut builder = FinderBuilder::new(options);
        patterns.iter().try_for_each(|pattern| builder.add(pattern.as_encoded_bytes()))?;
        for input in self.files.iter().map(Input::new) {
            let file = builder.add_file(&input, encoding)?;
            let warn =
                |line, message: &str| warn_about(&input, format_args!("line {line}: {message}"));
            if let Some(misreading) = file.misreading {
                warn_about(&input, misreading);
                continue;
            }
            if file.garbled {
                let advice = "if it is UTF-8, begin it with a byte-order mark, or use -e";
                warn_about(
                    &input,
                    format_args!("valid UTF-8, but --encoding changed its patterns: {advice}"),
                );
            }
            match file.blank[..] {
                [] => {}
                [line] => warn(line, "skipped a blank line"),
                [line, ..] => warn(line, &format!("skipped {} blank lines", file.blank.len())),
            }
            if let Some(line) = file.not_utf8.filter(|_| encoding == Encoding::default()) {
                warn(
                    line,
                    "not UTF-8, so sought byte for byte: name the --encoding, or use `none`",
                );
            }
            if let Some(line) = file.lone_cr {
                warn(line, "a CR is part of the pattern, as only LF and CRLF end a line");
            }
        }
        Ok(builder)
    }
}
