//! The keyword arguments that choose the steps of `clean`.

use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;

use polyroll_corpus::clean::{KeptLines, Recipe, read_kept_lines};
use pyo3::prelude::*;

use crate::errors::{corpus_error, value_error};
use crate::options::Keywords;

/// Each number is `None` unless it was given, since `dedup` has other defaults.
#[derive(Clone, Default)]
pub(crate) struct RecipeOptions {
    pub boilerplate: Option<u64>,
    pub min_len: Option<usize>,
    pub min_remaining: Option<u64>,
    pub keep_lines: KeptLines,
    pub catalog: Option<PathBuf>,
    /// The keywords of the steps that are turned off.
    pub off: Vec<String>,
}

impl Keywords {
    pub(crate) fn to_recipe(&self) -> PyResult<Recipe> {
        let (given, mut recipe) = (&self.recipe, Recipe::default());
        if let Some(earlier) = given.boilerplate {
            let earlier = u32::try_from(earlier).ok().and_then(NonZeroU32::new);
            let refusal = || value_error("`boilerplate` must be from 1 to 2**32 - 1, or None");
            recipe.boilerplate = Some(earlier.ok_or_else(refusal)?);
        }
        if let Some(min_len) = given.min_len {
            let refusal = || value_error("`min_len` must be at least 1, or None");
            recipe.min_len = Some(NonZeroUsize::new(min_len).ok_or_else(refusal)?);
        }
        if self.cleaning.words {
            return Err(value_error("`whole` must be lines, paragraphs or sentences"));
        }
        let is_on = |keyword: &str| !given.off.iter().any(|it| it == keyword);
        let (checking, matching) = self.words.for_clean()?;
        recipe.checking = checking;
        recipe.similar = is_on("similar").then_some(matching);
        recipe.boilerplate = recipe.boilerplate.filter(|_| is_on("boilerplate"));
        recipe.min_len = recipe.min_len.filter(|_| is_on("min_len"));
        recipe.keep_lines = given.keep_lines.clone();
        recipe.catalog = given.catalog.clone();
        recipe.whole = self.cleaning.whole.unwrap_or(recipe.whole);
        recipe.min_remaining = given.min_remaining.unwrap_or(recipe.min_remaining);
        Ok(recipe)
    }
}

/// Raises what `clean` would for a bad setting.
#[pyfunction]
pub(crate) fn check_recipe(keywords: Keywords) -> PyResult<()> {
    keywords.to_recipe().map(drop)
}

/// Returns a file's text, decompressed and decoded as the command reads `--keep-lines`.
#[pyfunction]
pub(crate) fn read_text(
    py: Python<'_>,
    path: PathBuf,
    encoding: Option<&str>,
) -> PyResult<Vec<u8>> {
    let encoding = encoding.map(str::parse).transpose().map_err(corpus_error)?;
    py.detach(|| read_kept_lines(&path, encoding.unwrap_or_default())).map_err(corpus_error)
}
