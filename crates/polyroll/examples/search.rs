//! Prints where any of the arguments occurs in standard input, which may be of any size.
//!
//!     printf 'she sells sea shells' | cargo run --example search -- she sea hell

use std::error::Error;
use std::io::{self, BufRead};

use polyroll::Scheme;
use polyroll::search::{Match, Searcher};

fn main() -> Result<(), Box<dyn Error>> {
    let patterns: Vec<String> = std::env::args().skip(1).collect();
    let searcher = Searcher::new(&Scheme::random(), &patterns)?;
    let print = |found: Match<u64>| println!("{:?} {}", found.range(), patterns[found.pattern]);

    let (mut stream, mut input) = (searcher.stream(), io::stdin().lock());
    while let piece @ [_, ..] = input.fill_buf()? {
        stream.update(piece, print);
        let len = piece.len();
        input.consume(len);
    }
    stream.finish(print);
    Ok(())
}
