//! `repeats` and `dedup` on a cluster.
//!
//! | Round | For each | Takes | Sends |
//! | --- | --- | --- | --- |
//! | sample | group | the files | what it has learnt of them, and keys for each bucket |
//! | sift | bucket | keys | the keys that are not alone, for each group |
//! | carry | group | those, and the files | members for each bucket |
//! | resolve | bucket | members | runs for each group |
//! | spans, or mark | group of ours | runs | spans, for the caller or for the last round |
//! | cut | set of files | spans, and the files | nothing: it writes |
//!
//! Members hold their bytes, so every match is checked.

use std::io::Write;
use std::ops::Range;

use polyroll::repeats::Copies;
use polyroll_dataset::format::json::write_string;
use polyroll_dataset::runtime::exchange::Outbox;
use polyroll_dataset::runtime::{Blob, Error, Numbers, Side, Store};
use polyroll_dataset::{Dataset, Label, Manifest, Outcome, Scanned, Target, Targets, Verdict};

use super::clean::{Cleaning, Cutter};
use super::search::{self, Feeder, Searched, Short};
use crate::jobs::cluster::{
    AnyStep, Conclusion, Driver, Files, Group, Input, Job, Outline, Parcel, Step, Task, WRITE_COST,
    bytes, decode, encode, send,
};
use crate::jobs::options::Options;
use crate::jobs::similar;
use crate::steps::passages::engine::Plan;
use crate::steps::passages::engine::cluster::Node;

pub(crate) const STEPS: &[&dyn AnyStep] = &[&SAMPLE, &SIFT, &CARRY, &RESOLVE, &SPANS, &MARK, &CUT];

/// A group with its number, and the number of buckets.
type Reading = (usize, Group, usize);
/// The number of groups, and if there is an other side, how many of them are that.
type Shape = (usize, Option<usize>);
/// A group with its number, and the verdict on each of its files.
type Marking = (usize, Group, Vec<Verdict>);

const SAMPLE: Step<Reading, (Outline, Short)> = Step("sample", sample);
const SIFT: Step<Shape, ()> = Step("sift", sift);
const CARRY: Step<Reading, ()> = Step("carry", carry);
const RESOLVE: Step<Shape, ()> = Step("resolve", resolve);
const SPANS: Step<Marking, (u64, u64)> = Step("spans", spans);
const MARK: Step<Marking, ()> = Step("mark", mark);
const CUT: Step<Files, Vec<Outcome>> = Step("cut", cut);

/// The file, the record, the string, the start and the end.
const TARGET: usize = 5 * 8;

pub(crate) fn plan(job: &Job, options: &Options, against: bool) -> Result<Plan, Error> {
    search::plan(
        options,
        if let Job::Dedup(_) = job { Copies::Later } else { Copies::All },
        against,
    )
}

pub(crate) fn drive(mut driver: Driver, job: &Job, options: &Options) -> Result<Conclusion, Error> {
    driver.divide(&[Side::Theirs, Side::Ours], 0)?;
    let matching = options.similar.as_ref().filter(|_| matches!(job, Job::Dedup(_)));
    let copies = matching.map(|it| similar::cluster::search(&mut driver, it)).transpose()?;
    let (groups, buckets, ours) = (driver.groups.len(), driver.buckets(), driver.ours());
    let left_out = |groups: Range<usize>| match &copies {
        Some(copies) => (copies.places.of(groups.clone()), copies.count(groups) * WRITE_COST),
        None => (Input::NONE, 0),
    };
    let reading = |driver: &Driver, group: usize| (group, driver.groups[group].clone(), buckets);
    let shape = (groups, driver.dataset.has_other_side().then_some(ours.start));

    let (sampled, [states, keys]) =
        driver.round(&SAMPLE, (groups, [1, buckets]), |driver, it| {
            let (places, memory) = left_out(it..it + 1);
            (reading(driver, it), vec![places], memory)
        })?;
    let (outlines, short): (Vec<_>, Vec<_>) = sampled.into_iter().unzip();
    driver.learn(outlines);
    check_other_side(&driver, short, &plan(job, options, shape.1.is_some())?)?;
    driver.settle()?;

    let (_, [sifted]) =
        driver.round(&SIFT, (buckets, [groups]), move |_, it| (shape, vec![keys.column(it)], 0))?;
    let states = &states;
    let (_, [members]) = driver.round(&CARRY, (groups, [buckets]), move |driver, it| {
        let (places, memory) = left_out(it..it + 1);
        (reading(driver, it), vec![places, states.own(it), sifted.column(it)], memory)
    })?;
    let (_, [runs]) = driver
        .round(&RESOLVE, (buckets, [groups]), move |_, it| (shape, vec![members.column(it)], 0))?;

    let first = ours.start;
    let marking = move |driver: &Driver, task: usize| {
        let (number, group) = (first + task, driver.groups[first + task].clone());
        let verdicts = driver.manifests[group.files()].iter().map(|it| it.verdict).collect();
        ((number, group, verdicts), vec![states.own(number), runs.column(number)], 0)
    };
    if let Job::Repeats = job {
        let (totals, channels) = driver.round(&SPANS, (ours.len(), [1, 1]), marking)?;
        return Ok(Conclusion {
            parts: driver.groups[ours].iter().map(Group::files).collect(),
            channels: channels.map(|it| it.number()).into(),
            count: totals.iter().map(|it| it.0).sum(),
            covered: totals.iter().map(|it| it.1).sum(),
            ..Conclusion::default()
        });
    }
    let (_, [targets]) = driver.round(&MARK, (ours.len(), [1]), marking)?;
    let leaves_out = copies.as_ref().is_some_and(|copies| copies.count(ours) > 0);
    let summary = driver.write(&CUT, leaves_out, |groups| {
        let (places, memory) = left_out(groups.clone());
        (vec![places, targets.of(groups.start - first..groups.end - first)], memory, Vec::new())
    })?;
    Ok(Conclusion { summary, ..Conclusion::default() })
}

