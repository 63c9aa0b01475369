//! Every window of a text. Rolling is a chain of dependent multiplications, so the text is cut into
//! stretches, and each lane of a vector rolls one.

use core::array;

use super::{Base, Isa};
#[cfg(target_arch = "x86_64")]
use super::{avx2, avx512};
use crate::Symbol;
use crate::field::{MODULUS, add, fold, mul, mul_add, reduce, sub, widening_mul};
use crate::symbol::number;

/// The most windows in a stretch. An odd number of cache lines keeps the lanes' output in
/// different cache sets.
const STRETCH: usize = 136;

/// Windows to ask for at a time: a whole number of tiles for every kernel, within the first cache.
pub(crate) const ROLL_BATCH: usize = 32 * STRETCH;

/// A window on its way along a text.
#[derive(Clone, Debug)]
pub(crate) struct Roller {
    len: usize,
    base: u64,
    /// −x^len, the weight of the symbol that leaves.
    leaving: u64,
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
            Isa::Portable => self.tiles::<S, 4>(base, text, out, Self::scalar_tile),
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
        };
        for (at, out) in out.iter_mut().enumerate().skip(done) {
            *out = self.value;
            if let Some(&entering) = text.get(at + self.len) {
                self.value = reduce(self.step(self.value, text[at], entering));
            }
        }
    }

    /// The next window's value, below 2^61 + 8.
    #[inline(always)]
    fn step<S: Symbol>(&self, value: u64, leaving: S, entering: S) -> u64 {
        let change = widening_mul(number(leaving), self.leaving) + u128::from(number(entering));
        fold(u128::from(fold(widening_mul(value, self.base) + change)))
    }

    /// Rolls as many windows as fill tiles of `LANES` stretches, and returns their number.
    ///
    /// `tile` gets each lane's first value, and leaves there the value after its stretch.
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
            let stretch = ((count - done) / LANES / 8 * 8).min(STRETCH);
            if stretch == 0 {
                return done;
            }
            let text = &text[done..done + LANES * stretch + self.len];
            let mut starts = self.starts(base, text, stretch);
            tile(self, &mut starts, text, &mut out[done..done + LANES * stretch]);
            self.value = reduce(starts[LANES - 1]);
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
            starts[lane] = add(mul_add(starts[lane - 1], shift, 0), change);
        }
        starts
    }

    fn scalar_tile<S: Symbol>(&self, values: &mut [u64; 4], text: &[S], out: &mut [u64]) {
        let stretch = out.len() / 4;
        let leaving: [&[S]; 4] = array::from_fn(|lane| &text[lane * stretch..][..stretch]);
        let entering: [&[S]; 4] =
            array::from_fn(|lane| &text[lane * stretch + self.len..][..stretch]);
        let mut lanes = out.chunks_exact_mut(stretch);
        let out: [&mut [u64]; 4] = array::from_fn(|_| lanes.next().expect("four stretches"));
        let mut now = *values;
        for at in 0..stretch {
            for lane in 0..4 {
                out[lane][at] = now[lane].min(now[lane].wrapping_sub(MODULUS));
                now[lane] = self.step(now[lane], leaving[lane][at], entering[lane][at]);
            }
        }
        *values = now;
    }
}

#[cfg(target_arch = "x86_64")]
pub(super) use vector::{Lanes, tile};

#[cfg(target_arch = "x86_64")]
mod vector {
    use super::{MODULUS, Roller, Symbol, mul};
    use crate::kernel::{as_bytes, prefetch};

    /// A vector of `WIDTH` lanes of 64 bits. Holding a `Lanes` proves that its instructions exist.
    pub(in crate::kernel) trait Lanes<const WIDTH: usize>: Copy {
        type Vector: Copy;

        fn pack(self, lanes: [u64; WIDTH]) -> Self::Vector;
        fn unpack(self, vector: Self::Vector) -> [u64; WIDTH];
        fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
        fn and(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
        /// The full product of the low 32 bits of each lane.
        fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
        fn shl(self, a: Self::Vector, bits: u32) -> Self::Vector;
        fn shr(self, a: Self::Vector, bits: u32) -> Self::Vector;
        /// Reduces lanes that are below twice the modulus.
        fn settle(self, a: Self::Vector) -> Self::Vector;
        fn transpose(self, rows: [Self::Vector; WIDTH]) -> [Self::Vector; WIDTH];

        /// Lane i gets the eight bytes at `from + i·stride`.
        ///
        /// # Safety
        ///
        /// All of them must be readable.
        unsafe fn gather(self, from: *const u8, stride: usize) -> Self::Vector;
    }

