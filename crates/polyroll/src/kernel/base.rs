//! One base, with the tables that its kernel needs.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::array;

use once_cell::race::OnceBox;

#[cfg(all(target_arch = "aarch64", target_endian = "little", target_feature = "neon"))]
use super::neon;
use super::{Isa, Kernel, dot, portable, row_len, tables, zeroed_table};
#[cfg(target_arch = "x86_64")]
use super::{avx2, avx512};
use crate::Symbol;
use crate::field::{MODULUS, inverse, mul, reduce, settle};
use crate::symbol::number;

pub(crate) struct Base {
    kernel: Kernel,
    /// x^0 to x^64.
    powers: [u64; dot::ROW + 1],
    squares: OnceBox<Squares>,
    inverse_squares: OnceBox<Squares>,
    /// For symbols of one, two and four bytes.
    tables: [OnceBox<tables::Weights>; 3],
    #[cfg(target_arch = "x86_64")]
    avx2: [OnceBox<avx2::Weights>; 3],
    #[cfg(target_arch = "x86_64")]
    avx512: [OnceBox<avx512::Weights>; 3],
    #[cfg(all(target_arch = "aarch64", target_endian = "little", target_feature = "neon"))]
    neon: [OnceBox<neon::Weights>; 3],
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

/// Calls a method of the kernel's `Weights` for a symbol type. Every kernel has the same four:
///
/// - `dot` gives a number congruent to the hash of at most a row, below `DOT_LIMIT`.
/// - `dot_start` gives the same for the first symbols of a text that it may read further.
/// - `hash` and `row_prefixes` are those of [`Base`].
macro_rules! dispatch {
    ($base:ident, $symbol:ty, $($call:tt)*) => {
        match $base.kernel.0 {
            Isa::Portable => weights!(tables, $base, $symbol).$($call)*,
            // SAFETY: the kernel's existence shows that the processor has these instructions.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => unsafe { weights!(avx2, $base, $symbol).$($call)* },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => unsafe { weights!(avx512, $base, $symbol).$($call)* },
            #[cfg(all(target_arch = "aarch64", target_endian = "little", target_feature = "neon"))]
            Isa::Neon(false) => weights!(tables, $base, $symbol).$($call)*,
            // SAFETY: as above.
            #[cfg(all(target_arch = "aarch64", target_endian = "little", target_feature = "neon"))]
            Isa::Neon(true) => unsafe { weights!(neon, $base, $symbol).$($call)* },
        }
    };
}

macro_rules! weights {
    ($kernel:ident, $base:ident, $symbol:ty) => {{
        let width = size_of::<$symbol>();
        $base.$kernel[width / 2].get_or_init(|| $kernel::Weights::new($base.value(), width))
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
            tables: Default::default(),
            #[cfg(target_arch = "x86_64")]
            avx2: Default::default(),
            #[cfg(target_arch = "x86_64")]
            avx512: Default::default(),
            #[cfg(all(
                target_arch = "aarch64",
                target_endian = "little",
                target_feature = "neon"
            ))]
            neon: Default::default(),
        }
    }

    #[inline(always)]
    pub(crate) fn value(&self) -> u64 {
        self.powers[1]
    }

    /// x^0 to x^64.
    #[inline(always)]
    pub(super) fn powers(&self) -> &[u64; dot::ROW + 1] {
        &self.powers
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
        self.hash_long(text)
    }

    #[inline(never)]
    fn hash_long<S: Symbol>(&self, text: &[S]) -> u64 {
        dispatch!(self, S, hash(self, text))
    }

    /// A number congruent to the hash of at most one row.
    #[inline]
    pub(crate) fn hash_row<S: Symbol>(&self, row: &[S]) -> u64 {
        dispatch!(self, S, dot(self, row))
    }

    /// Numbers congruent to the hash of `text[..start]`, and of every prefix that is a whole number
    /// of rows longer.
    pub(crate) fn row_prefixes<S: Symbol>(&self, text: &[S], start: usize) -> Vec<u64> {
        dispatch!(self, S, row_prefixes(self, text, start))
    }

    /// The hash of one of [`row_prefixes`](Self::row_prefixes) followed by `text[..len]`, which is
    /// at most a row. It is quickest if `text` goes on for the whole row.
    #[inline(always)]
    pub(crate) fn extend<S: Symbol>(&self, prefix: u64, text: &[S], len: usize) -> u64 {
        let tail = dispatch!(self, S, dot_start(self, text, len));
        settle(dot::step(prefix, self.powers[len], tail))
    }

    /// The hash of every prefix.
    pub(crate) fn all_prefixes<S: Symbol>(&self, text: &[S]) -> Vec<u64> {
        let mut prefixes = zeroed_table(text.len() + 1);
        let advance = |value: &mut u64, symbol: S| {
            *value = dot::step(*value, self.value(), number(symbol));
            settle(*value)
        };
        // Each prefix waits for the one before, so a text of some length goes in three stretches at once.
        let len = if text.len() < 1024 { 0 } else { text.len() / 3 };
        let [a, b, c] = [0, 1, 2].map(|i| &text[i * len..][..len]);
        let (out_a, out) = prefixes[1..].split_at_mut(len);
        let (out_b, out) = out.split_at_mut(len);
        let (out_c, out) = out.split_at_mut(len);
        let [mut x, mut y, mut z] = [0; 3];
        if len > 0 {
            (y, z) = (self.hash(a), self.hash(&text[..2 * len]));
        }
        for at in 0..len {
            out_a[at] = advance(&mut x, a[at]);
            out_b[at] = advance(&mut y, b[at]);
            out_c[at] = advance(&mut z, c[at]);
        }
        for (out, &symbol) in out.iter_mut().zip(&text[3 * len..]) {
            *out = advance(&mut z, symbol);
        }
        prefixes
    }

    /// A fingerprint of `bytes` and their number that takes seven bytes for a symbol, and so is
    /// quicker than [`hash`](Self::hash) on short keys. It is below 2^61 + 8 and not fully reduced.
    ///
    /// Different keys of up to n bytes collide with probability at most (⌈n/7⌉ + 31)/(p−1).
    #[inline]
    pub(crate) fn key(&self, bytes: &[u8]) -> u64 {
        portable::packed(&self.powers, bytes)
    }
}
