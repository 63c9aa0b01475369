//! Searches the lines of files, and tells equal lines apart, on every thread of the current
//! [`rayon`] pool and with results in the order of the input.
//!
//! LF and CRLF both end a line, and the last line needs neither. All other bytes are data.

mod chunks;
mod events;
mod find;
mod fold;
mod matching;
mod patterns;
mod set;
mod uniq;

pub use find::{FindEvent, Finder, Report};
pub use patterns::{FindOptions, FinderBuilder, PatternFile};
/// ```
/// assert_eq!(polyroll_corpus::lines::content(b"text\r\n"), b"text");
/// ```
pub use polyroll_dataset::io::content;
pub use uniq::{Group, Tally, UniqEvent, uniq};

use std::ops::Range;

use polyroll_dataset::runtime::pipeline::Allowance;

/// Chunks are small and of one size, so their number alone bounds the memory.
fn allowance(threads: usize) -> impl Fn() -> Allowance {
    move || Allowance { threads, bytes: u64::MAX }
}

/// The range of each line, with its end.
#[inline]
fn ranges(text: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let (mut ends, mut start) = (memchr::memchr_iter(b'\n', text), 0);
    std::iter::from_fn(move || {
        let end = ends.next().map_or(text.len(), |at| at + 1);
        (start < end).then(|| std::mem::replace(&mut start, end)..end)
    })
}
