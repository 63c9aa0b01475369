//! The operations of the minimizer, in fours of NEON registers.

use core::arch::aarch64::*;
use core::mem::transmute;

use super::Neon;
use crate::kernel::minimize::Words;
use crate::kernel::register_methods;

type Four = [int16x8_t; 4];

macro_rules! each {
    ($operation:ident, $a:expr, $b:expr) => {
        [0, 1, 2, 3].map(|i| $operation($a[i], $b[i]))
    };
}

impl Words for Neon {
    type Vector = Four;

    register_methods! {
        fn splat(word: u16) -> Four { [vdupq_n_s16(word as i16); 4] }
        fn pairs(bytes: &[u8; 64]) -> Four { transmute(*bytes) }
        fn load(words: &[u16; 32]) -> Four { transmute(*words) }
        fn words(vector: Four) -> [u16; 32] { transmute(vector) }
        fn add(a: Four, b: Four) -> Four { each!(vaddq_s16, a, b) }
        fn mul(a: Four, b: Four) -> Four { each!(vmulq_s16, a, b) }
        fn min(a: Four, b: Four) -> Four { each!(vminq_s16, a, b) }
        fn max(a: Four, b: Four) -> Four { each!(vmaxq_s16, a, b) }

        fn least(a: Four) -> Four {
            [vdupq_n_s16(vminvq_s16(vminq_s16(vminq_s16(a[0], a[1]), vminq_s16(a[2], a[3])))); 4]
        }

        fn xor_shift(a: Four) -> Four {
            a.map(|it| veorq_s16(it, vreinterpretq_s16_u16(vshrq_n_u16::<7>(vreinterpretq_u16_s16(it)))))
        }

        fn greater(a: Four, b: Four) -> u32 {
            let [a, b, c, d] = each!(vcgtq_s16, a, b).map(|it| vreinterpretq_u8_u16(it));
            Neon.half_mask(vuzp1q_u8(a, b), vuzp1q_u8(c, d))
        }

        fn interleave(even: Four, odd: Four) -> [Four; 2] {
            let (low, high) = (each!(vzip1q_s16, even, odd), each!(vzip2q_s16, even, odd));
            [[low[0], high[0], low[1], high[1]], [low[2], high[2], low[3], high[3]]]
        }
    }
}
