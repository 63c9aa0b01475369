//! The step's rounds on a cluster. A group is read in the first and in the third.

use polyroll_dataset::decisions::Overview;
use polyroll_dataset::runtime::exchange::Outboxes;
use polyroll_dataset::runtime::{Error, Side, budget};
use polyroll_dataset::{Learnt, Scope};

use super::frequent::{self, FrequentKeys, KeySender};
use super::outlines::{self, EarlierCounts, Outliner, UnitOutlines};
use super::{BoilerplateStep, pass};
use crate::cluster::{Assignment, Channel, Driver, Group, Raw, Task, Work, learnt};

const HASH: Work<BoilerplateStep, Group, Vec<Learnt>> = Work("hash lines", hash);
const THIN: Work<BoilerplateStep, (), ()> = Work("thin lines", thin);
const OUTLINE: Work<BoilerplateStep, Group, ()> = Work("outline", outline);
const ADD_UP: Work<BoilerplateStep, (), ()> = Work("add up lines", add_up);
const BLOCK: Work<BoilerplateStep, (), Overview> = Work("find blocks", block);

pub(super) fn perform(step: &BoilerplateStep, task: &mut Task) -> Option<Result<Vec<u8>, Error>> {
    task.perform(step, &[&HASH, &THIN, &OUTLINE, &ADD_UP, &BLOCK])
}

const KEYS: Channel<Raw> = Channel::new("keys of lines");
const FREQUENT: Channel<Raw> = Channel::new("frequent keys");
/// A block for each unit.
const OUTLINES: Channel<Raw> = Channel::new("outlines");
const LINES: Channel<Raw> = Channel::new("counted lines");
const EARLIER: Channel<Raw> = Channel::new("earlier counts");

pub(super) fn drive(driver: &mut Driver) -> Result<(), Error> {
    driver.divide(&[Side::Ours], 0)?;
    let (groups, buckets) = (driver.groups.len(), driver.buckets());
    let (learnt, [keys]) = driver.round(&HASH, groups, [KEYS.columns(buckets)], |driver, it| {
        Assignment::new(driver.groups[it].clone(), driver.decisions_on(it..it + 1))
    })?;
    driver.learn(Scope::SingleStrings, learnt).and_then(|()| driver.conclude())?;

    let thin = move |_: &Driver, it| Assignment::new((), [keys.column(it)]);
    let (_, [frequent]) = driver.round(&THIN, buckets, [FREQUENT.columns(groups)], thin)?;
    let outputs = [OUTLINES.columns(1), LINES.columns(buckets)];
    let (_, [outlines, lines]) = driver.round(&OUTLINE, groups, outputs, move |driver, it| {
        let inputs = [driver.decisions_on(it..it + 1), vec![frequent.column(it)]];
        Assignment::new(driver.groups[it].clone(), inputs.concat())
    })?;
    let add_up = move |_: &Driver, it| Assignment::new((), [lines.column(it)]);
    let (_, [earlier]) = driver.round(&ADD_UP, buckets, [EARLIER.columns(groups)], add_up)?;
    let block = move |_: &Driver, it| Assignment::new((), [outlines.own(it), earlier.column(it)]);
    let (overviews, [cuts]) = driver.round(&BLOCK, groups, [driver.decisions_output()], block)?;
    driver.add_decisions(cuts, overviews);
    Ok(())
}

fn hash(_: &BoilerplateStep, task: &mut Task, group: Group) -> Result<Vec<Learnt>, Error> {
    let (dataset, earlier) = (task.open(&group.portion)?, task.earlier_decisions()?);
    let sender = KeySender::new(&dataset.context, task.columns(KEYS)?);
    let manifests = dataset.scan(Side::Ours, &pass(dataset.settings()), &earlier, &sender)?;
    task.send_all(KEYS, sender.finish()?)?;
    Ok(learnt(&dataset, &manifests))
}

fn thin(step: &BoilerplateStep, task: &mut Task, (): ()) -> Result<(), Error> {
    let (context, keys) = (task.context.fork(), task.receive(KEYS)?);
    frequent::thin(&context, step.earlier, &keys.parcels, task.raw(FREQUENT)?)
}

fn outline(step: &BoilerplateStep, task: &mut Task, group: Group) -> Result<(), Error> {
    let (dataset, earlier) = (task.open(&group.portion)?, task.earlier_decisions()?);
    let (context, buckets) = (&dataset.context, task.columns(LINES)?);
    let frequent = FrequentKeys::new(context, &task.receive(FREQUENT)?.into_blocks())?;
    let lines = Outboxes::new(context, buckets, budget::FURTHER_RESULTS);
    let outliner = Outliner::new(context, step, frequent, group.number, lines);
    dataset.scan(Side::Ours, &pass(dataset.settings()).without_ids(), &earlier, &outliner)?;
    let (outlines, lines) = outliner.finish()?;
    task.send_all(OUTLINES, vec![outlines.into_iter().map(|it| it.bytes).collect()])?;
    task.send_all(LINES, lines)
}

fn add_up(_: &BoilerplateStep, task: &mut Task, (): ()) -> Result<(), Error> {
    let (context, lines) = (task.context.fork(), task.receive(LINES)?.into_blocks());
    outlines::add_up(&context, &lines, None, |origin| origin.group as usize, task.raw(EARLIER)?)
}

fn block(step: &BoilerplateStep, task: &mut Task, (): ()) -> Result<Overview, Error> {
    let outlines = task.receive(OUTLINES)?.into_blocks().into_iter().map(UnitOutlines::new);
    let outlines = outlines.collect::<Result<Vec<_>, _>>()?;
    let earlier = EarlierCounts::new(&outlines, &task.receive(EARLIER)?.into_blocks())?;
    let store = task.context.store(budget::DECISIONS);
    task.decide(earlier.decide(&task.context, &[step.earlier], &store)?.into_iter().collect())
}
