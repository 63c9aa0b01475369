//! The choice of bases, and the algebra of fingerprints under it.

use alloc::sync::Arc;
use core::{array, fmt};

use crate::field::{add, mul, mul_add, sub};
use crate::kernel::Base;
use crate::seed::{SplitMix, base_from};
use crate::symbol::number;
use crate::{Fingerprint, Kernel, MODULUS, Symbol};

/// A way to fingerprint strings: `N` bases, modulo 2^61 − 1.
///
/// `Scheme` has one base and [`WideScheme`] has two. Making a scheme takes a few hundred
/// multiplications at most, larger tables are built on first use, and clones share them.
///
/// ```
/// let scheme = polyroll::Scheme::random();
/// assert_eq!(scheme.hash(b"abc"), scheme.hash(&['a', 'b', 'c']));
/// assert_ne!(scheme.hash(b"a"), scheme.hash(b"\0a"));
/// ```
#[derive(Clone)]
pub struct Scheme<const N: usize = 1> {
    pub(crate) bases: Arc<[Base; N]>,
}

/// A scheme with two independent bases: twice the work, for the square of the collision bound.
///
/// ```
/// let scheme = polyroll::WideScheme::wide_random();
/// assert!(scheme.collision_bound(1 << 30) < 1e-18);
/// assert_eq!(scheme.index(b"banana").hash(1..4), scheme.hash(b"ana"));
/// ```
pub type WideScheme = Scheme<2>;

/// A base outside 1 to 2^61 − 2.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the base must be from 1 to 2^61 - 2, not {0}")]
pub struct BaseError(u64);

impl Scheme {
    /// Returns a scheme with an unpredictable base, for which the collision bound holds on any input.
    #[cfg(feature = "std")]
    pub fn random() -> Self {
        Self::drawn(crate::seed::entropy)
    }

    /// Returns the scheme of a seed, which is the same on every platform and in every release.
    ///
    /// The base is the top 61 bits of the first output of SplitMix64 started at `seed`; an output
    /// that gives 0 or 2^61 − 1 is skipped. A seed that others know guards against accidents only.
    ///
    /// ```
    /// assert_eq!(polyroll::Scheme::from_seed(0).base(), 0xe220_a839_7b1d_cdaf >> 3);
    /// ```
    pub fn from_seed(seed: u64) -> Self {
        Self::seeded(seed)
    }

    /// Returns the scheme with this base. The collision bound holds only if it was drawn at random.
    ///
    /// # Errors
    ///
    /// If the base is 0, or not below [`MODULUS`].
    pub fn with_base(base: u64) -> Result<Self, BaseError> {
        Self::checked([base])
    }

    /// Returns the base.
    pub fn base(&self) -> u64 {
        self.bases[0].value()
    }

    /// Returns x^n + h(s): one number below [`MODULUS`] that depends on the length too.
    ///
    /// Different strings of up to n symbols share it with probability at most n/(p−1). It is the
    /// value that the string would have with a symbol 1 in front. Takes O(log n) time.
    ///
    /// ```
    /// let scheme = polyroll::Scheme::random();
    /// let (short, long) = (scheme.hash(b"a"), scheme.hash(b"\0a"));
    /// assert_eq!(short.value(), long.value());
    /// assert_ne!(scheme.digest(short), scheme.digest(long));
    /// ```
    pub fn digest(&self, fingerprint: Fingerprint) -> u64 {
        self.digests(fingerprint)[0]
    }
}

impl WideScheme {
    /// Returns a wide scheme with two unpredictable bases.
    #[cfg(feature = "std")]
    pub fn wide_random() -> Self {
        Self::drawn(crate::seed::entropy)
    }

    /// Returns the wide scheme of a seed: the base of [`Scheme::from_seed`], and the next one that
    /// its generator gives.
    ///
    /// A seed has 64 bits, so the squared bound is proven for random bases only.
    pub fn wide_from_seed(seed: u64) -> Self {
        Self::seeded(seed)
    }

    /// Returns the wide scheme with these bases.
    ///
    /// # Errors
    ///
    /// If a base is 0, or not below [`MODULUS`].
    pub fn wide_with_bases(bases: [u64; 2]) -> Result<Self, BaseError> {
        Self::checked(bases)
    }
}

impl<const N: usize> Scheme<N> {
    fn new(bases: [u64; N], kernel: Kernel) -> Self {
        const { assert!(N > 0, "a scheme needs a base") };
        Self { bases: Arc::new(bases.map(|base| Base::new(base, kernel))) }
    }

