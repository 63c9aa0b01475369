//! The keyword arguments of the jobs that compare words.

use std::num::NonZeroUsize;

use polyroll_corpus::catalog::Indexing;
use polyroll_corpus::contamination::Checking;
use polyroll_corpus::similar::{Keep, Matching, Threshold};
use pyo3::prelude::*;

use crate::arguments::Natural;
use crate::errors::{corpus_error, value_error};

/// Each is `None` unless it was given, since the jobs' defaults differ.
#[derive(Clone, Default)]
pub(crate) struct WordOptions {
    /// As it prints, which is what it stands for.
    threshold: Option<String>,
    /// Whether `dedup` was given it, as `similar`.
    precedes_dedup: bool,
    ngram: Option<NonZeroUsize>,
    /// `clean` has these for leaks, and the two above for copies.
    leak_threshold: Option<String>,
    leak_ngram: Option<NonZeroUsize>,
    punctuation: bool,
    identical: bool,
    keep: Option<Keep>,
    min_words: Option<usize>,
    common: Option<usize>,
    separate: bool,
}

impl WordOptions {
    /// Returns whether the keyword is one of these.
    pub(crate) fn set(&mut self, name: &str, value: &Bound<'_, PyAny>) -> PyResult<bool> {
        let natural = || value.extract::<Natural>().map(Natural::size);
        let positive = || {
            NonZeroUsize::new(natural()?)
                .ok_or_else(|| value_error(format!("{name} must be at least 1")))
        };
        match name {
            "threshold" | "similar" => {
                (self.threshold, self.precedes_dedup) =
                    (Some(value.str()?.to_string()), name == "similar");
            }
            "leak_threshold" => self.leak_threshold = Some(value.str()?.to_string()),
            "ngram" => self.ngram = Some(positive()?),
            "leak_ngram" => self.leak_ngram = Some(positive()?),
            "punctuation" => self.punctuation = value.extract()?,
            "identical" => self.identical = value.extract()?,
            "keep" => self.keep = Some(value.extract::<&str>()?.parse().map_err(corpus_error)?),
            "min_words" => self.min_words = Some(natural()?),
            "common" => self.common = Some(natural()?),
            "separate" => self.separate = value.extract()?,
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub(crate) fn keep(&self) -> Keep {
        self.keep.clone().unwrap_or_default()
    }

    /// Returns what `clean` takes for a leak, and for a copy.
    pub(crate) fn for_clean(&self) -> PyResult<(Checking, Matching)> {
        if self.identical && (self.threshold.is_some() || self.ngram.is_some()) {
            return Err(value_error("`identical` does not go with `similar` or `ngram`"));
        }
        let (threshold, ngram) = (self.leak_threshold.clone(), self.leak_ngram);
        // With `identical`, punctuation is for the leaks alone.
        let copies = Self { punctuation: self.punctuation && !self.identical, ..self.clone() };
        Ok((Self { threshold, ngram, ..self.clone() }.checking()?, copies.matching()?))
    }

    pub(crate) fn matching(&self) -> PyResult<Matching> {
        if self.identical && (self.threshold.is_some() || self.ngram.is_some() || self.punctuation)
        {
            return Err(value_error(
                "`identical` does not go with `threshold`, `ngram` or `punctuation`",
            ));
        }
        let mut matching = Matching::default();
        let rule = &mut matching.rule;
        if let Some(text) = &self.threshold {
            rule.threshold =
                text.parse::<Threshold>().map_err(|error| value_error(error.to_string()))?;
        }
        rule.ngram = self.ngram.unwrap_or(rule.ngram);
        (rule.punctuation, rule.identical) = (self.punctuation, self.identical);
        matching.keep = self.keep();
        Ok(matching)
    }

    /// Returns what is asked of a catalog. What was not given is left as the catalog has it.
    pub(crate) fn indexing(&self) -> PyResult<Indexing> {
        let names_words = self.threshold.is_some() || self.ngram.is_some() || self.punctuation;
        if self.identical && names_words {
            return Err(value_error(
                "`identical` does not go with `similar`, `ngram` or `punctuation`",
            ));
        }
        let (rule, mut indexing) = (self.matching()?.rule, Indexing::default());
        (indexing.threshold, indexing.ngram) =
            (self.threshold.as_ref().map(|_| rule.threshold), self.ngram);
        indexing.punctuation = self.punctuation.then_some(true);
        indexing.identical = (self.identical || names_words).then_some(self.identical);
        Ok(indexing)
    }

    /// Returns the copies that `dedup` is to leave out first, if any.
    pub(crate) fn before_dedup(&self) -> PyResult<Option<Matching>> {
        self.precedes_dedup.then(|| self.matching()).transpose()
    }

    pub(crate) fn checking(&self) -> PyResult<Checking> {
        let mut checking = Checking::default();
        let rule = &mut checking.rule;
        if let Some(text) = &self.threshold {
            let refusal =
                |_| value_error(format!("{text:?} is not a threshold: use a number from 0 to 1"));
            rule.threshold =
                (text.parse() != Ok(0.0)).then(|| text.parse().map_err(refusal)).transpose()?;
        }
        (rule.ngram, rule.fixed_ngram) = (self.ngram.unwrap_or(rule.ngram), self.ngram.is_some());
        rule.min_words = self.min_words.unwrap_or(rule.min_words);
        rule.common = self.common.map_or(rule.common, NonZeroUsize::new);
        (rule.punctuation, checking.separate) = (self.punctuation, self.separate);
        Ok(checking)
    }
}
