//! A textbook's parameters, and the algebra of fingerprints under them.

use core::{array, fmt};

use super::Modulus;
use crate::Symbol;
use crate::symbol::number;

/// Symbols summed before a reduction. Each product is below 2^96, so the sum fits a `u128`.
const BLOCK: usize = 64;
const _: () = assert!(BLOCK.ilog2() + 96 < u128::BITS);

/// Which end of a string has the highest power of the base. It parses from its name in lower case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Order {
    /// `s[0]·x^(n−1) + … + s[n−1]`, as in Rabin–Karp and Java.
    #[default]
    Descending,
    /// `s[0] + s[1]·x + … + s[n−1]·x^(n−1)`.
    Ascending,
}

/// A polynomial hash with `N` pairs of a base and a modulus, which may be
/// [unsound](super#unsound-choices).
///
/// ```
/// use polyroll::textbook::{Modulus, Order, Scheme};
///
/// let scheme = Scheme::new(10, Modulus::BILLION_7, Order::Ascending);
/// let (head, tail) = (scheme.hash(&[1u8, 2]), scheme.hash(&[3u8]));
/// let whole = scheme.concat(head, tail);
/// assert_eq!(whole.value(), 321);
/// assert_eq!(scheme.strip_prefix(whole, head), Ok(tail));
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Scheme<const N: usize = 1> {
    pub(super) parts: [Part; N],
    order: Order,
}

/// A double hash: two pairs of a base and a modulus.
pub type DoubleScheme = Scheme<2>;

/// One base with its modulus.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Part {
    pub(super) modulus: Modulus,
    /// x^0 to x^`BLOCK`.
    powers: [u64; BLOCK + 1],
}

/// The length of a string and its value under each modulus of a textbook [`Scheme`].
///
/// Fingerprints are comparable only if one scheme made them. The default is that of the empty string.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Fingerprint<const N: usize = 1> {
    pub(super) len: u64,
    pub(super) values: [u64; N],
}

/// Why a prefix or a suffix cannot be stripped.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum StripError {
    /// The part is longer than the whole, or as long and different.
    #[error("the part to strip is longer than the whole, or as long and different")]
    NotAPart,
    /// The rest would have to be divided by the base, which shares a factor with the modulus.
    #[error("the base {base} has no inverse modulo {modulus}")]
    NoInverse {
        /// The base, reduced.
        base: u64,
        /// The modulus.
        modulus: Modulus,
    },
}

impl Scheme {
    /// Returns the scheme with these parameters. Any base is allowed, and is reduced by the modulus.
    pub fn new(base: u64, modulus: Modulus, order: Order) -> Self {
        Self { parts: [Part::new(base, modulus)], order }
    }
}

impl DoubleScheme {
    /// Returns the double hash with these two pairs of a base and a modulus.
    ///
    /// ```
    /// use polyroll::textbook::{Modulus, Order, Scheme};
    ///
    /// let pairs = [(131, Modulus::BILLION_7), (137, Modulus::BILLION_9)];
    /// let values = Scheme::double(pairs, Order::Descending).hash(b"ab").values();
    /// assert_eq!(values, [97 * 131 + 98, 97 * 137 + 98]);
    /// ```
    pub fn double(pairs: [(u64, Modulus); 2], order: Order) -> Self {
        Self { parts: pairs.map(|(base, modulus)| Part::new(base, modulus)), order }
    }
}

impl<const N: usize> Scheme<N> {
    /// Returns the bases, each reduced by its modulus.
    pub fn bases(&self) -> [u64; N] {
        self.each(|_, part| part.base())
    }

    /// Returns the moduli.
    pub fn moduli(&self) -> [Modulus; N] {
        array::from_fn(|i| self.parts[i].modulus)
    }

    /// Returns the order.
    pub fn order(&self) -> Order {
        self.order
    }

    /// Returns the fingerprint of a text, in one pass.
    pub fn hash<S: Symbol>(&self, text: &[S]) -> Fingerprint<N> {
        Fingerprint {
            len: text.len() as u64,
            values: self.each(|_, part| part.hash(text, self.order)),
        }
    }

    /// Returns the fingerprint of one string followed by another, in O(log n) time.
    ///
    /// # Panics
    ///
    /// If the total length overflows a `u64`.
    pub fn concat(&self, head: Fingerprint<N>, tail: Fingerprint<N>) -> Fingerprint<N> {
        let (high, low) = match self.order {
            Order::Descending => (head, tail),
            Order::Ascending => (tail, head),
        };
        Fingerprint {
            len: head.len.checked_add(tail.len).expect("a fingerprint's length overflowed"),
            values: self.each(|i, part| {
                part.modulus.mul_add(high.values[i], part.pow(low.len), low.values[i])
            }),
        }
    }

    /// Returns the fingerprint of what follows `prefix` in `whole`, in O(log n) time. That the string
    /// starts with this prefix is the caller's knowledge.
    ///
    /// # Errors
    ///
    /// If `prefix` cannot be a part of `whole`, or in ascending order, if the base has no inverse.
    pub fn strip_prefix(
        &self,
        whole: Fingerprint<N>,
        prefix: Fingerprint<N>,
    ) -> Result<Fingerprint<N>, StripError> {
        self.strip(whole, prefix, self.order == Order::Descending)
    }

