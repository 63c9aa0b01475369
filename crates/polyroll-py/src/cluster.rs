//! A run on a cluster, for `_cluster.py`. Blocks are arrays, which Ray does not pickle.

use std::collections::hash_map::{Entry, HashMap};
use std::ffi::OsString;
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use polyroll_corpus::distributed::{self, Block, Cluster, Conclusion, Job, Lent, Round, Run};
use polyroll_corpus::{Action, Error};
use pyo3::buffer::PyBuffer;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::{IntoPyDict, PyBytes};

use crate::clean::Taken;
use crate::errors::value_error;
use crate::files::{Counts, counts};
use crate::options::{Call, Keywords, Messages, locked};
use crate::records::{self, Item};
use crate::{arrays, long_call};

/// A `Job` of `_cluster.py`.
#[derive(FromPyObject)]
pub(crate) struct Described {
    name: String,
    writes: bool,
    options: Keywords,
}

fn prepare(Described { name, writes, options: keywords }: Described) -> PyResult<(Job, Call)> {
    let action = writes.then(|| keywords.action.unwrap_or(Action::Drop));
    let job = match name.as_str() {
        "clean" => Job::Clean(keywords.to_recipe()?),
        "repeats" => Job::Repeats,
        "dedup" => Job::Dedup(keywords.cleaning),
        "similar" => Job::Similar(keywords.words.matching()?, action),
        "contamination" => Job::Contamination(keywords.words.checking()?, action),
        _ => return Err(value_error(format!("there is no job {name:?}"))),
    };
    Ok((job, keywords.call(usize::MAX)?))
}

/// A block in Ray's object store, or a read-only copy of one.
struct Received(PyBuffer<u8>);

impl Received {
    fn lend(block: &Bound<'_, PyAny>) -> PyResult<Lent> {
        let buffer = PyBuffer::<u8>::get(block)?;
        match buffer.readonly() && buffer.is_c_contiguous() && buffer.len_bytes() > 0 {
            true => Ok(Arc::new(Self(buffer))),
            false => Ok(Arc::new(buffer.to_vec(block.py())?)),
        }
    }
}

impl AsRef<[u8]> for Received {
    fn as_ref(&self) -> &[u8] {
        #[expect(unsafe_code, reason = "the buffer protocol hands over a pointer")]
        // SAFETY: the buffer is contiguous and not empty, and its exporter keeps it alive while it
        // is held. It is read-only, and a sealed object of Ray's never changes.
        unsafe {
            std::slice::from_raw_parts(self.0.buf_ptr().cast(), self.0.len_bytes())
        }
    }
}

/// Returns a block as an array. One that is in a file is mapped, by way of `maps`.
fn as_array<'py>(
    py: Python<'py>,
    block: Block,
    maps: &mut HashMap<i32, (Bound<'py, PyAny>, Block)>,
) -> PyResult<Bound<'py, PyAny>> {
    let Some((file, offset, len)) = block.in_file().map(|it| (it.0.as_raw_fd(), it.1, it.2)) else {
        let bytes = block.into_vec().map_err(crate::errors::corpus_error)?;
        return Ok(arrays::from_vec(py, bytes)?.into_any());
    };
    let (map, _) = match maps.entry(file) {
        Entry::Occupied(known) => known.into_mut(),
        Entry::Vacant(room) => {
            let mmap = py.import("mmap")?;
            let access = [("access", mmap.getattr("ACCESS_READ")?)].into_py_dict(py)?;
            // While its block is kept, no other file can have this descriptor.
            room.insert((mmap.call_method("mmap", (file, 0), Some(&access))?, block))
        }
    };
    arrays::numpy(py)?.call_method1("frombuffer", (&*map, "u1", len, offset))
}

/// By input or channel, by sender or column, the blocks.
type Blocks<'py> = Vec<Vec<Vec<Bound<'py, PyAny>>>>;

/// Does a task, and returns its report, what it sends and its messages.
#[pyfunction]
pub(crate) fn perform<'py>(
    py: Python<'py>,
    job: Described,
    round: String,
    argument: PyBackedBytes,
    inputs: Blocks<'py>,
) -> PyResult<(Bound<'py, PyBytes>, Blocks<'py>, Messages)> {
    let (job, mut call) = prepare(job)?;
    // A task that is cancelled must have ended by the time that it says so.
    call.grace = Duration::MAX;
    let parcel = |blocks: &Vec<_>| blocks.iter().map(Received::lend).collect();
    let inputs =
        inputs.iter().map(|it| it.iter().map(parcel).collect()).collect::<PyResult<Vec<_>>>()?;
    // Their last owner must hold the GIL to release them.
    let (_owned, argument) = (inputs.clone(), argument.to_vec());
    let ((report, sent), messages) = call
        .run(py, move |options| distributed::perform(&job, options, &round, &argument, inputs))?;
    let mut maps = HashMap::new();
    let mut parcel =
        |blocks: Vec<_>| blocks.into_iter().map(|it| as_array(py, it, &mut maps)).collect();
    let sent = sent.into_iter().map(|it| it.into_iter().map(&mut parcel).collect());
    Ok((PyBytes::new(py, &report), sent.collect::<PyResult<_>>()?, messages))
}