    fn drawn(mut draw: impl FnMut() -> u64) -> Self {
        Self::new(array::from_fn(|_| base_from(&mut draw)), Kernel::default())
    }

    fn seeded(seed: u64) -> Self {
        let mut generator = SplitMix(seed);
        Self::drawn(|| generator.draw())
    }

    fn checked(bases: [u64; N]) -> Result<Self, BaseError> {
        match bases.into_iter().find(|base| !(1..MODULUS).contains(base)) {
            Some(base) => Err(BaseError(base)),
            None => Ok(Self::new(bases, Kernel::default())),
        }
    }

    /// Computes one number for each base, which comes with its place.
    #[inline(always)]
    pub(crate) fn each(&self, mut value: impl FnMut(usize, &Base) -> u64) -> [u64; N] {
        // `array::from_fn` would leave a long closure as a call.
        let mut values = [0; N];
        for (i, base) in self.bases.iter().enumerate() {
            values[i] = value(i, base);
        }
        values
    }

    /// Returns the same scheme, computed by another kernel. No value changes.
    #[must_use]
    pub fn with_kernel(&self, kernel: Kernel) -> Self {
        Self::new(self.bases(), kernel)
    }

    /// Returns the kernel in use.
    pub fn kernel(&self) -> Kernel {
        self.bases[0].kernel()
    }

    /// Returns the bases.
    pub fn bases(&self) -> [u64; N] {
        self.each(|_, base| base.value())
    }

    /// Returns a bound on the chance that two different strings of `len` symbols have one
    /// fingerprint: ((len − 1)/(p − 1))^N.
    ///
    /// Their difference is a polynomial with at most len − 1 roots, so this is a proof, given bases
    /// drawn without sight of the strings. For many comparisons, multiply by their number. Strings
    /// of different lengths never have one fingerprint.
    ///
    /// ```
    /// let pairs = 1e6;
    /// assert!(pairs * polyroll::Scheme::random().collision_bound(1000) < 1e-9);
    /// ```
    pub fn collision_bound(&self, len: u64) -> f64 {
        let one = (len.saturating_sub(1) as f64 / (MODULUS - 1) as f64).min(1.0);
        [one; N].iter().product()
    }

    /// Returns the fingerprint of a text, in one pass.
    ///
    /// Equal texts have equal fingerprints. For different ones, see
    /// [`collision_bound`](Self::collision_bound).
    ///
    /// ```
    /// assert_eq!(polyroll::Scheme::with_base(10)?.hash(&[1u8, 2, 3]).value(), 123);
    /// # Ok::<(), polyroll::BaseError>(())
    /// ```
    #[inline]
    #[must_use]
    pub fn hash<S: Symbol>(&self, text: &[S]) -> Fingerprint<N> {
        Fingerprint { len: text.len() as u64, values: self.each(|_, base| base.hash(text)) }
    }

    /// Returns the [digest](Scheme::digest) at each base.
    pub fn digests(&self, fingerprint: Fingerprint<N>) -> [u64; N] {
        self.each(|i, base| add(base.pow(fingerprint.len), fingerprint.values[i]))
    }

    /// Returns the fingerprint of one string followed by another, in O(log n) time.
    ///
    /// ```
    /// let scheme = polyroll::Scheme::random();
    /// assert_eq!(scheme.concat(scheme.hash(b"ab"), scheme.hash(b"c")), scheme.hash(b"abc"));
    /// ```
    ///
    /// # Panics
    ///
    /// If the total length overflows a `u64`.
    #[must_use]
    pub fn concat(&self, head: Fingerprint<N>, tail: Fingerprint<N>) -> Fingerprint<N> {
        Fingerprint {
            len: head.len.checked_add(tail.len).expect("a fingerprint's length overflowed"),
            values: self
                .each(|i, base| mul_add(head.values[i], base.pow(tail.len), tail.values[i])),
        }
    }

    /// Returns the fingerprint of what follows `prefix` in `whole`, in O(log n) time.
    ///
    /// A fingerprint cannot tell what its string starts with: that is the caller's knowledge. The
    /// result is `None` only if `prefix` is longer than `whole`, or as long and different.
    ///
    /// ```
    /// let scheme = polyroll::Scheme::random();
    /// let (whole, prefix) = (scheme.hash(b"abc"), scheme.hash(b"a"));
    /// assert_eq!(scheme.strip_prefix(whole, prefix), Some(scheme.hash(b"bc")));
    /// ```
    #[must_use]
    pub fn strip_prefix(
        &self,
        whole: Fingerprint<N>,
        prefix: Fingerprint<N>,
    ) -> Option<Fingerprint<N>> {
        let len = whole.len.checked_sub(prefix.len)?;
        let values =
            self.each(|i, base| sub(whole.values[i], mul(prefix.values[i], base.pow(len))));
        Fingerprint::checked(len, values)
    }

