//! The commands that run on a cluster, each with its row of steps.

use std::ops::Range;
use std::path::PathBuf;

use polyroll_dataset::io::Rereading;
use polyroll_dataset::journal::Recalled;
use polyroll_dataset::runtime::{Error, Side};
use polyroll_dataset::{Scanned, Summary};

use super::clean::{self, CutLine, Recipe, Totals};
use super::contamination::{Checking, Findings};
use super::dedup;
use super::row::Row;
use crate::cluster::{Cluster, Driver, Filled, Group, Lent, Run, Sent};
use crate::options::Options;
use crate::steps::copies::{CopyStep, Matching};
use crate::steps::passages::Cleaning;
use crate::steps::settle::SettledOnCluster;
use crate::steps::{Action, leaks};

/// What is to be done. With an action, the job writes.
#[derive(Clone, Debug)]
pub enum Job {
    /// As [`clean::preview`] or [`clean::write`].
    Clean(Recipe),
    /// As [`repeats`](crate::repeats()).
    Repeats,
    /// As [`dedup`](crate::dedup()).
    Dedup(Cleaning),
    /// As [`similar::find`](crate::similar::find) or [`similar::write`](crate::similar::write).
    Similar(Matching, Option<Action>),
    /// The same of [`contamination`](crate::contamination).
    Contamination(Checking, Option<Action>),
}

impl Job {
    /// Returns its steps. The driver and every task make the same row, which is how a task finds the
    /// step that its round belongs to.
    fn row<'o>(&self, options: &'o Options) -> Result<Row<'o>, Error> {
        let rereading =
            |action: &Option<Action>| action.map_or(Rereading::Never, |_| Rereading::ToRewrite);
        Ok(match self {
            Self::Clean(Recipe { catalog: Some(_), .. }) => {
                let cause = " does not work on a cluster yet: clean each batch on one machine";
                return Err(Error::usage(polyroll_dataset::message![crate::flags::CATALOG, cause]));
            }
            Self::Clean(recipe) => clean::Steps::new(options, recipe).row(options),
            Self::Repeats => Row::of(options, options.passages(None), Rereading::ToQuote),
            Self::Dedup(cleaning) => dedup::row(options, *cleaning)?,
            Self::Similar(matching, it) => {
                Row::of(options, options.copies(matching, *it), rereading(it))
            }
            Self::Contamination(checking, it) => {
                Row::of(options, options.leaks(*checking, *it), rereading(it))
            }
        })
    }

    /// Returns whether it takes a pass that sums up its decisions.
    fn is_settled(&self, options: &Options) -> bool {
        matches!(self, Self::Clean(_)) || options.log.is_some()
    }

    /// Returns the name that a caller's progress has for the round that writes.
    fn write_round(&self) -> &'static str {
        match self {
            Self::Dedup(_) => "cut",
            Self::Contamination(..) => "decontaminate",
            Self::Clean(_) | Self::Repeats | Self::Similar(..) => "write",
        }
    }
}

/// What a job has found and done. The bulk stays in the channels.
#[derive(Debug, Default)]
pub struct Conclusion {
    /// Every file, the other side's first.
    pub paths: Vec<PathBuf>,
    /// For each sender of the channels, the files of its group.
    pub parts: Vec<Range<usize>>,
    /// Those with the spans and their labels, or the one with the copies.
    pub channels: Vec<usize>,
    /// The spans or the copies.
    pub count: u64,
    /// The bytes in the spans.
    pub covered: u64,
    /// What `contamination` has found.
    pub findings: Option<Findings>,
    /// What each step of `clean` takes.
    pub totals: Option<Totals>,
    /// The lines that `clean` cuts from the most records.
    pub cut_lines: Vec<CutLine>,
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
    let row = Row { resuming: job.choices(options, true), ..job.row(options)? };
    drive_row(job, &row, run, cluster).map_err(|error| error.reworded(row.rewordings))
}

/// What the rounds before the writing have left, besides their decisions.
#[derive(Default)]
struct Searched {
    /// The caller reads these, so they must stay open through the round that writes.
    channels: Vec<Filled>,
    /// The spans or the copies, and the bytes in the spans.
    count: u64,
    covered: u64,
    leaks: Option<leaks::Found>,
    settled: Option<SettledOnCluster>,
}

impl Searched {
    /// The section of a journal.
    const COUNT: &str = "count";

