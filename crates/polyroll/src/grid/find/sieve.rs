//! Rules out many places at once by a few bytes of the needle, and compares it whole at the rest.
//!
//! The bytes are learnt: where a comparison fails, the byte that differed becomes a witness against
//! later places. So the one odd pixel of a flat needle is looked at first, wherever it lies.

use alloc::vec::Vec;

use crate::Symbol;
use crate::grid::{Grid, Rect};
use crate::kernel::as_bytes;
use crate::scan::common_prefix;

/// Consecutive bytes of the haystack that are tried together, in loops that compilers vectorise.
const BLOCK: usize = 64;

/// Pairs of witnesses that are kept: enough to clear nearly every block of two-colour noise.
const PAIRS: usize = 8;

/// The budget is counted in bytes compared. These are the fixed costs of comparing at one place and
/// of each row there, and the allowance for a cell of the haystack besides twice its bytes. The
/// whole budget takes a fraction of the automaton's time.
const PLACE_COST: u64 = 256;
const ROW_COST: u64 = 64;
const CELL_ALLOWANCE: u64 = 32;

/// Parts of fewer cells than this on average are compared as quickly as an automaton for each would
/// find them, and in less memory.
const SMALL_PART: usize = 64;

/// A byte that the haystack has at `offset` from the start of any occurrence.
#[derive(Clone, Copy)]
struct RequiredByte {
    offset: usize,
    byte: u8,
}

/// The sieve has compared as much as it may.
pub(super) struct OverBudget;

#[derive(Clone)]
pub(super) struct Sieve<'a, S> {
    needle: Grid<'a, S>,
    /// The rectangles of the needle that must match.
    pub(super) parts: Vec<Rect>,
    haystack: Grid<'a, S>,
    /// For each byte of a row, all ones if an occurrence could start there.
    starts: Vec<[u8; BLOCK]>,
    /// The most recently useful first.
    witnesses: Vec<[RequiredByte; 2]>,
    budget: u64,
}

impl<'a, S: Symbol> Sieve<'a, S> {
    /// The needle must fit the haystack, and have parts that have cells.
    pub(super) fn new(needle: Grid<'a, S>, parts: Vec<Rect>, haystack: Grid<'a, S>) -> Self {
        let cell_bytes = size_of_val(needle.cell(0, 0));
        let last = (haystack.cols() - needle.cols()) * cell_bytes;
        let mut starts = alloc::vec![[0; BLOCK]; last / BLOCK + 1];
        starts.as_flattened_mut()[..=last].iter_mut().step_by(cell_bytes).for_each(|at| *at = !0);

        let (start, top) = stretch(needle, haystack, parts[0], 0);
        let ends = [0, top.len() - 1].map(|at| RequiredByte { offset: start + at, byte: top[at] });
        let cells = haystack.rows() as u64 * haystack.cols() as u64;
        let area: usize = parts.iter().map(|part| part.rows * part.cols).sum();
        let budget = match parts.len() {
            count @ 2.. if area / count < SMALL_PART => u64::MAX,
            count => cells.saturating_mul((CELL_ALLOWANCE + 2 * cell_bytes as u64) * count as u64),
        };
        Self { needle, parts, haystack, starts, witnesses: alloc::vec![ends; PAIRS], budget }
    }

    /// Adds the columns of the occurrences that start in row `top`.
    pub(super) fn search(&mut self, top: usize, found: &mut Vec<usize>) -> Result<(), OverBudget> {
        let bytes = as_bytes(&self.haystack.symbols[top * self.haystack.stride..]);
        let cell_bytes = size_of_val(self.needle.cell(0, 0));
        for block in 0..self.starts.len() {
            let (bytes, mut alive) = (&bytes[block * BLOCK..], self.starts[block]);
            let last_needed = self.witnesses.iter().position(|&[a, b]| {
                a.rule_out(bytes, &mut alive);
                b.rule_out(bytes, &mut alive);
                alive.iter().fold(0, |any, &place| any | place) == 0
            });
            match last_needed {
                Some(0) => {}
                Some(pair) => self.witnesses.swap(0, pair),
                None => {
                    self.settle(bytes, alive, |at| found.push((block * BLOCK + at) / cell_bytes))?
                }
            }
        }
        Ok(())
    }

    /// Compares the needle at the places of a block that are still alive, and reports its matches.
    #[inline(never)]
    fn settle(
        &mut self,
        bytes: &[u8],
        mut alive: [u8; BLOCK],
        mut report: impl FnMut(usize),
    ) -> Result<(), OverBudget> {
        for at in 0..BLOCK {
            if alive[at] == 0 {
                continue;
            }
            if let Some(witness) = self.difference(&bytes[at..])? {
                witness.rule_out(bytes, &mut alive);
                let witnesses = self.witnesses.as_flattened_mut();
                witnesses.copy_within(..2 * PAIRS - 1, 1);
                witnesses[0] = witness;
            } else {
                report(at);
            }
        }
        Ok(())
    }

    /// The first byte of the needle that the place at the start of `bytes` lacks.
    fn difference(&mut self, bytes: &[u8]) -> Result<Option<RequiredByte>, OverBudget> {
        let mut spend = |cost| self.budget.checked_sub(cost).map(|left| self.budget = left);
        spend(PLACE_COST).ok_or(OverBudget)?;
        for &part in &self.parts {
            for row in 0..part.rows {
                let (start, wanted) = stretch(self.needle, self.haystack, part, row);
                let same = common_prefix(wanted, &bytes[start..]);
                spend(ROW_COST + same as u64).ok_or(OverBudget)?;
                if let Some(&byte) = wanted.get(same) {
                    return Ok(Some(RequiredByte { offset: start + same, byte }));
                }
            }
        }
        Ok(None)
    }
}

/// The bytes of a row of a part, after their offset in the haystack from an occurrence's start.
#[inline(always)]
fn stretch<'a, S: Symbol>(
    needle: Grid<'a, S>,
    haystack: Grid<'_, S>,
    part: Rect,
    row: usize,
) -> (usize, &'a [u8]) {
    let (row, first) = (part.row + row, part.col * needle.channels());
    let symbols = &needle.row(row)[first..][..part.cols * needle.channels()];
    ((row * haystack.stride + first) * size_of::<S>(), as_bytes(symbols))
}

impl RequiredByte {
    /// Clears the places, at the start of `bytes`, that lack this byte. Within a block of the
    /// haystack's end it clears none, and leaves them to be compared.
    #[inline(always)]
    fn rule_out(self, bytes: &[u8], alive: &mut [u8; BLOCK]) {
        if let Some(bytes) = bytes[self.offset..].first_chunk::<BLOCK>() {
            for (place, &byte) in alive.iter_mut().zip(bytes) {
                *place &= if byte == self.byte { !0 } else { 0 };
            }
        }
    }
}
