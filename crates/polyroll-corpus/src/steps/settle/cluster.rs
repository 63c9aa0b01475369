//! Settling on a cluster.
//!
//! | Round | For each | Takes | Sends |
//! | --- | --- | --- | --- |
//! | settle | group of ours | the files, and all decisions | its log, and for `clean` exact decisions and the cut lines |
//! | rank lines | bucket | cut lines | nothing: it reports those that are cut most |
//! | log | run | the logs | nothing: it writes them to one file |

use std::ffi::OsString;
use std::path::Path;

use polyroll_dataset::decisions::{Overview, RecordId};
use polyroll_dataset::io::storage::absolute;
use polyroll_dataset::journal::Recalled;
use polyroll_dataset::runtime::{Error, Side};
use polyroll_dataset::{Learnt, Losses, Pass, Portion, Scope, publish_log};
use serde::{Deserialize, Serialize};

use super::log::Log;
use super::{Case, MostCut, Purpose, Settling, Sums, Tally, uncuttable};
use crate::cluster::{Assignment, Channel, Driver, Filled, Raw, Task, Work, learnt};

const SETTLE: Work<Settling, GroupCase, GroupReport> = Work("tally", settle);
const RANK: Work<Settling, (), MostCut> = Work("rank lines", rank);
const WRITE_LOG: Work<Settling, LogFile, ()> = Work("log", write_log);

const LOGS: Channel<Raw> = Channel::new("logs");
const CUT_LINES: Channel<Raw> = Channel::new("cut lines");

#[derive(Serialize, Deserialize)]
struct GroupCase {
    portion: Portion,
    scope: Scope,
    uncuttable: Vec<usize>,
}

#[derive(Serialize, Deserialize)]
struct GroupReport {
    learnt: Vec<Learnt>,
    tally: Tally,
    losses: Losses,
    overview: Overview,
}

#[derive(Serialize, Deserialize)]
struct LogFile {
    path: OsString,
    /// By file, and by group of ours.
    paths: Vec<OsString>,
    firsts: Vec<RecordId>,
    has_ids: bool,
    force: bool,
}

pub(crate) struct SettledOnCluster {
    pub(crate) sums: Sums,
    pub(crate) logs: Filled,
}

impl Settling {
    /// For `clean`, this is the last pass, and the driver is left with the exact decisions.
    pub(crate) fn drive(&self, driver: &mut Driver) -> Result<SettledOnCluster, Error> {
        driver.divide(&[Side::Ours], 0)?;
        let (ours, is_clean) = (driver.ours(), self.purpose == Purpose::Clean);
        let scope = if is_clean { Scope::SingleStrings } else { driver.scope };
        let outputs =
            [LOGS.columns(1), CUT_LINES.columns(driver.buckets()), driver.decisions_output()];
        let (reports, [logs, lines, decisions]) =
            driver.round(&SETTLE, ours.len(), outputs, |driver, it| {
                let group = &driver.groups[ours.start + it];
                let uncuttable =
                    uncuttable(driver.manifests.get(group.files()).unwrap_or_default());
                let case = GroupCase { portion: group.portion.clone(), scope, uncuttable };
                Assignment::new(case, driver.decisions_on(group.number..group.number + 1))
            })?;
        let mut settled = SettledOnCluster { sums: Sums::default(), logs };
        reports.iter().for_each(|report| settled.sums.tally += report.tally);
        if is_clean {
            let (mut learnt, mut overviews, mut losses) = (vec![], vec![], Losses::default());
            for (report, group) in reports.into_iter().zip(&driver.groups) {
                learnt.push(report.learnt);
                overviews.push(report.overview);
                losses.merge(report.losses, group.first.file);
            }
            driver.is_last_step = true;
            driver.learn(scope, learnt).and_then(|()| driver.conclude())?;
            if !driver.writes() {
                losses.warn(&driver.dataset, &driver.manifests);
            }
            driver.forget_decisions();
            driver.add_decisions(decisions, overviews);
            let rank = move |_: &Driver, it| Assignment::new((), [lines.column(it)]);
            let (ranked, []) = driver.round(&RANK, driver.buckets(), [], rank)?;
            ranked.into_iter().for_each(|most| settled.sums.most_cut.merge(most));
        }
        Ok(settled)
    }

    /// Does a task and returns its report, if the task belongs to one of these rounds.
    pub(crate) fn perform(&self, task: &mut Task) -> Option<Result<Vec<u8>, Error>> {
        task.perform(self, &[&SETTLE, &RANK, &WRITE_LOG])
    }
}

impl SettledOnCluster {
    /// Returns what an earlier run has saved.
    pub(crate) fn recall(driver: &mut Driver, notes: &mut Recalled) -> Result<Self, Error> {
        Ok(Self { sums: Sums::recall(notes)?, logs: driver.recall_channel(LOGS)? })
    }

    pub(crate) fn write_log(&self, driver: &mut Driver, path: &Path) -> Result<(), Error> {
        let path = absolute(path)?.into_os_string();
        let assign = |driver: &Driver, _| {
            let dataset = &driver.dataset;
            let file = LogFile {
                path: path.clone(),
                paths: (0..dataset.of(Side::Ours).end).map(|it| dataset.path(it).into()).collect(),
                firsts: driver.groups[driver.ours()].iter().map(|group| group.first).collect(),
                has_ids: dataset.selection(Side::Ours).id.is_some(),
                force: driver.run.force,
            };
            Assignment::new(file, [self.logs.column(0)])
        };
        driver.round(&WRITE_LOG, 1, [], assign).map(drop)
    }
}

fn settle(settling: &Settling, task: &mut Task, group: GroupCase) -> Result<GroupReport, Error> {
    let (dataset, earlier) = (task.open(&group.portion)?, task.earlier_decisions()?);
    let (pass, uncuttable) = (&Pass::new(dataset.settings(), group.scope), &group.uncuttable);
    let case = Case { dataset: &dataset, pass, decisions: &[&earlier], trials: &[], uncuttable };
    let (manifests, settled) = settling.run(case, task.columns(CUT_LINES)?)?;
    task.send_all(LOGS, vec![settled.log])?;
    task.send_all(CUT_LINES, settled.cut_lines)?;
    let overview = task.decide(settled.decisions)?;
    Ok(GroupReport {
        learnt: learnt(&dataset, &manifests),
        tally: settled.tally,
        losses: settled.losses,
        overview,
    })
}

fn rank(_: &Settling, task: &mut Task, (): ()) -> Result<MostCut, Error> {
    let lines = task.receive(CUT_LINES)?.into_blocks();
    MostCut::of_bucket(&task.context, &lines)
}

fn write_log(_: &Settling, task: &mut Task, file: LogFile) -> Result<(), Error> {
    let (logs, has_ids) = (task.receive(LOGS)?, file.has_ids);
    let path = &|number: usize| Path::new(&file.paths[number]);
    publish_log(&task.context, &task.storages(), file.path.as_ref(), file.force, |out| {
        let mut groups = logs.parcels.iter().zip(&file.firsts);
        groups.try_for_each(|(blocks, &first)| Log { blocks, first, path, has_ids }.write(out))
    })
}
