//! The rounds that find repeated passages on a cluster.
//!
//! | Round | For each | Takes | Sends |
//! | --- | --- | --- | --- |
//! | sample | group | the files | what it has learnt of them, and keys for each bucket |
//! | sift | bucket | keys | the keys that are not alone, for each group |
//! | carry | group | those, and the files | members for each bucket |
//! | resolve | bucket | members | runs for each group |
//! | spans, or mark | group of ours | runs | spans for the caller, or decisions |
//!
//! Members hold their bytes, so every match is checked.

use std::io::Write;
use std::mem;

use polyroll_dataset::decisions::Overview;
use polyroll_dataset::format::json::write_string;
use polyroll_dataset::runtime::exchange::Outbox;
use polyroll_dataset::runtime::{Blob, Error, Side, Store, wire};
use polyroll_dataset::{Label, Learnt, Manifest, Pass, Rewriter, Scanned, SideFacts};
use serde::{Deserialize, Serialize};

use super::PassageStep;
use super::engine::cluster::Node;
use super::search::{self, Feeder, Searched, Short};
use crate::cluster::{
    Assignment, Channel, Driver, Filled, Group, MAX_PARTS, Raw, Task, Work, bytes, learnt,
};

// A group has a fixed range of the engine's ranks.
const _: () = assert!(MAX_PARTS <= polyroll::repeats::stages::PARTITIONS);

const SAMPLE: Work<PassageStep, Group, Sampled> = Work("sample", sample);
const SIFT: Work<PassageStep, (), ()> = Work("sift", sift);
const CARRY: Work<PassageStep, Group, ()> = Work("carry", carry);
/// Its argument is the number of the other side's groups.
const RESOLVE: Work<PassageStep, usize, ()> = Work("resolve", resolve);
const LIST_SPANS: Work<PassageStep, Marking, Totals> = Work("spans", list_spans);
const MARK: Work<PassageStep, Marking, Overview> = Work("mark", mark);

pub(super) fn perform(step: &PassageStep, task: &mut Task) -> Option<Result<Vec<u8>, Error>> {
    task.perform(step, &[&SAMPLE, &SIFT, &CARRY, &RESOLVE, &LIST_SPANS, &MARK])
}

/// What a group keeps for its own later rounds: a block of manifests, the blocks of their labels,
/// and a block for each shard.
const STATE: Channel<Raw> = Channel::new("state");
// These have the forms that the engine's `rounds` also write to the disk.
const KEYS: Channel<Raw> = Channel::new("keys");
const SIFTED: Channel<Raw> = Channel::new("sifted keys");
const MEMBERS: Channel<Raw> = Channel::new("members");
const RUNS: Channel<Raw> = Channel::new("runs");
/// One block with four numbers for each span: its file in the group, its record, start and end.
const SPANS: Channel<Raw> = Channel::new("spans");
/// A line of JSON for each span that has a field or an id: the span's number, the field and the id.
const LABELS: Channel<Raw> = Channel::new("labels");

#[derive(Serialize, Deserialize)]
struct Sampled {
    learnt: Vec<Learnt>,
    short: Short,
}

#[derive(Serialize, Deserialize)]
struct Marking {
    group: Group,
    /// For each of its files. Only the driver has seen all the others.
    side_facts: Vec<SideFacts>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Totals {
    pub(crate) spans: u64,
    /// The bytes in those spans.
    pub(crate) covered: u64,
}

/// What the first four rounds leave for the last.
struct Resolved {
    states: Filled,
    runs: Filled,
}

impl Resolved {
    fn new(step: &PassageStep, driver: &mut Driver) -> Result<Self, Error> {
        driver.divide(&[Side::Theirs, Side::Ours], 0)?;
        let (groups, buckets) = (driver.groups.len(), driver.buckets());
        let outputs = [STATE.columns(1), KEYS.columns(buckets)];
        let (sampled, [states, keys]) = driver.round(&SAMPLE, groups, outputs, |driver, it| {
            Assignment::new(driver.groups[it].clone(), driver.decisions_on(it..it + 1))
        })?;
        let (learnt, shorts): (Vec<_>, Vec<_>) =
            sampled.into_iter().map(|it| (it.learnt, it.short)).unzip();
        let mut short = Short::default();
        let scope = step.scope(driver.dataset.compares_sides());
        driver.learn(scope, learnt)?;
        driver.check_other_side()?;
        for (group, own) in driver.groups.iter().zip(shorts) {
            short.merge(own.map(|record| record.after(group.first)));
        }
        search::warn_of_short_documents(&driver.dataset, &driver.manifests, &short, step.min_len);
        driver.conclude()?;

        let sift = move |_: &Driver, it| Assignment::new((), [keys.column(it)]);
        let (_, [sifted]) = driver.round(&SIFT, buckets, [SIFTED.columns(groups)], sift)?;
        let (kept, outputs) = (&states, [MEMBERS.columns(buckets)]);
        let (_, [members]) = driver.round(&CARRY, groups, outputs, move |driver, it| {
            let inputs = [driver.decisions_on(it..it + 1), vec![kept.own(it), sifted.column(it)]];
            Assignment::new(driver.groups[it].clone(), inputs.concat())
        })?;
        let resolve =
            move |driver: &Driver, it| Assignment::new(driver.ours().start, [members.column(it)]);
        let (_, [runs]) = driver.round(&RESOLVE, buckets, [RUNS.columns(groups)], resolve)?;
        Ok(Self { states, runs })
    }

