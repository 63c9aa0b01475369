//! The keyword arguments of the jobs on datasets, and the running of a job under them.

use std::path::PathBuf;
use std::str::FromStr;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use polyroll::Scheme;
use polyroll_corpus::clean::KeptLines;
use polyroll_corpus::{
    Action, Cleaning, Copies, Error, Monitor, Options, Spelling, Stage, parse_size,
};
use pyo3::exceptions::{PyOSError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::arguments::Natural;
use crate::errors::{corpus_error, value_error};
use crate::long_call::{self, Stop};
use crate::recipe::RecipeOptions;
use crate::table::Input;
use crate::word_options::WordOptions;

/// More threads than this are a typing error.
const MAX_THREADS: usize = 1024;

#[derive(Clone, Default)]
pub(crate) struct Keywords {
    pub options: Options,
    pub cleaning: Cleaning,
    /// `None` unless it was given.
    pub action: Option<Action>,
    pub words: WordOptions,
    pub recipe: RecipeOptions,
    threads: Option<usize>,
    progress: Option<Arc<Py<PyAny>>>,
}

fn parse<T: FromStr<Err = Error>>(name: &Bound<'_, PyAny>) -> PyResult<T> {
    name.extract::<&str>()?.parse().map_err(corpus_error)
}

fn copies(name: &str) -> PyResult<Copies> {
    match name {
        "all" => Ok(Copies::All),
        "later" => Ok(Copies::Later),
        _ => Err(value_error(format!("unknown choice of copies {name:?}: use all or later"))),
    }
}

fn one_or_more(names: &Bound<'_, PyAny>) -> PyResult<Vec<String>> {
    if names.is_instance_of::<PyString>() { Ok(vec![names.extract()?]) } else { names.extract() }
}

fn fields(paths: &Bound<'_, PyAny>) -> PyResult<Vec<String>> {
    Some(one_or_more(paths)?)
        .filter(|paths| !paths.is_empty())
        .ok_or_else(|| value_error("no field is named"))
}

/// Each warning and notice of a job, with whether it is a warning.
pub(crate) type Messages = Vec<(bool, String)>;

impl Keywords {
    fn set(&mut self, name: &str, value: &Bound<'_, PyAny>) -> PyResult<()> {
        let Self { options, cleaning, action, words, recipe, threads, progress } = self;
        let natural = || value.extract::<Natural>();
        match name {
            "min_len" => options.min_len = *recipe.min_len.insert(natural()?.size()),
            "copies" => options.copies = Some(copies(value.extract()?)?),
            "fold" => match one_or_more(value)?.join(",") {
                none if none.is_empty() => {}
                names => options.fold = names.parse().map_err(corpus_error)?,
            },
            "format" => options.format = Some(parse(value)?),
            "field" => options.fields = fields(value)?,
            "id_field" => options.id_field = Some(value.extract()?),
            "against_id_field" | "benchmark_id_field" => {
                options.against_id_field = Some(value.extract()?)
            }
            "records" => options.records = Some(value.extract()?),
            "against_records" | "benchmark_records" => {
                options.against_records = Some(value.extract()?)
            }
            "against_format" | "benchmark_format" => options.against_format = Some(parse(value)?),
            "against_field" | "benchmark_field" => options.against_fields = fields(value)?,
            "encoding" => options.encoding = parse(value)?,
            "glob" => options.globs = one_or_more(value)?,
            "against_glob" | "benchmark_glob" => options.against_globs = one_or_more(value)?,
            "follow" => options.follow = value.extract()?,
            "skip_broken" => options.skip_broken = value.extract()?,
            "anonymous" => options.anonymous = value.extract()?,
            "resume" => options.resume = value.extract()?,
            "compress" => options.compress = Some(parse(value)?),
            "removed" => options.removed = Some(value.extract::<PathBuf>()?),
            "log" => options.log = Some(value.extract::<PathBuf>()?),
            "memory" => {
                let size = value.str()?;
                options.memory = Some(parse_size(size.to_str()?).map_err(corpus_error)?);
            }
            "temp_dir" => options.temp_dir = Some(value.extract::<PathBuf>()?),
            "seed" => options.scheme = Scheme::from_seed(natural()?.0),
            "threads" => match natural()?.size() {
                count @ 1..=MAX_THREADS => *threads = Some(count),
                _ => return Err(value_error(format!("threads must be from 1 to {MAX_THREADS}"))),
            },
            "progress" => *progress = Some(Arc::new(value.clone().unbind())),
            "action" => cleaning.action = *action.insert(parse(value)?),
            "words" => cleaning.words |= value.extract::<bool>()?,
            "whole" if value.extract::<&str>()? == "words" => cleaning.words = true,
            "whole" => cleaning.whole = Some(parse(value)?),
            "join" => cleaning.join = natural()?.0,
            "min_remaining" => cleaning.min_remaining = *recipe.min_remaining.insert(natural()?.0),
            "boilerplate" => recipe.boilerplate = Some(natural()?.0),
            "keep_lines" => recipe.keep_lines = KeptLines::new(value.extract::<&[u8]>()?),
            "catalog" => recipe.catalog = Some(value.extract()?),
            "off" => recipe.off = value.extract()?,
            _ if words.set(name, value)? => {}
            _ => return Err(PyTypeError::new_err(format!("unexpected keyword argument '{name}'"))),
        }
        Ok(())
    }

    /// Takes our side, and returns its paths.
    pub(crate) fn ours(&mut self, input: Input) -> Vec<PathBuf> {
        self.side(0, input)
    }

    pub(crate) fn theirs(&mut self, input: Option<Input>) -> Option<Vec<PathBuf>> {
        input.map(|input| self.side(1, input))
    }

    fn side(&mut self, side: usize, input: Input) -> Vec<PathBuf> {
        match input {
            Input::Paths(paths) => return paths,
            Input::Table(table) => self.options.tables[side] = Some(table),
        }
        Vec::new()
    }

    /// Prepares a job on `size` bytes.
    pub(crate) fn call(&self, size: usize) -> PyResult<Call> {
        let cores = || std::thread::available_parallelism().map_or(1, |cores| cores.get());
        let threads = if size < long_call::SHORT { 1 } else { self.threads.unwrap_or_else(cores) };
        let pool = ThreadPoolBuilder::new().num_threads(threads).build();
        let pool = pool.map_err(|it| PyOSError::new_err(format!("cannot start threads: {it}")))?;
        let (mut options, listener) = (self.options.clone(), Arc::<Listener>::default());
        options.monitor = Some(listener.clone());
        options.spans_only = true;
        options.similar = self.words.before_dedup()?;
        let (pool, progress) = (Arc::new(pool), self.progress.clone());
        Ok(Call { options, pool, listener, progress, size, grace: long_call::GRACE })
    }
}

/// One call of a job. It has threads of its own, since a shared pool would not survive a `fork`.
#[derive(Clone)]
pub(crate) struct Call {
    options: Options,
    pool: Arc<ThreadPool>,
    listener: Arc<Listener>,
    /// Is called on the caller's thread, with a stage, what is done of it and its total.
    progress: Option<Arc<Py<PyAny>>>,
    size: usize,
    /// How long the job is given to end once it is interrupted.
    pub grace: Duration,
}

impl Call {
    /// Takes the messages so far.
    pub(crate) fn messages(&self) -> Messages {
        std::mem::take(&mut *locked(&self.listener.messages))
    }

    /// Has the work that it was given end soon.
    pub(crate) fn cancel(&self) {
        self.listener.stop.get_or_init(Stop::default).set();
    }

    /// Does work on the job's threads, and waits for it.
    pub(crate) fn install<T: Send>(
        &self,
        work: impl FnOnce(&Options) -> Result<T, Error> + Send,
    ) -> PyResult<T> {
        self.pool.install(|| work(&self.options)).map_err(corpus_error)
    }

    /// Does the job, and returns its result with its messages.
    pub(crate) fn run<T: Send + 'static>(
        self,
        py: Python<'_>,
        work: impl FnOnce(&Options) -> Result<T, Error> + Send + 'static,
    ) -> PyResult<(T, Messages)> {
        let (listener, progress) = (Arc::clone(&self.listener), self.progress.clone());
        let report = || {
            let Some(progress) = &progress else { return Ok(()) };
            let latest = std::mem::take(&mut *locked(&listener.progress));
            latest.into_iter().try_for_each(|Progress { step, stage, done, total }| {
                let name = format!("{step}{stage:?}").to_lowercase();
                progress.call1(py, (name, done, total)).map(drop)
            })
        };
        long_call::watch(py, self.size, self.grace, report, move |stop| {
            self.listener.stop.get_or_init(|| stop.clone());
            let result = self.install(work)?;
            Ok((result, self.messages()))
        })?
    }
}

