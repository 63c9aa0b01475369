//! The classic string problems, for any [`Symbol`](crate::Symbol).
//!
//! The functions here answer for a whole string. They are deterministic, so they need no scheme
//! and are never wrong.
//!
//! ```
//! use polyroll::strings;
//!
//! assert_eq!(strings::z_array(b"banana"), [6, 0, 0, 0, 0, 0]);
//! assert_eq!(strings::palindromes(b"banana").longest(), 1..6);
//! assert_eq!(strings::suffix_order(b"banana"), [5, 3, 1, 0, 4, 2]);
//! assert_eq!(strings::distinct_substrings(b"banana"), 15);
//! ```
//!
//! Searching and grouping use fingerprints to find candidates, and check each against the symbols.
//! They too are exact under any base: [`Scheme::occurrences`], [`Scheme::cyclic_occurrences`] and
//! [`Scheme::classes`].
//!
//! Queries about parts of a string rest on fingerprints, and are wrong with probability at most
//! [`Index::error_bound`] each: [`Index::z`], [`Index::has_period`], [`Index::compare_rotations`],
//! [`Index::sort_ranges`], [`Index::sort_suffixes`] and those of a [`PalindromeIndex`].

mod classes;
mod cyclic;
mod hasher;
mod induced;
mod occurrences;
mod palindrome_index;
mod palindromes;
mod range;
mod rotations;
mod sort;
mod suffixes;
mod z;

#[cfg(doc)]
use crate::{Index, Scheme};

pub use cyclic::CyclicOccurrences;
pub use hasher::{BuildKeyHasher, KeyHasher};
pub use occurrences::Occurrences;
pub use palindrome_index::PalindromeIndex;
pub use palindromes::{Palindromes, palindromes};
// Shared with the command line, and no part of the stable interface.
#[doc(hidden)]
pub use range::{RangeError, TextRange};
pub use rotations::{least_rotation, rotation_order};
pub use suffixes::{
    Common, distinct_substrings, distinct_windows, longest_common, longest_repeated, suffix_order,
};
pub use z::z_array;
