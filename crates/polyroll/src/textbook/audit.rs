//! Judging a textbook's parameters.

use core::fmt;

use super::scheme::Part;
use super::{Collision, Scheme};

/// The largest chance of a false match that passes as safe from accidents.
const TOLERANCE: f64 = 1e-3;

/// How safe a scheme is for a given amount of work. Made by [`Scheme::audit`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Audit {
    /// A bound on the chance of any false match, if the bases were drawn at random: for Q pairs of
    /// length N, min(1, Q·(N − 1)/(M − 1)), with that fraction once for each modulus.
    ///
    /// It is `None` unless every modulus is a prime above 255, and so above every byte.
    pub bound: Option<f64>,
    /// The worst that is wrong with the parameters.
    pub verdict: Verdict,
    /// See [`Scheme::collision`].
    pub collision: Option<Collision>,
}

/// The worst that is wrong with a scheme's parameters. It prints as a sentence of advice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Verdict {
    /// A modulus is a power of two, under which some strings collide at every base.
    PowerOfTwo,
    /// A modulus is below 256, so different bytes are congruent.
    TinyModulus,
    /// A modulus is composite, so no bound is proven.
    Composite,
    /// A base is 0, or has a power that is 1 within the strings' length.
    DegenerateBase,
    /// The bound is above one in a thousand.
    SmallModulus,
    /// There is one base, and it is below 256, so strings of two bytes can collide.
    SmallBase,
    /// Nothing but that the base is known.
    KnownBase,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fault = match self {
            Self::PowerOfTwo => "modulo a power of two, some strings collide whatever the base",
            Self::TinyModulus => "a modulus below 256 cannot tell all bytes apart",
            Self::Composite => "a composite modulus has no proven bound",
            Self::DegenerateBase => {
                "the base's powers repeat, so symbols can swap places unnoticed"
            }
            Self::SmallModulus => "the bound does not rule out accidents in this much work",
            Self::SmallBase => {
                "a base below 256 is smaller than some bytes, so short strings collide"
            }
            Self::KnownBase => {
                return f.write_str(
                    "Safe only if the base is drawn at random in each run: \
                     whoever knows it can make strings collide.",
                );
            }
        };
        let remedy = match self {
            Self::DegenerateBase | Self::SmallBase => "draw the base at random in each run",
            Self::SmallModulus => "use a larger prime or one more, with random bases",
            _ => "use a large prime such as 2^61-1, with a random base",
        };
        write!(f, "Unsafe: {fault}; {remedy}.")
    }
}

impl<const N: usize> Scheme<N> {
    /// Judges the parameters for comparing `pairs` pairs of byte strings of length `len`.
    ///
    /// Takes well under a second, however large those numbers are.
    ///
    /// ```
    /// use polyroll::textbook::{Modulus, Order, Scheme, Verdict};
    ///
    /// let audit = Scheme::new(131, Modulus::WRAPPING_64, Order::Descending).audit(100_000, 1000);
    /// assert_eq!((audit.bound, audit.verdict), (None, Verdict::PowerOfTwo));
    /// assert!(audit.collision.is_some());
    /// ```
    pub fn audit(&self, len: u64, pairs: u64) -> Audit {
        let unsound = self.parts.iter().find_map(|part| match part.modulus.get() {
            modulus if modulus.is_power_of_two() => Some(Verdict::PowerOfTwo),
            ..256 => Some(Verdict::TinyModulus),
            _ => (!part.modulus.is_prime()).then_some(Verdict::Composite),
        });
        let bound = self.bound(len, pairs);
        let verdict = unsound.unwrap_or_else(|| {
            if self.parts.iter().any(|part| is_degenerate(part, len)) {
                Verdict::DegenerateBase
            } else if bound > TOLERANCE {
                Verdict::SmallModulus
            } else if self.bases().iter().all(|&base| base < 256 && base == self.bases()[0]) {
                Verdict::SmallBase
            } else {
                Verdict::KnownBase
            }
        });
        Audit { bound: unsound.is_none().then_some(bound), verdict, collision: self.collision() }
    }

    fn bound(&self, len: u64, pairs: u64) -> f64 {
        // The same base and modulus a second time add nothing.
        let parts =
            self.parts.iter().enumerate().filter(|&(i, part)| !self.parts[..i].contains(part));
        let roots = len.saturating_sub(1) as f64;
        let bound = parts
            .fold(pairs as f64, |bound, (_, part)| bound * roots / part.modulus.largest() as f64);
        bound.min(1.0)
    }
}

/// Whether two places in a string of `len` symbols, within a million of each other, weigh the same.
fn is_degenerate(part: &Part, len: u64) -> bool {
    let mut powers = part.modulus.powers(part.base()).take(len.min(1 << 20) as usize).skip(1);
    powers.any(|power| power <= 1)
}
