//! Rolling a window in each lane of a vector, with products of 32-bit numbers.
//!
//! A value is split as h = h0 + h1·2^k, and each factor into 30 low bits and 31 high ones. With
//! x' = x·2^k and m = −x^len, one step is
//!
//! ```text
//! low  = h0·x.low  + h1·x'.low  + leaving·m.low + entering
//! high = h0·x.high + h1·x'.high + leaving·m.high
//! next = low + high·2^30, where the bits of `high` past 31 wrap to the bottom.
//! ```

use core::hint::black_box;

use super::{Roller, as_bytes, prefetch};
use crate::Symbol;
use crate::field::{MODULUS, SHRUNK_LIMIT, mul};

/// A vector of `WIDTH` lanes of 64 bits. Holding a `Lanes` proves that its instructions exist.
pub(super) trait Lanes<const WIDTH: usize>: Copy {
    type Vector: Copy;

    fn pack(self, lanes: [u64; WIDTH]) -> Self::Vector;
    fn unpack(self, vector: Self::Vector) -> [u64; WIDTH];
    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn and(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// The full product of the low 32 bits of each lane.
    fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn shl(self, a: Self::Vector, bits: u32) -> Self::Vector;
    fn shr(self, a: Self::Vector, bits: u32) -> Self::Vector;
    /// Each byte of `order` picks one from the same two lanes of `a`, or zero if its top bit is set.
    fn shuffle(self, a: Self::Vector, order: Self::Vector) -> Self::Vector;
    /// Reduces lanes that are below twice the modulus.
    fn settle(self, a: Self::Vector, modulus: Self::Vector) -> Self::Vector;
    fn transpose(self, rows: [Self::Vector; WIDTH]) -> [Self::Vector; WIDTH];

    /// Lane i gets the eight bytes at `from + i·stride`.
    ///
    /// # Safety
    ///
    /// All of them must be readable.
    unsafe fn gather(self, from: *const u8, stride: usize) -> Self::Vector;
}

/// The most that a step gives from values up to `value` split at bit `k`, and symbols of `bits` bits.
/// It fails to compile if an operand or a sum could overflow.
const fn worst_step(value: u64, k: u32, bits: u32) -> u64 {
    let (h0, h1, symbol): (u64, u64, u64) = ((1 << k) - 1, value >> k, (1 << bits) - 1);
    assert!(h1 >> 32 == 0);
    let operands = (h0 + h1 + symbol) as u128;
    let (low, high) = ((operands << 30) + symbol as u128, operands << 31);
    let next = low + (high >> 31) + MODULUS as u128;
    assert!(high >> 64 == 0 && next >> 64 == 0);
    next as u64
}

// Small symbols leave room to split at 32, which takes no mask, and to go on without shrinking.
const _: () = assert!(worst_step(3 << 62, 32, 16) <= 3 << 62);
const _: u64 = worst_step(SHRUNK_LIMIT, 31, 32);

/// The constants of a step, in every lane.
struct Factors<V: Lanes<WIDTH>, const WIDTH: usize> {
    v: V,
    low: [V::Vector; 3],
    high: [V::Vector; 3],
    modulus: V::Vector,
}

impl<V: Lanes<WIDTH>, const WIDTH: usize> Factors<V, WIDTH> {
    #[inline(always)]
    fn new<S>(v: V, roller: &Roller) -> Self {
        let factors = [roller.base, mul(roller.base, 1 << Self::split::<S>()), roller.leaving];
        let (mut low, mut high) = ([v.pack([0; WIDTH]); 3], [v.pack([0; WIDTH]); 3]);
        for (i, factor) in factors.into_iter().enumerate() {
            (low[i], high[i]) =
                (v.pack([factor % (1 << 30); WIDTH]), v.pack([factor >> 30; WIDTH]));
        }
        // Given the constants' ranges, LLVM rewrites products and comparisons into slower ones.
        black_box(Self { v, low, high, modulus: v.pack([MODULUS; WIDTH]) })
    }

    const fn split<S>() -> u32 {
        if size_of::<S>() < 4 { 32 } else { 31 }
    }

    #[inline(always)]
    fn shrink(&self, value: V::Vector) -> V::Vector {
        let v = self.v;
        v.add(v.and(value, self.modulus), v.shr(value, 61))
    }

