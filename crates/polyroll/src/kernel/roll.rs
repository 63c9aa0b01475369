//! Every window of a text. Rolling is a chain of dependent multiplications, so the text is cut into
//! stretches, and each lane of a vector rolls one.

use core::array;

use super::{Base, Isa};
#[cfg(target_arch = "x86_64")]
use super::{avx2, avx512};
use crate::Symbol;
use crate::field::{
    MODULUS, SHRUNK_LIMIT, fold_scaled, mul, mul_add, settle, shrink, sub, widening_mul,
};
use crate::symbol::number;

/// Windows to ask for at a time, and the most in a tile. For every kernel it makes a stretch's
/// output no power of two, which keeps the lanes in different cache sets.
pub(crate) const ROLL_BATCH: usize = 32 * 136;

/// Stretches that the portable kernel rolls at once. More would not fit the registers.
const SCALAR_LANES: usize = 2;

/// A window on its way along a text.
#[derive(Clone, Debug)]
pub(crate) struct Roller {
    pub(super) len: usize,
    pub(super) base: u64,
    /// −x^len, the weight of the symbol that leaves.
    pub(super) leaving: u64,
    /// The value of the next window to be written.
    value: u64,
}

impl Roller {
    pub(crate) fn new<S: Symbol>(base: &Base, first: &[S]) -> Self {
        let leaving = MODULUS - base.pow(first.len() as u64);
        Self { len: first.len(), base: base.value(), leaving, value: base.hash(first) }
    }

    /// Writes the values of the first `out.len()` windows of `text`, which starts at this window.
    pub(crate) fn roll<S: Symbol>(&mut self, base: &Base, text: &[S], out: &mut [u64]) {
        let done = match base.kernel().0 {
            Isa::Portable => self.tiles(base, text, out, Self::scalar_tile),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => self.tiles(base, text, out, |roller, starts, text, out| {
                // SAFETY: the kernel's existence shows that the processor has these instructions.
                unsafe { avx2::roll(roller, starts, text, out) }
            }),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => self.tiles(base, text, out, |roller, starts, text, out| {
                // SAFETY: as above.
                unsafe { avx512::roll(roller, starts, text, out) }
            }),
            #[cfg(all(target_arch = "aarch64", target_endian = "little", target_feature = "neon"))]
            Isa::Neon(_) => self.tiles(base, text, out, super::neon::roll),
        };
        for (at, out) in out.iter_mut().enumerate().skip(done) {
            *out = self.value;
            if let Some(&entering) = text.get(at + self.len) {
                self.value = settle(self.step(self.value, text[at], entering));
            }
        }
    }

    /// The next window's value, shrunk, from this one's.
    #[inline(always)]
    fn step<S: Symbol>(&self, value: u64, leaving: S, entering: S) -> u64 {
        // The sum is at most this, so its high word leaves room in a `u64` for the two other terms.
        const _: () =
            assert!((SHRUNK_LIMIT as u128 + (1 << 32)) * (8 * MODULUS as u128) < 1 << 126);
        let sum =
            widening_mul(value, self.base << 3) + widening_mul(number(leaving), self.leaving << 3);
        shrink(fold_scaled(sum) + number(entering))
    }

    /// Rolls as many windows as fill tiles of `LANES` stretches, and returns their number.
    ///
    /// `tile` gets each lane's first value, and leaves there the shrunk value after its stretch.
    #[inline(always)]
    fn tiles<S: Symbol, const LANES: usize>(
        &mut self,
        base: &Base,
        text: &[S],
        out: &mut [u64],
        tile: impl Fn(&Self, &mut [u64; LANES], &[S], &mut [u64]),
    ) -> usize {
        // A lane reads the symbol after its last window, which the text's last window lacks.
        let count = out.len().min(text.len().saturating_sub(self.len));
        let mut done = 0;
        loop {
            let stretch = (count - done).min(ROLL_BATCH) / LANES / 8 * 8;
            if stretch == 0 {
                return done;
            }
            let text = &text[done..done + LANES * stretch + self.len];
            let mut starts = self.starts(base, text, stretch);
            tile(self, &mut starts, text, &mut out[done..done + LANES * stretch]);
            self.value = settle(starts[LANES - 1]);
            done += LANES * stretch;
        }
    }

    /// The value of each lane's first window, at a cost that does not grow with the window.
    fn starts<S: Symbol, const LANES: usize>(
        &self,
        base: &Base,
        text: &[S],
        stretch: usize,
    ) -> [u64; LANES] {
        let mut starts = [self.value; LANES];
        if self.len <= 2 * stretch {
            for (lane, start) in starts.iter_mut().enumerate().skip(1) {
                *start = base.hash(&text[lane * stretch..][..self.len]);
            }
            return starts;
        }
        let shift = base.pow(stretch as u64);
        for lane in 1..LANES {
            let hash = |skip| base.hash(&text[(lane - 1) * stretch + skip..][..stretch]);
            let change = sub(hash(self.len), mul(hash(0), MODULUS - self.leaving));
            starts[lane] = mul_add(starts[lane - 1], shift, change);
        }
        starts
    }

    #[inline(never)]
    fn scalar_tile<S: Symbol>(
        &self,
        values: &mut [u64; SCALAR_LANES],
        text: &[S],
        out: &mut [u64],
    ) {
        let stretch = out.len() / SCALAR_LANES;
        let symbols =
            |skip: usize| array::from_fn(|lane| &text[lane * stretch + skip..][..stretch]);
        let [leaving, entering]: [[&[S]; SCALAR_LANES]; 2] = [symbols(0), symbols(self.len)];
        let mut lanes = out.chunks_exact_mut(stretch);
        let out: [&mut [u64]; SCALAR_LANES] = array::from_fn(|_| lanes.next().expect("a stretch"));
        let mut now = *values;
        for at in 0..stretch {
            for lane in 0..SCALAR_LANES {
                out[lane][at] = settle(now[lane]);
                now[lane] = self.step(now[lane], leaving[lane][at], entering[lane][at]);
            }
        }
        *values = now;
    }
}
