//! The least similarity, as an exact fraction.

use alloc::string::{String, ToString};
use core::fmt;
use core::str::FromStr;

const PLACES: usize = 18;
const ONE: u64 = 10_u64.pow(PLACES as u32);

/// The least share of their shingles that similar records have in common: above 0, and at most 1.
///
/// It is the decimal that was written, without rounding, so 7 shingles of 10 meet `0.7`. A float
/// stands for the shortest decimal that prints it. The default is 0.8.
///
/// ```
/// use polyroll::similar::Threshold;
///
/// assert_eq!("0.70".parse(), Threshold::try_from(0.7));
/// assert!("80".parse::<Threshold>().is_err());
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Threshold(u64);

/// Something that is no [`Threshold`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "{0:?} is not a threshold: use a number above 0 and at most 1, such as 0.8, with up to 18 decimals"
)]
pub struct ThresholdError(String);

impl Threshold {
    pub(crate) const HALF: Self = Self(ONE / 2);

    /// Returns its numerator and its denominator, which are below 2^60.
    pub(crate) fn fraction(self) -> (u128, u128) {
        (self.0.into(), ONE.into())
    }

    /// Returns whether `shared` of `all` shingles are enough.
    pub(crate) fn is_met(self, shared: u64, all: u64) -> bool {
        u128::from(shared) * u128::from(ONE) >= u128::from(self.0) * u128::from(all)
    }

    /// Returns the most shingles that a record of `size` can have to itself, and be similar.
    pub(super) fn spare(self, size: u32) -> u32 {
        (u128::from(ONE - self.0) * u128::from(size) / u128::from(ONE)) as u32
    }

    /// Returns at least the share of two similar records' sizes that they can differ in.
    pub(super) fn slack(self) -> f64 {
        1.0 - 2.0 / self.reach()
    }

    /// Returns a little over (1 + T) / T. Similar records that share s shingles have at most s
    /// times this between them, counting the shared ones twice.
    pub(super) fn reach(self) -> f64 {
        (1.0 + ONE as f64 / self.0 as f64) * (1.0 + 1e-12)
    }
}

impl Default for Threshold {
    fn default() -> Self {
        Self(ONE / 10 * 8)
    }
}

impl FromStr for Threshold {
    type Err = ThresholdError;

    fn from_str(text: &str) -> Result<Self, ThresholdError> {
        let parse = || {
            let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
            let (whole, places) = digits.split_once('.').unwrap_or((digits, ""));
            let places = places.trim_end_matches('0');
            let number: u64 = [whole, places].concat().parse().ok()?;
            let shift =
                PLACES as i64 + i64::from(exponent.parse::<i32>().ok()?) - places.len() as i64;
            let scaled = number.checked_mul(10_u64.checked_pow(shift.try_into().ok()?)?)?;
            let is_decimal = places.bytes().all(|it| it.is_ascii_digit());
            (is_decimal && (1..=ONE).contains(&scaled)).then_some(Self(scaled))
        };
        parse().ok_or_else(|| ThresholdError(text.into()))
    }
}

impl TryFrom<f64> for Threshold {
    type Error = ThresholdError;

    fn try_from(value: f64) -> Result<Self, ThresholdError> {
        value.to_string().parse()
    }
}

impl fmt::Display for Threshold {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = alloc::format!("{}.{:0PLACES$}", self.0 / ONE, self.0 % ONE);
        f.pad(digits.trim_end_matches('0').trim_end_matches('.'))
    }
}

impl fmt::Debug for Threshold {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
