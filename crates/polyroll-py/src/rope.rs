//! Texts that are edited between queries.

use std::any::Any;
use std::cmp::Ordering;
use std::ops::Range;

use polyroll::{AppendError, Symbol};
use pyo3::exceptions::{PyIndexError, PyOverflowError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PySlice, PyString, PyTuple};

use crate::arguments::{Bounds, Position, range};
use crate::errors::value_error;
use crate::fingerprint::{Fingerprint, either};
use crate::scheme::Scheme;
use crate::text::{Symbols, Text, with_symbols};
use crate::{arrays, long_call, memory};

type Offsets = Range<usize>;

/// A rope of any symbol and any width. Arguments are in bounds, and other ropes are of its type.
trait AnyRope: Any + Send + Sync {
    fn len(&self) -> usize;
    fn memory_usage(&self) -> usize;
    fn error_bound(&self) -> f64;
    fn slice(&self, range: Offsets) -> Box<dyn AnyRope>;
    fn read(&self, range: Offsets) -> Box<dyn Any + Send>;
    fn replace(&mut self, range: Offsets, text: &Text) -> PyResult<()>;
    fn append(&mut self, other: &dyn AnyRope) -> Result<(), AppendError>;
    fn hash(&self, range: Offsets) -> Fingerprint;
    fn compare(&self, a: Offsets, other: &dyn AnyRope, b: Offsets) -> Ordering;
    fn lce(&self, a: usize, other: &dyn AnyRope, b: usize) -> usize;
    fn lce_back(&self, a: usize, other: &dyn AnyRope, b: usize) -> usize;
}

fn concrete<T: AnyRope>(rope: &dyn AnyRope) -> &T {
    (rope as &dyn Any).downcast_ref().expect("the kinds and the schemes were compared")
}

impl<S: Symbol + TryFrom<u32>, const N: usize> AnyRope for polyroll::Rope<S, N> {
    fn len(&self) -> usize {
        self.len()
    }
    fn memory_usage(&self) -> usize {
        self.memory_usage()
    }
    fn error_bound(&self) -> f64 {
        self.error_bound()
    }
    fn slice(&self, range: Offsets) -> Box<dyn AnyRope> {
        Box::new(self.slice(range))
    }
    fn read(&self, range: Offsets) -> Box<dyn Any + Send> {
        let mut symbols: Vec<S> = Vec::with_capacity(range.len());
        self.chunks(range).for_each(|chunk| symbols.extend_from_slice(chunk));
        Box::new(symbols)
    }
    fn replace(&mut self, range: Offsets, text: &Text) -> PyResult<()> {
        fn converted<T: Copy + Into<u32>, S: TryFrom<u32>>(symbols: &[T]) -> Option<Vec<S>> {
            symbols.iter().map(|&symbol| symbol.into().try_into().ok()).collect()
        }
        let symbols = with_symbols!(text, symbols => converted(symbols));
        let refusal = || value_error(format!("a symbol does not fit {} bits", 8 * size_of::<S>()));
        symbols.map(|symbols| self.replace(range, &symbols)).ok_or_else(refusal)
    }
    fn append(&mut self, other: &dyn AnyRope) -> Result<(), AppendError> {
        self.append(concrete(other))
    }
    fn hash(&self, range: Offsets) -> Fingerprint {
        self.hash(range).into()
    }
    fn compare(&self, a: Offsets, other: &dyn AnyRope, b: Offsets) -> Ordering {
        self.compare_with(a, concrete(other), b)
    }
    fn lce(&self, a: usize, other: &dyn AnyRope, b: usize) -> usize {
        self.lce_with(a, concrete(other), b)
    }
    fn lce_back(&self, a: usize, other: &dyn AnyRope, b: usize) -> usize {
        self.lce_back_with(a, concrete(other), b)
    }
}

/// What a rope was made from, and gives back.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Str,
    Bytes,
    U16,
    U32,
}

impl Kind {
    fn symbol_size(self) -> usize {
        match self {
            Self::Bytes => 1,
            Self::U16 => 2,
            Self::Str | Self::U32 => 4,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Str => "str",
            Self::Bytes => "bytes",
            Self::U16 => "uint16",
            Self::U32 => "uint32",
        }
    }
}