    #[inline(always)]
    fn step<S>(&self, value: V::Vector, leaving: V::Vector, entering: V::Vector) -> V::Vector {
        let Self { v, low, high, modulus } = *self;
        let (h0, h1) = if Self::split::<S>() == 32 {
            (value, v.shr(value, 32))
        } else {
            let value = self.shrink(value);
            (v.and(value, v.pack([(1 << 31) - 1; WIDTH])), v.shr(value, 31))
        };
        let high = v.add(v.add(v.mul(leaving, high[2]), v.mul(h0, high[0])), v.mul(h1, high[1]));
        let change = v.add(v.mul(leaving, low[2]), entering);
        let low = v.add(v.add(change, v.mul(h0, low[0])), v.mul(h1, low[1]));
        v.add(v.add(low, v.shr(high, 31)), v.and(v.shl(high, 30), modulus))
    }
}

/// The order for [`Lanes::shuffle`] that widens each lane's symbol number `place`.
#[inline(always)]
const fn picking<S, const WIDTH: usize>(place: usize) -> [u64; WIDTH] {
    let (width, mut order, mut lane) = (size_of::<S>(), [0; WIDTH], 0);
    while lane < WIDTH {
        let first = (lane % 2 * 8 + place * width % 8) as u64;
        order[lane] = (0x0302_0100 + first * 0x0101_0101) | u64::MAX << (8 * width);
        lane += 1;
    }
    order
}

/// Repeats a block for each of eight steps. Compilers leave a loop this long rolled, and its
/// vectors in memory.
macro_rules! eight_times {
    ($step:ident => $body:block) => { eight_times!($step => $body 0 1 2 3 4 5 6 7) };
    ($step:ident => $body:block $($number:literal)+) => {$({ const $step: usize = $number; $body })+};
}

/// Rolls `WIDTH · VECTORS` stretches. Several vectors hide the chain's latency.
///
/// `values` has the first window of each, and gets the shrunk value after its last. `out` is the
/// stretches end to end, each a multiple of 8 long.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "closures would not inherit the target features")]
pub(super) fn tile<S: Symbol, V: Lanes<WIDTH>, const WIDTH: usize, const VECTORS: usize>(
    v: V,
    roller: &Roller,
    values: &mut [u64],
    text: &[S],
    out: &mut [u64],
) {
    let (width, stretch) = (size_of::<S>(), out.len() / (WIDTH * VECTORS));
    assert!(stretch.is_multiple_of(8) && text.len() >= out.len() + roller.len);
    let (bytes, factors) = (as_bytes(text), Factors::new::<S>(v, roller));
    let values = values.as_chunks_mut::<WIDTH>().0;
    let mut now = [v.pack([0; WIDTH]); VECTORS];
    for i in 0..VECTORS {
        now[i] = v.pack(values[i]);
    }
    let (mut leaving, mut entering, mut rows) = (now, now, [[now[0]; WIDTH]; VECTORS]);
    for at in (0..stretch).step_by(8) {
        for line in 0..(WIDTH * VECTORS * width).div_ceil(8) {
            prefetch(bytes, bytes.len() + at * WIDTH * VECTORS * width + 64 * line);
        }
        eight_times!(STEP => {
            let order = v.pack(const { picking::<S, WIDTH>(STEP) });
            for i in 0..VECTORS {
                if (STEP * width).is_multiple_of(8) {
                    // SAFETY: the last lane's read ends at symbol `out.len() + roller.len` at the
                    // latest, which the assertion above covers.
                    unsafe {
                        let from = bytes.as_ptr().add((i * WIDTH * stretch + at + STEP) * width);
                        leaving[i] = v.gather(from, stretch * width);
                        entering[i] = v.gather(from.add(roller.len * width), stretch * width);
                    }
                }
                rows[i][STEP % WIDTH] = v.settle(factors.shrink(now[i]), factors.modulus);
                let (old, new) = (v.shuffle(leaving[i], order), v.shuffle(entering[i], order));
                now[i] = factors.step::<S>(now[i], old, new);
            }
            if STEP % WIDTH == WIDTH - 1 {
                for i in 0..VECTORS {
                    let columns = v.transpose(rows[i]);
                    for lane in 0..WIDTH {
                        let to = (i * WIDTH + lane) * stretch + at + STEP + 1 - WIDTH;
                        // SAFETY: these `WIDTH` values end with this step of a stretch of `out`.
                        unsafe { out.as_mut_ptr().add(to).cast::<[u64; WIDTH]>().write(v.unpack(columns[lane])) };
                    }
                }
            }
        });
    }
    for i in 0..VECTORS {
        values[i] = v.unpack(factors.shrink(now[i]));
    }
}
