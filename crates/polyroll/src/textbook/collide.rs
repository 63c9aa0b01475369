//! Making two strings collide under known parameters.
//!
//! Everything here is in ascending order, where symbol i weighs x^i. Descending order is the same
//! with the strings reversed.

use alloc::string::String;
use alloc::vec;
use alloc::vec::Vec;
use core::{array, fmt};

use hashbrown::HashTable;

use super::scheme::Part;
use super::{Modulus, Order, Scheme};
use crate::seed::{SplitMix, mix};

/// The largest modulus for a birthday search, which then tries some 300,000 strings.
const BIRTHDAY_LIMIT: u128 = 1 << 36;

/// The longest strings worth printing. One modulus needs a few thousand letters.
const MAX_LEN: usize = 1 << 22;

/// Two different strings of lower-case letters, of one length, that have one fingerprint.
///
/// They collide as bytes, as characters, and with letters numbered from any start.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Collision {
    /// The two strings.
    pub strings: [String; 2],
    /// How they were found.
    pub method: Method,
}

/// A way to find a [`Collision`]. It prints as a phrase.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    /// A power of the base is zero, so the symbol with that weight does not count.
    IgnoredSymbol,
    /// A Thue–Morse string and its complement, for a power of two. They collide at every odd base.
    ThueMorse,
    /// Hashing short strings until two agree, for a small modulus.
    Birthday,
    /// Subtracting neighbours among the sorted powers of the base, again and again, until one is zero.
    Tree,
    /// For a double hash: a pair that collides under one modulus, used as the two letters of a pair
    /// that collides under the other.
    Nested,
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::IgnoredSymbol => "a symbol that the hash ignores",
            Self::ThueMorse => "the Thue-Morse sequence",
            Self::Birthday => "a birthday search",
            Self::Tree => "the tree method",
            Self::Nested => "nesting a collision for each modulus",
        })
    }
}

type Pair = [Vec<u8>; 2];

impl<const N: usize> Scheme<N> {
    /// Returns a collision, which has been checked by hashing both strings.
    ///
    /// The same parameters give the same strings, in well under a second. A single modulus takes
    /// some thousands of letters at most. A double hash takes the product of two such lengths, and
    /// gives `None` if that is over 2^22.
    ///
    /// ```
    /// use polyroll::textbook::{Modulus, Order, Scheme};
    ///
    /// let scheme = Scheme::new(131, Modulus::MERSENNE_61, Order::Descending);
    /// let [a, b] = scheme.collision().unwrap().strings;
    /// assert_ne!(a, b);
    /// assert_eq!(scheme.hash(a.as_bytes()), scheme.hash(b.as_bytes()));
    /// ```
    pub fn collision(&self) -> Option<Collision> {
        // A birthday search gives the shortest pairs, but cannot work on top of another pair.
        let mut parts = self.parts.each_ref();
        parts.sort_by_key(|part| (part.modulus.get().is_power_of_two(), part.modulus));
        let (first, others) = parts.split_first()?;
        let (mut pair, mut method) =
            if first.modulus.get() <= BIRTHDAY_LIMIT && !first.modulus.get().is_power_of_two() {
                (birthday(first), Method::Birthday)
            } else {
                spell(first, &[b"a".into(), b"b".into()])?
            };
        for part in others {
            if part.hash(&pair[0], Order::Ascending) != part.hash(&pair[1], Order::Ascending) {
                (pair, method) = (spell(part, &pair)?.0, Method::Nested);
            }
        }
        if self.order() == Order::Descending {
            pair.iter_mut().for_each(|text| text.reverse());
        }
        let real = pair[0] != pair[1] && self.hash(&pair[0]) == self.hash(&pair[1]);
        let strings = pair.map(|text| text.into_iter().map(char::from).collect());
        real.then_some(Collision { strings, method })
    }
}

