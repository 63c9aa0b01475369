//! Prints how much of each file repeats text from before it.
//!
//! `cargo run --release --example repeats -- 100 LICENSE-APACHE LICENSE-APACHE`

use std::error::Error;

use polyroll::Scheme;
use polyroll::repeats::{Copies, Finder};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let (min_len, paths) = arguments.split_first().ok_or("usage: repeats MIN_LEN FILE...")?;
    let documents = paths.iter().map(std::fs::read).collect::<Result<Vec<_>, _>>()?;

    let finder = Finder::new(&Scheme::random(), min_len.parse()?)?;
    let mut repeated = vec![0; documents.len()];
    for span in finder.find(&documents, Copies::Later) {
        repeated[span.document] += span.range().len();
    }
    for ((path, text), repeated) in paths.iter().zip(&documents).zip(repeated) {
        println!("{path}: {repeated} of {} bytes", text.len());
    }
    Ok(())
}
