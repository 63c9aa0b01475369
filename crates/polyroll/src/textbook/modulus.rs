//! Arithmetic modulo any number up to 2^64. Arguments and results are below the modulus.

use core::fmt;
use core::iter;

use super::ParameterError;

/// A modulus from 2 to 2^64.
///
/// It prints in decimal. It parses from sums and differences of numbers such as `998_244_353`,
/// `0xff`, `1e9`, `2^61` and `2**61`.
///
/// ```
/// use polyroll::textbook::Modulus;
///
/// assert_eq!("1e9+7".parse(), Ok(Modulus::BILLION_7));
/// assert_eq!("2^64".parse::<Modulus>()?.get(), 1 << 64);
/// # Ok::<(), polyroll::textbook::ParameterError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Modulus(u128);

impl Modulus {
    /// The prime 10^9 + 7.
    pub const BILLION_7: Self = Self(1_000_000_007);
    /// The prime 10^9 + 9.
    pub const BILLION_9: Self = Self(1_000_000_009);
    /// The prime 2^31 − 1.
    pub const MERSENNE_31: Self = Self((1 << 31) - 1);
    /// The prime 2^61 − 1.
    pub const MERSENNE_61: Self = Self((1 << 61) - 1);
    /// The largest prime of 32 bits, 2^32 − 5.
    pub const PRIME_32: Self = Self((1 << 32) - 5);
    /// The largest prime of 64 bits, 2^64 − 59.
    pub const PRIME_64: Self = Self((1 << 64) - 59);
    /// 2^32, as in a wrapping `u32`. It is [unsound](super#unsound-choices).
    pub const WRAPPING_32: Self = Self(1 << 32);
    /// 2^64, as in a wrapping `u64`. It is [unsound](super#unsound-choices).
    pub const WRAPPING_64: Self = Self(1 << 64);

    /// Returns the modulus with this value.
    ///
    /// # Errors
    ///
    /// If it is below 2 or above 2^64.
    pub fn new(value: u128) -> Result<Self, ParameterError> {
        (2..=1 << 64).contains(&value).then_some(Self(value)).ok_or(ParameterError::Modulus)
    }

    /// Returns the value.
    pub fn get(self) -> u128 {
        self.0
    }

    /// Returns whether it is prime. The test is exact, and takes microseconds.
    pub fn is_prime(self) -> bool {
        // Miller–Rabin with these witnesses is right for every number below 2^64.
        const WITNESSES: [u64; 12] = [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37];
        if let Some(&factor) = WITNESSES.iter().find(|&&w| self.0.is_multiple_of(w.into())) {
            return self.0 == factor.into();
        }
        let twos = self.largest().trailing_zeros();
        WITNESSES.iter().all(|&witness| {
            let start = self.pow(witness, self.largest() >> twos);
            let squares = iter::successors(Some(start), |&x| Some(self.mul(x, x)));
            start == 1 || squares.take(twos as usize).any(|x| x == self.largest())
        })
    }

    /// The residue of −1.
    pub(super) fn largest(self) -> u64 {
        (self.0 - 1) as u64
    }

    /// Reduces any number.
    #[inline]
    pub(super) fn reduce(self, value: u128) -> u64 {
        (value % self.0) as u64
    }

    /// Returns a·b + c, for any arguments: (2^64 − 1)² + 2^64 − 1 fits a `u128`.
    #[inline]
    pub(super) fn mul_add(self, a: u64, b: u64, c: u64) -> u64 {
        self.reduce(u128::from(a) * u128::from(b) + u128::from(c))
    }

    #[inline]
    pub(super) fn mul(self, a: u64, b: u64) -> u64 {
        self.mul_add(a, b, 0)
    }

    #[inline]
    pub(super) fn sub(self, a: u64, b: u64) -> u64 {
        if a >= b { a - b } else { (self.0 - u128::from(b - a)) as u64 }
    }

    pub(super) fn pow(self, base: u64, exponent: u64) -> u64 {
        (0..u64::BITS - exponent.leading_zeros()).rev().fold(1, |power, bit| {
            let square = self.mul(power, power);
            if exponent >> bit & 1 == 1 { self.mul(square, base) } else { square }
        })
    }

    /// 1, `base`, `base`², and so on.
    pub(super) fn powers(self, base: u64) -> impl Iterator<Item = u64> {
        iter::successors(Some(1), move |&power| Some(self.mul(power, base)))
    }

    /// The inverse, by Euclid's algorithm, unless `value` shares a factor with the modulus.
    pub(super) fn inverse(self, value: u64) -> Option<u64> {
        // In each pair, the first number is congruent to `value` times the second.
        let (mut old, mut new) = ((self.0 as i128, 0), (i128::from(value), 1));
        while new.0 != 0 {
            let quotient = old.0 / new.0;
            (old, new) = (new, (old.0 - quotient * new.0, old.1 - quotient * new.1));
        }
        (old.0 == 1).then(|| old.1.rem_euclid(self.0 as i128) as u64)
    }
}

impl fmt::Display for Modulus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
