//! The jobs on several machines that share a file system, for `polyroll.ray`.
//!
//! Nothing here is stable, and every machine must run the same version.
//!
//! [`drive`] runs a job as a series of [`Round`]s, which a [`Cluster`] carries out. Each task of a
//! round [`perform`]s one step. It *reports* a little to the driver, and sends the bulk through
//! *channels* to later tasks. What it sends depends on its input alone, so any task may run twice.
//!
//! The files are divided into *groups*, and keys into *buckets*. Each job's `cluster` module lists
//! its rounds. All end with the same one, in which each output is written by one task.

mod driver;
mod groups;
mod task;
#[cfg(test)]
mod tests;
mod write;

use std::path::{Path, PathBuf};

pub(crate) use driver::{AnyStep, Channel, Driver, Step};
pub use driver::{Cluster, Input, Order, Round};
pub(crate) use groups::{Group, Outline};
pub use task::{Block, Lent, Sent};
pub(crate) use task::{Parcel, Task, bytes, decode, encode, send};
pub(crate) use write::{Files, WRITE_COST};

use super::contamination::{self, Checking, Findings};
use super::options::Options;
use super::repeats::clean::{Action, Cleaning};
use super::repeats::{self, dedup};
use super::similar::{self, Matching};
use polyroll_dataset::io::Rereading;
use polyroll_dataset::runtime::Error;
use polyroll_dataset::{Dataset, Output, Settings, Summary};

/// The most groups, and the most buckets.
pub const MAX_PARTS: usize = polyroll::repeats::stages::PARTITIONS;

/// What is to be done. With an action, the job writes.
#[derive(Clone, Debug)]
pub enum Job {
    /// As [`repeats`](crate::repeats()).
    Repeats,
    /// As [`dedup`](crate::dedup()).
    Dedup(Cleaning),
    /// As [`similar::find`] or [`similar::write`].
    Similar(Matching, Option<Action>),
    /// As [`contamination::find`] or [`contamination::write`].
    Contamination(Checking, Option<Action>),
}

impl Job {
    fn settings(&self, options: &Options, against: bool) -> Result<Settings, Error> {
        match self {
            Self::Repeats => Ok(options.settings(Rereading::ToQuote)),
            Self::Dedup(cleaning) => dedup::settings(options, *cleaning, against),
            Self::Similar(matching, None) => {
                Ok(similar::settings(options, matching, Rereading::Never))
            }
            Self::Similar(matching, Some(action)) => {
                similar::settings_to_write(options, matching, *action)
            }
            Self::Contamination(_, None) => Ok(contamination::settings(options, Rereading::Never)),
            Self::Contamination(_, Some(action)) => {
                contamination::settings_to_write(options, *action)
            }
        }
    }
}

/// The files of a run, and how they are divided.
#[derive(Clone, Copy, Debug)]
pub struct Run<'a> {
    /// Files and directories, which every machine has under the same absolute paths.
    pub paths: &'a [PathBuf],
    /// Those of the other side.
    pub against: Option<&'a [PathBuf]>,
    /// For a job that writes, the directory, and whether files in it may be replaced.
    pub output: Option<(&'a Path, bool)>,
    /// About how many groups there are to be, if that is not to follow from the files' sizes.
    pub groups: Option<usize>,
    /// The tasks that can run at once.
    pub slots: usize,
}

/// What a job has found and done. The bulk stays in the channels.
#[derive(Debug, Default)]
pub struct Conclusion {
    /// Every file, the other side's first.
    pub paths: Vec<PathBuf>,
    /// For each sender of the channels, the files of its group.
    pub parts: Vec<std::ops::Range<usize>>,
    /// Those with the spans and their labels, or the one with the copies.
    pub channels: Vec<usize>,
    /// The spans or the copies.
    pub count: u64,
    /// The bytes in the spans.
    pub covered: u64,
    /// What `contamination` has found.
    pub findings: Option<Findings>,
    /// What was written.
    pub summary: Option<Summary>,
}

/// Runs a job on a cluster. Every task must be given the same job, and options with one scheme.
pub fn drive(
    job: &Job,
    options: &Options,
    run: Run,
    cluster: &mut dyn Cluster,
) -> Result<Conclusion, Error> {
    if let Job::Repeats | Job::Dedup(_) = job {
        repeats::cluster::plan(job, options, run.against.is_some())?;
    }
    let (context, settings) = (options.context()?, job.settings(options, run.against.is_some())?);
    let paths = options.paths(run.paths, run.against);
    let dataset = match run.output {
        Some((path, force)) => {
            Dataset::list_for(context, settings, paths, &Output::Directory { path, force })?
        }
        None => Dataset::list(context, settings, &paths)?,
    };
    let paths = dataset.files.iter().map(|file| file.path().into()).collect();
    let driver = Driver::new(cluster, dataset, run);
    let conclusion = match job {
        Job::Repeats | Job::Dedup(_) => repeats::cluster::drive(driver, job, options),
        Job::Similar(matching, action) => similar::cluster::drive(driver, matching, *action),
        Job::Contamination(checking, action) => {
            contamination::cluster::drive(driver, *checking, *action)
        }
    };
    Ok(Conclusion { paths, ..conclusion? })
}

/// Does one task, on the current rayon pool. For each of its order's inputs it takes the blocks of
/// each sender. It returns its report, and the blocks for each column of each channel.
pub fn perform(
    job: &Job,
    options: &Options,
    (step, argument): (&str, &[u8]),
    inputs: Vec<Vec<Vec<Lent>>>,
) -> Result<(Vec<u8>, Sent), Error> {
    let steps = [repeats::cluster::STEPS, similar::cluster::STEPS, contamination::cluster::STEPS];
    let step = (steps.iter().copied().flatten().find(|it| it.name() == step))
        .ok_or_else(|| Error::usage(format!("there is no step {step:?}")))?;
    let mut task = Task::new(job, options, inputs)?;
    let report = step.perform(&mut task, argument)?;
    Ok((report, task.into_sent()))
}
