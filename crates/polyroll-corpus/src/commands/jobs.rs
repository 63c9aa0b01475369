//! The commands that run on a cluster, each with its row of steps.

use std::ops::Range;
use std::path::PathBuf;

use polyroll_dataset::io::Rereading;
use polyroll_dataset::runtime::{Error, Side};
use polyroll_dataset::{Scanned, Summary};

use super::clean::{self, CutLine, Recipe, Totals};
use super::contamination::{Checking, Findings};
use super::dedup;
use super::row::Row;
use crate::cluster::{Cluster, Group, Lent, Run, Sent};
use crate::options::Options;
use crate::steps::copies::Matching;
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
    let row = job.row(options)?;
    drive_row(job, &row, run, cluster).map_err(|error| error.reworded(row.rewordings))
}

fn drive_row(
    job: &Job,
    row: &Row,
    run: Run,
    cluster: &mut dyn Cluster,
) -> Result<Conclusion, Error> {
    let (options, mut end) = (row.options, Conclusion::default());
    let mut driver = row.driver(run, cluster)?;
    // The caller reads these channels, so they must stay open through the round that writes.
    let (mut channels, mut found) = (Vec::new(), None);
    match job {
        Job::Repeats => {
            let (totals, spans) = options.passages(None).list_spans(&mut driver)?;
            end.count = totals.iter().map(|it| it.spans).sum();
            end.covered = totals.iter().map(|it| it.covered).sum();
            channels.extend(spans);
        }
        Job::Clean(_) | Job::Dedup(_) => row.drive(&mut driver)?,
        Job::Similar(matching, action) => {
            let (count, lines) =
                options.copies(matching, *action).find_on_cluster(&mut driver, true)?;
            (end.count, channels) = (count, vec![lines]);
        }
        Job::Contamination(checking, action) => {
            found = Some((
                options.leaks(*checking, *action).find_on_cluster(&mut driver)?,
                checking.rule,
            ));
        }
    }
    let is_settled = matches!(job, Job::Clean(_)) || options.log.is_some();
    let settled = is_settled.then(|| row.settling.drive(&mut driver)).transpose()?;
    if let (Job::Clean(recipe), Some(SettledOnCluster { tally, most_cut, .. })) = (job, &settled) {
        clean::warn(recipe, &driver.dataset, &driver.manifests, tally, most_cut);
        (end.totals, end.cut_lines) = (Some(Totals(*tally)), most_cut.lines().collect());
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
    end.findings = found.map(|(found, rule)| {
        let pass = leaks::pass(&dataset);
        Findings { scanned: Scanned::new(dataset, pass, driver.manifests), found, rule }
    });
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