    /// Returns the fingerprint of what precedes `suffix` in `whole`, as
    /// [`strip_prefix`](Self::strip_prefix) does at the other end.
    ///
    /// # Errors
    ///
    /// If `suffix` cannot be a part of `whole`, or in descending order, if the base has no inverse.
    pub fn strip_suffix(
        &self,
        whole: Fingerprint<N>,
        suffix: Fingerprint<N>,
    ) -> Result<Fingerprint<N>, StripError> {
        self.strip(whole, suffix, self.order == Order::Ascending)
    }

    /// Returns each value times x^`exponent`, in O(log `exponent`) time.
    ///
    /// Solutions in ascending order often avoid the inverse by scaling both sides of a comparison to
    /// one power, and this gives their numbers. If the base has no inverse, scaling can make different
    /// values equal, which [`Index::equal`](super::Index::equal) does not.
    ///
    /// ```
    /// use polyroll::textbook::{Modulus, Order, Scheme};
    ///
    /// let scheme = Scheme::new(10, Modulus::WRAPPING_64, Order::Ascending);
    /// let index = scheme.index(&[1u8, 2, 3, 4]);
    /// assert_eq!(scheme.scale(index.hash(2..4), 2), [4321 - 21]);
    /// ```
    pub fn scale(&self, fingerprint: Fingerprint<N>, exponent: u64) -> [u64; N] {
        self.each(|i, part| part.modulus.mul(fingerprint.values[i], part.pow(exponent)))
    }

    /// Takes `cut` from the end of `whole` that has the high powers, or else from the other.
    fn strip(
        &self,
        whole: Fingerprint<N>,
        cut: Fingerprint<N>,
        high: bool,
    ) -> Result<Fingerprint<N>, StripError> {
        if cut.len >= whole.len {
            return (cut == whole).then(Fingerprint::default).ok_or(StripError::NotAPart);
        }
        let len = whole.len - cut.len;
        let taken = self.scale(cut, if high { len } else { 0 });
        let mut values = self.each(|i, part| part.modulus.sub(whole.values[i], taken[i]));
        if !high && cut.len > 0 {
            for (value, part) in values.iter_mut().zip(&self.parts) {
                let (base, modulus) = (part.base(), part.modulus);
                let inverse =
                    modulus.inverse(base).ok_or(StripError::NoInverse { base, modulus })?;
                *value = modulus.mul(*value, modulus.pow(inverse, cut.len));
            }
        }
        Ok(Fingerprint { len, values })
    }

    fn each(&self, mut value: impl FnMut(usize, &Part) -> u64) -> [u64; N] {
        array::from_fn(|i| value(i, &self.parts[i]))
    }
}

impl<const N: usize> fmt::Debug for Scheme<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Scheme");
        fields.field("bases", &self.bases()).field("moduli", &self.moduli());
        fields.field("order", &self.order).finish()
    }
}

impl Part {
    fn new(base: u64, modulus: Modulus) -> Self {
        let mut powers = [0; BLOCK + 1];
        powers.iter_mut().zip(modulus.powers(base)).for_each(|(slot, power)| *slot = power);
        Self { modulus, powers }
    }

    pub(super) fn base(&self) -> u64 {
        self.powers[1]
    }

    pub(super) fn pow(&self, exponent: u64) -> u64 {
        self.modulus.pow(self.base(), exponent)
    }

    pub(super) fn hash<S: Symbol>(&self, text: &[S], order: Order) -> u64 {
        match order {
            Order::Descending => self.horner(text.chunks(BLOCK).map(|block| block.iter().rev())),
            Order::Ascending => self.horner(text.rchunks(BLOCK).map(|block| block.iter())),
        }
    }

    /// Joins blocks that come highest first, each with its lowest symbol first.
    fn horner<'a, S: Symbol>(
        &self,
        blocks: impl Iterator<Item = impl ExactSizeIterator<Item = &'a S>>,
    ) -> u64 {
        blocks.fold(0, |value, block| {
            let shift = self.powers[block.len()];
            let terms =
                block.zip(&self.powers).map(|(&s, &x)| u128::from(number(s)) * u128::from(x));
            self.modulus.mul_add(value, shift, self.modulus.reduce(terms.sum()))
        })
    }
}

impl Fingerprint {
    /// Returns the value, which is below the modulus.
    pub fn value(self) -> u64 {
        self.values[0]
    }
}

impl<const N: usize> Fingerprint<N> {
    /// Returns the value under each modulus.
    pub fn values(self) -> [u64; N] {
        self.values
    }

    /// Returns the number of symbols in the string.
    pub fn len(self) -> u64 {
        self.len
    }

    /// Returns whether the string has no symbols.
    pub fn is_empty(self) -> bool {
        self.len == 0
    }
}

impl<const N: usize> Default for Fingerprint<N> {
    fn default() -> Self {
        Self { len: 0, values: [0; N] }
    }
}
