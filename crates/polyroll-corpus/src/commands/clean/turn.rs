//! The steps after the first, on all files or on a group of them.

use std::collections::BTreeMap;
use std::num::NonZeroU32;

use polyroll_dataset::decisions::Decisions;
use polyroll_dataset::runtime::Error;

use super::recipe::{Recipe, Steps};
use crate::catalogs::history::History;
use crate::steps::boilerplate::{BoilerplateStep, EarlierLines};
use crate::steps::passages::PassageStep;
use crate::steps::{Records, Step};

/// The cuts of one step with the recipe's setting, and with others in its place.
#[derive(Default)]
pub(super) struct Cuts {
    pub(super) chosen: Decisions,
    pub(super) others: BTreeMap<u64, Decisions>,
}

/// What the steps after the first have decided.
#[derive(Default)]
pub(super) struct Findings {
    pub(super) drops: Decisions,
    pub(super) blocks: Cuts,
    pub(super) passages: Cuts,
}

/// Some files that are cleaned together, and what they are held against.
#[derive(Clone, Copy)]
pub(super) struct Turn<'r, 'a> {
    pub(super) records: Records<'r, 'a>,
    pub(super) history: Option<History<'r>>,
    pub(super) recipe: &'r Recipe,
    /// No shorter passage can be sought.
    pub(super) least_len: u64,
}

impl Turn<'_, '_> {
    /// Takes the records that the drops so far leave, and adds what the steps decide on them.
    pub(super) fn run(self, steps: &Steps, found: &mut Findings) -> Result<(), Error> {
        let meter = &self.records.dataset.context.meter;
        if let Some(step) = &steps.copies {
            meter.step("similar");
            if let Some(history) = self.history {
                let left = Records { earlier: &found.drops, ..self.records };
                found.drops.merge(history.copies(left, step.matching.rule.threshold)?);
            }
            found.drops.merge(step.decide(Records { earlier: &found.drops, ..self.records })?.1);
        }
        let left = Turn { records: Records { earlier: &found.drops, ..self.records }, ..self };
        if let Some(step) = &steps.boilerplate {
            meter.step("boilerplate");
            left.find_blocks(step, &mut found.blocks)?;
        }
        if let Some(step) = &steps.passages {
            meter.step("passage");
            self.records.dataset.context.release_freed();
            left.find_passages(step, &mut found.passages)?;
        }
        Ok(())
    }

    /// Returns `value` times each of some tenths, less those that give no other value above 0.
    fn others(self, value: u64, tenths: &[u64]) -> Vec<u64> {
        let mut all =
            Vec::from_iter(tenths.iter().map(|&it| value.saturating_mul(it).div_ceil(10)));
        all.retain(|&other| other != value && self.recipe.tries_others);
        all.dedup();
        all
    }

    fn find_blocks(self, step: &BoilerplateStep, cuts: &mut Cuts) -> Result<(), Error> {
        let others = self.others(step.earlier.get().into(), &[3, 5, 25, 50]).into_iter();
        let others = Vec::from_iter(others.filter_map(|it| NonZeroU32::new(it.try_into().ok()?)));
        let before = self.history.as_ref().map(|it| it as &dyn EarlierLines);
        let mut all = step.search(self.records, &others, before)?.1.into_iter();
        cuts.chosen.merge(all.next().unwrap_or_default());
        for (other, own) in others.iter().zip(all) {
            cuts.others.entry(other.get().into()).or_default().merge(own);
        }
        Ok(())
    }

    /// A longer passage is sought only within the spans of the chosen length, which may be too many.
    fn find_passages(self, step: &PassageStep, cuts: &mut Cuts) -> Result<(), Error> {
        let with = |min_len: u64| PassageStep { min_len: min_len as usize, ..step.clone() };
        let search = |step: &PassageStep| {
            let earlier =
                self.history.map(|it| it.spans(self.records, step.min_len)).transpose()?;
            step.search(self.records).map(|searched| (searched, earlier.unwrap_or_default()))
        };
        let (searched, earlier) = search(step)?;
        cuts.chosen.merge(step.decisions_with(&searched, &earlier)?);
        for longer in self.others(step.min_len as u64, &[20, 40]) {
            let own = with(longer).decisions_with(&searched, &earlier)?;
            cuts.others.entry(longer).or_default().merge(own);
        }
        drop((searched, earlier));
        let shorter = self.others(step.min_len as u64, &[4]).into_iter();
        for shorter in shorter.filter(|&it| it >= self.least_len) {
            self.records.dataset.context.meter.step("preview");
            let (searched, earlier) = search(&with(shorter))?;
            let own = with(shorter).decisions_with(&searched, &earlier)?;
            cuts.others.entry(shorter).or_default().merge(own);
        }
        Ok(())
    }
}