/// A text that can be edited, and gives the fingerprint of any range in O(log n) time.
///
/// An edit, a split, a join and a copy each take O(log n) time, plus that for the symbols given.
/// Positions and ranges are as in an `Index`, but `rope[i]` and `rope[i:j]` follow Python's rules.
/// `==` compares two ropes of one scheme by fingerprint. Otherwise it reads the text, as `in` does.
/// A rope of a `str` takes 4 bytes a character, so that any character can be put in.
///
/// The comparisons take `other=`, a rope in which the second position lies. Ropes of different
/// schemes or kinds of symbol do not mix. Those made without a scheme share a random one.
///
/// >>> rope = Rope("шалаш")
/// >>> rope.insert(5, " шалаш")
/// >>> rope.lce(0, 6), rope[:]
/// (5, 'шалаш шалаш')
#[pyclass(module = "polyroll", sequence)]
pub(crate) struct Rope {
    inner: Box<dyn AnyRope>,
    kind: Kind,
    scheme: Scheme,
}

impl Rope {
    fn part(&self, range: Offsets) -> Self {
        Self { inner: self.inner.slice(range), kind: self.kind, scheme: self.scheme.clone() }
    }

    /// The other rope, if there is one and it mixes with this; else this one.
    fn peer<'a>(&'a self, other: Option<&'a Self>) -> PyResult<&'a dyn AnyRope> {
        let other = other.unwrap_or(self);
        if other.kind != self.kind {
            let (ours, theirs) = (self.kind.name(), other.kind.name());
            return Err(PyTypeError::new_err(format!("cannot mix ropes of {ours} and {theirs}")));
        }
        if other.scheme != self.scheme {
            return Err(value_error(AppendError::Schemes));
        }
        Ok(&*other.inner)
    }

    fn splice(&mut self, py: Python<'_>, range: Offsets, text: Text) -> PyResult<()> {
        if text.is_str != (self.kind == Kind::Str) {
            let (given, kind) =
                (if text.is_str { "str" } else { "bytes or numbers" }, self.kind.name());
            return Err(PyTypeError::new_err(format!("cannot put {given} in a rope of {kind}")));
        }
        if isize::try_from(self.inner.len() - range.len() + text.len()).is_err() {
            return Err(PyOverflowError::new_err(AppendError::TooLong.to_string()));
        }
        if text.len() < long_call::SHORT {
            return self.inner.replace(range, &text);
        }
        // The symbols are converted, put together with their neighbours, and copied into leaves.
        memory::probe(4 * (text.len() * self.kind.symbol_size()) as u64)?;
        // Work that is interrupted goes on with a copy, and this rope stays as it was.
        let mut copy = self.copy().inner;
        let work =
            long_call::run(py, text.len(), move |_| copy.replace(range, &text).map(|()| copy));
        self.inner = work??;
        Ok(())
    }

    fn text<'py>(&self, py: Python<'py>, range: Offsets) -> PyResult<Bound<'py, PyAny>> {
        fn typed<S: 'static>(symbols: Box<dyn Any + Send>) -> Vec<S> {
            *symbols.downcast().expect("a kind has one type of symbol")
        }
        memory::probe((range.len() as u64).saturating_mul(3 * self.kind.symbol_size() as u64))?;
        let symbols = self.inner.read(range);
        Ok(match self.kind {
            Kind::Str => {
                let bytes: Vec<u8> =
                    typed(symbols).into_iter().flat_map(u32::to_le_bytes).collect();
                PyBytes::new(py, &bytes).call_method1("decode", ("utf-32-le", "surrogatepass"))?
            }
            Kind::Bytes => PyBytes::new(py, &typed(symbols)).into_any(),
            Kind::U16 => arrays::from_vec::<u16>(py, typed(symbols))?.into_any(),
            Kind::U32 => arrays::from_vec::<u32>(py, typed(symbols))?.into_any(),
        })
    }

    /// The range of one symbol.
    fn single(&self, Position(at): Position) -> PyResult<Offsets> {
        let len = self.inner.len();
        let refusal = || format!("position {at} is out of bounds for a length of {len}");
        if at < len { Ok(at..at + 1) } else { Err(PyIndexError::new_err(refusal())) }
    }
}

