//! The value and length of a string, and their printed form.

use core::fmt;
use core::str::FromStr;

use crate::MODULUS;

/// The length of a string and its polynomial's value at each of a scheme's `N` bases.
///
/// Fingerprints are comparable only if one scheme made them. That scheme also has the algebra:
/// see [`Scheme::concat`](crate::Scheme::concat) and its neighbours. The default is the fingerprint
/// of the empty string under every scheme.
///
/// The printed form is the length in decimal, then each value in 16 hex digits, with colons between.
/// It parses in every later release.
///
/// ```
/// let fingerprint = polyroll::Scheme::with_base(256)?.hash(b"hi");
/// assert_eq!(fingerprint.to_string(), "2:0000000000006869");
/// assert_eq!("2:0000000000006869".parse(), Ok(fingerprint));
/// # Ok::<(), polyroll::BaseError>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Fingerprint<const N: usize = 1> {
    pub(crate) len: u64,
    pub(crate) values: [u64; N],
}

impl Fingerprint {
    /// Returns h(s), which is below [`MODULUS`].
    ///
    /// Leading zero symbols do not change it. For one number that tells strings of different
    /// lengths apart, use [`Scheme::digest`](crate::Scheme::digest).
    #[inline]
    pub fn value(self) -> u64 {
        self.values[0]
    }
}

impl<const N: usize> Fingerprint<N> {
    /// Returns h(s) at each base.
    #[inline]
    pub fn values(self) -> [u64; N] {
        self.values
    }

    /// Returns the number of symbols in the string.
    #[inline]
    pub fn len(self) -> u64 {
        self.len
    }

    /// Returns whether the string has no symbols.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.len == 0
    }

    /// Refuses what no string can have: a value out of range, or a value without symbols.
    pub(crate) fn checked(len: u64, values: [u64; N]) -> Option<Self> {
        let limit = if len == 0 { 1 } else { MODULUS };
        values.iter().all(|&value| value < limit).then_some(Self { len, values })
    }
}

impl<const N: usize> Default for Fingerprint<N> {
    fn default() -> Self {
        Self { len: 0, values: [0; N] }
    }
}

impl<const N: usize> fmt::Display for Fingerprint<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.len)?;
        self.values.iter().try_for_each(|value| write!(f, ":{value:016x}"))
    }
}

impl<const N: usize> fmt::Debug for Fingerprint<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Fingerprint({self})")
    }
}

/// Text that is not the printed form of a [`Fingerprint`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("invalid fingerprint: {0}")]
pub struct ParseFingerprintError(&'static str);

impl<const N: usize> FromStr for Fingerprint<N> {
    type Err = ParseFingerprintError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let number = |part: &str, radix| {
            u64::from_str_radix(part, radix).ok().filter(|_| !part.starts_with('+'))
        };
        let mut parts = text.split(':');
        let len = parts.next().and_then(|part| number(part, 10));
        let len = len.ok_or(ParseFingerprintError("it must start with a length in decimal"))?;
        let mut values = [0; N];
        for value in &mut values {
            let part = parts.next().ok_or(ParseFingerprintError("it has too few values"))?;
            *value = number(part, 16)
                .filter(|_| part.len() == 16)
                .ok_or(ParseFingerprintError("a value must be 16 hex digits"))?;
        }
        if parts.next().is_some() {
            return Err(ParseFingerprintError("it has too many values"));
        }
        Self::checked(len, values).ok_or(ParseFingerprintError("no string has this value"))
    }
}

#[cfg(feature = "serde")]
impl<const N: usize> serde::Serialize for Fingerprint<N> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(feature = "serde")]
impl<'de, const N: usize> serde::Deserialize<'de> for Fingerprint<N> {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        alloc::string::String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}
