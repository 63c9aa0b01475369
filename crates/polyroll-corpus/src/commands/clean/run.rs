//! The steps on one machine.

use std::num::NonZeroU32;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use polyroll::words::Splitter;
use polyroll_dataset::decisions::Decisions;
use polyroll_dataset::format::Field;
use polyroll_dataset::runtime::exchange::Outboxes;
use polyroll_dataset::runtime::{Error, Side, lock, message};
use polyroll_dataset::{Dataset, Examples, Losses, Manifest, Output, Pass, Scope, counted};

use super::cleaned::{Cleaned, Trial};
use super::recipe::{Recipe, Steps, reword};
use crate::flags;
use crate::options::Options;
use crate::steps::boilerplate::BoilerplateStep;
use crate::steps::passages::PassageStep;
use crate::steps::settle::log::Reason;
use crate::steps::settle::{Case, MostCut, Settled, Tally, Totals};
use crate::steps::{Records, Step};

/// Among fewer records, a line can be cut from most by chance.
const MANY_RECORDS: u64 = 10;

/// Returns what is to go, and the exact decisions that take it out.
pub(crate) fn decide_on_files(
    paths: &[PathBuf],
    benchmarks: Option<&[PathBuf]>,
    options: &Options,
    recipe: &Recipe,
    output: Option<&Output>,
) -> Result<(Cleaned<'static>, Decisions), Error> {
    let steps = Steps::new(options, recipe);
    let order = recipe.similar.as_ref().and_then(|it| it.keep.field()).map(Field::new);
    let dataset = steps.row(options).list(paths, benchmarks, output).and_then(Dataset::make_room);
    let decided =
        dataset.and_then(|it| decide(&Arc::new(it.keeping_records(order)), &steps, recipe));
    let Decided { cleaned, decisions, losses } = decided.map_err(reword)?;
    if output.is_none() {
        losses.warn(&cleaned.scanned.dataset, &cleaned.scanned.manifests);
    }
    Ok((cleaned, decisions))
}

pub(super) struct Decided<'a> {
    pub(super) cleaned: Cleaned<'a>,
    pub(super) decisions: Decisions,
    losses: Losses,
}

/// The cuts of one step with the recipe's setting, and with others in its place.
#[derive(Default)]
struct Cuts {
    chosen: Decisions,
    others: Vec<(u64, Decisions)>,
}

pub(super) fn decide<'a>(
    dataset: &Arc<Dataset<'a>>,
    steps: &Steps,
    recipe: &Recipe,
) -> Result<Decided<'a>, Error> {
    let (context, mut drops, mut theirs) = (&dataset.context, Decisions::default(), Vec::new());
    let first = Records { is_last_step: false, ..Records::all(dataset) };
    if dataset.has_other_side() {
        context.meter.step("leak");
        let (scanned, own) = steps.leaks.decide(first)?;
        (theirs, drops) = (scanned.manifests[dataset.of(Side::Theirs)].to_vec(), own);
    }
    if let Some(step) = &steps.copies {
        context.meter.step("similar");
        drops.merge(step.decide(Records { earlier: &drops, theirs: &theirs, ..first })?.1);
    }
    let left = Records { earlier: &drops, theirs: &theirs, ..first };
    let blocks = steps.boilerplate.as_ref().map(|step| find_blocks(step, left, recipe));
    let blocks = blocks.transpose()?.unwrap_or_default();
    let passages = steps.passages.as_ref().map(|step| find_passages(step, left, recipe));
    let passages = passages.transpose()?.unwrap_or_default();

    context.meter.step("short");
    let pass = Pass::new(dataset.settings(), Scope::SingleStrings);
    let of_blocks = blocks.others.iter().map(|it| [&drops, &it.1, &passages.chosen]);
    let of_passages = passages.others.iter().map(|it| [&drops, &blocks.chosen, &it.1]);
    let others = Vec::from_iter(of_blocks.chain(of_passages));
    let case = Case {
        dataset,
        pass: &pass,
        decisions: &[&drops, &blocks.chosen, &passages.chosen],
        trials: &Vec::from_iter(others.iter().map(|it| &it[..])),
        uncuttable: &[],
    };
    let buckets = Outboxes::buckets_for(context, dataset.size(dataset.of(Side::Ours)) / 16);
    let (ours, Settled { tally, trials, log, decisions, losses, cut_lines }) =
        steps.settling.run(case, buckets)?;
    let most_cut = Mutex::new(MostCut::default());
    context.lanes.map(&cut_lines, |blocks| {
        MostCut::of_bucket(context, blocks).map(|own| lock(&most_cut).merge(own))
    })?;
    let most_cut = std::mem::take(&mut *lock(&most_cut));
    drop(cut_lines);

    let values = blocks.others.iter().map(|it| (Reason::Boilerplate, it.0));
    let values = values.chain(passages.others.iter().map(|it| (Reason::Passage, it.0)));
    let trial = |((step, value), tally)| Trial { step, value, totals: Totals(tally) };
    let trials = values.zip(trials).map(trial).collect();

    theirs.extend(ours);
    let scanned = Records::all(dataset).conclude(pass, theirs)?;
    warn(recipe, dataset, &scanned.manifests, &tally, &most_cut);
    let punctuation =
        recipe.similar.as_ref().map_or(recipe.checking.rule.punctuation, |it| it.rule.punctuation);
    let splitter = Splitter::new().with_punctuation(punctuation);
    let cleaned = Cleaned { scanned, totals: Totals(tally), log, most_cut, trials, splitter };
    Ok(Decided { cleaned, decisions, losses })
}

