//! The tasks of a run on a cluster, for `ray.py`. Blocks are arrays, which Ray does not pickle.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use numpy::PyReadonlyArray1;
use polyroll_corpus::Error;
use polyroll_corpus::cluster::{self, File, Group, MAX_PARTS, Sampled, State};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;

use crate::arrays::{self, Array};
use crate::errors::{corpus_error, value_error};
use crate::files::{Counts, Labels, counts};
use crate::options::{Call, Keywords, Messages};

/// What each earlier task sent to this one.
type Received<'py> = Vec<Vec<PyReadonlyArray1<'py, u8>>>;

/// What this task sends to each later one.
type Sent<'py> = Vec<Vec<Array<'py, u8>>>;

type Bytes<'py> = Bound<'py, PyBytes>;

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
    ) -> PyResult<(T, Messages)> {
        let call = self.keywords.call(usize::MAX)?;
        let mut task = call.install(|options| cluster::Task::new(options, self.run))?;
        for block in received.iter().flatten() {
            task.receive(block.as_slice()?).map_err(corpus_error)?;
        }
        call.run(py, |_| work(task))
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
        requires_field: bool,
        buckets: usize,
        dedup: bool,
    ) -> PyResult<Self> {
        if ![groups, buckets].iter().all(|count| (1..=MAX_PARTS).contains(count)) {
            return Err(value_error(format!("there must be 1 to {MAX_PARTS} groups and buckets")));
        }
        let cleaning = dedup.then_some(keywords.cleaning);
        Ok(Self {
            run: cluster::Run { groups, against, requires_field, buckets, cleaning },
            keywords,
        })
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        files: (usize, Vec<File>),
    ) -> PyResult<(State<Bytes<'py>>, Bytes<'py>, Sent<'py>, Messages)> {
        let (Sampled { state, outline, keys }, messages) =
            self.task(py, vec![], |task| task.sample(&group(files)))?;
        let state = (PyBytes::new(py, &state.0), PyBytes::new(py, &state.1));
        Ok((state, PyBytes::new(py, &outline), sent(py, keys)?, messages))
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
        sent(
            py,
            self.task(py, sifted, move |task| task.carry(&group(files), (&state.0, &state.1)))?.0,
        )
    }

    fn resolve<'py>(&self, py: Python<'py>, members: Received<'py>) -> PyResult<Sent<'py>> {
        sent(py, self.task(py, members, cluster::Task::resolve)?.0)
    }

    fn spans<'py>(
        &self,
        py: Python<'py>,
        files: (usize, Vec<File>),
        state: State<PyBackedBytes>,
        verdicts: PyBackedBytes,
        runs: Received<'py>,
    ) -> PyResult<(Bound<'py, PyAny>, Labels)> {
        let ((spans, labels), _) = self
            .task(py, runs, move |it| it.spans(&group(files), (&state.0, &state.1), &verdicts))?;
        Ok((arrays::columns(arrays::from_vec(py, spans.into_flattened())?, 4)?, Labels(labels)))
    }

    fn rewrite(
        &self,
        py: Python<'_>,
        files: (usize, Vec<File>),
        state: State<PyBackedBytes>,
        verdicts: PyBackedBytes,
        runs: Received<'_>,
        output: PathBuf,
    ) -> PyResult<(Vec<u8>, Messages)> {
        self.task(py, runs, move |task| {
            task.rewrite(&group(files), (&state.0, &state.1), &verdicts, &output)
        })
    }
}

/// The driver's part of a run.
#[pyclass(module = "polyroll._polyroll", frozen)]
pub(crate) struct Driver {
    /// Its messages are those of all steps, as the listed files keep its monitor.
    call: Call,
    driver: Arc<Mutex<cluster::Driver>>,
}

impl Driver {
    fn step<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut cluster::Driver) -> Result<T, Error> + Send + 'static,
    ) -> PyResult<(T, Messages)> {
        let driver = Arc::clone(&self.driver);
        self.call
            .clone()
            .run(py, move |_| work(&mut driver.lock().unwrap_or_else(PoisonError::into_inner)))
    }
}

#[pymethods]
impl Driver {
    /// Returns a driver, their files and ours, whether theirs must have the field, and the messages.
    #[staticmethod]
    fn list_files(
        py: Python<'_>,
        paths: Vec<PathBuf>,
        against: Option<Vec<PathBuf>>,
        output: Option<(PathBuf, bool)>,
        keywords: Keywords,
    ) -> PyResult<(Self, [Vec<Listed>; 2], bool, Messages)> {
        let (call, output) = (
            keywords.call(usize::MAX)?,
            output.map(|(path, force)| (path, force, keywords.cleaning)),
        );
        let ((driver, sides), messages) = call.clone().run(py, move |options| {
            let driver = cluster::Driver::new(&paths, against.as_deref(), options, output)?;
            driver.files().map(|sides| (driver, sides))
        })?;
        let listed = |(path, depth, stamp): File| (path.into(), depth, stamp);
        let (sides, requires_field) =
            (sides.map(|files| files.into_iter().map(listed).collect()), driver.requires_field());
        Ok((Self { call, driver: Arc::new(Mutex::new(driver)) }, sides, requires_field, messages))
    }

    fn settle(
        &self,
        py: Python<'_>,
        outlines: Vec<PyBackedBytes>,
    ) -> PyResult<(Vec<Vec<u8>>, Messages)> {
        self.step(py, move |driver| driver.settle(&outlines))
    }

    fn finish(&self, py: Python<'_>, outcomes: Vec<PyBackedBytes>) -> PyResult<(Counts, Messages)> {
        self.step(py, move |driver| driver.finish(&outcomes).map(counts))
    }
}