#[pymethods]
impl Rope {
    #[new]
    #[pyo3(signature = (text, scheme=None))]
    fn new(py: Python<'_>, text: Text, scheme: Option<&Scheme>) -> PyResult<Self> {
        let scheme = Scheme::or_default(scheme);
        let (kind, inner): (_, Box<dyn AnyRope>) = either!(&scheme.0, s => match text.symbols {
            _ if text.is_str => (Kind::Str, Box::new(s.rope::<u32>(&[]))),
            Symbols::U8(_) => (Kind::Bytes, Box::new(s.rope::<u8>(&[]))),
            Symbols::U16(_) => (Kind::U16, Box::new(s.rope::<u16>(&[]))),
            Symbols::U32(_) => (Kind::U32, Box::new(s.rope::<u32>(&[]))),
        });
        let mut rope = Self { inner, kind, scheme };
        rope.splice(py, 0..0, text).map(|()| rope)
    }

    /// The scheme of the fingerprints.
    #[getter]
    fn scheme(&self) -> Scheme {
        self.scheme.clone()
    }

    /// A bound on the chance that one query is answered wrongly.
    #[getter]
    fn error_bound(&self) -> f64 {
        self.inner.error_bound()
    }

    /// The bytes that the rope holds, with what it shares counted once.
    #[getter]
    fn memory_usage(&self) -> usize {
        self.inner.memory_usage()
    }

    /// Puts `text` before the symbol at a position, or at the end.
    fn insert(&mut self, py: Python<'_>, at: Position, text: Text) -> PyResult<()> {
        let at = at.within(self.inner.len())?;
        self.splice(py, at..at, text)
    }

    /// Takes out `rope[start:end]`.
    fn remove(&mut self, start: Position, end: Position) -> PyResult<()> {
        let range = range((start, end), self.inner.len())?;
        self.inner.replace(range, &Text { symbols: Symbols::U32(Vec::new()), is_str: false })
    }

    /// Puts `text`, which may be of any length, in place of `rope[start:end]`.
    fn replace(
        &mut self,
        py: Python<'_>,
        start: Position,
        end: Position,
        text: Text,
    ) -> PyResult<()> {
        self.splice(py, range((start, end), self.inner.len())?, text)
    }

    /// Changes one symbol: to a character in a rope of a `str`, and otherwise to an integer.
    fn set(&mut self, at: Position, symbol: &Bound<'_, PyAny>) -> PyResult<()> {
        let text = if symbol.is_instance_of::<PyString>() || symbol.is_instance_of::<PyBytes>() {
            symbol.extract()?
        } else {
            Text { symbols: Symbols::U32(vec![symbol.extract()?]), is_str: false }
        };
        if text.len() != 1 {
            return Err(value_error(format!("expected one symbol, not {}", text.len())));
        }
        self.splice(symbol.py(), self.single(at)?, text)
    }

    /// Returns the ropes of the symbols before a position and from it on. This one is unchanged.
    fn split(&self, at: Position) -> PyResult<(Self, Self)> {
        let at = at.within(self.inner.len())?;
        Ok((self.part(0..at), self.part(at..self.inner.len())))
    }

    /// Returns `rope[start:end]` as a rope.
    fn slice(&self, start: Position, end: Position) -> PyResult<Self> {
        Ok(self.part(range((start, end), self.inner.len())?))
    }

    /// Joins another rope's symbols to the end. `a + b` gives a new rope instead.
    fn append(this: &Bound<'_, Self>, other: &Bound<'_, Self>) -> PyResult<()> {
        let joined = this.try_borrow()?.__add__(&*other.try_borrow()?)?;
        *this.try_borrow_mut()? = joined;
        Ok(())
    }

    /// Returns a rope that shares all that neither of the two goes on to change.
    fn copy(&self) -> Self {
        self.part(0..self.inner.len())
    }

    /// Returns the fingerprint of `rope[start:end]`.
    fn hash(&self, start: Position, end: Position) -> PyResult<Fingerprint> {
        Ok(self.inner.hash(range((start, end), self.inner.len())?))
    }

    /// Returns whether two `(start, end)` ranges hold the same symbols. `False` is certain, and
    /// `True` is wrong with probability at most `error_bound`.
    #[pyo3(signature = (a, b, *, other=None))]
    fn equal(&self, a: Bounds, b: Bounds, other: Option<&Self>) -> PyResult<bool> {
        let other = self.peer(other)?;
        Ok(self.hash(a.0, a.1)? == other.hash(range(b, other.len())?))
    }

