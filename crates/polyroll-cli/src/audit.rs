//! `polyroll audit`.

use std::io::{self, Write};

use anyhow::{Context, Result};
use polyroll::textbook::{Audit, Method, Verdict};
use serde_json::json;

use crate::textbook_flags::{Parameters, Textbook};
use crate::{Global, Status, positive, terminal};

/// Say whether a textbook hash's parameters are safe, and show two strings that collide under them
///
/// The two strings are the last two lines of the output. They have been hashed and compared.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  polyroll audit --base 131 --modulus 1e9+7 --len 1e5")]
#[command(mut_arg("base", |arg| arg.required(true)), mut_arg("modulus", |arg| arg.required(true)))]
pub(crate) struct Args {
    #[command(flatten)]
    parameters: Parameters,
    /// The length of the strings that are compared
    #[arg(long, value_name = "N", default_value = "1e6", value_parser = positive())]
    len: u64,
    /// How many pairs are compared; m strings in one set make m(m-1)/2
    #[arg(long, value_name = "Q", default_value = "1e6", value_parser = positive())]
    pairs: u64,
}

pub(crate) fn run(args: Args, global: &Global) -> Result<Status> {
    let audit = match args.parameters.scheme()?.context("give --base and --modulus")? {
        Textbook::Single(scheme) => scheme.audit(args.len, args.pairs),
        Textbook::Double(scheme) => scheme.audit(args.len, args.pairs),
    };
    let mut out = terminal::stdout();
    if global.json {
        let collision = audit.collision.as_ref();
        let object = json!({
            "bound": audit.bound,
            "verdict": verdict_token(audit.verdict),
            "advice": audit.verdict.to_string(),
            "collision": collision.map(|collision| &collision.strings[..]),
            "method": collision.map(|collision| method_token(collision.method)),
        });
        writeln!(out, "{object}")?;
    } else {
        describe(&mut out, &audit, &args)?;
    }
    out.flush()?;
    Ok(Status::Success)
}

fn verdict_token(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::PowerOfTwo => "power-of-two",
        Verdict::TinyModulus => "tiny-modulus",
        Verdict::Composite => "composite",
        Verdict::DegenerateBase => "degenerate-base",
        Verdict::SmallModulus => "small-modulus",
        Verdict::SmallBase => "small-base",
        Verdict::KnownBase => "known-base",
        _ => "other",
    }
}

fn method_token(method: Method) -> &'static str {
    match method {
        Method::IgnoredSymbol => "ignored-symbol",
        Method::ThueMorse => "thue-morse",
        Method::Birthday => "birthday",
        Method::Tree => "tree",
        Method::Nested => "nested",
        _ => "other",
    }
}

fn describe(out: &mut impl Write, audit: &Audit, Args { len, pairs, .. }: &Args) -> io::Result<()> {
    writeln!(out, "{}", audit.verdict)?;
    write!(out, "Chance of a false match in {pairs} pairs of length {len}, at a random base: ")?;
    match audit.bound {
        None => writeln!(out, "no bound")?,
        Some(bound @ (0.0 | 1.0)) => writeln!(out, "at most {bound}")?,
        Some(bound) => writeln!(out, "at most {bound:.2e}")?,
    }
    let Some(collision) = &audit.collision else {
        return writeln!(out, "No collision was found that is short enough to print.");
    };
    let [a, b] = &collision.strings;
    writeln!(out, "A collision of length {}, by {}:\n{a}\n{b}", a.len(), collision.method)
}
