//! Any power of a base up to a limit, from two tables the size of its square root.

use alloc::vec::Vec;
use core::iter;

use crate::field::{mul, mul_lazy, pow, settle};
use crate::kernel::prefetch;

#[derive(Clone, Debug)]
pub(crate) struct Powers {
    /// x^i for i below 2^`shift`.
    low: Vec<u64>,
    /// x^(i·2^`shift`).
    high: Vec<u64>,
    shift: u32,
}

impl Powers {
    /// Tables for the exponents from 0 to `limit`, inclusive.
    pub(crate) fn new(base: u64, limit: usize) -> Self {
        let shift = (usize::BITS - limit.leading_zeros()).div_ceil(2);
        let table =
            |step, len| iter::successors(Some(1), |&x| Some(mul(x, step))).take(len).collect();
        let high = table(pow(base, 1 << shift), (limit >> shift) + 1);
        Self { low: table(base, 1 << shift), high, shift }
    }

    #[inline(always)]
    pub(crate) fn get(&self, exponent: usize) -> u64 {
        settle(mul_lazy(
            self.low[exponent & (self.low.len() - 1)],
            self.high[exponent >> self.shift],
        ))
    }

    /// Asks for the memory that [`get`](Self::get) will read. `exponent` may be out of bounds.
    #[inline(always)]
    pub(crate) fn prefetch(&self, exponent: usize) {
        prefetch(&self.low, exponent & (self.low.len() - 1));
        prefetch(&self.high, exponent >> self.shift);
    }

    pub(crate) fn memory_usage(&self) -> usize {
        (self.low.capacity() + self.high.capacity()) * size_of::<u64>()
    }
}