/// Returns `value` times each of some tenths, less those that give no other value above 0.
fn others(value: u64, tenths: &[u64], recipe: &Recipe) -> Vec<u64> {
    let mut all = Vec::from_iter(tenths.iter().map(|&it| value.saturating_mul(it).div_ceil(10)));
    all.retain(|&other| other != value && recipe.tries_others);
    all.dedup();
    all
}

fn find_blocks(step: &BoilerplateStep, left: Records, recipe: &Recipe) -> Result<Cuts, Error> {
    left.dataset.context.meter.step("boilerplate");
    let others = others(step.earlier.get().into(), &[3, 5, 25, 50], recipe).into_iter();
    let others = Vec::from_iter(others.filter_map(|it| NonZeroU32::new(it.try_into().ok()?)));
    let mut all = step.search(left, &others)?.1.into_iter();
    let chosen = all.next().unwrap_or_default();
    Ok(Cuts { chosen, others: others.iter().map(|it| it.get().into()).zip(all).collect() })
}

/// A longer passage is sought only within the spans of the chosen length, which may be too many.
fn find_passages(step: &PassageStep, left: Records, recipe: &Recipe) -> Result<Cuts, Error> {
    let meter = &left.dataset.context.meter;
    let with = |min_len: u64| PassageStep { min_len: min_len as usize, ..step.clone() };
    meter.step("passage");
    let searched = step.search(left)?;
    let mut cuts = Cuts { chosen: step.decisions(&searched)?, others: Vec::new() };
    for longer in others(step.min_len as u64, &[20, 40], recipe) {
        cuts.others.push((longer, with(longer).decisions(&searched)?));
    }
    drop(searched);
    for shorter in others(step.min_len as u64, &[4], recipe) {
        meter.step("preview");
        cuts.others.insert(0, (shorter, with(shorter).decide(left)?.1));
    }
    Ok(cuts)
}

/// Says what takes no part in the cuts, and warns of lines that may be a template.
pub(crate) fn warn(
    recipe: &Recipe,
    dataset: &Dataset,
    manifests: &[Manifest],
    tally: &Tally,
    most_cut: &MostCut,
) {
    if recipe.boilerplate.is_none() && recipe.min_len.is_none() {
        return;
    }
    let (meter, all) = (&dataset.context.meter, tally.single_records);
    dataset.notify_of_uncuttable(manifests);
    if tally.other_records > 0 {
        let count = counted(tally.other_records, "record stays", "records stay");
        meter.notify(format!("{count} uncut, having several strings or one in a list"));
    }
    let lines = most_cut.lines().take_while(|line| all >= MANY_RECORDS && 2 * line.records > all);
    let lines = Examples::from_iter(lines);
    let start = |text: &str| String::from_iter(text.chars().take(60));
    if let Some(names) = lines.list(|line| format!("{:?} ({})", start(&line.text), line.records)) {
        let least = if lines.count as usize == MostCut::MOST_LINES { "at least " } else { "" };
        let count = least.to_owned() + &counted(lines.count, "line is", "lines are");
        meter.warn(message![
            format!("{count} cut from over half of {all} records: {names}. "),
            "If that is a template, list its lines in a file for ",
            flags::KEEP_LINES
        ]);
    }
}
