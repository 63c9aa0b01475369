//! The distinct shingles of one record, with the keys that a catalog stores.

use alloc::vec::Vec;

use super::key;
use crate::Scheme;
use crate::memory::TooLarge;
use crate::similar::Rule;
use crate::words::Splitter;

/// The bytes of a spelling whose words are found at once.
const STRETCH: usize = 4096;

/// One of the values that are selected in a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value<'a> {
    /// A string.
    Text(&'a [u8]),
    /// A number or a truth value, in the one form that all its spellings have.
    Scalar(&'a [u8]),
}

#[derive(Clone, Copy)]
struct Shingle {
    key: u64,
    start: u32,
    end: u32,
}

/// A set that serves one record after another. Shingles are told apart by their bytes.
#[derive(Default)]
pub struct Shingles {
    spelling: Vec<u8>,
    /// Where each word of one string starts, and where the last one ends.
    bounds: Vec<u32>,
    shingles: Vec<Shingle>,
    /// Each is 0, or one more than the index of a shingle. Their number is a power of two.
    slots: Vec<u32>,
}

impl Shingles {
    /// Makes this the set of a record with these values. The rule's threshold does not matter.
    pub fn fill<'v>(
        &mut self,
        scheme: &Scheme,
        rule: Rule,
        values: impl Iterator<Item = Value<'v>>,
    ) -> Result<(), TooLarge> {
        if self.shingles.capacity() > 1 << 18 {
            *self = Self::default();
        }
        self.spelling.clear();
        self.shingles.clear();
        if rule.identical {
            self.add_whole(scheme, values)?;
        } else {
            for value in values {
                if let Value::Text(text) = value {
                    self.add_string(scheme, rule, text)?;
                }
            }
        }
        self.index_distinct()
    }

    fn spelt(&self) -> Result<u32, TooLarge> {
        self.spelling.len().try_into().map_err(|_| TooLarge::Record)
    }

    /// Adds the one shingle of a record that is compared by its bytes, unless it is empty.
    fn add_whole<'v>(
        &mut self,
        scheme: &Scheme,
        values: impl Iterator<Item = Value<'v>>,
    ) -> Result<(), TooLarge> {
        let mut is_empty = true;
        for value in values {
            let (Value::Text(bytes) | Value::Scalar(bytes)) = value;
            self.spelling.try_reserve(9 + bytes.len())?;
            self.spelling.push(matches!(value, Value::Scalar(_)).into());
            self.spelling.extend((bytes.len() as u64).to_le_bytes());
            self.spelling.extend_from_slice(bytes);
            is_empty &= bytes.is_empty();
        }
        let whole = Shingle { key: key(scheme, &self.spelling), start: 0, end: self.spelt()? };
        self.shingles.extend((!is_empty).then_some(whole));
        Ok(())
    }

    fn add_string(&mut self, scheme: &Scheme, rule: Rule, text: &[u8]) -> Result<(), TooLarge> {
        let (first, kernel) = (self.spelt()?, scheme.kernel());
        let splitter = Splitter::new().with_kernel(kernel).with_punctuation(rule.punctuation);
        splitter.spell(text, &mut self.spelling)?;
        self.spelt()?;
        let Self { spelling, bounds, shingles, .. } = self;
        let (mut offset, mut ends) = (first, [0; STRETCH / 2 + 17]);
        bounds.clear();
        bounds.push(first);
        for stretch in spelling[first as usize..].chunks(STRETCH) {
            let count = kernel.word_ends(stretch, offset, &mut ends);
            bounds.try_reserve(count)?;
            bounds.extend_from_slice(&ends[..count]);
            offset += stretch.len() as u32;
        }
        // A string of too few words is one shingle, and one of no words is none.
        let words = rule.ngram.get().min(bounds.len() - 1).max(1);
        shingles.try_reserve(bounds.len())?;
        shingles.extend(bounds.iter().zip(&bounds[words..]).map(|(&start, &end)| Shingle {
            key: key(scheme, &spelling[start as usize..end as usize]),
            start,
            end,
        }));
        Ok(())
    }

    /// Fills the slots, and removes the shingles that repeat an earlier one.
    fn index_distinct(&mut self) -> Result<(), TooLarge> {
        // Room to spare saves branches, but a long record must not take too much.
        let count = self.shingles.len();
        let len = (count + (3 * count).min(count / 2 + (1 << 14))).next_power_of_two();
        self.slots.clear();
        self.slots.try_reserve_exact(len)?;
        self.slots.resize(len, 0);
        let mut distinct = 0;
        for index in 0..count {
            let shingle = self.shingles[index];
            if let Some(slot) = self.free_slot(shingle, &self.spelling) {
                self.shingles[distinct] = shingle;
                distinct += 1;
                self.slots[slot] = distinct as u32;
            }
        }
        self.shingles.truncate(distinct);
        Ok(())
    }

    /// Returns the slot for a shingle of some `spelling`, or `None` if it is in the set.
    #[inline(always)]
    fn free_slot(&self, sought: Shingle, spelling: &[u8]) -> Option<usize> {
        let range = |it: Shingle| it.start as usize..it.end as usize;
        let mask = self.slots.len() - 1;
        let mut slot = sought.key as usize & mask;
        while let Some(index) = (self.slots[slot] as usize).checked_sub(1) {
            let own = self.shingles[index];
            if own.key == sought.key && self.spelling[range(own)] == spelling[range(sought)] {
                return None;
            }
            slot = (slot + 1) & mask;
        }
        Some(slot)
    }

    /// Returns the number of shingles.
    pub fn size(&self) -> u32 {
        self.shingles.len() as u32
    }

    /// Returns the key of each shingle. Two that collide give their key twice.
    pub fn keys(&self) -> impl ExactSizeIterator<Item = u64> {
        self.shingles.iter().map(|shingle| shingle.key)
    }

    /// Returns how many shingles both sets have. Both were filled under the same scheme.
    pub fn shared(&self, other: &Self) -> u32 {
        let is_shared = |shingle: &&Shingle| self.free_slot(**shingle, &other.spelling).is_none();
        other.shingles.iter().filter(is_shared).count() as u32
    }
}
