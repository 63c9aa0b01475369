//! NumPy arrays in and out. NumPy is imported on first use.

use numpy::prelude::*;
use numpy::{Element, PyArray1, PyReadonlyArray1, PyUntypedArray};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyList;

pub(crate) type Array<'py, T> = Bound<'py, PyArray1<T>>;

/// Must precede any use of the `numpy` crate, which panics if the import fails.
pub(crate) fn numpy(py: Python<'_>) -> PyResult<&Bound<'_, PyModule>> {
    static NUMPY: PyOnceLock<Py<PyModule>> = PyOnceLock::new();
    Ok(NUMPY.get_or_try_init(py, || py.import("numpy").map(Bound::unbind))?.bind(py))
}

/// Hands the vector to NumPy, without a copy.
pub(crate) fn from_vec<T: Element>(py: Python<'_>, values: Vec<T>) -> PyResult<Array<'_, T>> {
    numpy(py)?;
    Ok(values.into_pyarray(py))
}

/// Offsets are signed, as NumPy's own are, so that their differences do not wrap.
pub(crate) fn offsets(py: Python<'_>, values: Vec<usize>) -> PyResult<Array<'_, i64>> {
    from_vec(py, values.into_iter().map(|value| value as i64).collect())
}

/// Raises `MemoryError` where a vector would abort.
pub(crate) fn zeros<T: Element>(py: Python<'_>, len: usize) -> PyResult<Array<'_, T>> {
    Ok(numpy(py)?.call_method1("zeros", (len, numpy::dtype::<T>(py)))?.cast_into()?)
}

/// Gives the values of a wide scheme a column each.
pub(crate) fn columns(values: Array<'_, u64>, count: usize) -> PyResult<Bound<'_, PyAny>> {
    match count {
        1 => Ok(values.into_any()),
        _ => Ok(values.reshape([values.len() / count, count])?.into_any()),
    }
}

/// Views anything as an array of one dimension.
pub(crate) fn vector<'py>(object: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyUntypedArray>> {
    let array = numpy(object.py())?.call_method1("asarray", (object,))?;
    let array = array.cast_into::<PyUntypedArray>()?;
    match array.ndim() {
        1 => Ok(array),
        ndim => Err(PyValueError::new_err(format!("expected one dimension, not {ndim}"))),
    }
}

/// Copies the array only if it is strided, misaligned, or not of this type in native byte order.
pub(crate) fn packed<'py, T: Element>(
    array: &Bound<'py, PyUntypedArray>,
) -> PyResult<PyReadonlyArray1<'py, T>> {
    let py = array.py();
    let array = match array.cast::<PyArray1<T>>() {
        Ok(array) if array.is_c_contiguous() && array.is_aligned() => array.clone(),
        _ => numpy(py)?.call_method1("array", (array, numpy::dtype::<T>(py)))?.cast_into()?,
    };
    Ok(array.try_readonly()?)
}

/// Takes any sequence of integers.
pub(crate) fn positions<'py>(object: &Bound<'py, PyAny>) -> PyResult<PyReadonlyArray1<'py, i64>> {
    let array = vector(object)?;
    if !b"iu".contains(&array.dtype().kind()) && !array.is_empty() {
        let message = format!("positions must be 64-bit integers, not {}", array.dtype());
        return Err(PyTypeError::new_err(message));
    }
    packed(&array)
}

/// Makes a list that may be long enough to need interrupting.
pub(crate) fn list<'py, T: IntoPyObject<'py>>(
    py: Python<'py>,
    items: impl IntoIterator<Item = T>,
) -> PyResult<Bound<'py, PyList>> {
    let list = PyList::empty(py);
    for (count, item) in items.into_iter().enumerate() {
        if count % (1 << 16) == 0 {
            py.check_signals()?;
        }
        list.append(item)?;
    }
    Ok(list)
}
