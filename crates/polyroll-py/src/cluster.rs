//! The tasks of a run on a cluster, for `ray.py`. Blocks are arrays, which Ray does not pickle.

use std::ffi::OsString;
use std::path::PathBuf;

use numpy::PyReadonlyArray1;
use polyroll_corpus::Error;
use polyroll_corpus::cluster::{self, File, Group, MAX_PARTS, State};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;

use crate::arrays::{self, Array};
use crate::errors::{corpus_error, value_error};
use crate::files::{Counts, counts};
use crate::options::Keywords;

/// What each earlier task sent to this one.
type Received<'py> = Vec<Vec<PyReadonlyArray1<'py, u8>>>;

/// What this task sends to each later one.
type Sent<'py> = Vec<Vec<Array<'py, u8>>>;

/// A [`File`] whose path is a `str`, which pickles faster than a `Path`.
type Listed = (OsString, usize, (u64, i64, i64));

#[pyclass(module = "polyroll._polyroll", frozen)]
pub(crate) struct Run {
    run: cluster::Run,
    keywords: Keywords,
}

fn sent(py: Python<'_>, parcels: Vec<Vec<Vec<u8>>>) -> PyResult<Sent<'_>> {
    let blocks = |blocks: Vec<_>| blocks.into_iter().map(|it| arrays::from_vec(py, it)).collect();
    parcels.into_iter().map(blocks).collect()
}

fn group((number, files): (usize, Vec<File>)) -> Group {
    Group { number, files }
}

impl Run {
    fn task<T: Send + 'static>(
        &self,
        py: Python<'_>,
        received: Received<'_>,
        work: impl FnOnce(cluster::Task) -> Result<T, Error> + Send + 'static,
    ) -> PyResult<(T, Vec<String>)> {
        let job = self.keywords.job(usize::MAX)?;
        let mut task = job.install(|options| cluster::Task::new(options, self.run))?;
        for block in received.iter().flatten() {
            task.receive(block.as_slice()?).map_err(corpus_error)?;
        }
        job.run(py, |_| work(task))
    }
}

#[pymethods]
impl Run {
    #[classattr]
    const MAX_PARTS: usize = MAX_PARTS;

    #[new]
    fn new(
        keywords: Keywords,
        groups: usize,
        against: Option<usize>,
        buckets: usize,
        dedup: bool,
    ) -> PyResult<Self> {
        if ![groups, buckets].iter().all(|count| (1..=MAX_PARTS).contains(count)) {
            return Err(value_error(format!("there must be 1 to {MAX_PARTS} groups and buckets")));
        }
        let cleaning = dedup.then_some(keywords.cleaning);
        Ok(Self { run: cluster::Run { groups, against, buckets, cleaning }, keywords })
    }

    #[staticmethod]
    fn list_files(
        py: Python<'_>,
        paths: Vec<PathBuf>,
        against: Option<Vec<PathBuf>>,
        output: Option<(PathBuf, bool)>,
        keywords: Keywords,
    ) -> PyResult<([Vec<Listed>; 2], Vec<String>)> {
        keywords.job(usize::MAX)?.run(py, move |options| {
            let output = output.as_ref().map(|(directory, force)| (directory.as_path(), *force));
            let listed = |(path, depth, stamp): File| (path.into(), depth, stamp);
            let sides = cluster::list(&paths, against.as_deref(), options, output)?;
            Ok(sides.map(|files| files.into_iter().map(listed).collect()))
        })
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        files: (usize, Vec<File>),
    ) -> PyResult<(State<Bound<'py, PyBytes>>, Sent<'py>, Vec<String>)> {
        let ((state, keys), warnings) = self.task(py, vec![], |task| task.sample(&group(files)))?;
        Ok(((state.0, PyBytes::new(py, &state.1)), sent(py, keys)?, warnings))
    }

    fn sift<'py>(&self, py: Python<'py>, keys: Received<'py>) -> PyResult<Sent<'py>> {
        sent(py, self.task(py, keys, cluster::Task::sift)?.0)
    }

    fn carry<'py>(
        &self,
        py: Python<'py>,
        files: (usize, Vec<File>),
        state: State<PyBackedBytes>,
        sifted: Received<'py>,
    ) -> PyResult<Sent<'py>> {
        sent(py, self.task(py, sifted, move |task| task.carry(&group(files), &state.1))?.0)
    }

    fn resolve<'py>(&self, py: Python<'py>, members: Received<'py>) -> PyResult<Sent<'py>> {
        sent(py, self.task(py, members, cluster::Task::resolve)?.0)
    }

    fn spans<'py>(
        &self,
        py: Python<'py>,
        files: (usize, Vec<File>),
        state: State<PyBackedBytes>,
        runs: Received<'py>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (spans, _) =
            self.task(py, runs, move |it| it.spans(&group(files), (state.0, &state.1)))?;
        arrays::columns(arrays::from_vec(py, spans.into_flattened())?, 4)
    }

    fn rewrite(
        &self,
        py: Python<'_>,
        files: (usize, Vec<File>),
        state: State<PyBackedBytes>,
        runs: Received<'_>,
        output: PathBuf,
    ) -> PyResult<(Counts, Vec<String>)> {
        self.task(py, runs, move |task| {
            task.rewrite(&group(files), (state.0, &state.1), &output).map(counts)
        })
    }
}