/// Two words of one length that collide. Their number exceeds the modulus, so some must.
fn birthday(part: &Part) -> Pair {
    let len = part.modulus.get().ilog(26) as usize + 2;
    let word = |mut code: u64| -> [u8; BIRTHDAY_LIMIT.ilog(26) as usize + 2] {
        array::from_fn(|_| {
            let letter = b'a' + (code % 26) as u8;
            code /= 26;
            letter
        })
    };
    let mut codes = SplitMix(0);
    let mut seen: HashTable<(u64, u64)> = HashTable::new();
    loop {
        let code = codes.draw() % 26u64.pow(len as u32);
        let value = part.hash(&word(code)[..len], Order::Ascending);
        let entry = seen.entry(mix(value), |seen| seen.0 == value, |seen| mix(seen.0));
        let earlier = entry.or_insert((value, code)).get().1;
        if earlier != code {
            return [earlier, code].map(|code| word(code)[..len].to_vec());
        }
    }
}

/// Two different sequences of the two words that collide, whatever the words' own values.
fn spell(part: &Part, words: &Pair) -> Option<(Pair, Method)> {
    let (base, modulus) = (part.pow(words[0].len() as u64), part.modulus);
    let limit = MAX_LEN / words[0].len();
    let (signs, method) = ignored_symbol(base, modulus)
        .map(|signs| (signs, Method::IgnoredSymbol))
        .or_else(|| Some((thue_morse(base, modulus)?, Method::ThueMorse)))
        .or_else(|| Some((tree(base, modulus, limit)?, Method::Tree)))?;
    let text = |side| signs.iter().flat_map(|&s| &words[usize::from(s == side)]).copied().collect();
    (signs.len() <= limit).then(|| ([text(-1), text(1)], method))
}

// Each method below gives coefficients from −1 to 1, not all zero, of a polynomial that has the
// base as a root.

fn ignored_symbol(base: u64, modulus: Modulus) -> Option<Vec<i8>> {
    // No prime divides the modulus more than 64 times.
    let mut signs = vec![0; modulus.powers(base).take(65).position(|power| power == 0)?];
    signs.push(1);
    Some(signs)
}

/// Expands (1 − x)(1 − x²)(1 − x⁴)…, where each factor has more 2s in it than the last.
fn thue_morse(base: u64, modulus: Modulus) -> Option<Vec<i8>> {
    if !modulus.get().is_power_of_two() || base.is_multiple_of(2) {
        return None;
    }
    // No odd base has fewer 2s in any factor than 3 has, so what serves for 3 serves for all.
    let (mut len, mut product) = (1, 1);
    while product != 0 {
        product = modulus.mul(product, modulus.sub(1, modulus.pow(3, len)));
        len *= 2;
    }
    Some((0..len).map(|i| if i.count_ones() % 2 == 0 { 1 } else { -1 }).collect())
}

/// Tries ever more powers. About 2^√(2·bits) are needed: a round on k numbers makes them k times smaller.
fn tree(base: u64, modulus: Modulus, limit: usize) -> Option<Vec<i8>> {
    let mut lens = (1..=limit.checked_ilog2()?).map(|bits| 1 << bits);
    lens.find_map(|len| {
        // Nodes below `len` are powers. Node `len + i` is the difference `differences[i]`.
        let mut level: Vec<(u64, usize)> = modulus.powers(base).zip(0..len).collect();
        let mut differences = Vec::new();
        let root = loop {
            level.sort_unstable();
            match level[..] {
                [(0, node), ..] => break node,
                [_] => return None,
                _ => {}
            }
            let subtract = |pair: &[(u64, usize)]| {
                differences.push((pair[1].1, pair[0].1));
                (pair[1].0 - pair[0].0, len + differences.len() - 1)
            };
            level = level.chunks_exact(2).map(subtract).collect();
        };
        let mut signs = vec![0; len + differences.len()];
        signs[root] = 1;
        for (i, &(plus, minus)) in differences.iter().enumerate().rev() {
            (signs[plus], signs[minus]) =
                (signs[plus] + signs[len + i], signs[minus] - signs[len + i]);
        }
        signs.truncate(signs[..len].iter().rposition(|&sign| sign != 0)? + 1);
        Some(signs)
    })
}