/// What the driver's thread has to say.
enum Event {
    Round(Round),
    End(Box<PyResult<Conclusion>>),
}

/// The driver's thread's end of the conversation.
struct Caller(mpsc::Sender<Event>, mpsc::Receiver<Vec<Vec<u8>>>);

impl Cluster for Caller {
    fn run(&mut self, round: Round) -> Result<Vec<Vec<u8>>, Error> {
        let reports = self.0.send(Event::Round(round)).ok().and_then(|()| self.1.recv().ok());
        reports.ok_or_else(|| std::io::Error::other("the run was given up").into())
    }
}

/// An input's channel, its first sender, the end of its senders, and its column.
type Input = (usize, usize, usize, usize);
/// The round's name, each task's argument, inputs and extra memory, the outputs, and the open channels.
type Orders<'py> =
    (&'static str, Vec<(Bound<'py, PyBytes>, Vec<Input>, u64)>, Vec<(usize, usize)>, Vec<usize>);

/// What a run has found and done.
#[derive(IntoPyObject)]
pub(crate) struct Ending {
    paths: Vec<OsString>,
    parts: Vec<(usize, usize)>,
    channels: Vec<usize>,
    count: u64,
    covered: u64,
    items: Option<(Vec<OsString>, Vec<Item>)>,
    counts: Option<Counts>,
    taken: Option<Taken>,
    messages: Messages,
}

/// A job that says what to do round by round. It runs on a thread, which ends when this is closed.
#[pyclass(module = "polyroll._polyroll")]
pub(crate) struct Driver {
    call: Call,
    events: Mutex<mpsc::Receiver<Event>>,
    reports: Option<mpsc::Sender<Vec<Vec<u8>>>>,
    conclusion: Option<Conclusion>,
    /// The budget of a task, in bytes.
    #[pyo3(get)]
    memory: Option<u64>,
}

#[pymethods]
impl Driver {
    #[classattr]
    const MAX_PARTS: usize = distributed::MAX_PARTS;

    #[new]
    fn new(
        job: Described,
        paths: Vec<PathBuf>,
        against: Option<Vec<PathBuf>>,
        output: Option<PathBuf>,
        force: bool,
        groups: Option<usize>,
        slots: usize,
    ) -> PyResult<Self> {
        let (memory, (job, call)) = (job.options.options.memory, prepare(job)?);
        let ((sender, events), (reports, receiver)) = (mpsc::channel(), mpsc::channel());
        let (mut caller, its_call) = (Caller(sender, receiver), call.clone());
        std::thread::Builder::new().spawn(move || {
            let run = Run {
                paths: &paths,
                against: against.as_deref(),
                output: output.as_deref(),
                force,
                groups,
                slots: slots.max(1),
            };
            let end =
                its_call.install(|options| distributed::drive(&job, options, run, &mut caller));
            drop(caller.0.send(Event::End(Box::new(end))));
        })?;
        let events = Mutex::new(events);
        Ok(Self { call, events, reports: Some(reports), conclusion: None, memory })
    }

    /// Takes the reports of the latest round, and returns the next unless the run has ended.
    fn advance<'py>(
        &mut self,
        py: Python<'py>,
        reports: Option<Vec<PyBackedBytes>>,
    ) -> PyResult<Option<Orders<'py>>> {
        if let Some((sender, reports)) = self.reports.as_ref().zip(reports) {
            // If the thread has ended, that shows below.
            drop(sender.send(reports.iter().map(|report| report.to_vec()).collect()));
        }
        let Round { name, orders, outputs, open } = loop {
            match py.detach(|| locked(&self.events).recv_timeout(long_call::POLL)) {
                Ok(Event::Round(round)) => break round,
                Ok(Event::End(end)) => {
                    return end.map(|it| self.conclusion = Some(it)).map(|()| None);
                }
                Err(mpsc::RecvTimeoutError::Timeout) => py.check_signals()?,
                Err(_) => return Err(PyRuntimeError::new_err("the driver's thread has ended")),
            }
        };
        let input =
            |it: distributed::Input| (it.channel, it.senders.start, it.senders.end, it.column);
        let orders = orders.into_iter().map(|order| {
            let inputs = order.inputs.into_iter().map(input).collect();
            (PyBytes::new(py, &order.argument), inputs, order.extra_memory)
        });
        Ok(Some((name, orders.collect(), outputs, open)))
    }

    /// Returns the conclusion, once the run has ended.
    fn ending(&mut self) -> Ending {
        let Conclusion {
            paths,
            parts,
            channels,
            count,
            covered,
            findings,
            summary,
            totals,
            cut_lines,
            ..
        } = self.conclusion.take().unwrap_or_default();
        Ending {
            paths: paths.into_iter().map(Into::into).collect(),
            parts: parts.into_iter().map(|files| (files.start, files.end)).collect(),
            channels,
            count,
            covered,
            items: findings.as_ref().map(records::items),
            counts: summary.map(counts),
            taken: totals.map(|totals| Taken::new(summary, totals, cut_lines)),
            messages: self.call.messages(),
        }
    }

    /// Stops the thread, and waits for it.
    fn close(&mut self, py: Python<'_>) {
        self.call.cancel();
        self.reports = None;
        py.detach(|| while locked(&self.events).recv().is_ok() {});
    }
}
