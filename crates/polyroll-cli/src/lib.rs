//! The `polyroll` command, as a function, so that the Python package can offer it too.

mod audit;
mod corpus;
mod find;
mod grid;
mod hash;
mod inputs;
mod line_output;
mod string;
mod terminal;
mod textbook_flags;
mod threads;
mod uniq;

use std::ffi::OsString;
use std::io::Write;
use std::num::{IntErrorKind, NonZeroUsize};

use anyhow::{Context, Result};
use clap::builder::TypedValueParser;
use clap::{CommandFactory, Parser, Subcommand};
use polyroll::textbook::parse_number;
use polyroll::{Kernel, Scheme};

use corpus::{catalog, clean, contamination, dedup, locate, repeats, similar};

/// Clean datasets of leaks, copies, boilerplate and repeated text; search and fingerprint text and grids
#[derive(Parser)]
#[command(name = "polyroll", version, max_term_width = 100)]
#[command(after_help = "Example:\n  polyroll clean crawl/ -o clean/")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    global: Global,
}

/// The options of every command.
#[derive(clap::Args)]
#[command(next_help_heading = "Options of every command", next_display_order = 900)]
struct Global {
    /// Print JSON Lines
    #[arg(long, global = true)]
    json: bool,
    /// Use up to N threads [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = threads)]
    threads: Option<usize>,
    /// Derive the base from N [default: a random base, but 0 for `hash`]
    #[arg(long, global = true, value_name = "N")]
    seed: Option<u64>,
}

impl Global {
    fn scheme(&self) -> Scheme {
        self.seed.map_or_else(Scheme::random, Scheme::from_seed)
    }
}

fn threads(text: &str) -> Result<usize, String> {
    match text.parse::<NonZeroUsize>() {
        Ok(count) => Ok(count.get()),
        Err(error) if *error.kind() == IntErrorKind::PosOverflow => Ok(usize::MAX),
        Err(_) => Err("use a whole number of at least 1".into()),
    }
}

/// Parses a count of at least 1, which may be written like `1e6` or `2^20`.
fn positive() -> impl TypedValueParser<Value = u64> {
    parse_number.try_map(|count| if count > 0 { Ok(count) } else { Err("it must be at least 1") })
}

#[derive(Subcommand)]
enum Command {
    Clean(clean::Args),
    Repeats(repeats::Args),
    Dedup(dedup::Args),
    Similar(similar::Args),
    Contamination(contamination::Args),
    Catalog(catalog::Args),
    Locate(locate::Args),
    Find(find::Args),
    Uniq(uniq::Args),
    String(string::Args),
    Hash(hash::Args),
    Audit(audit::Args),
    Grid(grid::Args),
    /// Print a script that completes polyroll's arguments in a shell
    #[command(after_help = "Example:\n  source <(polyroll completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Write a manual page for each command
    #[command(after_help = "Example:\n  polyroll man ~/.local/share/man/man1")]
    Man {
        /// The directory to write them in
        dir: std::path::PathBuf,
    },
}

/// How a command ended, unless with an error.
#[derive(Clone, Copy)]
enum Status {
    Success = 0,
    NothingFound = 1,
    /// The command went on after errors, which it has printed.
    Failed = 2,
}

/// Runs the command with these arguments, the first being its name, and returns its exit status.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    polyroll_corpus::silence_decoder_panics();
    let cli = match Cli::try_parse_from(arguments) {
        Ok(cli) => cli,
        Err(error) => {
            // There is nowhere left to report a failure to print.
            let _ = error.print();
            return error.exit_code() as u8;
        }
    };
    let status = match execute(cli) {
        Ok(status) => status,
        Err(error) if terminal::is_closed_pipe(&error) => Status::Success,
        Err(error) => {
            terminal::error(format_args!("{error:#}"));
            Status::Failed
        }
    };
    status as u8
}

fn execute(Cli { command, global }: Cli) -> Result<Status> {
    Kernel::from_env().context("POLYROLL_KERNEL")?;
    let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
    // Far more threads than cores only take long to start.
    let threads = global.threads.map_or(cores, |asked| asked.min((4 * cores).max(16)));
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.min(threads::most()));
    pool.build().context("cannot start the threads: try fewer --threads")?.install(|| match command
    {
        Command::Clean(args) => clean::run(args, &global),
        Command::Repeats(args) => repeats::run(args, &global),
        Command::Similar(args) => similar::run(args, &global),
        Command::Contamination(args) => contamination::run(args, &global),
        Command::Dedup(args) => dedup::run(args, &global),
        Command::Catalog(args) => catalog::run(args, &global),
        Command::Locate(args) => locate::run(args, &global),
        Command::Find(args) => find::run(args, &global),
        Command::Uniq(args) => uniq::run(args, &global),
        Command::String(args) => string::run(args, &global),
        Command::Hash(args) => hash::run(args, &global),
        Command::Audit(args) => audit::run(args, &global),
        Command::Grid(args) => grid::run(args, &global),
        Command::Completions { shell } => {
            // The generator panics if a write fails, so it gets a buffer.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "polyroll", &mut script);
            let mut out = terminal::stdout();
            out.write_all(&script)?;
            out.flush()?;
            Ok(Status::Success)
        }
        Command::Man { dir } => {
            std::fs::create_dir_all(&dir)
                .and_then(|()| clap_mangen::generate_to(Cli::command(), &dir))
                .with_context(|| dir.display().to_string())?;
            Ok(Status::Success)
        }
    })
}
