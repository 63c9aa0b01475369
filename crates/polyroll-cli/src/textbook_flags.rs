//! The flags that describe a textbook scheme, for `hash` and `audit`.

use anyhow::{Result, bail};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use polyroll::textbook::{DoubleScheme, Modulus, Order, Scheme, parse_number};

#[derive(clap::Args)]
pub(crate) struct Parameters {
    /// The base of a textbook scheme; give it twice for a double hash
    #[arg(long, value_name = "B", requires = "modulus", value_parser = parse_number)]
    #[arg(allow_hyphen_values = true)]
    base: Vec<u64>,
    /// Its modulus, from 2 to 2^64, written like 1000000007, 1e9+7 or 2^61-1; one for each base
    #[arg(long, value_name = "M", requires = "base", allow_hyphen_values = true)]
    modulus: Vec<Modulus>,
    /// Descending gives the first symbol the highest power, ascending the last [default: descending]
    #[arg(long, requires = "base", value_parser = orders())]
    order: Option<Order>,
}

fn orders() -> impl TypedValueParser<Value = Order> {
    PossibleValuesParser::new(["descending", "ascending"]).try_map(|name| name.parse::<Order>())
}

pub(crate) enum Textbook {
    Single(Box<Scheme>),
    Double(Box<DoubleScheme>),
}

impl Parameters {
    /// The scheme, if the flags were given.
    pub(crate) fn scheme(&self) -> Result<Option<Textbook>> {
        let order = self.order.unwrap_or_default();
        Ok(Some(match (&self.base[..], &self.modulus[..]) {
            ([], []) => return Ok(None),
            (&[base], &[modulus]) => Textbook::Single(Scheme::new(base, modulus, order).into()),
            (&[a, b], &[m, n]) => Textbook::Double(Scheme::double([(a, m), (b, n)], order).into()),
            (bases, moduli) => bail!(
                "got {} --base and {} --modulus: give one of each, or two of each for a double hash",
                bases.len(),
                moduli.len()
            ),
        }))
    }
}
