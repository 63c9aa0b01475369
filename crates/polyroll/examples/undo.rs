//! An editor's history: every version is kept for the price of its edit, and a version that equals
//! an earlier one is recognised by its fingerprint.
//!
//! `cargo run --example undo`

use std::collections::HashMap;

use polyroll::Scheme;

fn main() {
    let mut text = Scheme::random().rope(&b"It was a dark and stormy night. ".repeat(1 << 18));
    let mut history = vec![text.clone()];
    let mut versions = HashMap::from([(text.hash(..), 0)]);
    let edits = [
        (9..13, "bright"),
        (4_000_000..4_000_000, "!"),
        (9..15, "dark"),
        (3_999_998..3_999_999, ""),
    ];
    for (range, new) in edits {
        text.replace(range, new.as_bytes());
        let number = history.len();
        match *versions.entry(text.hash(..)).or_insert(number) {
            same if same < number => println!("version {number} is version {same} again"),
            _ => {
                let at = text.lce_with(0, &history[0], 0);
                println!("version {number} first differs from the saved one at byte {at}");
            }
        }
        history.push(text.clone());
    }
}
