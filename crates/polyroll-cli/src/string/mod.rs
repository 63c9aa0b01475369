//! `polyroll string`.

mod compare;
mod text;
mod whole;

use std::ffi::OsString;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use polyroll::memory;
use polyroll::strings;
use polyroll_corpus::input::{Encoding, Input};

use crate::{Global, Status, positive, terminal};
use text::{Shown, Text};
use whole::Printer;

/// Solve a classic problem on one string: palindromes, rotations, suffixes, common substrings
///
/// The string is a file, standard input or --text, less one final line end. Positions count Unicode
/// characters from 0, and a range A..B leaves out B.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  polyroll string palindromes --text banana")]
#[command(subcommand_value_name = "OPERATION", subcommand_help_heading = "Operations")]
pub(crate) struct Args {
    #[command(subcommand)]
    operation: Operation,
    /// Take STRING in place of a file
    #[arg(long, global = true, value_name = "STRING", allow_hyphen_values = true)]
    text: Vec<OsString>,
    /// Count bytes, not characters
    #[arg(long, global = true)]
    bytes: bool,
    /// Decode files from this encoding, or `none` [default: UTF-8, or as a byte-order mark says]
    #[arg(long, global = true, value_name = "LABEL")]
    encoding: Option<Encoding>,
}

#[derive(clap::Subcommand)]
enum Operation {
    /// Order two ranges, and measure their common prefix
    #[command(override_usage = "polyroll string compare [OPTIONS] [FILE] <A..B> <C..D>\n       \
        polyroll string compare [OPTIONS] [FILE] --queries <FILE>")]
    #[command(after_help = "Example:\n  polyroll string compare --text banana 1..4 3..6")]
    Compare(compare::Args),
    /// For each position, the length of the longest prefix that also starts there
    #[command(after_help = "Example:\n  polyroll string z --text aabaaab")]
    Z(Source),
    /// Count the palindromes, and find the leftmost longest
    #[command(after_help = "Example:\n  polyroll string palindromes --text banana --all")]
    Palindromes {
        #[command(flatten)]
        source: Source,
        /// Also print the longest length around each symbol and each gap between two
        #[arg(long)]
        all: bool,
    },
    /// Find where the least rotation starts
    #[command(after_help = "Example:\n  polyroll string rotations --text banana --all")]
    Rotations {
        #[command(flatten)]
        source: Source,
        /// Also print the start of every rotation, least first
        #[arg(long)]
        all: bool,
    },
    /// Print the start of every suffix, least first
    #[command(after_help = "Example:\n  polyroll string suffixes --text banana")]
    Suffixes(Source),
    /// Count the distinct non-empty substrings
    #[command(after_help = "Example:\n  polyroll string distinct genome.txt --len 21")]
    Distinct {
        #[command(flatten)]
        source: Source,
        /// Count only those of length K
        #[arg(long, value_name = "K", value_parser = positive())]
        len: Option<u64>,
    },
    /// Find the longest substring of two strings, or the longest that one string has twice
    #[command(after_help = "Example:\n  polyroll string common draft.txt final.txt")]
    Common {
        #[command(flatten)]
        source: Source,
        /// The file with the second string
        #[arg(value_name = "FILE")]
        second: Option<PathBuf>,
    },
}

#[derive(clap::Args)]
struct Source {
    /// The file with the string, or - [default: standard input]
    file: Option<PathBuf>,
}

pub(crate) fn run(args: Args, global: &Global) -> Result<Status> {
    let texts = args.read()?;
    let name = Vec::from_iter(texts.iter().map(|text| text.name.as_str())).join(" and ");
    // ASCII has the same positions either way, and bytes are quicker.
    if args.bytes || texts.iter().all(|text| text.bytes().is_ascii()) {
        args.answer(&name, &Vec::from_iter(texts.iter().map(Text::bytes)), global)?;
    } else {
        let chars = texts.iter().map(Text::chars).collect::<Result<Vec<_>>>()?;
        args.answer(&name, &Vec::from_iter(chars.iter().map(Vec::as_slice)), global)?;
    }
    Ok(Status::Success)
}