    /// Returns -1, 0 or 1 as the first `(start, end)` range sorts before, with or after the second,
    /// with the cost and the error of `lce`.
    #[pyo3(signature = (a, b, *, other=None))]
    fn compare(&self, a: Bounds, b: Bounds, other: Option<&Self>) -> PyResult<i8> {
        let other = self.peer(other)?;
        Ok(self.inner.compare(range(a, self.inner.len())?, other, range(b, other.len())?) as i8)
    }

    /// Returns the length k of the longest common prefix of `rope[a:]` and `rope[b:]`, in
    /// O(log k · log n) time. It is too large with probability at most `error_bound`.
    #[pyo3(signature = (a, b, *, other=None))]
    fn lce(&self, a: Position, b: Position, other: Option<&Self>) -> PyResult<usize> {
        let other = self.peer(other)?;
        Ok(self.inner.lce(a.within(self.inner.len())?, other, b.within(other.len())?))
    }

    /// Returns the length of the longest common suffix of `rope[:a]` and `rope[:b]`, with the cost
    /// and the error of `lce`.
    #[pyo3(signature = (a, b, *, other=None))]
    fn lce_back(&self, a: Position, b: Position, other: Option<&Self>) -> PyResult<usize> {
        let other = self.peer(other)?;
        Ok(self.inner.lce_back(a.within(self.inner.len())?, other, b.within(other.len())?))
    }

    fn __add__(&self, other: &Self) -> PyResult<Self> {
        let mut joined = self.copy();
        let appended = joined.inner.append(self.peer(Some(other))?);
        appended.map(|()| joined).map_err(|error| PyOverflowError::new_err(error.to_string()))
    }

    fn __getitem__<'py>(&self, key: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let (py, len) = (key.py(), self.inner.len());
        if let Ok(slice) = key.cast::<PySlice>() {
            let found = slice.indices(len as isize)?;
            if found.step != 1 {
                return Err(value_error("a slice of a rope takes no step: use rope[:] first"));
            }
            return self.text(py, found.start as usize..found.start as usize + found.slicelength);
        }
        let at = if key.lt(0)? { key.add(len)? } else { key.clone() };
        if at.lt(0)? {
            let refusal = format!("position {key} is out of bounds for a length of {len}");
            return Err(PyIndexError::new_err(refusal));
        }
        self.text(py, self.single(at.extract()?)?)?.get_item(0)
    }

    fn __contains__(&self, key: &Bound<'_, PyAny>) -> PyResult<bool> {
        self.text(key.py(), 0..self.inner.len())?.contains(key)
    }

    fn __eq__(&self, value: &Bound<'_, PyAny>) -> PyResult<bool> {
        let (py, len) = (value.py(), self.inner.len());
        let whole = |rope: &Self| match (rope.text(py, 0..len)?, rope.kind) {
            (text, Kind::Str | Kind::Bytes) => Ok(text),
            (array, _) => array.call_method0("tobytes"),
        };
        let Ok(other) = value.cast::<Self>() else {
            let is_text = matches!(self.kind, Kind::Str | Kind::Bytes);
            return Ok(is_text
                && value.len().is_ok_and(|it| it == len)
                && whole(self)?.eq(value)?);
        };
        let other = other.try_borrow()?;
        if (other.kind, other.inner.len()) != (self.kind, len) {
            return Ok(false);
        }
        match other.scheme == self.scheme {
            true => Ok(self.inner.hash(0..len) == other.inner.hash(0..len)),
            false => whole(self)?.eq(whole(&other)?),
        }
    }

    fn __len__(&self) -> usize {
        self.inner.len()
    }

    fn __copy__(&self) -> Self {
        self.copy()
    }

    fn __deepcopy__(&self, _memo: &Bound<'_, PyAny>) -> Self {
        self.copy()
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        let arguments = (self.text(py, 0..self.inner.len())?, self.scheme.clone());
        (py.get_type::<Self>(), arguments).into_pyobject(py)
    }

    /// The text of a rope of a `str`.
    fn __str__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        match self.kind {
            Kind::Str => self.text(py, 0..self.inner.len()),
            _ => Ok(PyString::new(py, &self.__repr__()).into_any()),
        }
    }

    fn __repr__(&self) -> String {
        format!("<polyroll.Rope of {} symbols>", self.inner.len())
    }
}
