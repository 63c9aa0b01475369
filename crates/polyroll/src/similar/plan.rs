//! The first stage: a record's strings become its spelling.

use alloc::collections::TryReserveError;
use alloc::vec::Vec;

use super::runs::RunHasher;
use super::{Rule, TooLarge};
use crate::seed::mix;
use crate::words::{Bases, Splitter, Width};
use crate::{Kernel, Scheme};

/// Offsets within a record are 32 bits wide.
const MOST_BYTES: usize = u32::MAX as usize;

/// A shorter string's length is spelt in one byte. For another, this byte comes before four more.
const LONG: usize = 0xfe;

/// Up to so many bytes are hashed faster without the kernel.
const SHORT_KEY: usize = 128;

/// A rule with the numbers that all stages share.
#[derive(Clone, Debug)]
pub struct Plan {
    pub(super) rule: Rule,
    pub(super) scheme: Scheme,
    pub(super) bases: Bases,
    pub(super) width: Width,
    /// `None` if the shingles are too long for it.
    pub(super) run_hasher: Option<RunHasher>,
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
            run_hasher: RunHasher::new(scheme, rule.ngram.get()),
            splitter: splitter.with_punctuation(rule.punctuation),
        }
    }

    pub(super) fn kernel(&self) -> Kernel {
        self.scheme.kernel()
    }

    /// Appends a record's *spelling*, and returns how many shingles it has, repeats included.
    ///
    /// That is each word and a space, with a line feed after each string that has words, so that
    /// equal shingles are equal bytes. For identical records it is each string after its length,
    /// which never starts with the byte 0xff.
    pub fn spell<'s>(
        &self,
        strings: impl IntoIterator<Item = &'s [u8]>,
        out: &mut Vec<u8>,
    ) -> Result<u32, TooLarge> {
        let (first, mut shingles) = (out.len(), 0);
        for string in strings {
            let start = out.len();
            if self.rule.identical {
                out.try_reserve(string.len() + 5)?;
                out.push(string.len().min(LONG) as u8);
                if string.len() >= LONG {
                    out.extend((string.len() as u32).to_le_bytes());
                }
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

    /// If a record with shingles can be similar only to those with the same *content*, returns that.
    ///
    /// For identical records it is the spelling. Otherwise it is the words of a record's one distinct
    /// shingle, unless the threshold is so low that one shingle of two is enough.
    pub fn sole_content<'a>(&self, spelling: &'a [u8]) -> Option<&'a [u8]> {
        if self.rule.identical {
            return Some(spelling);
        } else if self.rule.threshold.is_met(1, 2) {
            return None;
        }
        let ngram = self.width.words;
        let words = spelling.split_inclusive(|&byte| byte == b' ');
        let words = words.take(ngram).take_while(|word| word[0] != b'\n');
        let word = words.clone().next()?;
        let shingle = &spelling[..words.map(<[u8]>::len).sum()];
        // A longer string has no other shingle only if all its words are the same.
        let can_go_on =
            shingle.len() / word.len() == ngram && shingle.chunks(word.len()).all(|it| it == word);
        let mut rest = spelling;
        while !rest.is_empty() {
            rest = rest.strip_prefix(shingle)?;
            while can_go_on && rest.starts_with(word) {
                rest = &rest[word.len()..];
            }
            rest = rest.strip_prefix(b"\n")?;
        }
        Some(shingle)
    }

    /// Returns 64 bits that depend on the fingerprint of some bytes, in another way for each `round`.
    #[inline]
    pub fn hash(&self, bytes: &[u8], round: u64) -> u64 {
        let base = &self.scheme.bases[0];
        let fingerprint = if bytes.len() <= SHORT_KEY { base.key(bytes) } else { base.hash(bytes) };
        mix(fingerprint ^ round.wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }

    /// Returns what finds its words.
    pub fn splitter(&self) -> Splitter {
        self.splitter
    }
}