    fn new(job: &Job, row: &Row, driver: &mut Driver) -> Result<Self, Error> {
        let (options, mut this) = (row.options, Self::default());
        match job {
            Job::Repeats => {
                let (totals, spans) = options.passages(None).list_spans(driver)?;
                this.count = totals.iter().map(|it| it.spans).sum();
                this.covered = totals.iter().map(|it| it.covered).sum();
                this.channels.extend(spans);
            }
            Job::Clean(_) | Job::Dedup(_) => row.drive(driver)?,
            Job::Similar(matching, action) => {
                let (count, lines) =
                    options.copies(matching, *action).find_on_cluster(driver, true)?;
                (this.count, this.channels) = (count, vec![lines]);
            }
            Job::Contamination(checking, action) => {
                this.leaks = Some(options.leaks(*checking, *action).find_on_cluster(driver)?);
            }
        }
        this.settled = job.is_settled(options).then(|| row.settling.drive(driver)).transpose()?;
        if let (Job::Clean(recipe), Some(settled)) = (job, &this.settled) {
            clean::warn(recipe, &driver.dataset, &driver.manifests, &settled.sums);
        }
        Ok(this)
    }

    /// Saves it, if the job keeps a journal.
    fn save(&self, driver: &mut Driver) -> Result<(), Error> {
        let logs = self.settled.iter().map(|settled| &settled.logs);
        driver.save(&Vec::from_iter(self.channels.iter().chain(logs)), |notes| {
            notes.value(Self::COUNT, &self.count)?;
            self.leaks.iter().try_for_each(|found| found.note(notes))?;
            self.settled.iter().try_for_each(|settled| settled.sums.note(notes))
        })
    }

    fn recall(
        job: &Job,
        options: &Options,
        driver: &mut Driver,
        notes: &mut Recalled,
    ) -> Result<Self, Error> {
        let mut this = Self { count: notes.value(Self::COUNT)?, ..Self::default() };
        match job {
            Job::Repeats | Job::Clean(_) | Job::Dedup(_) => {}
            Job::Similar(..) => this.channels.push(CopyStep::recall_on_cluster(driver)?),
            Job::Contamination(checking, action) => {
                this.leaks =
                    Some(options.leaks(*checking, *action).recall(&driver.dataset, notes)?);
            }
        }
        let settled = job.is_settled(options).then(|| SettledOnCluster::recall(driver, notes));
        Ok(Self { settled: settled.transpose()?, ..this })
    }
}

fn drive_row(
    job: &Job,
    row: &Row,
    run: Run,
    cluster: &mut dyn Cluster,
) -> Result<Conclusion, Error> {
    let (options, mut driver) = (row.options, row.driver(run, cluster)?);
    let Searched { channels, count, covered, leaks, settled } = match driver.recall()? {
        Some(mut notes) => Searched::recall(job, options, &mut driver, &mut notes)?,
        None => {
            Searched::new(job, row, &mut driver).and_then(|it| it.save(&mut driver).map(|()| it))?
        }
    };
    let mut end = Conclusion { count, covered, ..Conclusion::default() };
    if let (Job::Clean(_), Some(SettledOnCluster { sums, .. })) = (job, &settled) {
        (end.totals, end.cut_lines) = (Some(Totals(sums.tally)), sums.most_cut.lines().collect());
    }
    end.summary = driver.write(job.write_round())?;
    if let Some((settled, path)) = settled.as_ref().zip(options.log.as_ref()) {
        settled.write_log(&mut driver, path)?;
    }
    end.channels = channels.iter().map(|channel| channel.number()).collect();
    if !channels.is_empty() {
        end.parts = driver.groups[driver.ours()].iter().map(Group::files).collect();
    }
    let dataset = driver.dataset;
    end.paths = (0..dataset.of(Side::Ours).end).map(|file| dataset.path(file).into()).collect();
    if let (Job::Contamination(Checking { rule, .. }, _), Some(found)) = (job, leaks) {
        let scanned = Scanned::new(dataset.clone(), leaks::pass(&dataset), driver.manifests);
        end.findings = Some(Findings { scanned, found, rule: *rule });
    }
    Ok(end)
}

/// Does one task of a round, on the current rayon pool. For each of its order's inputs it takes the
/// blocks of each sender. It returns its report, and the blocks for each column of each channel.
pub fn perform(
    job: &Job,
    options: &Options,
    round: &str,
    argument: &[u8],
    inputs: Vec<Vec<Vec<Lent>>>,
) -> Result<(Vec<u8>, Sent), Error> {
    let row = job.row(options)?;
    row.perform(job.write_round(), round, argument, inputs)
        .map_err(|it| it.reworded(row.rewordings))
}
