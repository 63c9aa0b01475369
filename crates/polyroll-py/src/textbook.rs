//! Textbook schemes, for `textbook.py`.

use polyroll::textbook::{self, DoubleScheme, Modulus};
use pyo3::prelude::*;

use crate::arguments::{Natural, Position, range};
use crate::errors::value_error;
use crate::fingerprint::{Width, either};
use crate::text::{Text, with_symbols};
use crate::{long_call, memory};

#[pyclass(module = "polyroll._polyroll", frozen)]
pub(crate) struct TextbookScheme(Width<textbook::Scheme, DoubleScheme>);

/// The bound, the verdict and the collision.
type Audit = (Option<f64>, String, Option<(String, String)>);

#[pymethods]
impl TextbookScheme {
    /// Bases and moduli come in any notation of the command line.
    #[new]
    fn new(pairs: Vec<(String, String)>, order: &str) -> PyResult<Self> {
        let order = order.parse().map_err(value_error)?;
        let parse = |(base, modulus): &(String, String)| -> PyResult<(u64, Modulus)> {
            let refusal = |error| value_error(format!("base {base}: {error}"));
            let base = textbook::parse_number(base).map_err(refusal)?;
            Ok((base, modulus.parse().map_err(|it| value_error(format!("{modulus}: {it}")))?))
        };
        match pairs.iter().map(parse).collect::<PyResult<Vec<_>>>()?[..] {
            [(base, modulus)] => {
                Ok(Self(Width::Narrow(textbook::Scheme::new(base, modulus, order))))
            }
            [first, second] => Ok(Self(Width::Wide(DoubleScheme::double([first, second], order)))),
            _ => Err(value_error("a scheme has one base and modulus, or two of each")),
        }
    }

    fn parameters(&self) -> (Vec<u64>, Vec<u128>) {
        either!(&self.0, scheme => (scheme.bases().into(), scheme.moduli().map(Modulus::get).into()))
    }

    fn hash(&self, py: Python<'_>, text: Text) -> PyResult<(usize, Vec<u64>)> {
        let (scheme, len) = (self.0.clone(), text.len());
        long_call::run(py, len, move |_| {
            (len, either!(scheme, s => with_symbols!(text, all => s.hash(all).values().into())))
        })
    }

    fn index(&self, py: Python<'_>, text: Text) -> PyResult<TextbookIndex> {
        memory::probe(text.len() as u64 * 16 * self.parameters().0.len() as u64)?;
        let scheme = self.0.clone();
        long_call::run(py, text.len(), move |_| {
            TextbookIndex(with_symbols!(text, symbols => match scheme {
                Width::Narrow(scheme) => Width::Narrow(scheme.index(symbols)),
                Width::Wide(scheme) => Width::Wide(scheme.index(symbols)),
            }))
        })
    }

    fn audit(&self, py: Python<'_>, len: Natural, pairs: Natural) -> PyResult<Audit> {
        let scheme = self.0.clone();
        let audit =
            long_call::run(py, usize::MAX, move |_| either!(scheme, s => s.audit(len.0, pairs.0)))?;
        Ok((audit.bound, audit.verdict.to_string(), audit.collision.map(|it| it.strings.into())))
    }
}

#[pyclass(module = "polyroll._polyroll", frozen)]
pub(crate) struct TextbookIndex(Width<textbook::Index, textbook::Index<2>>);

#[pymethods]
impl TextbookIndex {
    fn hash(&self, start: Position, end: Position) -> PyResult<(usize, Vec<u64>)> {
        let range = range((start, end), self.__len__())?;
        Ok((range.len(), either!(&self.0, index => index.hash(range).values().into())))
    }

    fn __len__(&self) -> usize {
        either!(&self.0, index => index.len())
    }
}
