//! The first stage: a record's strings become its spelling.

use alloc::collections::TryReserveError;
use alloc::vec::Vec;

use super::{Rule, TooLarge};
use crate::words::{Bases, Splitter, Width};
use crate::{Kernel, Scheme};

/// Offsets within a record are 32 bits wide.
const MOST_BYTES: usize = u32::MAX as usize;

/// A rule with the numbers that all stages share.
#[derive(Clone, Debug)]
pub struct Plan {
    pub(super) rule: Rule,
    pub(super) scheme: Scheme,
    pub(super) bases: Bases,
    pub(super) width: Width,
    splitter: Splitter,
}

impl From<TryReserveError> for TooLarge {
    fn from(_: TryReserveError) -> Self {
        Self::Memory
    }
}

impl Plan {
    /// Returns the plan for a rule. What it finds does not depend on the scheme.
    pub fn new(scheme: &Scheme, rule: Rule) -> Self {
        let splitter = Splitter::new().with_kernel(scheme.kernel());
        Self {
            rule,
            scheme: scheme.clone(),
            bases: Bases::new(scheme),
            width: Bases::new(scheme).width(rule.ngram.get()),
            splitter: splitter.with_punctuation(rule.punctuation),
        }
    }

    pub(super) fn kernel(&self) -> Kernel {
        self.scheme.kernel()
    }

    /// Appends a record's *spelling*, and returns how many shingles it has, repeats included.
    ///
    /// That is each word and a space, with a line feed after each string that has words, so that
    /// equal shingles are equal bytes. For identical records it is each string after its length.
    pub fn spell<'s>(
        &self,
        strings: impl IntoIterator<Item = &'s [u8]>,
        out: &mut Vec<u8>,
    ) -> Result<u32, TooLarge> {
        let (first, mut shingles) = (out.len(), 0);
        for string in strings {
            let start = out.len();
            if self.rule.identical {
                out.try_reserve(string.len() + 4)?;
                out.extend((string.len() as u32).to_le_bytes());
                out.extend_from_slice(string);
                shingles |= usize::from(!string.is_empty());
                continue;
            }
            self.splitter.spell(string, out)?;
            let words = memchr::memchr_iter(b' ', &out[start..]).count();
            if words > 0 {
                out.try_reserve(1)?;
                out.push(b'\n');
                shingles += words.saturating_sub(self.rule.ngram.get()) + 1;
            }
        }
        if out.len() - first > MOST_BYTES { Err(TooLarge::Record) } else { Ok(shingles as u32) }
    }

    /// Returns whether records must be the same bytes.
    pub fn is_identical(&self) -> bool {
        self.rule.identical
    }

    /// Returns what finds its words.
    pub fn splitter(&self) -> Splitter {
        self.splitter
    }
}
