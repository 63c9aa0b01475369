//! The keys by which a catalog finds text: those of anchors, of lines and of shingles.
//!
//! This serves `polyroll-corpus`, which requires this exact version, and is no part of the public
//! interface. Catalogs store these keys, so none may change: `docs/catalog-format.md` defines them.

mod anchors;
mod overlap;
mod shingles;

use alloc::format;
use alloc::string::String;

pub use anchors::{Anchor, Anchorer};
pub use overlap::Overlap;
pub use shingles::{Shingles, Value};

use crate::Scheme;
use crate::boilerplate::stages::{is_neutral, lines};
use crate::seed::mix;

/// The bits of a key.
pub const KEY_BITS: u32 = 40;

/// Returns the key of some bytes.
#[inline]
pub fn key(scheme: &Scheme, bytes: &[u8]) -> u64 {
    let length = (bytes.len() as u64) << 48;
    mix(scheme.bases[0].hash(bytes).wrapping_add(length)) >> (64 - KEY_BITS)
}

/// Returns the text of each line that can be boilerplate.
#[inline]
pub fn counted_lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    lines(text).map(|range| &text[range]).filter(|line| !is_neutral(line))
}

/// Names all that words and lines depend on: a number that grows whenever their rules change, and the
/// versions of Unicode's properties, normal forms and scripts. Tables with another are made again.
pub fn words_version() -> String {
    const RULES: u32 = 1;
    let (properties, forms, scripts) = (
        unicode_properties::UNICODE_VERSION,
        unicode_normalization::UNICODE_VERSION,
        unicode_script::UNICODE_VERSION,
    );
    let [a, b, c, d, e, f] =
        [properties.0, properties.1, forms.0.into(), forms.1.into(), scripts.0, scripts.1];
    format!("{RULES} {a}.{b} {c}.{d} {e}.{f}")
}