fn check_other_side(driver: &Driver, short: Vec<Short>, plan: &Plan) -> Result<(), Error> {
    let (Driver { dataset, manifests, groups, .. }, mut all) = (driver, Short::default());
    dataset.warn_of_reading(Side::Theirs, manifests);
    dataset.check_other_side(manifests)?;
    groups.iter().zip(short).for_each(|(group, it)| all.merge(it.map(|it| group.in_corpus(it))));
    search::warn_of_short_documents(dataset, manifests, &all, plan);
    Ok(())
}

fn node(task: &Task, against: bool) -> Result<(Node, Plan), Error> {
    let plan = plan(task.job, task.options, against)?;
    Ok((Node::new(&task.context, &plan), plan))
}

/// Opens a group for the engine. The task's next input has the places that are left out.
fn open(task: &mut Task, group: &Group) -> Result<Dataset, Error> {
    let mut dataset = group.open(task)?;
    dataset.left_out = Group::places(&task.blocks()).collect();
    dataset.settings.ours.value = None;
    task.context.budget = dataset.context.budget;
    Ok(dataset)
}

/// Takes the task's next input: a block of manifests, their labels, and a block for each shard.
fn state(task: &mut Task) -> Result<(Vec<Manifest>, Vec<Blob>), Error> {
    let mut blocks = task.blocks().into_iter();
    let mut manifests: Vec<Manifest> = decode(bytes(&blocks.next().unwrap_or_default()))?;
    let labels = manifests.iter_mut().flat_map(|manifest| manifest.labels.blobs());
    labels.for_each(|blob| *blob = blocks.next().unwrap_or_default());
    Ok((manifests, blocks.collect()))
}

fn sample(task: &mut Task, (number, group, buckets): Reading) -> Result<(Outline, Short), Error> {
    let dataset = open(task, &group)?;
    let (pass, mut manifests, short) = loop {
        let (node, plan) = node(task, group.against.is_some())?;
        let pass = node.sample(number, task.outbox(buckets));
        let feeder = Feeder::new(&pass.engine, &plan, task.options.fold);
        let (manifests, short) = (dataset.scan(group.side(), &feeder)?, feeder.short());
        if !dataset.must_scan_again(&manifests) {
            break (pass, manifests, short);
        }
    };
    let ((shards, keys), mut state) = (pass.finish()?, vec![Blob::Heap(encode(&manifests)?)]);
    state.extend(manifests.iter_mut().flat_map(|it| it.labels.blobs()).map(std::mem::take));
    state.extend(shards);
    task.post_blocks(state);
    task.post(keys).map(|()| (Outline::new(&dataset, &manifests), short))
}

fn sift(task: &mut Task, (groups, theirs): Shape) -> Result<(), Error> {
    let mut sifted = task.outbox(groups);
    node(task, theirs.is_some())?.0.sift(&task.blocks(), &mut sifted)?;
    task.post(sifted)
}

fn carry(task: &mut Task, (number, group, buckets): Reading) -> Result<(), Error> {
    let (mut dataset, (manifests, shards)) = (open(task, &group)?, state(task)?);
    dataset.recall(&manifests);
    dataset.settings.ours.id = None;
    let (node, plan) = node(task, group.against.is_some())?;
    let pass = node.carry(number, &shards, &task.blocks(), task.outbox(buckets))?;
    dataset.scan(group.side(), &Feeder::new(&pass.engine, &plan, task.options.fold))?;
    let changed = || dataset.files[0].changed().advise("it is this file or a later one");
    task.post(pass.finish()?.ok_or_else(changed)?)
}

