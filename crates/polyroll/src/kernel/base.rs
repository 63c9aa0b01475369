//! One base, with the tables that its kernel needs.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::array;

use once_cell::race::OnceBox;

use super::{Isa, Kernel, dot, portable, row_len};
#[cfg(target_arch = "x86_64")]
use super::{avx2, avx512};
use crate::Symbol;
use crate::field::{MODULUS, fold, inverse, mul, reduce, reduce_wide, widening_mul};
use crate::symbol::number;

pub(crate) struct Base {
    kernel: Kernel,
    /// x^0 to x^64.
    powers: [u64; dot::ROW + 1],
    squares: OnceBox<Squares>,
    inverse_squares: OnceBox<Squares>,
    /// For symbols of one, two and four bytes.
    #[cfg(target_arch = "x86_64")]
    avx2: [OnceBox<avx2::Weights>; 3],
    #[cfg(target_arch = "x86_64")]
    avx512: [OnceBox<avx512::Weights>; 3],
}

/// x^(2^i) for each bit of an exponent.
struct Squares([u64; 64]);

impl Squares {
    fn new(mut square: u64) -> Box<Self> {
        Box::new(Self(array::from_fn(|_| {
            let this = square;
            square = mul(this, this);
            this
        })))
    }

    fn pow(&self, mut exponent: u64) -> u64 {
        let mut power = 1;
        while exponent != 0 {
            power = mul(power, self.0[exponent.trailing_zeros() as usize]);
            exponent &= exponent - 1;
        }
        power
    }
}

/// Runs `$vector` with the weights of the base's vector kernel, or else `$portable`.
macro_rules! dispatch {
    ($base:ident, $symbol:ty, $weights:ident => $vector:expr, $portable:expr) => {
        match $base.kernel.0 {
            Isa::Portable => $portable,
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => dispatch!(@ avx2, $base, $symbol, $weights => $vector),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => dispatch!(@ avx512, $base, $symbol, $weights => $vector),
        }
    };
    (@ $isa:ident, $base:ident, $symbol:ty, $weights:ident => $vector:expr) => {{
        let width = size_of::<$symbol>();
        let $weights = $base.$isa[width / 2].get_or_init(|| $isa::Weights::new($base.value(), width));
        // SAFETY: the kernel's existence shows that the processor has these instructions.
        unsafe { $vector }
    }};
}

impl Base {
    pub(crate) fn new(base: u64, kernel: Kernel) -> Self {
        debug_assert!((1..MODULUS).contains(&base));
        let mut powers = [1; dot::ROW + 1];
        powers[1] = base;
        for i in 2..powers.len() {
            // From the halves, so that the multiplications need not wait for each other.
            powers[i] = mul(powers[i / 2], powers[i - i / 2]);
        }
        Self {
            kernel,
            powers,
            squares: OnceBox::new(),
            inverse_squares: OnceBox::new(),
            #[cfg(target_arch = "x86_64")]
            avx2: Default::default(),
            #[cfg(target_arch = "x86_64")]
            avx512: Default::default(),
        }
    }

    #[inline(always)]
    pub(crate) fn value(&self) -> u64 {
        self.powers[1]
    }

    pub(crate) fn kernel(&self) -> Kernel {
        self.kernel
    }

    #[inline(always)]
    pub(crate) fn pow(&self, exponent: u64) -> u64 {
        if exponent < self.powers.len() as u64 {
            return self.powers[exponent as usize];
        }
        self.squares.get_or_init(|| Squares::new(self.value())).pow(exponent)
    }

    /// x^−`exponent`.
    pub(crate) fn inverse_pow(&self, exponent: u64) -> u64 {
        self.inverse_squares.get_or_init(|| Squares::new(inverse(self.value()))).pow(exponent)
    }

    /// h(`text`).
    #[inline]
    pub(crate) fn hash<S: Symbol>(&self, text: &[S]) -> u64 {
        if text.len() <= row_len::<S>() {
            return reduce(self.hash_row(text));
        }
        dispatch!(self, S, weights => weights.hash(self, text), {
            dot::by_rows(self, text, |row| self.scalar_row(row))
        })
    }

    /// A number congruent to the hash of at most one row.
    #[inline]
    pub(crate) fn hash_row<S: Symbol>(&self, row: &[S]) -> u64 {
        dispatch!(self, S, weights => weights.dot(self, row), self.scalar_row(row))
    }

    /// As `hash_row`, without vectors.
    #[inline(always)]
    pub(super) fn scalar_row<S: Symbol>(&self, row: &[S]) -> u64 {
        portable::dot(&self.powers, row)
    }

    /// The hash of every prefix that is a whole number of rows.
    pub(crate) fn row_prefixes<S: Symbol>(&self, text: &[S]) -> Vec<u64> {
        dispatch!(self, S, weights => weights.row_prefixes(self, text), {
            dot::row_prefixes(self, text, |row| self.scalar_row(row))
        })
    }

    /// The hash of every prefix.
    pub(crate) fn all_prefixes<S: Symbol>(&self, text: &[S]) -> Vec<u64> {
        let mut prefixes = alloc::vec![0; text.len() + 1];
        // Four prefixes come from one value, so only every fourth multiplication waits for the last.
        let mut value = 0;
        for (out, symbols) in prefixes[1..].chunks_mut(4).zip(text.chunks(4)) {
            let (start, mut part) = (value, 0);
            for (i, (out, &symbol)) in out.iter_mut().zip(symbols).enumerate() {
                part = fold(widening_mul(part, self.value())) + number(symbol);
                value = reduce_wide(widening_mul(start, self.powers[i + 1]) + u128::from(part));
                *out = value;
                part = fold(u128::from(part));
            }
        }
        prefixes
    }

    /// A fingerprint of `bytes` and their number that takes seven bytes for a symbol, and so is
    /// quicker than [`hash`](Self::hash) on short keys. It is below 2^61 + 8 and not fully reduced.
    ///
    /// Different keys of up to n bytes collide with probability at most ⌈n/7⌉/(p−1).
    #[inline]
    pub(crate) fn key(&self, bytes: &[u8]) -> u64 {
        portable::packed(&self.powers, bytes)
    }
}
