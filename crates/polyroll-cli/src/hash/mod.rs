//! `polyroll hash`.

mod read;
mod schemes;
mod symbols;

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use polyroll::Scheme;
use polyroll::strings::TextRange;
use polyroll_corpus::input::Input;
use rayon::prelude::*;

use crate::inputs::{name, walk};
use crate::terminal::{self, Escaped};
use crate::textbook_flags::{Parameters, Textbook};
use crate::{Global, Status};
use schemes::{Answer, Hashing};
use symbols::Symbols;

/// Files that each thread hashes between two printings.
const BATCH: usize = 32;

/// Print each file's digest, or its value under a textbook scheme
///
/// The raw bytes are read: nothing is decompressed or decoded. The digest guards against accidents
/// only: it is not a cryptographic hash.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  polyroll hash disk.img --range 0..4096\n  \
    printf hello | polyroll hash --base 31 --modulus 2^32")]
pub(crate) struct Args {
    /// Files, directories, or - [default: standard input]
    #[arg(value_name = "FILE")]
    paths: Vec<PathBuf>,
    /// Hash only these symbols, counted from 0 and without B; either end may be left out
    #[arg(long, value_name = "A..B", allow_hyphen_values = true)]
    range: Option<TextRange>,
    /// What a symbol is
    #[arg(long, value_enum, default_value = "bytes")]
    symbols: Symbols,
    /// In directories, take only files that match GLOB, or with !GLOB leave them out
    #[arg(long)]
    glob: Vec<String>,
    #[command(flatten)]
    parameters: Parameters,
}

pub(crate) fn run(args: Args, global: &Global) -> Result<Status> {
    let textbook = args.parameters.scheme()?;
    ensure!(textbook.is_none() || global.seed.is_none(), "give --seed or --base, not both");
    match textbook {
        None => hash_all(&Scheme::from_seed(global.seed.unwrap_or(0)), &args, global),
        Some(Textbook::Single(scheme)) => hash_all(&*scheme, &args, global),
        Some(Textbook::Double(scheme)) => hash_all(&*scheme, &args, global),
    }
}

fn hash_all(scheme: &impl Hashing, args: &Args, global: &Global) -> Result<Status> {
    let job = read::Job { scheme, symbols: args.symbols, range: args.range.unwrap_or_default() };
    let hash = |buffer: &mut Vec<u8>, input: Result<Input, _>| {
        let input = input?;
        let fingerprint = job.hash(&input, buffer).with_context(|| name(&input))?;
        anyhow::Ok((input, fingerprint))
    };
    let mut inputs = walk(&args.paths, &args.glob)?.into_iter().peekable();
    let (mut out, mut status) = (terminal::stdout(), Status::Success);
    let on_terminal = io::stdout().is_terminal();
    while inputs.peek().is_some() {
        let batch: Vec<_> = inputs.by_ref().take(BATCH * rayon::current_num_threads()).collect();
        for result in batch.into_par_iter().map_init(read::buffer, hash).collect::<Vec<_>>() {
            match result {
                Ok((input, fingerprint)) => scheme.answers(fingerprint).try_for_each(|answer| {
                    if global.json {
                        write_json(&mut out, input.path(), &answer)
                    } else {
                        write_line(&mut out, input.path(), &answer, on_terminal)
                    }
                })?,
                Err(error) => {
                    out.flush()?;
                    terminal::error(format_args!("{error:#}"));
                    status = Status::Failed;
                }
            }
        }
        out.flush()?;
    }
    Ok(status)
}

fn write_json(out: &mut impl Write, path: &Path, answer: &Answer) -> io::Result<()> {
    let Answer { len, value, base, modulus, digest } = answer;
    out.write_all(br#"{"path":"#)?;
    terminal::json_string(out, path.as_os_str().as_encoded_bytes())?;
    write!(out, r#","len":{len},"value":"{value}","#)?;
    write!(out, r#""base":"{base}","modulus":"{modulus}""#)?;
    digest.map_or(Ok(()), |digest| write!(out, r#","digest":"{digest:016x}""#))?;
    writeln!(out, "}}")
}

/// Writes a line as `sha256sum` does: a backslash in front says that the name has escapes.
fn write_line(
    out: &mut impl Write,
    path: &Path,
    answer: &Answer,
    terminal: bool,
) -> io::Result<()> {
    let raw = path.as_os_str().as_encoded_bytes();
    let mut name = Vec::with_capacity(raw.len());
    for &byte in raw {
        match byte {
            b'\\' | b'\n' | b'\r' => name.extend(byte.escape_ascii()),
            _ => name.push(byte),
        }
    }
    if terminal {
        name = Escaped(&String::from_utf8_lossy(&name)).to_string().into();
    }
    if name != raw {
        out.write_all(b"\\")?;
    }
    match answer.digest {
        Some(digest) => write!(out, "{digest:016x}  ")?,
        None => write!(out, "{}  ", answer.value)?,
    }
    out.write_all(&name)?;
    writeln!(out)
}