impl Operation {
    /// Estimates the bytes that the answer takes, besides the strings.
    fn memory_needed<S>(&self, texts: &[&[S]]) -> u64 {
        use memory::Operation::*;

        let len: usize = texts.iter().map(|text| text.len()).sum();
        let operation = match self {
            Self::Compare(_) => return memory::for_index(len, size_of::<S>(), 2),
            Self::Distinct { len: Some(window), .. } if *window > len as u64 => return 0,
            Self::Z(_) => ZArray,
            Self::Palindromes { .. } => Palindromes,
            Self::Rotations { all: false, .. } => LeastRotation,
            Self::Rotations { all: true, .. } => RotationOrder,
            Self::Common { .. } if texts.len() > 1 => LongestCommon,
            Self::Suffixes(_) | Self::Distinct { .. } | Self::Common { .. } => SuffixOrder,
        };
        operation.memory_needed(len, size_of::<S>())
    }
}

impl Args {
    /// Reads the string, or for `common` perhaps two: files first, then `--text`.
    fn read(&self) -> Result<Vec<Text>> {
        use Operation::*;
        let (mut files, stdin_is_taken): (Vec<&Path>, _) = match &self.operation {
            Compare(args) => args.split().map(|(files, queries)| (files, queries.reads_stdin()))?,
            Common { source, second } => {
                (source.file.iter().chain(second).map(PathBuf::as_path).collect(), false)
            }
            Z(source)
            | Suffixes(source)
            | Palindromes { source, .. }
            | Rotations { source, .. }
            | Distinct { source, .. } => (source.file.as_deref().into_iter().collect(), false),
        };
        let count = files.len() + self.text.len();
        let (most, wanted) = if let Common { .. } = self.operation {
            (2, "one or two strings")
        } else {
            (1, "one string")
        };
        ensure!(count <= most, "this operation takes {wanted}, from FILE or --text, not {count}");
        if count == 0 {
            files.push(Path::new("-"));
        }
        let readers = files.iter().filter(|file| Input::new(file).is_stdin()).count();
        ensure!(
            readers + usize::from(stdin_is_taken) <= 1,
            "standard input can be read only once: name a file, or use --text"
        );
        let files = files.iter().map(|path| Text::read(path, self.encoding.unwrap_or_default()));
        files.chain(self.text.iter().map(|text| Ok(Text::from_argument(text)))).collect()
    }

    fn answer<S: Shown>(&self, name: &str, texts: &[&[S]], global: &Global) -> Result<()> {
        let mut print = Printer { out: terminal::stdout(), json: global.json };
        let text = texts[0];
        memory::probe(self.operation.memory_needed(texts)).with_context(|| name.to_owned())?;
        match &self.operation {
            Operation::Compare(args) => {
                let (_, queries) = args.split()?;
                let pairs = queries.pairs(name, text.len(), self.encoding.unwrap_or_default())?;
                compare::answer(&mut print.out, text, pairs, global)?;
            }
            Operation::Z(_) => print.list("z", &strings::z_array(text))?,
            Operation::Palindromes { all, .. } => print.palindromes(text, *all)?,
            Operation::Rotations { all, .. } => print.rotations(text, *all)?,
            Operation::Suffixes(_) => print.list("order", &strings::suffix_order(text))?,
            Operation::Distinct { len, .. } => print.count(match *len {
                Some(len) => {
                    strings::distinct_windows(text, len.try_into().unwrap_or(usize::MAX)) as u128
                }
                None => strings::distinct_substrings(text),
            })?,
            Operation::Common { .. } => {
                let found = match texts.get(1) {
                    Some(second) => strings::longest_common(text, second),
                    None => strings::longest_repeated(text),
                };
                print.common(text, found)?;
            }
        }
        Ok(print.out.flush()?)
    }
}