fn resolve(task: &mut Task, (groups, theirs): Shape) -> Result<(), Error> {
    let mut runs = task.outbox(groups);
    node(task, theirs.is_some())?.0.resolve(&task.blocks(), theirs.unwrap_or(0), &mut runs)?;
    task.post(runs)
}

/// Returns the group as if one machine had searched it, and had found what the cluster has.
fn searched(task: &mut Task, (number, group, verdicts): &Marking) -> Result<Searched, Error> {
    let (dataset, (mut manifests, shards)) = (group.open(task)?, state(task)?);
    manifests.iter_mut().zip(verdicts).for_each(|(it, verdict)| it.verdict = *verdict);
    let found = node(task, group.against.is_some())?.0.mark(*number, &shards, &task.blocks())?;
    Ok(Searched { scanned: Scanned::new(dataset, manifests), found, fold: task.options.fold })
}

/// Sends one block with four numbers for each span: its file in the group, its record, its start
/// and its end. Then a line of JSON for each span with labels: its number, its field and its id.
fn spans(task: &mut Task, marking: Marking) -> Result<(u64, u64), Error> {
    let searched = searched(task, &marking)?;
    // In a file of their own, the blocks lie end to end.
    let mut spans = Outbox::new(Store::new(&task.context.scratch, 0), 1, 1 << 20);
    let (mut labels, mut label, mut line) = (task.outbox(1), Label::default(), Vec::new());
    let (mut count, mut covered) = (0, 0);
    for batch in &searched.scanned.batches {
        searched.for_each_span(batch, &mut |Target { file, record, range, tag, .. }| {
            searched.scanned.label(file, tag.document, &mut label)?;
            if label.field().or(label.id()).is_some() {
                line.clear();
                write!(line, "[{count},")?;
                write_string(label.field.as_bytes(), &mut line);
                line.push(b',');
                write_string(label.id.as_bytes(), &mut line);
                send(&mut labels, 0, &[&line, b"]\n"])?;
            }
            (count, covered) = (count + 1, covered + range.end - range.start);
            let numbers = [file as u64, marking.1.first.1 + record, range.start, range.end];
            send(&mut spans, 0, &[numbers.map(u64::to_le_bytes).as_flattened()])
        })?;
    }
    let mut whole = spans.finish()?.into_iter().flatten().next().unwrap_or_default();
    if let Blob::Disk { len, .. } = &mut whole {
        *len = count as usize * 4 * 8;
    }
    task.post_blocks(vec![whole]);
    task.post(labels).map(|()| (count, covered))
}

fn cleaning(task: &Task) -> Cleaning {
    if let Job::Dedup(cleaning) = task.job { *cleaning } else { Cleaning::default() }
}

fn mark(task: &mut Task, marking: Marking) -> Result<(), Error> {
    let (searched, mut targets) = (searched(task, &marking)?, task.outbox(1));
    searched.scanned.check_cuts(&Cutter::new(&searched, cleaning(task)))?;
    for span in searched.scanned.batches.iter().flat_map(|batch| searched.folded_spans(batch)) {
        let Target { file, record, string, range, .. } = span?;
        let numbers = [file as u64, record, string as u64, range.start, range.end];
        send(&mut targets, 0, &[numbers.map(u64::to_le_bytes).as_flattened()])?;
    }
    task.post(targets)
}

fn cut(task: &mut Task, files: Files) -> Result<Vec<Outcome>, Error> {
    let (files, parcels): (_, Vec<Parcel>) = (files.open(task)?, task.parcels());
    let blocks = parcels.iter().zip(&files.before).flat_map(|(parcel, &before)| {
        parcel.iter().map(move |block| (bytes(block).as_chunks::<TARGET>().0, before))
    });
    let blocks = Vec::from_iter(blocks);
    let spans = |batch: &Range<usize>| {
        let first = batch.start as u64;
        let is_earlier = move |target: &[u8; TARGET]| Numbers(target).u64() < first;
        let rest = &blocks[blocks.partition_point(|it| it.0.last().is_some_and(is_earlier))..];
        Targets::new(rest.iter().flat_map(move |&(targets, before)| {
            targets[targets.partition_point(is_earlier)..].iter().map(move |target| {
                let f = &mut Numbers(target);
                let (file, record, string) = (f.u64() as usize, before + f.u64(), f.u64() as usize);
                Ok(Target { file, record, string, range: f.u64()..f.u64(), tag: () })
            })
        }))
    };
    files.write(&Cutter::with_spans(&files.scanned, (task.options.fold, cleaning(task)), spans))
}
