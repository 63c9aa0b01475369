//! Fingerprints as the hash function of a hash table.

use core::hash::{BuildHasher, Hasher};
use core::{array, fmt};

use crate::Scheme;
use crate::field::{fold, reduce, widening_mul};
use crate::seed::mix;

/// Bytes in a term of the polynomial.
const TERM: usize = 7;

/// Terms summed before a reduction.
const STRIDE: usize = 4;

/// A [`BuildHasher`] with a proven collision bound, for `HashMap` and its like.
///
/// What a key writes is cut into terms of seven bytes, the last of each write being shorter or
/// empty. Two keys that write differently, in t terms at most, get one hash with probability at
/// most t/(2^61 − 2), given a base that was chosen without sight of them. The polynomial's value is
/// then spread over all 64 bits by a bijection, which keeps that bound.
///
/// The hashes are not fingerprints, and may change between releases.
///
/// ```
/// use std::collections::HashMap;
/// use polyroll::strings::BuildKeyHasher;
///
/// let mut ages: HashMap<&str, u32, BuildKeyHasher> = HashMap::default();
/// ages.insert("Ada", 36);
/// assert_eq!(ages["Ada"], 36);
/// ```
#[derive(Clone)]
pub struct BuildKeyHasher {
    /// x^1 to x^`STRIDE`.
    powers: [u64; STRIDE],
}

impl BuildKeyHasher {
    /// Returns the builder that uses a scheme's first base.
    pub fn new<const N: usize>(scheme: &Scheme<N>) -> Self {
        Self { powers: array::from_fn(|i| scheme.bases[0].pow(i as u64 + 1)) }
    }
}

#[cfg(feature = "std")]
impl Default for BuildKeyHasher {
    /// Returns a builder with an unpredictable base.
    fn default() -> Self {
        Self::new(&Scheme::random())
    }
}

impl BuildHasher for BuildKeyHasher {
    type Hasher = KeyHasher;

    #[inline]
    fn build_hasher(&self) -> KeyHasher {
        // A leading term of 1 tells keys of different lengths apart.
        KeyHasher { powers: self.powers, value: 1 }
    }
}

/// The [`Hasher`] of a [`BuildKeyHasher`].
#[derive(Clone)]
pub struct KeyHasher {
    powers: [u64; STRIDE],
    /// Below 2^61 + 8, and not fully reduced.
    value: u64,
}

impl KeyHasher {
    /// Appends terms, each below 2^60. The sum is then below 2^122 + 2^65 + 3·2^121 < 2^124.
    #[inline(always)]
    fn append<const COUNT: usize>(&mut self, terms: [u64; COUNT]) {
        let mut sum = widening_mul(self.value, self.powers[COUNT - 1]);
        for i in 1..COUNT {
            sum += widening_mul(terms[i - 1], self.powers[COUNT - 1 - i]);
        }
        self.value = fold(fold(sum + u128::from(terms[COUNT - 1])).into());
    }
}

/// Up to [`TERM`] bytes, under their number. Only the last term of a write has fewer, so the terms
/// tell what each write was.
#[inline(always)]
fn term(bytes: &[u8]) -> u64 {
    let len = bytes.len();
    // Overlapping loads, which are quicker than a copy of unknown length.
    let packed = if let (Some(low), Some(high)) = (bytes.first_chunk(), bytes.last_chunk()) {
        let word = |bytes: &[u8; 4]| u64::from(u32::from_le_bytes(*bytes));
        word(low) | word(high) << (8 * (len - 4))
    } else if len > 0 {
        [0, len / 2, len - 1].iter().fold(0, |word, &i| word | u64::from(bytes[i]) << (8 * i))
    } else {
        0
    };
    packed | (len as u64) << (8 * TERM)
}

impl Hasher for KeyHasher {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        let (whole, last) = bytes.as_chunks::<TERM>();
        let (strides, rest) = whole.as_chunks::<STRIDE>();
        for stride in strides {
            self.append::<STRIDE>(array::from_fn(|i| term(&stride[i])));
        }
        for bytes in rest {
            self.append([term(bytes)]);
        }
        self.append([term(last)]);
    }

    #[inline]
    fn finish(&self) -> u64 {
        mix(reduce(self.value))
    }
}

/// Leaves the base out, as [`Scheme`] does.
impl fmt::Debug for BuildKeyHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BuildKeyHasher").finish_non_exhaustive()
    }
}

/// Leaves the base out, as [`Scheme`] does.
impl fmt::Debug for KeyHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyHasher").finish_non_exhaustive()
    }
}
