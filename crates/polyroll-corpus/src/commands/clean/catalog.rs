//! What `clean` asks of a catalog, and what its batch records.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use polyroll_dataset::runtime::{Error, Side};
use polyroll_dataset::{Dataset, Output};

use super::recipe::Recipe;
use crate::catalogs::files::{Description, Digest, canonical};
use crate::catalogs::session::{Indexing, Session, USUAL_MIN_LEN};
use crate::commands::catalog::open_session;
use crate::options::Options;

/// Opens the recipe's catalog, if it has one. Only a job that writes files adds to it.
pub(super) fn open(
    paths: &[PathBuf],
    benchmarks: Option<&[PathBuf]>,
    options: &Options,
    recipe: &Recipe,
    output: Option<&Output>,
) -> Result<Option<Session>, Error> {
    let Some(directory) = &recipe.catalog else { return Ok(None) };
    let rule = recipe.similar.as_ref().map(|matching| matching.rule);
    let asked = Indexing {
        min_len: recipe.min_len,
        threshold: rule.map(|it| it.threshold),
        ngram: rule.map(|it| it.ngram),
        punctuation: rule.map(|it| it.punctuation),
        identical: rule.map(|it| it.identical),
    };
    let new = Indexing {
        min_len: recipe.min_len.filter(|it| it.get() < USUAL_MIN_LEN),
        punctuation: asked.punctuation.or(Some(recipe.checking.rule.punctuation)),
        ..asked
    };
    let (inputs, writes) =
        ([paths, benchmarks.unwrap_or_default()].concat(), options.tables[0].is_none());
    open_session(directory, &inputs, options, [asked, new], output, writes && output.is_some())
        .map(Some)
}

/// Returns all that decides the outputs, besides the text and what came before it.
pub(super) fn describe(
    session: &Session,
    dataset: &Dataset,
    recipe: &Recipe,
    output: Option<&Path>,
) -> Result<Description, Error> {
    fn or_off(value: Option<impl ToString>) -> String {
        value.map_or("off".into(), |it| it.to_string())
    }
    let switch = |is_on: bool| or_off(is_on.then_some("on"));
    // A list is known by its digest, in whatever order it was given.
    let list = |mut digests: Vec<Digest>| {
        digests.sort_unstable();
        let bytes = Vec::from_iter(digests.iter().flatten().flat_map(|it| it.to_le_bytes()));
        or_off(
            (!digests.is_empty()).then(|| format!("(digest {:016x})", session.digest(&bytes)[1])),
        )
    };
    let (matching, leaks) = (recipe.similar.as_ref(), recipe.checking.rule);
    let benchmarks = dataset.has_other_side().then(|| session.digests(dataset, Side::Theirs));
    let benchmarks = benchmarks.transpose()?.map(|it| it.1).unwrap_or_default();
    let mut options = vec![
        ("benchmarks", list(benchmarks)),
        ("similar", or_off(matching.map(|it| it.rule.threshold))),
        ("keep", or_off(matching.map(|it| &it.keep))),
        ("boilerplate", or_off(recipe.boilerplate)),
        ("keep-lines", list(recipe.keep_lines.listed().map(|line| session.digest(line)).collect())),
        ("min-len", or_off(recipe.min_len)),
        ("whole", recipe.whole.to_string()),
        ("min-remaining", recipe.min_remaining.to_string()),
    ];
    if dataset.has_other_side() {
        let ngram = if leaks.fixed_ngram { " (fixed)" } else { "" };
        options.extend([
            ("leak-ngram", format!("{}{ngram}", leaks.ngram)),
            ("leak-threshold", or_off(leaks.threshold)),
            ("min-words", leaks.min_words.to_string()),
            ("common", leaks.common.map_or(0, NonZeroUsize::get).to_string()),
            ("separate", switch(recipe.checking.separate)),
            ("punctuation", switch(leaks.punctuation)),
        ]);
    }
    Ok(Description::new(
        options.into_iter().map(|(name, value)| (name.into(), value)).collect(),
        dataset.of(Side::Theirs).map(|file| dataset.path(file).into()).collect(),
        output.map(canonical).transpose()?.unwrap_or_default(),
    ))
}
