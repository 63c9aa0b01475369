//! One class for fingerprints of either width.

use std::any::Any;

use pyo3::prelude::*;
use pyo3::types::{PyTuple, PyType};

use crate::errors::value_error;

/// The form of something for one base, or for two.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Width<Narrow, Wide> {
    Narrow(Narrow),
    Wide(Wide),
}

/// Evaluates `$body` for whichever form a [`Width`] holds.
macro_rules! either {
    ($width:expr, $inner:pat => $body:expr) => {
        match $width {
            $crate::fingerprint::Width::Narrow($inner) => $body,
            $crate::fingerprint::Width::Wide($inner) => $body,
        }
    };
}

pub(crate) use either;

/// Puts the values of a wide scheme side by side in one number.
pub(crate) fn joined(values: &[u64]) -> u128 {
    values.iter().fold(0, |number, &value| number << 64 | u128::from(value))
}

/// The length of a string, and its polynomial's value at each base of a scheme.
///
/// Fingerprints are comparable only if one scheme made them. They are hashable, ordered and
/// picklable, and `Fingerprint(str(fingerprint))` gives an equal one in every later release.
#[pyclass(module = "polyroll", frozen, eq, ord, hash)]
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Fingerprint(Width<polyroll::Fingerprint, polyroll::Fingerprint<2>>);

impl<const N: usize> From<polyroll::Fingerprint<N>> for Fingerprint {
    fn from(fingerprint: polyroll::Fingerprint<N>) -> Self {
        let any: &dyn Any = &fingerprint;
        let narrow = any.downcast_ref().copied().map(Width::Narrow);
        let wide = || any.downcast_ref().copied().map(Width::Wide);
        Self(narrow.or_else(wide).expect("a scheme has one base or two"))
    }
}

impl Fingerprint {
    pub(crate) fn get<const N: usize>(&self) -> PyResult<polyroll::Fingerprint<N>> {
        let any: &dyn Any = either!(&self.0, fingerprint => fingerprint);
        let refusal = || value_error("the fingerprint and the scheme differ in width");
        any.downcast_ref().copied().ok_or_else(refusal)
    }
}

#[pymethods]
impl Fingerprint {
    #[new]
    fn new(printed: &str) -> PyResult<Self> {
        let wide = printed.matches(':').count() > 1;
        let parsed = if wide {
            printed.parse().map(Width::Wide)
        } else {
            printed.parse().map(Width::Narrow)
        };
        parsed.map(Self).map_err(value_error)
    }

    /// The number of symbols in the string.
    #[getter]
    pub(crate) fn len(&self) -> u64 {
        either!(self.0, fingerprint => fingerprint.len())
    }

    /// h(s). Leading zero symbols do not change it: see `Scheme.digest`. A wide fingerprint has its
    /// first value in the bits from 64 up.
    #[getter]
    fn value(&self) -> u128 {
        either!(self.0, fingerprint => joined(&fingerprint.values()))
    }

    /// h(s) at each base.
    #[getter]
    fn values<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        either!(self.0, fingerprint => PyTuple::new(py, fingerprint.values()))
    }

    fn __str__(&self) -> String {
        either!(self.0, fingerprint => fingerprint.to_string())
    }

    fn __repr__(&self) -> String {
        format!("Fingerprint('{}')", self.__str__())
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (String,)) {
        (py.get_type::<Self>(), (self.__str__(),))
    }
}
