//! What the passes of one run share: its options, its progress and its part of the memory.

use crate::jobs::repeats::engine::{self, Engine, Rule};
use crate::runtime::Context;
use crate::{Copies, Error, Options};

/// What will become of the spans, which decides what the first pass must keep.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Repeats,
    Dedup,
}

pub(crate) struct Job {
    pub(crate) options: Options,
    pub(crate) purpose: Purpose,
    pub(crate) rule: Rule,
    context: Context,
}

impl std::ops::Deref for Job {
    type Target = Context;

    fn deref(&self) -> &Context {
        &self.context
    }
}

impl Job {
    pub(crate) fn new(options: &Options, purpose: Purpose, against: bool) -> Result<Self, Error> {
        let usual = if purpose == Purpose::Dedup { Copies::Later } else { Copies::All };
        let rule = match options.copies.unwrap_or(usual) {
            _ if against && options.copies.is_some() => {
                return Err(Error::usage("--against does not go with --copies"));
            }
            _ if against => Rule::Against,
            Copies::Later => Rule::Later,
            _ => Rule::All,
        };
        let Options { memory, temp_dir, scheme, monitor, .. } = options.clone();
        let context = Context::new(memory, temp_dir, scheme, monitor)?;
        Ok(Self { options: options.clone(), purpose, rule, context })
    }

    pub(crate) fn engine(&self) -> Result<Engine, Error> {
        Ok(Engine::new(self, &engine::plan(&self.scheme, self.options.min_len, self.rule)?))
    }

    /// Returns whether inputs may be read a second time.
    pub(crate) fn rereads(&self) -> bool {
        self.purpose == Purpose::Dedup || self.options.fold.any() || !self.options.spans_only
    }

    pub(crate) fn scratch_file(&self) -> Result<std::fs::File, Error> {
        Ok(self.scratch.file()?.into_file())
    }

    pub(crate) fn scratch_error(&self, error: std::io::Error) -> Error {
        let error = Error::from(error);
        if error.path().is_some() { error } else { self.scratch.explain(error.into()) }
    }
}
