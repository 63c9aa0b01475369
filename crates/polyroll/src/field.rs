//! Arithmetic modulo 2^61 − 1. Arguments and results are below the modulus unless a function says
//! otherwise.

/// The prime 2^61 − 1, modulo which every [`Scheme`](crate::Scheme) computes.
pub const MODULUS: u64 = (1 << 61) - 1;

/// What [`shrink`] gives is below this.
pub(crate) const SHRUNK_LIMIT: u64 = MODULUS + (u64::MAX >> 61) + 1;

/// Reduces a number below twice the modulus.
#[inline(always)]
pub(crate) fn settle(value: u64) -> u64 {
    debug_assert!(value < 2 * MODULUS);
    value.min(value.wrapping_sub(MODULUS))
}

/// Returns a number congruent to any `u64`, below [`SHRUNK_LIMIT`].
#[inline(always)]
pub(crate) fn shrink(value: u64) -> u64 {
    (value & MODULUS) + (value >> 61)
}

/// Reduces any `u64`.
#[inline(always)]
pub(crate) fn reduce(value: u64) -> u64 {
    settle(shrink(value))
}

/// Returns a congruent number, below 2^61 + `value` / 2^61. `value` must be below 2^124.
#[inline(always)]
pub(crate) fn fold(value: u128) -> u64 {
    debug_assert!(value >> 124 == 0);
    (value as u64 & MODULUS) + (value >> 61) as u64
}

/// Reduces a number below 2^124.
#[inline(always)]
pub(crate) fn reduce_wide(value: u128) -> u64 {
    reduce(fold(value))
}

/// The unreduced product.
#[inline(always)]
pub(crate) fn widening_mul(a: u64, b: u64) -> u128 {
    u128::from(a) * u128::from(b)
}

#[inline(always)]
pub(crate) fn add(a: u64, b: u64) -> u64 {
    settle(a + b)
}

#[inline(always)]
pub(crate) fn sub(a: u64, b: u64) -> u64 {
    settle(a + MODULUS - b)
}

#[inline(always)]
pub(crate) fn mul(a: u64, b: u64) -> u64 {
    settle(fold(widening_mul(a, b)))
}

/// Returns a number congruent to a·b and below `a` + 2^61, for `a` below 2^63 and `b` below 2^61.
#[inline(always)]
pub(crate) fn mul_lazy(a: u64, b: u64) -> u64 {
    debug_assert!(a >> 63 == 0 && b >> 61 == 0);
    fold_scaled(widening_mul(a, b << 3))
}

/// As [`fold`] of an eighth of `value`. Bit 61 of that starts a word, which saves a wide shift.
#[inline(always)]
pub(crate) fn fold_scaled(value: u128) -> u64 {
    (value >> 64) as u64 + (value as u64 >> 3)
}

/// Returns a·b + c, for any `c`.
#[inline(always)]
pub(crate) fn mul_add(a: u64, b: u64, c: u64) -> u64 {
    // With a, b ≤ p − 1 the sum is at most p² − 2p + 2^64 + 1; folding twice covers the excess.
    reduce_wide(widening_mul(a, b) + u128::from(c))
}

/// Returns a place below `len`, by an element's high bits.
#[inline(always)]
pub(crate) fn place(value: u64, len: usize) -> usize {
    (widening_mul(value << 3, len as u64) >> 64) as usize
}

pub(crate) fn pow(mut base: u64, mut exponent: u64) -> u64 {
    let mut result = 1;
    while exponent > 0 {
        if exponent & 1 == 1 {
            result = mul(result, base);
        }
        base = mul(base, base);
        exponent >>= 1;
    }
    result
}

/// The inverse of a non-zero element, by Fermat's little theorem.
pub(crate) fn inverse(value: u64) -> u64 {
    pow(value, MODULUS - 2)
}

#[cfg(test)]
mod tests {
    use super::*;

    const EDGES: [u64; 9] =
        [0, 1, 2, (1 << 30) - 1, 1 << 31, 1 << 60, 0x1234_5678_9abc_def1, MODULUS - 2, MODULUS - 1];

    #[test]
    fn operations_agree_with_remainders_of_wide_integers() {
        let p = u128::from(MODULUS);
        for (a, b) in EDGES.into_iter().flat_map(|a| EDGES.map(|b| (a, b))) {
            let (x, y) = (u128::from(a), u128::from(b));
            assert_eq!(u128::from(add(a, b)), (x + y) % p);
            assert_eq!(u128::from(sub(a, b)), (x + p - y) % p);
            assert_eq!(u128::from(mul(a, b)), x * y % p);
            for a in [a, SHRUNK_LIMIT - 1, u64::MAX >> 1] {
                assert!(mul_lazy(a, b) < a + (1 << 61));
                assert_eq!(u128::from(mul_lazy(a, b)) % p, u128::from(a) * y % p);
            }
            for c in [0, MODULUS, u64::MAX] {
                assert_eq!(u128::from(mul_add(a, b, c)), (x * y + u128::from(c)) % p);
            }
        }
        assert_eq!(u128::from(reduce_wide((1 << 124) - 1)), ((1 << 124) - 1) % p);
    }

    #[test]
    fn an_element_times_its_inverse_is_one() {
        for &a in &EDGES[1..] {
            assert_eq!(widening_mul(a, inverse(a)) % u128::from(MODULUS), 1);
        }
    }
}