    /// Returns the assignment of the last round for the group of ours with this index.
    fn marking(&self, driver: &Driver, index: usize) -> Assignment<Marking> {
        let group = driver.groups[driver.ours().start + index].clone();
        let side_facts = driver.manifests[group.files()].iter().map(|it| it.side_facts).collect();
        let inputs = [self.states.own(group.number), self.runs.column(group.number)];
        Assignment::new(Marking { group, side_facts }, inputs)
    }
}

pub(super) fn decide(step: &PassageStep, driver: &mut Driver) -> Result<(), Error> {
    let (resolved, outputs) = (Resolved::new(step, driver)?, [driver.decisions_output()]);
    let (overviews, [decisions]) =
        driver.round(&MARK, driver.ours().len(), outputs, |driver, it| {
            resolved.marking(driver, it)
        })?;
    driver.add_decisions(decisions, overviews);
    Ok(())
}

impl PassageStep {
    /// Returns the totals of each group of ours, and the channels with its spans and their labels.
    pub(crate) fn list_spans(
        &self,
        driver: &mut Driver,
    ) -> Result<(Vec<Totals>, [Filled; 2]), Error> {
        let (resolved, outputs) =
            (Resolved::new(self, driver)?, [SPANS.columns(1), LABELS.columns(1)]);
        driver.round(&LIST_SPANS, driver.ours().len(), outputs, |driver, it| {
            resolved.marking(driver, it)
        })
    }
}

/// Receives a group's [`STATE`], and returns its manifests and its shards.
fn state(task: &mut Task) -> Result<(Vec<Manifest>, Vec<Blob>), Error> {
    let mut blocks = task.receive(STATE)?.into_blocks().into_iter();
    let mut next = || blocks.next().ok_or_else(|| Error::data("a group's state is incomplete"));
    let mut manifests: Vec<Manifest> = wire::decode(bytes(&next()?))?;
    let mut labels = manifests.iter_mut().flat_map(|manifest| manifest.labels.blobs());
    labels.try_for_each(|blob| next().map(|block| *blob = block))?;
    drop(labels);
    Ok((manifests, blocks.collect()))
}

fn sample(step: &PassageStep, task: &mut Task, group: Group) -> Result<Sampled, Error> {
    let (dataset, earlier) = (task.open(&group.portion)?, task.earlier_decisions()?);
    let plan = step.plan(task.has_other_side())?;
    let mut pass = Pass::new(dataset.settings(), step.scope(task.has_other_side()));
    let (reading, mut manifests, short) = loop {
        let reading = Node::new(&dataset.context, &plan).sample(group.number, task.detached(KEYS)?);
        let feeder = Feeder::new(&reading.engine, step);
        let manifests = dataset.scan(group.portion.side(), &pass, &earlier, &feeder)?;
        let short = feeder.short();
        let Some(again) = pass.to_repeat(&manifests) else { break (reading, manifests, short) };
        pass = again;
    };
    let (shards, keys) = reading.finish()?;
    *task.raw(KEYS)? = keys;
    let (state, index) = (task.raw(STATE)?, Blob::Heap(wire::encode(&manifests)?));
    let labels = manifests.iter_mut().flat_map(|it| it.labels.blobs()).map(mem::take);
    [index].into_iter().chain(labels).chain(shards).try_for_each(|it| state.block(0, it))?;
    Ok(Sampled { learnt: learnt(&dataset, &manifests), short })
}

fn sift(step: &PassageStep, task: &mut Task, (): ()) -> Result<(), Error> {
    let node = Node::new(&task.context, &step.plan(task.has_other_side())?);
    node.sift(&task.receive(KEYS)?.into_blocks(), task.raw(SIFTED)?)
}

fn carry(step: &PassageStep, task: &mut Task, group: Group) -> Result<(), Error> {
    let (dataset, earlier) = (task.open(&group.portion)?, task.earlier_decisions()?);
    let ((manifests, shards), sifted) = (state(task)?, task.receive(SIFTED)?.into_blocks());
    // The shards must come out as they did when they were sampled, so the same files are spared.
    let pass = Pass::new(dataset.settings(), step.scope(task.has_other_side()));
    let pass = pass.knowing(&manifests).without_ids();
    let node = Node::new(&dataset.context, &step.plan(task.has_other_side())?);
    let reading = node.carry(group.number, &shards, &sifted, task.detached(MEMBERS)?)?;
    dataset.scan(group.portion.side(), &pass, &earlier, &Feeder::new(&reading.engine, step))?;
    let changed = || dataset.changed(0).advise("it is this file or a later one");
    *task.raw(MEMBERS)? = reading.finish()?.ok_or_else(changed)?;
    Ok(())
}

fn resolve(step: &PassageStep, task: &mut Task, their_groups: usize) -> Result<(), Error> {
    let node = Node::new(&task.context, &step.plan(task.has_other_side())?);
    node.resolve(&task.receive(MEMBERS)?.into_blocks(), their_groups, task.raw(RUNS)?)
}

/// Returns the group as if one machine had searched it, and had found what the cluster has.
fn searched(
    step: &PassageStep,
    task: &mut Task,
    marking: &Marking,
) -> Result<Searched<'static>, Error> {
    let (dataset, (mut manifests, shards)) = (task.open(&marking.group.portion)?, state(task)?);
    manifests.iter_mut().zip(&marking.side_facts).for_each(|(it, facts)| it.side_facts = *facts);
    let node = Node::new(&task.context, &step.plan(task.has_other_side())?);
    let found = node.mark(marking.group.number, &shards, &task.receive(RUNS)?.into_blocks())?;
    let pass = Pass::new(dataset.settings(), step.scope(task.has_other_side()));
    Ok(Searched { scanned: Scanned::new(dataset, pass, manifests), found, fold: step.fold })
}

