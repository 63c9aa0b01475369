//! Tells lines apart by their bytes, and counts the texts that have each.

use alloc::vec::Vec;
use core::ops::Range;

use hashbrown::HashTable;

use super::TooLarge;
use crate::Scheme;

/// No table has so many lines. It leaves the top bit of a line's number free, and a few values below.
pub(super) const MOST_LINES: u32 = (1 << 31) - 4;

/// One row of a kernel.
const ROUGH_BYTES: usize = 64;

/// Returns the fingerprint of a line's text, with all 64 bits in use.
#[inline]
pub fn key(scheme: &Scheme, line: &[u8]) -> u64 {
    mix(scheme.hash(line).value(), line.len())
}

/// Returns the key by which a line is first counted. It takes the same time for any line, and so is
/// the same for all that agree in their length and their middle.
#[inline]
pub fn rough_key(scheme: &Scheme, line: &[u8]) -> u64 {
    let start = line.len().saturating_sub(ROUGH_BYTES) / 2;
    mix(scheme.hash(&line[start..line.len().min(start + ROUGH_BYTES)]).value(), line.len())
}

/// Returns a line's [`key`], given its [`rough_key`].
#[inline]
pub(super) fn refined_key(scheme: &Scheme, line: &[u8], rough: u64) -> u64 {
    if line.len() <= ROUGH_BYTES { rough } else { key(scheme, line) }
}

#[inline]
fn mix(hash: u64, len: usize) -> u64 {
    let product = u128::from(hash ^ (len as u64).rotate_right(16)) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

/// Distinct lines, numbered from 0 in the order in which they first came.
#[derive(Default)]
pub struct LineTable {
    numbers: HashTable<u32>,
    /// Each line's key, and where it is in `bytes`.
    lines: Vec<(u64, Range<usize>)>,
    bytes: Vec<u8>,
}

impl LineTable {
    /// Returns the number of a line with this [`key`], which is added if it is new.
    #[inline]
    pub fn number(&mut self, key: u64, line: &[u8]) -> Result<u32, TooLarge> {
        let Self { numbers, lines, bytes } = self;
        let is_same = |&number: &u32| {
            let (other, range) = &lines[number as usize];
            *other == key && bytes[range.clone()] == *line
        };
        if let Some(&number) = numbers.find(key, is_same) {
            return Ok(number);
        }
        let number = lines.len() as u32;
        let has_room = number < MOST_LINES
            && lines.try_reserve(1).and(bytes.try_reserve(line.len())).is_ok()
            && numbers.try_reserve(1, |&it| lines[it as usize].0).is_ok();
        if !has_room {
            return Err(TooLarge::Memory);
        }
        lines.push((key, bytes.len()..bytes.len() + line.len()));
        bytes.extend_from_slice(line);
        numbers.insert_unique(key, number, |&it| lines[it as usize].0);
        Ok(number)
    }

    /// Returns the key and the text of each line, by its number.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (u64, &[u8])> {
        self.lines.iter().map(|(key, range)| (*key, &self.bytes[range.clone()]))
    }

    /// Returns about the bytes that its lines take.
    pub fn memory_usage(&self) -> usize {
        self.bytes.len() + self.lines.len() * (size_of::<(u64, Range<usize>)>() + 10)
    }

    fn clear(&mut self) {
        self.numbers.clear();
        self.lines.clear();
        self.bytes.clear();
    }
}

/// Counts the texts that have each line. It is given one text after another.
#[derive(Default)]
pub struct LineCounter {
    table: LineTable,
    /// By line.
    counts: Vec<Count>,
    text: u64,
}

#[derive(Clone, Copy)]
struct Count {
    /// The last text that has the line, and how many before that one have it.
    last_text: u64,
    earlier: u32,
}

impl LineCounter {
    /// Says that the lines of another text follow.
    pub fn next_text(&mut self) {
        self.text += 1;
    }

    /// Counts a line. Returns its number, and how many earlier texts have it.
    #[inline]
    pub fn add(&mut self, key: u64, line: &[u8]) -> Result<[u32; 2], TooLarge> {
        let number = self.table.number(key, line)?;
        if number as usize == self.counts.len() {
            self.counts.try_reserve(1).map_err(|_| TooLarge::Memory)?;
            self.counts.push(Count { last_text: self.text, earlier: 0 });
        }
        let count = &mut self.counts[number as usize];
        count.earlier = count.earlier.saturating_add((count.last_text != self.text).into());
        count.last_text = self.text;
        Ok([number, count.earlier])
    }

    /// Returns the key and the text of each line, by its number, and how many texts have it.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (u64, &[u8], u32)> {
        let lines = self.table.iter().zip(&self.counts);
        lines.map(|((key, line), count)| (key, line, count.earlier.saturating_add(1)))
    }

    /// Returns about the bytes that its lines take.
    pub fn memory_usage(&self) -> usize {
        self.table.memory_usage() + size_of_val(&self.counts[..])
    }

    /// Forgets all lines, and keeps the memory.
    pub fn clear(&mut self) {
        self.table.clear();
        self.counts.clear();
    }
}
