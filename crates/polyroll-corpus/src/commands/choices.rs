//! The options that decide a job's outputs, as a journal records them.
//!
//! That is stored, so a value is spelt the same in every release.

use std::num::NonZeroUsize;

use polyroll::Scheme;
use polyroll::repeats::Copies;
use polyroll_dataset::journal::{Choices, spelt};
use polyroll_dataset::runtime::Flag;

use super::clean::Recipe;
use super::jobs::Job;
use crate::flags;
use crate::options::Options;
use crate::steps::Action;
use crate::steps::copies::Matching;
use crate::steps::leaks::Checking;

/// An option, and its value unless it is off.
type Choice = (Flag, Option<String>);

fn value(flag: Flag, value: impl ToString) -> Choice {
    (flag, Some(value.to_string()))
}

fn maybe(flag: Flag, value: Option<impl ToString>) -> Choice {
    (flag, value.map(|it| it.to_string()))
}

fn switch(flag: Flag, is_on: bool) -> Choice {
    maybe(flag, is_on.then_some("on"))
}

fn list(flag: Flag, values: Option<&[String]>) -> Choice {
    maybe(flag, values.filter(|it| !it.is_empty()).map(|it| format!("{it:?}")))
}

fn action(action: Option<Action>) -> Choice {
    let name = |action| match action {
        Action::Cut => "cut",
        Action::Drop => "drop",
        Action::Annotate => "annotate",
    };
    maybe(Flag::Action, action.map(name))
}

/// `threshold` is the option that sets that.
fn copies(matching: Option<&Matching>, threshold: Flag) -> [Choice; 5] {
    [
        maybe(threshold, matching.map(|it| it.rule.threshold)),
        maybe(flags::NGRAM, matching.map(|it| it.rule.ngram)),
        switch(flags::PUNCTUATION, matching.is_some_and(|it| it.rule.punctuation)),
        switch(flags::IDENTICAL, matching.is_some_and(|it| it.rule.identical)),
        maybe(flags::KEEP, matching.map(|it| &it.keep)),
    ]
}

/// The two flags set the words of a gram and the threshold, and the third the punctuation.
fn leaks(Checking { rule, separate }: Checking, names: [&'static str; 3]) -> [Choice; 6] {
    let [ngram, threshold, punctuation] = names.map(Flag::Other);
    [
        value(ngram, format!("{}{}", rule.ngram, if rule.fixed_ngram { " (fixed)" } else { "" })),
        maybe(threshold, rule.threshold),
        value(flags::MIN_WORDS, rule.min_words),
        value(flags::COMMON, rule.common.map_or(0, NonZeroUsize::get)),
        switch(Flag::Other("separate"), separate),
        switch(punctuation, rule.punctuation),
    ]
}

fn recipe(recipe: &Recipe) -> Vec<Choice> {
    let mut lines = Vec::from_iter(recipe.keep_lines.listed());
    lines.sort_unstable();
    let digest = Scheme::from_seed(0).hash(&lines.join(&b'\n')).value();
    let cuts = [
        maybe(flags::BOILERPLATE, recipe.boilerplate),
        maybe(flags::KEEP_LINES, lines.first().map(|_| format!("(digest {digest:016x})"))),
        maybe(flags::MIN_LEN, recipe.min_len),
        value(flags::WHOLE, recipe.whole),
        value(Flag::MinRemaining, recipe.min_remaining),
        maybe(flags::CATALOG, recipe.catalog.as_deref().map(spelt)),
    ];
    let leaks = leaks(recipe.checking, ["leak-ngram", "leak-threshold", "leak-punctuation"]);
    [&copies(recipe.similar.as_ref(), flags::SIMILAR)[..], &cuts, &leaks].concat()
}

/// Returns those that say how files are read and written.
fn files(options: &Options) -> Vec<Choice> {
    vec![
        maybe(Flag::Format, options.format.map(|it| it.label())),
        list(Flag::Field, options.our_fields()),
        maybe(Flag::IdField, options.id_field.as_ref()),
        maybe(Flag::Records, options.records.as_ref()),
        list(Flag::Glob, Some(&options.globs)),
        maybe(Flag::AgainstFormat, options.against_format.map(|it| it.label())),
        list(Flag::AgainstField, options.their_fields()),
        maybe(Flag::AgainstIdField, options.against_id_field.as_ref()),
        maybe(Flag::AgainstRecords, options.against_records.as_ref()),
        list(Flag::AgainstGlob, Some(&options.against_globs)),
        value(Flag::Encoding, options.encoding.label()),
        switch(Flag::Follow, options.follow),
        switch(Flag::SkipBroken, options.skip_broken),
        maybe(Flag::Compress, options.compress.map(|it| it.label())),
        maybe(Flag::Removed, options.removed.as_deref().map(spelt)),
        maybe(Flag::Log, options.log.as_deref().map(spelt)),
    ]
}

impl Job {
    /// Returns what a journal of it is begun for, if the `options` ask for one. A cluster saves its
    /// search in another form than one machine does.
    pub(super) fn choices(&self, options: &Options, is_on_cluster: bool) -> Option<Choices> {
        let (command, mut own) = match self {
            _ if !options.resume => return None,
            Self::Repeats => ("repeats", Vec::new()),
            Self::Clean(it) => ("clean", recipe(it)),
            Self::Similar(matching, it) => {
                let copies = copies(Some(matching), Flag::Other("threshold"));
                ("similar", [&copies[..], &[action(*it)]].concat())
            }
            Self::Contamination(checking, it) => {
                let leaks = leaks(*checking, ["ngram", "threshold", "punctuation"]);
                ("contamination", [&leaks[..], &[action(*it)]].concat())
            }
            Self::Dedup(cleaning) => {
                let folds = [("case", options.fold.case), ("space", options.fold.space)];
                let folds = Vec::from_iter(folds.iter().filter(|it| it.1).map(|it| it.0));
                let counted = |it| if it == Copies::All { "all" } else { "later" };
                let cuts = [
                    value(flags::MIN_LEN, options.min_len),
                    maybe(flags::COPIES, options.copies.map(counted)),
                    maybe(Flag::Other("fold"), folds.first().map(|_| folds.join(","))),
                    action(Some(cleaning.action)),
                    switch(flags::WORDS, cleaning.words),
                    maybe(flags::WHOLE, cleaning.whole),
                    value(Flag::Other("join"), cleaning.join),
                    value(Flag::MinRemaining, cleaning.min_remaining),
                ];
                ("dedup", [&cuts[..], &copies(options.similar.as_ref(), flags::SIMILAR)].concat())
            }
        };
        own.extend(files(options));
        let place = if is_on_cluster { " on Ray" } else { "" };
        Some(Choices { command: format!("`{command}`{place}"), options: own, batches: Vec::new() })
    }
}