fn list_spans(step: &PassageStep, task: &mut Task, marking: Marking) -> Result<Totals, Error> {
    let searched = searched(step, task, &marking)?;
    // The caller is promised one array. In a file of their own the blocks lie end to end, so the
    // first can be stretched over all of them.
    let mut spans = Outbox::new(Store::new(&task.context.scratch, 0), 1, 1 << 20);
    let (labels, mut label, mut line) = (task.raw(LABELS)?, Label::default(), Vec::new());
    let mut totals = Totals { spans: 0, covered: 0 };
    for batch in &searched.scanned.batches {
        searched.for_each_span(batch, &mut |span| {
            searched.scanned.label(span.document, &mut label)?;
            if label.field().or(label.id()).is_some() {
                line.clear();
                write!(line, "[{},", totals.spans)?;
                write_string(label.field.as_bytes(), &mut line);
                line.push(b',');
                write_string(label.id.as_bytes(), &mut line);
                line.extend(b"]\n");
                labels.push(0, &line)?;
            }
            totals.spans += 1;
            totals.covered += span.range.end - span.range.start;
            let record = span.record.after(marking.group.first).record;
            let numbers = [span.record.file as u64, record, span.range.start, span.range.end];
            spans.push(0, numbers.map(u64::to_le_bytes).as_flattened())
        })?;
    }
    let mut whole = spans.finish()?.into_iter().flatten().next().unwrap_or_default();
    if let Blob::Disk { len, .. } = &mut whole {
        *len = totals.spans as usize * size_of::<[u64; 4]>();
    }
    task.raw(SPANS)?.block(0, whole).map(|()| totals)
}

fn mark(step: &PassageStep, task: &mut Task, marking: Marking) -> Result<Overview, Error> {
    let searched = searched(step, task, &marking)?;
    let decisions = step.decisions(&searched)?;
    // A cut that cannot be made must stop the run before any task has written.
    Rewriter::new(&searched.scanned, &decisions)?;
    task.decide(decisions)
}
