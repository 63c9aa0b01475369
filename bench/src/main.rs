//! Runs polyroll beside its peers, compares the answers and prints the ratios.

mod buckets;
mod catalog;
mod clean;
mod contamination;
mod corpus;
mod datasets;
mod exact_join;
mod fingerprints;
mod gains;
mod grid;
mod harness;
mod lines;
mod previous;
mod python;
mod repeats;
mod rope;
mod score;
mod shapes;
mod similar;
mod strings;
mod threads;

use anyhow::{Context, Result, bail};

use harness::Bench;

type Group = fn(&Bench) -> Result<()>;

const GROUPS: [(&str, Group); 18] = [
    ("fingerprints", fingerprints::run),
    ("repeats", repeats::run),
    ("corpus", corpus::run),
    ("datasets", datasets::run),
    ("similar", similar::run),
    ("contamination", contamination::run),
    ("clean", clean::run),
    ("catalog", catalog::run),
    ("buckets", buckets::run),
    ("shapes", shapes::run),
    ("gains", gains::run),
    ("threads", threads::run),
    ("previous", previous::run),
    ("strings", strings::run),
    ("rope", rope::run),
    ("lines", lines::run),
    ("grid", grid::run),
    ("python", python::run),
];

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    // A peer that is a library runs as a process of its own when whole processes are compared.
    match arguments.split_first() {
        Some((first, rest)) if first == "--repeats-peer" => return repeats::peer(rest),
        Some((first, rest)) if first == "--lines-peer" => return lines::peer(rest),
        Some((first, rest)) if first == "--strings-child" => return strings::child(rest),
        _ => {}
    }
    let (corpora, chosen) =
        arguments.split_first().context("usage: polyroll-bench CORPORA [GROUP[:WORD]]...")?;
    let mut chosen: Vec<_> =
        chosen.iter().map(|name| name.split_once(':').unwrap_or((name, ""))).collect();
    if chosen.is_empty() {
        chosen = GROUPS.map(|(name, _)| (name, "")).into();
    }
    for (name, filter) in chosen {
        let Some((_, run)) = GROUPS.iter().find(|group| group.0 == name) else {
            bail!("no group {name:?}: use {}", GROUPS.map(|group| group.0).join(", "));
        };
        println!("\n## {name}\n\n| Work | polyroll | Peer | Peer's | Ratio | Target |");
        println!("| --- | --- | --- | --- | --- | --- |");
        run(&Bench::new(corpora, filter)?).with_context(|| name.to_string())?;
    }
    Ok(())
}
