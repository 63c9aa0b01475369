//! Schemes, their algebra, windows and streams.

use std::sync::LazyLock;

use numpy::prelude::*;
use numpy::{Element, PyUntypedArray};
use polyroll::{Symbol, WideScheme};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString, PyTuple};

use crate::arguments::Natural;
use crate::errors::value_error;
use crate::fingerprint::{Fingerprint, Width, either, joined};
use crate::text::{Text, symbol_array, with_symbols};
use crate::{arrays, long_call};

/// The symbols hashed in one step: a few milliseconds of work.
const STEP: usize = 1 << 22;

/// For all that is given no scheme, so that its fingerprints agree within a process.
pub(crate) static DEFAULT: LazyLock<polyroll::Scheme> = LazyLock::new(polyroll::Scheme::random);

/// A way to fingerprint strings: a base, modulo 2**61 - 1.
///
/// Without a seed the base is unpredictable, and `collision_bound` holds on any input. A seed gives
/// the same base on every platform and in every release, and guards against accidents only. A wide
/// scheme has two bases, which squares the bound. This is not a cryptographic hash.
///
/// >>> scheme = Scheme(7)
/// >>> scheme.concat(scheme.hash("abra"), scheme.hash("cadabra")) == scheme.hash("abracadabra")
/// True
#[pyclass(module = "polyroll", frozen, eq)]
#[derive(Clone, PartialEq)]
pub(crate) struct Scheme(pub Width<polyroll::Scheme, WideScheme>);

impl Scheme {
    pub(crate) fn or_default(scheme: Option<&Self>) -> Self {
        scheme.cloned().unwrap_or_else(|| Self(Width::Narrow(DEFAULT.clone())))
    }

    pub(crate) fn all_bases(&self) -> Vec<u64> {
        either!(&self.0, scheme => scheme.bases().into())
    }
}

fn too_long() -> PyErr {
    value_error("the length would exceed 2**64 - 1")
}

fn not_a_part() -> PyErr {
    value_error(polyroll::textbook::StripError::NotAPart)
}

#[pymethods]
impl Scheme {
    #[new]
    #[pyo3(signature = (seed=None, *, wide=false))]
    fn new(seed: Option<Natural>, wide: bool) -> Self {
        Self(match (seed, wide) {
            (None, false) => Width::Narrow(polyroll::Scheme::random()),
            (None, true) => Width::Wide(WideScheme::wide_random()),
            (Some(seed), false) => Width::Narrow(polyroll::Scheme::from_seed(seed.0)),
            (Some(seed), true) => Width::Wide(WideScheme::wide_from_seed(seed.0)),
        })
    }

    /// Returns the scheme with one base or two, each from 1 to 2**61 - 2.
    #[staticmethod]
    fn with_bases(bases: Vec<Natural>) -> PyResult<Self> {
        let scheme = match bases[..] {
            [x] => polyroll::Scheme::with_base(x.0).map(Width::Narrow),
            [x, y] => WideScheme::wide_with_bases([x.0, y.0]).map(Width::Wide),
            _ => return Err(value_error("a scheme has one base or two")),
        };
        scheme.map(Self).map_err(value_error)
    }

