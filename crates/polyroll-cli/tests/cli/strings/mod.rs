//! The `string`, `hash` and `audit` commands.

mod audit;
mod hash;
mod string;

/// Splits a command line at its spaces.
fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

/// The descending polynomial's value, by the definition.
fn polynomial(
    symbols: impl IntoIterator<Item = impl Into<u128>>,
    base: u128,
    modulus: u128,
) -> u128 {
    symbols.into_iter().fold(0, |value, symbol| (value * base + symbol.into()) % modulus)
}
