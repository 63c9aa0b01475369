//! Polynomial hashes with any base, modulus and order, to reproduce a value from a course, a contest
//! solution or another language; and an [`Audit`] of such parameters.
//!
//! ```
//! use polyroll::textbook::{Order, Scheme};
//!
//! // Java's String.hashCode, read as an unsigned number.
//! let java = Scheme::new(31, "2^32".parse()?, Order::Descending);
//! assert_eq!(java.hash(b"hello").value(), 99_162_322);
//! assert_eq!(java.index(b"oh hello").hash(3..), java.hash(b"hello"));
//! # Ok::<(), polyroll::textbook::ParameterError>(())
//! ```
//!
//! # Unsound choices
//!
//! For anything but reproducing a value, use [`polyroll::Scheme`](crate::Scheme).
//!
//! - **A power of two**, such as the wrapping of a 32- or 64-bit integer. A Thue–Morse string of
//!   1,024 letters collides with its complement at every odd base, and an even base forgets all but
//!   64 symbols. No choice of base helps.
//! - **Any other composite modulus** has no proven bound.
//! - **One modulus near 10^9.** Among 40,000 strings, two probably collide by chance.
//! - **A base or a modulus that is not above every symbol.** At base 31, `Aa` collides with `BB`.
//! - **A fixed base**, whatever the modulus. Whoever knows it can make a collision in milliseconds,
//!   as the audit does.

mod audit;
mod collide;
mod index;
mod modulus;
mod notation;
mod scheme;

pub use audit::{Audit, Verdict};
pub use collide::{Collision, Method};
pub use index::Index;
pub use modulus::Modulus;
pub use notation::{ParameterError, parse_number};
pub use scheme::{DoubleScheme, Fingerprint, Order, Scheme, StripError};

/// Returns the number that many textbooks give a lower-case letter: 1 for `a` to 26 for `z`.
///
/// ```
/// use polyroll::textbook::letter;
///
/// assert_eq!((letter(b'c'), letter(b'C')), (Some(3), None));
/// ```
pub fn letter(byte: u8) -> Option<u8> {
    byte.is_ascii_lowercase().then(|| byte - b'a' + 1)
}