    /// The base, or the two bases of a wide scheme.
    #[getter]
    fn bases<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        PyTuple::new(py, self.all_bases())
    }

    /// Returns a bound on the chance that two different strings of this length have one
    /// fingerprint. For many comparisons, multiply by their number.
    fn collision_bound(&self, len: Natural) -> f64 {
        either!(&self.0, scheme => scheme.collision_bound(len.0))
    }

    /// Returns the fingerprint of a text, in one pass. A symbol counts by its number alone, so
    /// ASCII hashes alike as `str`, as `bytes` and in any array.
    fn hash(&self, text: &Bound<'_, PyAny>) -> PyResult<Fingerprint> {
        either!(&self.0, scheme => hash(scheme, text).map(Into::into))
    }

    /// Returns x**n + h(s): one number that depends on the length too. A wide scheme has its first
    /// digest in the bits from 64 up.
    fn digest(&self, fingerprint: &Fingerprint) -> PyResult<u128> {
        either!(&self.0, scheme => Ok(joined(&scheme.digests(fingerprint.get()?))))
    }

    /// Returns the fingerprint of one string followed by another, in O(log n) time.
    fn concat(&self, head: &Fingerprint, tail: &Fingerprint) -> PyResult<Fingerprint> {
        head.len().checked_add(tail.len()).ok_or_else(too_long)?;
        either!(&self.0, scheme => Ok(scheme.concat(head.get()?, tail.get()?).into()))
    }

    /// Returns the fingerprint of what follows `prefix` in `whole`, in O(log n) time.
    ///
    /// That the string starts so is the caller's knowledge. It raises `ValueError` only if `prefix`
    /// is longer than `whole`, or as long and different.
    fn strip_prefix(&self, whole: &Fingerprint, prefix: &Fingerprint) -> PyResult<Fingerprint> {
        either!(&self.0, s => s.strip_prefix(whole.get()?, prefix.get()?).map(Into::into))
            .ok_or_else(not_a_part)
    }

    /// Returns the fingerprint of what precedes `suffix` in `whole`, as `strip_prefix` does at the
    /// other end.
    fn strip_suffix(&self, whole: &Fingerprint, suffix: &Fingerprint) -> PyResult<Fingerprint> {
        either!(&self.0, s => s.strip_suffix(whole.get()?, suffix.get()?).map(Into::into))
            .ok_or_else(not_a_part)
    }

    /// Returns the fingerprint of a string written so many times, in O(log n) time.
    fn repeat(&self, unit: &Fingerprint, times: Natural) -> PyResult<Fingerprint> {
        either!(&self.0, scheme => scheme.repeat(unit.get()?, times.0).map(Into::into))
            .ok_or_else(too_long)
    }

    /// Returns h(s) of every run of `length` consecutive symbols, in O(1) time each.
    ///
    /// The array is of `uint64`, with two columns for a wide scheme.
    fn windows<'py>(
        &self,
        py: Python<'py>,
        text: Text,
        len: Natural,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (len, width) = (len.size(), self.all_bases().len());
        let values = arrays::zeros(py, (text.len() + 1).saturating_sub(len) * width)?;
        let mut writer = values.try_readwrite()?;
        let mut steps = writer.as_slice_mut()?.chunks_mut(STEP);
        with_symbols!(text, symbols => match &self.0 {
            Width::Narrow(scheme) => {
                let mut windows = scheme.windows(symbols, len);
                steps.try_for_each(|out| long_call::step(py, out.len(), || _ = windows.fill(out)))
            }
            Width::Wide(scheme) => {
                let mut windows = scheme.windows(symbols, len);
                steps.try_for_each(|out| long_call::step(py, out.len(), || {
                    let rows = out.as_chunks_mut().0.iter_mut();
                    rows.zip(&mut windows).for_each(|(row, window)| *row = window.values());
                }))
            }
        })?;
        drop(writer);
        arrays::columns(values, width)
    }

    /// Starts to hash a text that arrives in pieces.
    fn stream(&self) -> Stream {
        let empty = either!(&self.0, scheme => scheme.stream().fingerprint().into());
        Stream { scheme: self.clone(), fingerprint: empty }
    }

    fn __hash__(&self) -> u64 {
        self.all_bases()[0]
    }

    // A base in a log is a base that an adversary may know.
    fn __repr__(&self) -> &str {
        if matches!(self.0, Width::Wide(_)) {
            "<polyroll.Scheme, wide>"
        } else {
            "<polyroll.Scheme>"
        }
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, (Vec<u64>,))> {
        Ok((py.get_type::<Self>().getattr("with_bases")?, (self.all_bases(),)))
    }
}

fn hash<const N: usize>(
    scheme: &polyroll::Scheme<N>,
    text: &Bound<'_, PyAny>,
) -> PyResult<polyroll::Fingerprint<N>> {
    if !text.is_instance_of::<PyString>() && !text.is_instance_of::<PyBytes>() {
        let array = symbol_array(text)?;
        return match array.dtype().itemsize() {
            1 => hash_in_place::<u8, N>(scheme, &array),
            2 => hash_in_place::<u16, N>(scheme, &array),
            _ => hash_in_place::<u32, N>(scheme, &array),
        };
    }
    let (py, text) = (text.py(), text.extract::<Text>()?);
    if text.len() < long_call::SHORT {
        return Ok(with_symbols!(text, symbols => scheme.hash(symbols)));
    }
    let mut stream = scheme.stream();
    with_symbols!(text, symbols => symbols.chunks(STEP).try_for_each(|piece| {
        long_call::step(py, piece.len(), || _ = stream.update(piece))
    }))?;
    Ok(stream.fingerprint())
}

/// Hashing is quicker than copying, so a mutable buffer is read where it is, under the GIL. Other
/// threads have their turn between steps.
fn hash_in_place<S: Symbol + Element, const N: usize>(
    scheme: &polyroll::Scheme<N>,
    array: &Bound<'_, PyUntypedArray>,
) -> PyResult<polyroll::Fingerprint<N>> {
    let (array, mut stream) = (arrays::packed::<S>(array)?, scheme.stream());
    for step in 0.. {
        let Some(piece) = array.as_slice()?.chunks(STEP).nth(step) else { break };
        stream.update(piece);
        long_call::step(array.py(), piece.len(), || ())?;
    }
    Ok(stream.fingerprint())
}

/// The fingerprint of all that it has been given so far. Made by `Scheme.stream`.
#[pyclass(module = "polyroll")]
pub(crate) struct Stream {
    scheme: Scheme,
    fingerprint: Fingerprint,
}

#[pymethods]
impl Stream {
    /// Appends a text. If this is interrupted, none of it is appended.
    fn update(this: &Bound<'_, Self>, text: &Bound<'_, PyAny>) -> PyResult<()> {
        // No borrow may last while other threads run.
        let scheme = this.borrow().scheme.clone();
        let piece = scheme.hash(text)?;
        let mut this = this.borrow_mut();
        this.fingerprint = scheme.concat(&this.fingerprint, &piece)?;
        Ok(())
    }

    /// Returns the fingerprint of everything so far. More may be appended afterwards.
    fn fingerprint(&self) -> Fingerprint {
        self.fingerprint
    }
}
