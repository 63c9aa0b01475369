//! The problems on whole strings. `_strings.py` wraps those whose answers have named fields.

use polyroll::memory::Operation;
use polyroll::strings;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString};

use crate::arguments::Natural;
use crate::arrays::{self, Array};
use crate::errors::type_error;
use crate::long_call::run;
use crate::memory;
use crate::scheme::DEFAULT;
use crate::text::{Text, same_kind, with_common_symbols, with_symbols};

/// Returns, for each position, the length of the longest prefix of the text that also starts there.
///
/// The first value is the text's length. Takes O(n) time, and is exact.
///
/// >>> z_array("abaab").tolist()
/// [5, 0, 1, 2, 0]
#[pyfunction]
pub(crate) fn z_array(py: Python<'_>, text: Text) -> PyResult<Array<'_, i64>> {
    memory::probe_for(Operation::ZArray, &[&text])?;
    arrays::offsets(
        py,
        run(py, text.len(), move |_| with_symbols!(text, s => strings::z_array(s)))?,
    )
}

/// Returns the start of every non-empty suffix, least first. Takes O(n) time, and is exact.
///
/// >>> suffix_order("banana").tolist()
/// [5, 3, 1, 0, 4, 2]
#[pyfunction]
pub(crate) fn suffix_order(py: Python<'_>, text: Text) -> PyResult<Array<'_, i64>> {
    memory::probe_for(Operation::SuffixOrder, &[&text])?;
    let order = run(py, text.len(), move |_| with_symbols!(text, s => strings::suffix_order(s)))?;
    arrays::offsets(py, order)
}

/// Returns the start of every rotation, least first, and equal ones by their start. Takes O(n)
/// time, and is exact.
#[pyfunction]
pub(crate) fn rotation_order(py: Python<'_>, text: Text) -> PyResult<Array<'_, i64>> {
    memory::probe_for(Operation::RotationOrder, &[&text])?;
    let order = run(py, text.len(), move |_| with_symbols!(text, s => strings::rotation_order(s)))?;
    arrays::offsets(py, order)
}

/// Returns the first place where the least rotation starts. Takes O(n) time, and is exact.
///
/// >>> least_rotation("banana")
/// 5
#[pyfunction]
pub(crate) fn least_rotation(py: Python<'_>, text: Text) -> PyResult<usize> {
    memory::probe_for(Operation::LeastRotation, &[&text])?;
    run(py, text.len(), move |_| with_symbols!(text, s => strings::least_rotation(s)))
}

/// Returns the number of different non-empty substrings, or of those of one length. Takes O(n)
/// time, and is exact.
///
/// >>> distinct_substrings("banana"), distinct_substrings("banana", 2)
/// (15, 3)
#[pyfunction]
#[pyo3(signature = (text, len=None))]
pub(crate) fn distinct_substrings(
    py: Python<'_>,
    text: Text,
    len: Option<Natural>,
) -> PyResult<u128> {
    memory::probe_for(Operation::SuffixOrder, &[&text])?;
    run(py, text.len(), move |_| match len {
        None => with_symbols!(text, s => strings::distinct_substrings(s)),
        Some(len) => with_symbols!(text, s => strings::distinct_windows(s, len.size()) as u128),
    })
}

/// Returns the start of every occurrence of a pattern, overlapping ones too; or with `cyclic`, of
/// every window that is a rotation of it. Takes linear time, and is exact.
///
/// >>> occurrences("ana", "banana").tolist()
/// [1, 3]
#[pyfunction]
#[pyo3(signature = (pattern, text, *, cyclic=false))]
pub(crate) fn occurrences(
    py: Python<'_>,
    pattern: Text,
    text: Text,
    cyclic: bool,
) -> PyResult<Array<'_, i64>> {
    same_kind([pattern.is_str, text.is_str])?;
    let starts = run(py, pattern.len() + text.len(), move |stop| {
        let texts = [pattern, text];
        with_common_symbols!(texts, both => match cyclic {
            true => stop.collect(DEFAULT.cyclic_occurrences(both[0], both[1])),
            false => stop.collect(DEFAULT.occurrences(both[0], both[1])),
        })
    })?;
    arrays::offsets(py, starts?)
}

/// Returns the positions of the texts in classes of equal ones, in order of first appearance. It is
/// exact. The texts may be an Arrow array or a series, whose missing values make one class.
///
/// >>> classes(["b", "a", "b"])
/// [[0, 2], [1]]
#[pyfunction]
pub(crate) fn classes(texts: &Bound<'_, PyAny>) -> PyResult<Vec<Vec<usize>>> {
    let (py, all) = (texts.py(), each::<Present<Text>>(texts)?);
    let (present, missing): (Vec<_>, Vec<_>) = (0..all.len()).partition(|&it| all[it].0.is_some());
    let texts = Vec::from_iter(all.into_iter().filter_map(|it| it.0));
    same_kind(texts.iter().map(|text| text.is_str))?;
    let size = texts.iter().map(|text| text.len() + 1).sum();
    run(py, size, move |_| {
        let mut classes = with_common_symbols!(texts, all => DEFAULT.classes(&all));
        if let Some(first) = missing.first() {
            classes.iter_mut().flatten().for_each(|index| *index = present[*index]);
            classes.insert(classes.partition_point(|class| class[0] < *first), missing);
        }
        classes
    })
}

/// A text, unless it is missing: `None`, NaN, or the `NA` or `NaT` of pandas.
pub(crate) struct Present<T>(pub Option<T>);

impl<'py, T> FromPyObject<'_, 'py> for Present<T>
where
    T: for<'a> FromPyObject<'a, 'py, Error = PyErr>,
{
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let is_missing = || {
            object.is_none()
                || object.extract::<f64>().is_ok_and(f64::is_nan)
                || object.get_type().name().is_ok_and(|name| name == "NAType" || name == "NaTType")
        };
        match T::extract(object) {
            Err(_) if is_missing() => Ok(Self(None)),
            text => text.map(|text| Self(Some(text))),
        }
    }
}

/// Extracts the texts of a collection, which a lone text must not be taken for.
pub(crate) fn each<'py, T>(texts: &Bound<'py, PyAny>) -> PyResult<Vec<T>>
where
    T: for<'a> FromPyObject<'a, 'py, Error = PyErr>,
{
    let is_table = texts.hasattr("columns")? || texts.hasattr("column_names")?;
    if is_table || texts.is_instance_of::<PyString>() || texts.is_instance_of::<PyBytes>() {
        return Err(type_error("a list or a column of texts", texts));
    }
    // The elements of an Arrow array are scalars, and not texts.
    let listed = texts.getattr_opt("to_pylist")?.map(|it| it.call0()).transpose()?;
    let all = listed.as_ref().unwrap_or(texts).try_iter()?;
    all.map(|text| texts.py().check_signals().and(text)?.extract()).collect()
}

