//! Warns of edits that were asked for, but are seldom what was meant.

use std::collections::BTreeMap;
use std::path::{Component, Path};

use serde::{Deserialize, Serialize};

use crate::dataset::{Dataset, Examples, Manifest, Outcome, counted};
use crate::decisions::{Amount, Fate};
use crate::format::{Record, json};
use crate::io::ListedFile;
use crate::runtime::{Flag, Side, message};

/// A smaller file can lose most of its records by chance.
const MANY_RECORDS: u64 = 10;

/// What writing would take from each file, for the warnings of a job that does not write.
#[derive(Default, Serialize, Deserialize)]
pub struct Losses(BTreeMap<usize, Outcome>);

impl Losses {
    pub fn add(&mut self, file: usize, record: Record, fate: &Fate) {
        let outcome = self.0.entry(file).or_default();
        if fate.dropped.is_some() {
            outcome.summary.dropped += Amount::of(record);
            return;
        }
        outcome.emptied_records += u64::from(fate.is_blank);
        for cuts in fate.cuts.chunk_by(|a, b| a.string == b.string) {
            outcome.summary.cut.bytes += cuts.iter().map(|cut| cut.range.len() as u64).sum::<u64>();
            outcome.cut_json += u64::from(json::is_json(record.string(cuts[0].string)));
        }
    }

    /// Adds those of further records, whose files count from `first_file`.
    pub fn merge(&mut self, other: Self, first_file: usize) {
        for (file, more) in other.0 {
            self.0.entry(first_file + file).or_default().add_counts(&more);
        }
    }

    pub fn warn(mut self, dataset: &Dataset, manifests: &[Manifest]) {
        let of_file = |file| self.0.remove(&file).unwrap_or_default();
        warn(dataset, manifests, &Vec::from_iter(dataset.of(Side::Ours).map(of_file)));
    }
}

/// `outcomes` are those of our files.
pub(super) fn warn(dataset: &Dataset, manifests: &[Manifest], outcomes: &[Outcome]) {
    let (meter, files) = (&dataset.context.meter, || dataset.of(Side::Ours).zip(outcomes));

    let cut_json = Examples::from_iter(files().filter(|(_, outcome)| outcome.cut_json > 0));
    if let Some(names) =
        cut_json.list(|(file, outcome)| format!("{} in {}", outcome.cut_json, dataset.name(*file)))
    {
        let count = counted(
            outcomes.iter().map(|it| it.cut_json).sum(),
            "string that held JSON was",
            "strings that held JSON were",
        );
        let advice = message![Flag::Action, " drop keeps each whole, or leaves it out"];
        meter.warn(message![format!("{count} cut, and may not parse now: {names}. "), advice]);
    }

    if let Some(column) =
        outcomes.iter().find(|it| it.replaced_other).and_then(|it| it.columns.first())
    {
        dataset.warn_of_files(
            files().filter(|(_, outcome)| outcome.replaced_other).map(|(file, _)| file),
            ["file has", "files have"],
            format!(
                " a field {:?} of another shape, which the annotation has replaced",
                column.name
            ),
        );
    }

    let emptied = Examples::from_iter(files().filter(|(_, outcome)| outcome.emptied_records > 0));
    if let Some(names) =
        emptied.list(|(file, it)| format!("{} in {}", it.emptied_records, dataset.name(*file)))
    {
        let count =
            counted(outcomes.iter().map(|it| it.emptied_records).sum(), "record is", "records are");
        let advice = message![Flag::MinRemaining, " 1 leaves such records out"];
        meter.warn(message![format!("{count} cut down to nothing: {names}. "), advice]);
    }

    dataset.warn_of_files(
        files()
            .filter(|&(file, it)| {
                manifests[file].remarks.holds_records && it.summary.dropped.records > 0
            })
            .map(|it| it.0),
        ["file of records lacks the field, and is", "files of records lack the field, and are"],
        " left out whole",
    );

    let lost = |(file, outcome): (usize, &Outcome)| {
        (file, outcome.summary.dropped.records + manifests[file].broken, manifests[file].records)
    };
    let emptied = Examples::from_iter(
        files().map(lost).filter(|&(_, lost, all)| all >= MANY_RECORDS && 2 * lost > all),
    );
    if let Some(names) =
        emptied.list(|(file, lost, all)| format!("{} ({lost} of {all})", dataset.name(*file)))
    {
        let count =
            counted(emptied.count, "file lost over half of its", "files lost over half of their");
        meter.warn(format!("{count} records: {names}"));
    }

    let is = |file: usize, wanted| split(&dataset.files[file].entry) == Some(wanted);
    if !dataset.has_other_side && dataset.of(Side::Ours).any(|file| is(file, Split::Training)) {
        let loses =
            |outcome: &Outcome| outcome.summary.cut.bytes + outcome.summary.dropped.bytes > 0;
        let harmed = Examples::from_iter(
            files().filter(|&(file, outcome)| loses(outcome) && is(file, Split::Evaluation)),
        );
        if let Some(names) = harmed.list(|(file, _)| dataset.name(*file)) {
            let count = counted(harmed.count, "file", "files");
            let cause = format!(
                "{count} of a test, validation or dev split lost text beside a train split: {names}"
            );
            meter.warn(message![
                cause,
                ". To keep those whole and clean the rest, put them under ",
                Flag::Against
            ]);
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Split {
    Training,
    Evaluation,
}

/// Tells a file's split by the last word for one in its output's name, or else by the whole name of
/// the directory above that.
fn split(entry: &ListedFile) -> Option<Split> {
    let of_word = |word: &str| match word.to_ascii_lowercase().as_str() {
        "train" | "training" => Some(Split::Training),
        "test" | "testing" | "validation" | "valid" | "val" | "dev" => Some(Split::Evaluation),
        _ => None,
    };
    let name = entry.name();
    let above = entry
        .input
        .path()
        .ancestors()
        .nth(entry.depth)
        .map(Path::components)
        .and_then(|mut it| it.next_back());
    let by_directory = || above.and_then(|it: Component| of_word(it.as_os_str().to_str()?));
    name.to_string_lossy()
        .rsplit(|c: char| !c.is_ascii_alphabetic())
        .find_map(of_word)
        .or_else(by_directory)
}
