//! The arguments that `repeats` and `dedup` share.

use std::sync::Arc;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use polyroll_corpus::{Copies, Fold, Options};

use super::dataset::Dataset;
use super::progress::Progress;
use crate::Global;

#[derive(clap::Args)]
pub(crate) struct Search {
    /// The shortest repeat, in bytes
    #[arg(short = 'l', long, value_name = "N", default_value = "100", value_parser = min_len)]
    #[arg(allow_negative_numbers = true)]
    pub(crate) min_len: usize,
    /// Count every copy, or all but the first [default: all in repeats, later in dedup]
    #[arg(long, value_name = "WHICH", value_parser = copies(), conflicts_with = "against")]
    pub(crate) copies: Option<Copies>,
    /// Overlook differences of case, of white space, or both
    #[arg(long, value_name = "case,space")]
    pub(crate) fold: Option<Fold>,
    #[command(flatten)]
    pub(crate) dataset: Dataset,
}

fn copies() -> impl TypedValueParser<Value = Copies> {
    let names = PossibleValuesParser::new(["all", "later"]);
    names.map(|name| if name == "all" { Copies::All } else { Copies::Later })
}

fn min_len(text: &str) -> Result<usize, &'static str> {
    text.parse().ok().filter(|&len| len > 0).ok_or("use a number of bytes, at least 1")
}

impl Search {
    pub(crate) fn options(&self, global: &Global, progress: &Arc<Progress>) -> Options {
        let mut options = self.dataset.options(global, progress);
        options.min_len = self.min_len;
        options.copies = self.copies;
        options.fold = self.fold.unwrap_or_default();
        options
    }
}