    /// Returns the fingerprint of what precedes `suffix` in `whole`, as
    /// [`strip_prefix`](Self::strip_prefix) does at the other end.
    #[must_use]
    pub fn strip_suffix(
        &self,
        whole: Fingerprint<N>,
        suffix: Fingerprint<N>,
    ) -> Option<Fingerprint<N>> {
        let len = whole.len.checked_sub(suffix.len)?;
        let values = self.each(|i, base| {
            mul(sub(whole.values[i], suffix.values[i]), base.inverse_pow(suffix.len))
        });
        Fingerprint::checked(len, values)
    }

    /// Returns the fingerprint of a string written `times` times, in O(log n) time, or `None` if
    /// its length overflows a `u64`.
    ///
    /// ```
    /// let scheme = polyroll::Scheme::random();
    /// assert_eq!(scheme.repeat(scheme.hash(b"ab"), 3), Some(scheme.hash(b"ababab")));
    /// ```
    #[must_use]
    pub fn repeat(&self, unit: Fingerprint<N>, times: u64) -> Option<Fingerprint<N>> {
        let len = unit.len.checked_mul(times)?;
        // Doubling, as the closed form of the geometric series divides by zero when x^len = 1.
        let values = self.each(|i, base| {
            let (mut total, mut block, mut shift) = (0, unit.values[i], base.pow(unit.len));
            for bit in 0..u64::BITS - times.leading_zeros() {
                if times >> bit & 1 == 1 {
                    total = mul_add(total, shift, block);
                }
                (block, shift) = (mul_add(block, shift, block), mul(shift, shift));
            }
            total
        });
        Some(Fingerprint { len, values })
    }

    /// Returns the fingerprint with a symbol added at the end, in O(1) time.
    ///
    /// ```
    /// let scheme = polyroll::Scheme::random();
    /// let longer = scheme.push_back(scheme.hash(b"ab"), b'c');
    /// assert_eq!(scheme.pop_front(longer, b'a'), Some(scheme.hash(b"bc")));
    /// ```
    ///
    /// # Panics
    ///
    /// If the length overflows a `u64`.
    #[must_use]
    pub fn push_back<S: Symbol>(&self, fingerprint: Fingerprint<N>, symbol: S) -> Fingerprint<N> {
        self.concat(fingerprint, single(symbol))
    }

    /// Returns the fingerprint with a symbol added at the start, in O(log n) time.
    ///
    /// # Panics
    ///
    /// If the length overflows a `u64`.
    #[must_use]
    pub fn push_front<S: Symbol>(&self, fingerprint: Fingerprint<N>, symbol: S) -> Fingerprint<N> {
        self.concat(single(symbol), fingerprint)
    }

    /// Returns the fingerprint without its last symbol, which the caller supplies, in O(1) time.
    /// It is `None` as for [`strip_suffix`](Self::strip_suffix).
    #[must_use]
    pub fn pop_back<S: Symbol>(
        &self,
        fingerprint: Fingerprint<N>,
        symbol: S,
    ) -> Option<Fingerprint<N>> {
        self.strip_suffix(fingerprint, single(symbol))
    }

    /// Returns the fingerprint without its first symbol, which the caller supplies, in O(log n)
    /// time. It is `None` as for [`strip_prefix`](Self::strip_prefix).
    #[must_use]
    pub fn pop_front<S: Symbol>(
        &self,
        fingerprint: Fingerprint<N>,
        symbol: S,
    ) -> Option<Fingerprint<N>> {
        self.strip_prefix(fingerprint, single(symbol))
    }
}

fn single<S: Symbol, const N: usize>(symbol: S) -> Fingerprint<N> {
    Fingerprint { len: 1, values: [number(symbol); N] }
}

#[cfg(feature = "std")]
impl<const N: usize> Default for Scheme<N> {
    /// Returns a scheme with unpredictable bases.
    fn default() -> Self {
        Self::drawn(crate::seed::entropy)
    }
}

/// Schemes are equal if their bases are, whatever their kernels.
impl<const N: usize> PartialEq for Scheme<N> {
    fn eq(&self, other: &Self) -> bool {
        self.bases() == other.bases()
    }
}

impl<const N: usize> Eq for Scheme<N> {}

/// Leaves the bases out, since a base in a log is a base that an adversary may know.
impl<const N: usize> fmt::Debug for Scheme<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scheme").field("kernel", &self.kernel()).finish_non_exhaustive()
    }
}