    // A value h < 2^61 + 8 is split at bit 31 and a factor at bit 30, so that products have 32-bit
    // operands. With h = h0 + h1·2^31, x' = x·2^31 and m = −x^len, one step is
    //
    //     low  = h0·x.low  + h1·x'.low  + leaving·m.low + entering
    //     high = h0·x.high + h1·x'.high + leaving·m.high
    //     next = low + high·2^30, where the bits of `high` past 31 wrap to the bottom.
    const HIGH_MAX: u128 = (1 << 62) + (1 << 61) + (1 << 63);
    const LOW_MAX: u128 = (1 << 61) + (1 << 60) + (1 << 62) + (1 << 32);
    const _: () = assert!(HIGH_MAX >> 64 == 0 && (LOW_MAX + (1 << 61) + (1 << 33)) >> 64 == 0);

    /// Rolls `LANES` stretches, `WIDTH` to a vector. Several vectors hide the chain's latency.
    ///
    /// `out` is the stretches end to end, each a multiple of 8 long.
    #[inline(always)]
    #[allow(clippy::needless_range_loop, reason = "closures would not inherit the target features")]
    pub(in crate::kernel) fn tile<S, V, const WIDTH: usize, const VECTORS: usize>(
        v: V,
        roller: &Roller,
        values: &mut [u64],
        text: &[S],
        out: &mut [u64],
    ) where
        S: Symbol,
        V: Lanes<WIDTH>,
    {
        let (width, stretch) = (size_of::<S>(), out.len() / (WIDTH * VECTORS));
        assert!(stretch.is_multiple_of(8) && text.len() >= out.len() + roller.len);
        let bytes = as_bytes(text);
        let [x, shifted, minus] = [roller.base, mul(roller.base, 1 << 31), roller.leaving];
        let low_mask = (1 << 30) - 1;
        let (x_low, x_high) = (v.pack([x & low_mask; WIDTH]), v.pack([x >> 30; WIDTH]));
        let (s_low, s_high) = (v.pack([shifted & low_mask; WIDTH]), v.pack([shifted >> 30; WIDTH]));
        let (m_low, m_high) = (v.pack([minus & low_mask; WIDTH]), v.pack([minus >> 30; WIDTH]));
        let (modulus, mask_31) = (v.pack([MODULUS; WIDTH]), v.pack([(1 << 31) - 1; WIDTH]));
        let symbol_mask = v.pack([u64::MAX >> (64 - 8 * width); WIDTH]);

        let values = values.as_chunks_mut::<WIDTH>().0;
        let mut now = [modulus; VECTORS];
        for i in 0..VECTORS {
            now[i] = v.pack(values[i]);
        }
        let (mut leaving, mut entering) = (now, now);
        let mut rows = [[[modulus; WIDTH]; 2]; VECTORS];
        for at in (0..stretch).step_by(8) {
            for line in 0..(WIDTH * VECTORS * width).div_ceil(8) {
                prefetch(bytes, bytes.len() + at * WIDTH * VECTORS * width + 64 * line);
            }
            for step in 0..8 {
                for i in 0..VECTORS {
                    if (step * width).is_multiple_of(8) {
                        let first = (i * WIDTH * stretch + at + step) * width;
                        // SAFETY: the last lane's read ends at symbol `out.len() + roller.len` at
                        // the latest, which the assertion above covers.
                        unsafe {
                            let from = bytes.as_ptr().add(first);
                            leaving[i] = v.gather(from, stretch * width);
                            entering[i] = v.gather(from.add(roller.len * width), stretch * width);
                        }
                    }
                    rows[i][step / WIDTH][step % WIDTH] = v.settle(now[i]);
                    let (old, new) =
                        (v.and(leaving[i], symbol_mask), v.and(entering[i], symbol_mask));
                    leaving[i] = v.shr(leaving[i], 8 * width as u32);
                    entering[i] = v.shr(entering[i], 8 * width as u32);

                    let (h0, h1) = (v.and(now[i], mask_31), v.shr(now[i], 31));
                    let low = v.add(v.mul(h0, x_low), v.mul(h1, s_low));
                    let low = v.add(low, v.add(v.mul(old, m_low), new));
                    let high =
                        v.add(v.add(v.mul(h0, x_high), v.mul(old, m_high)), v.mul(h1, s_high));
                    let sum = v.add(v.add(low, v.shr(high, 31)), v.and(v.shl(high, 30), modulus));
                    now[i] = v.add(v.and(sum, modulus), v.shr(sum, 61));
                }
            }
            for i in 0..VECTORS {
                for part in 0..8 / WIDTH {
                    let columns = v.transpose(rows[i][part]);
                    for lane in 0..WIDTH {
                        let to = (i * WIDTH + lane) * stretch + at + part * WIDTH;
                        out[to..to + WIDTH].copy_from_slice(&v.unpack(columns[lane]));
                    }
                }
            }
        }
        for i in 0..VECTORS {
            values[i] = v.unpack(now[i]);
        }
    }
}