impl FromPyObject<'_, '_> for Keywords {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let mut keywords = Self::default();
        for (name, value) in object.cast::<PyDict>()?.iter().filter(|(_, value)| !value.is_none()) {
            let name = name.extract::<&str>()?;
            keywords.set(name, &value).inspect_err(|error| {
                // The error itself matters more than a failure to add to it.
                let _ = error.add_note(object.py(), format!("while processing '{name}'"));
            })?;
        }
        Ok(keywords)
    }
}

struct Progress {
    step: Arc<str>,
    stage: Stage,
    done: u64,
    total: u64,
}

#[derive(Default)]
struct Listener {
    stop: OnceLock<Stop>,
    messages: Mutex<Messages>,
    /// The latest of each stage since the caller last heard.
    progress: Mutex<Vec<Progress>>,
    /// What goes before the name of a stage: in `clean`, its step.
    step: Mutex<Arc<str>>,
}

pub(crate) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Monitor for Listener {
    fn progress(&self, stage: Stage, done: u64, total: u64) {
        let step = Arc::clone(&locked(&self.step));
        let mut latest = locked(&self.progress);
        latest.pop_if(|last| last.stage == stage && last.step == step);
        latest.push(Progress { step, stage, done, total });
    }

    fn step(&self, name: &str) {
        *locked(&self.step) = format!("{name}: ").into();
    }

    fn warning(&self, message: &str) {
        locked(&self.messages).push((true, message.into()));
    }

    fn notice(&self, message: &str) {
        locked(&self.messages).push((false, message.into()));
    }

    fn spelling(&self) -> Spelling {
        Spelling::Keywords
    }

    fn cancelled(&self) -> bool {
        self.stop.get().is_some_and(Stop::is_set)
    }
}
