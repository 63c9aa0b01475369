//! What the report says, be that on a terminal or on a page.

use polyroll_corpus::Amount;
use polyroll_corpus::clean::{Cleaned, Example, Recipe, Totals, Trial};
use polyroll_corpus::log::Reason;

use crate::corpus::dataset::Dataset;
use crate::corpus::figures::{count, grouped, place, share, size, unsearched};
use crate::corpus::page::percent;

#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    pub(super) cleaned: &'a Cleaned<'a>,
    pub(super) recipe: &'a Recipe,
    pub(super) dataset: &'a Dataset,
    pub(super) examples: &'a [Example],
    pub(super) is_written: bool,
}

/// A step that is on.
pub(super) struct StepRow {
    pub(super) step: Reason,
    pub(super) taken: Amount,
    pub(super) rule: String,
}

/// One value of a setting.
pub(super) struct TrialRow {
    pub(super) flag: String,
    pub(super) is_chosen: bool,
    /// All that the cuts take, with the records that they leave short.
    pub(super) bytes: u64,
    pub(super) cut_records: u64,
    pub(super) short_records: u64,
}

/// How much of a record an example shows.
#[derive(Clone, Copy)]
pub(super) struct Room {
    /// Lines at each end of a cut, and beside it.
    pub(super) cut_lines: usize,
    pub(super) kept_lines: usize,
    /// Characters of one line.
    pub(super) width: usize,
    pub(super) cuts: usize,
}

/// A line of an example.
pub(super) struct ShownLine {
    pub(super) text: String,
    pub(super) cut: Option<Reason>,
    /// Whether it stands for lines that are left out.
    pub(super) is_gap: bool,
}

impl View<'_> {
    pub(super) fn input(&self) -> Amount {
        self.cleaned.totals().input()
    }

    pub(super) fn output(&self) -> Amount {
        self.cleaned.totals().output()
    }

    /// Returns the share of the text that so many bytes are.
    pub(super) fn part(&self, bytes: &u64) -> String {
        share(*bytes, self.input().bytes)
    }

    /// The same as a number for a style sheet.
    pub(super) fn percent(&self, bytes: &u64) -> String {
        percent(*bytes, self.input().bytes)
    }

    pub(super) fn going(&self) -> String {
        self.part(&(self.input().bytes - self.output().bytes))
    }

    pub(super) fn verb(&self) -> &'static str {
        if self.is_written { "is taken out" } else { "would be taken out" }
    }

    pub(super) fn extent(&self) -> String {
        let (input, output) = (self.input(), self.output());
        let broken = match self.cleaned.totals().taken(Reason::Broken).records {
            0 => String::new(),
            broken => format!(" That is without {}.", count(broken, "broken record")),
        };
        format!(
            "That leaves {} of {}, in {} of {}.{broken}{}",
            size(output.bytes),
            size(input.bytes),
            grouped(output.records),
            count(input.records, "record"),
            unsearched(self.cleaned.unsearched_file_count()),
        )
    }

    pub(super) fn steps(&self) -> Vec<StepRow> {
        let Recipe { similar, boilerplate, min_len, whole, min_remaining, .. } = self.recipe;
        let rules = [
            self.dataset.against().map(|_| "dropped: they leak an item of the benchmarks".into()),
            similar.as_ref().map(|it| match it.rule.identical {
                true => "dropped: the same as a kept record".into(),
                false => {
                    format!("dropped: at least {} similar to a kept record", it.rule.threshold)
                }
            }),
            boilerplate.map(|it| {
                format!(
                    "cut: blocks of lines that are in {}",
                    count(it.get().into(), "earlier record")
                )
            }),
            min_len.map(|it| {
                format!(
                    "cut: whole {whole} that repeat, from {} on",
                    count(it.get() as u64, "byte")
                )
            }),
            (*min_remaining > 0 && (boilerplate.is_some() || min_len.is_some()))
                .then(|| format!("dropped: cut to under {}", count(*min_remaining, "byte"))),
        ];
        let row = |(step, rule): (Reason, Option<String>)| {
            Some(StepRow { step, taken: self.cleaned.totals().taken(step), rule: rule? })
        };
        Reason::STEPS.into_iter().zip(rules).filter_map(row).collect()
    }

    /// Returns the values that were tried for each setting, with the chosen one in its place.
    pub(super) fn trials(&self) -> Vec<Vec<TrialRow>> {
        let of_step = |trials: &[Trial]| {
            let (flag, chosen) = match trials[0].step {
                Reason::Passage => {
                    ("--min-len", self.recipe.min_len.map_or(0, |it| it.get() as u64))
                }
                _ => ("--boilerplate", self.recipe.boilerplate.map_or(0, |it| it.get().into())),
            };
            let row = |value: u64, totals: Totals| TrialRow {
                flag: format!("{flag} {value}"),
                is_chosen: value == chosen,
                bytes: totals.cut().bytes + totals.taken(Reason::Short).bytes,
                cut_records: totals.cut().records,
                short_records: totals.taken(Reason::Short).records,
            };
            let mut rows = Vec::from_iter(trials.iter().map(|it| row(it.value, it.totals)));
            let at = trials.partition_point(|it| it.value < chosen);
            rows.insert(at, row(chosen, self.cleaned.totals()));
            rows
        };
        self.cleaned.trials().chunk_by(|a, b| a.step == b.step).map(of_step).collect()
    }

    pub(super) fn examples_by_step(&self) -> Vec<&[Example]> {
        self.examples.chunk_by(|a, b| a.reason == b.reason).collect()
    }
}

