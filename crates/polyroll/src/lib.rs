//! Polynomial (Karp–Rabin) fingerprints: hash any substring in O(1), with a proven collision bound.
//!
//! The fingerprint of symbols `s[0..n]` under a base `x` is their number and
//!
//! ```text
//! h(s) = s[0]·x^(n−1) + s[1]·x^(n−2) + … + s[n−1]   (mod 2^61 − 1)
//! ```
//!
//! A [`Scheme`] holds the base. It hashes, joins and splits [`Fingerprint`]s, rolls
//! [`Windows`] over a text, and builds an [`Index`] that answers for any range, or a [`Rope`] for
//! text that changes.
//!
//! ```
//! use polyroll::Scheme;
//!
//! let scheme = Scheme::random(); // or Scheme::from_seed(7), the same on every platform
//! let text: &[u8] = b"abracadabra";
//!
//! let (head, tail) = (scheme.hash(&text[..4]), scheme.hash(&text[4..]));
//! let whole = scheme.concat(head, tail);
//! assert_eq!(whole, scheme.hash(text));
//! assert_eq!(scheme.strip_prefix(whole, head), Some(tail));
//! assert_eq!(scheme.strip_suffix(whole, tail), Some(head));
//!
//! let index = scheme.index(text);
//! assert_eq!(index.hash(7..11), head);
//! assert_eq!(index.lce(0, 7), 4);
//! assert!(index.compare(0..4, 1..5).is_lt());
//!
//! let values: Vec<u64> = scheme.windows(text, 4).map(|window| window.value()).collect();
//! assert_eq!(values[0], values[7]);
//! ```
//!
//! # When an answer can be wrong
//!
//! Equal strings always have equal fingerprints. Two different strings of length n have equal ones
//! with probability at most (n−1)/(2^61−2), provided that the base was chosen without sight of
//! them: see [`Scheme::collision_bound`]. A [`WideScheme`] squares that. Searching, grouping and
//! finding repeats check every match against the text, and are exact under any base.
//!
//! **This is not a cryptographic hash.** Whoever knows the base, or sees a few fingerprints, can
//! make collisions at will.
//!
//! # Features
//!
//! - `std` (default): random schemes, `io` adapters and a [`Kernel`] chosen at run time. Without it
//!   the crate needs only `alloc`.
//! - `serde`: a [`Fingerprint`] serialises as its printed form.

#![no_std]

extern crate alloc;
#[cfg(any(feature = "std", test))]
extern crate std;

mod bounds;
mod field;
mod fingerprint;
mod index;
#[allow(unsafe_code)]
mod kernel;
mod powers;
mod rope;
mod scan;
mod scheme;
mod seed;
mod side;
mod stream;
mod symbol;
mod windows;

pub mod boilerplate;
#[doc(hidden)]
pub mod catalog;
pub mod contamination;
pub mod grid;
#[doc(hidden)]
pub mod memory;
pub mod repeats;
pub mod search;
pub mod similar;
pub mod strings;
pub mod textbook;
pub mod words;

pub use field::MODULUS;
pub use fingerprint::{Fingerprint, ParseFingerprintError};
pub use index::Index;
#[doc(hidden)]
pub use kernel::Squeezer;
pub use kernel::{Kernel, KernelError};
pub use rope::{AppendError, Rope};
pub use scheme::{BaseError, Scheme, WideScheme};
#[doc(hidden)]
pub use side::Side;
pub use stream::Stream;
pub use symbol::Symbol;
pub use windows::Windows;
