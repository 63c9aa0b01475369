//! The steps on one machine.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use polyroll_dataset::decisions::Decisions;
use polyroll_dataset::format::Field;
use polyroll_dataset::runtime::exchange::Outboxes;
use polyroll_dataset::runtime::{Error, Side, lock, message};
use polyroll_dataset::{Dataset, Examples, Losses, Manifest, Output, Pass, Scope, counted};

use super::catalog;
use super::cleaned::{Cleaned, Trial};
use super::recipe::{Recipe, Steps, reword};
use super::turn::{Findings, Turn};
use crate::catalogs::files::{Description, Files};
use crate::catalogs::session::Session;
use crate::commands::jobs::Job;
use crate::flags;
use crate::options::Options;
use crate::steps::settle::log::Reason;
use crate::steps::settle::{Case, MostCut, Settled, Sums, Totals};
use crate::steps::{Records, Step};

/// Among fewer records, a line can be cut from most by chance.
const MANY_RECORDS: u64 = 10;

/// Decides on the files, and keeps any catalog locked if there is an `output`.
pub(crate) fn decide_on_files(
    paths: &[PathBuf],
    benchmarks: Option<&[PathBuf]>,
    options: &Options,
    recipe: &Recipe,
    output: Option<&Output>,
) -> Result<Decided<'static>, Error> {
    let steps = Steps::new(options, recipe);
    let order = recipe.similar.as_ref().and_then(|it| it.keep.field()).map(Field::new);
    let decide = || {
        let session = catalog::open(paths, benchmarks, options, recipe, output)?;
        let row = steps.row(options).with_catalog(session.as_ref());
        let mut row = row.resuming(&Job::Clean(recipe.clone()));
        if let Some((choices, session)) = row.resuming.as_mut().zip(session.as_ref()) {
            choices.batches = session.batch_ids();
        }
        let dataset = row.list(paths, benchmarks, output)?.make_room()?.keeping_records(order);
        let (dataset, directory) = (Arc::new(dataset), output.and_then(Output::directory));
        if let Some(searched) = dataset.recall() {
            return Decided::recall(&dataset, searched, recipe, session, directory);
        }
        let decided = decide(&dataset, &steps, recipe, session, directory)?;
        decided.save().map(|()| decided)
    };
    let mut decided = decide().map_err(reword)?;
    if output.is_none() {
        let scanned = &decided.cleaned.scanned;
        std::mem::take(&mut decided.losses).warn(&scanned.dataset, &scanned.manifests);
    }
    Ok(decided)
}

/// What is to go, and the exact decisions that take it out.
pub(crate) struct Decided<'a> {
    pub(crate) cleaned: Cleaned<'a>,
    pub(crate) decisions: Decisions,
    /// `None` if there is no catalog.
    pub(super) batch: Option<NextBatch>,
    pub(super) losses: Losses,
}

/// What is to be added to the catalog once the outputs are there.
pub(super) struct NextBatch {
    pub(super) files: Files,
    pub(super) description: Description,
    /// Of the first two steps.
    pub(super) drops: Decisions,
}

pub(super) fn decide<'a>(
    dataset: &Arc<Dataset<'a>>,
    steps: &Steps,
    recipe: &Recipe,
    catalog: Option<Session>,
    output: Option<&Path>,
) -> Result<Decided<'a>, Error> {
    let (context, mut found, mut theirs) = (&dataset.context, Findings::default(), Vec::new());
    let first = Records { is_last_step: false, ..Records::all(dataset) };
    if dataset.has_other_side() {
        context.meter.step("leak");
        let (scanned, own) = steps.leaks.decide(first)?;
        (theirs, found.drops) = (scanned.manifests[dataset.of(Side::Theirs)].to_vec(), own);
    }
    let all =
        Turn { records: Records { theirs: &theirs, ..first }, history: None, recipe, least_len: 1 };
    let mut batch = None;
    if let Some(session) = &catalog {
        context.meter.step("catalog");
        let description = catalog::describe(session, dataset, recipe, output)?;
        let (files, _) = session.recognize(dataset, &theirs, &description)?;
        files.notify(dataset, "and held only against what came before");
        for group in files.groups() {
            let records = Records { files: Some(&group.files), ..all.records };
            let (history, least_len) = (session.history(group.earlier), session.min_len() as u64);
            Turn { records, history, least_len, ..all }.run(steps, &mut found)?;
        }
        batch = Some((files, description));
    } else {
        all.run(steps, &mut found)?;
    }
    let Findings { drops, blocks, passages } = found;

    context.meter.step("short");
    let pass = Pass::new(dataset.settings(), Scope::SingleStrings);
    let of_blocks = blocks.others.iter().map(|it| [&drops, it.1, &passages.chosen]);
    let of_passages = passages.others.iter().map(|it| [&drops, &blocks.chosen, it.1]);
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

    let values = blocks.others.iter().map(|it| (Reason::Boilerplate, *it.0));
    let values = values.chain(passages.others.iter().map(|it| (Reason::Passage, *it.0)));
    let trial = |((step, value), tally)| Trial { step, value, totals: Totals(tally) };
    let trials = values.zip(trials).map(trial).collect();

    theirs.extend(ours);
    let scanned = Records::all(dataset).conclude(pass, theirs)?;
    let sums = Sums { tally, most_cut };
    warn(recipe, dataset, &scanned.manifests, &sums);
    let cleaned = Cleaned { trials, ..Cleaned::new(scanned, sums, log, recipe, catalog) };
    let batch = batch.map(|(files, description)| NextBatch { files, description, drops });
    Ok(Decided { cleaned, decisions, batch, losses })
}

/// Says what takes no part in the cuts, and warns of lines that may be a template.
pub(crate) fn warn(
    recipe: &Recipe,
    dataset: &Dataset,
    manifests: &[Manifest],
    Sums { tally, most_cut }: &Sums,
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
