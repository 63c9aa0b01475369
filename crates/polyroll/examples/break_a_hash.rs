//! Makes a test that fails a contest solution's double hash.
//!
//! `cargo run --example break_a_hash`

use polyroll::textbook::{Modulus, Order, Scheme};

fn main() {
    let parameters = [(131, Modulus::BILLION_7), (137, Modulus::BILLION_9)];
    let scheme = Scheme::double(parameters, Order::Descending);
    let audit = scheme.audit(100_000, 100_000);
    println!("{}", audit.verdict);

    let collision = audit.collision.expect("two small moduli have a short collision");
    for string in &collision.strings {
        let values = scheme.hash(string.as_bytes()).values();
        let ours = polyroll::Scheme::from_seed(0).hash(string.as_bytes());
        println!("textbook {values:?}, polyroll {ours}");
    }
}