#[pyfunction]
pub(crate) fn palindromes(
    py: Python<'_>,
    text: Text,
) -> PyResult<(u128, (usize, usize), Array<'_, i64>)> {
    // The lengths are copied, so they count twice.
    memory::probe_for(Operation::Palindromes, &[&text, &text])?;
    let (count, longest, lengths) = run(py, text.len(), move |_| {
        let all = with_symbols!(text, s => strings::palindromes(s));
        (all.count(), all.longest(), all.lengths().to_vec())
    })?;
    Ok((count, (longest.start, longest.end), arrays::offsets(py, lengths)?))
}

type Common = Option<(usize, usize, usize)>;

fn fields(common: Option<strings::Common>) -> Common {
    common.map(|common| (common.len, common.a, common.b))
}

#[pyfunction]
pub(crate) fn longest_repeated(py: Python<'_>, text: Text) -> PyResult<Common> {
    memory::probe_for(Operation::SuffixOrder, &[&text])?;
    run(py, text.len(), move |_| fields(with_symbols!(text, s => strings::longest_repeated(s))))
}

#[pyfunction]
pub(crate) fn longest_common(py: Python<'_>, a: Text, b: Text) -> PyResult<Common> {
    memory::probe_for(Operation::LongestCommon, &[&a, &b])?;
    same_kind([a.is_str, b.is_str])?;
    run(py, a.len() + b.len(), move |_| {
        let texts = [a, b];
        fields(with_common_symbols!(texts, both => {
            strings::longest_common(both[0], both[1])
        }))
    })
}