pub(super) fn heading(step: &Reason) -> &'static str {
    match step {
        Reason::Leak => "Records that leak an item",
        Reason::Similar => "Copies",
        Reason::Boilerplate => "Records that lose boilerplate",
        Reason::Passage => "Records that lose a passage",
        _ => "Records that are left too short",
    }
}

pub(super) fn title(example: &Example) -> String {
    let (own, bytes) = (place(&example.place), size(example.bytes));
    match (&example.matched, example.reason) {
        (Some(item), Reason::Leak) => format!("{bytes} in {own}, which leaks {}", place(item)),
        (Some(kept), _) => format!("{bytes} in {own}, a copy of {}", place(kept)),
        (None, _) => format!("{} of {bytes} cut from {own}", size(example.cut_bytes)),
    }
}

/// Returns the first characters of a text on one line.
pub(super) fn start(text: &str, width: usize) -> String {
    let words = text.split_whitespace().flat_map(|word| word.chars().chain([' ']));
    shortened(String::from_iter(words.take(width + 2)).trim_end(), width, false)
}

/// Returns at most `width` characters of a line, from its start or from its end.
fn shortened(line: &str, width: usize, is_from_end: bool) -> String {
    match line.char_indices().nth(width) {
        None => line.into(),
        Some(_) if is_from_end => {
            format!("…{}", &line[line.char_indices().nth_back(width - 2).map_or(0, |it| it.0)..])
        }
        Some(_) => format!("{}…", String::from_iter(line.chars().take(width - 1))),
    }
}

/// Returns the lines around an example's cuts. Blank ones are left out.
pub(super) fn lines(example: &Example, room: Room) -> Vec<ShownLine> {
    let (segments, mut shown) = (&example.segments, Vec::new());
    let cuts = Vec::from_iter((0..segments.len()).filter(|&it| segments[it].cut.is_some()));
    // A record with many cuts shows those from the first on that are of the example's own step.
    let own = cuts.iter().position(|&it| segments[it].cut == Some(example.reason)).unwrap_or(0);
    let skipped = own.min(cuts.len().saturating_sub(room.cuts));
    let after = cuts.len().saturating_sub(skipped + room.cuts);
    let first = if skipped > 0 { cuts[skipped - 1] + 1 } else { 0 };
    let end = cuts.get(skipped + room.cuts).copied().unwrap_or(segments.len());
    let gap = |number: usize, noun, cut| ShownLine {
        text: format!("({})", count(number as u64, noun)),
        cut,
        is_gap: true,
    };

    shown.extend((skipped > 0).then(|| gap(skipped, "earlier cut", None)));
    for (index, segment) in (first..).zip(&segments[first..end]) {
        let all =
            Vec::from_iter(segment.text.lines().map(str::trim_end).filter(|it| !it.is_empty()));
        // A cut of sentences can start within a line, whose end then matters more than its start.
        let meets_cut = segment.cut.is_none()
            && !segment.text.ends_with('\n')
            && segments.get(index + 1).is_some_and(|cut| !cut.text.starts_with(['\r', '\n']));
        let beside = |is_beside_cut: bool| if is_beside_cut { room.kept_lines } else { 0 };
        let (head, tail) = match segment.cut {
            Some(_) => (room.cut_lines, room.cut_lines),
            None => (beside(index > first), beside(index + 1 < end)),
        };
        let left_out =
            Some(all.len().saturating_sub(head + tail)).filter(|&it| it > 1).unwrap_or(0);
        for (number, line) in all.iter().enumerate() {
            if !(head..head + left_out).contains(&number) {
                let is_from_end = meets_cut && number + 1 == all.len();
                let text = shortened(line, room.width, is_from_end);
                shown.push(ShownLine { text, cut: segment.cut, is_gap: false });
            } else if number == head {
                shown.push(gap(left_out, "more line", segment.cut));
            }
        }
    }
    shown.extend((after > 0).then(|| gap(after, "later cut", None)));
    shown
}
