//! Menus, banners and footers: blocks of lines that many earlier texts have.
//!
//! A line ends at LF, and its *text* is what is left without the white space at its ends. Fenced code
//! counts as one line. Each line that has text is of one of three kinds:
//!
//! | Kind | The line |
//! | --- | --- |
//! | neutral | has no letter or digit |
//! | common | is in at least [`Rule::earlier`] earlier texts |
//! | own | is any other |
//!
//! A *block* is a longest run of common and neutral lines that starts and ends with a common one. It
//! is cut if its lines have 100 bytes of text, or if the own lines before it, or those after it, have
//! under 200. So a menu goes, and a heading in the middle of a page stays.
//!
//! ```
//! use polyroll::{Scheme, boilerplate::Rule};
//!
//! let mut rule = Rule::default();
//! rule.earlier = 1.try_into()?;
//! let cuts = Scheme::random().boilerplate(&["Home\nRain is due.", "Home\nSo is snow."], &rule)?;
//! assert_eq!((cuts.len(), cuts[0].text, cuts[0].start, cuts[0].end), (1, 1, 0, 5));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Fingerprints only decide which lines are compared, so the answer does not depend on the scheme.

mod blocks;
mod cuts;
mod kept;
mod lines;
mod table;
#[cfg(test)]
mod tests;

use alloc::vec::Vec;
use core::num::NonZeroU32;

pub use kept::KeptLines;

#[doc(inline)]
pub use crate::memory::TooLarge;

use crate::Scheme;
use stages::{LineCounter, blocks, outline, widen};

/// The stages, for drivers that spread them over threads, disks or machines. They require this
/// exact version: nothing here is part of the public interface.
#[doc(hidden)]
pub mod stages {
    pub use super::blocks::{OutlinedLine, blocks, outline};
    pub use super::cuts::widen;
    pub use super::lines::{is_fence, is_neutral, lines, trim};
    pub use super::table::{LineCounter, LineTable, key, rough_key};
}

/// Which lines are boilerplate.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rule {
    /// So many earlier texts must have a line for it to be common: 20 by default.
    pub earlier: NonZeroU32,
    /// The lines that are never cut. Each also ends a block.
    pub kept: KeptLines,
}

impl Default for Rule {
    fn default() -> Self {
        Self { earlier: const { NonZeroU32::new(20).unwrap() }, kept: KeptLines::default() }
    }
}

/// Bytes to leave out of a text: a block with its line ends, and any blank lines that it would leave
/// over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cut {
    /// The index of the text.
    pub text: usize,
    /// The offset of the first byte.
    pub start: usize,
    /// The offset after the last byte.
    pub end: usize,
}

impl Scheme {
    /// Returns the cuts that take the [`boilerplate`](self) out of `texts`, in order.
    ///
    /// It is exact, takes linear time, and keeps one copy of each distinct line. A byte that is not
    /// UTF-8 counts as a letter.
    ///
    /// # Errors
    ///
    /// If a text has 4 GiB or more, or there is not enough memory.
    pub fn boilerplate<T: AsRef<[u8]>>(
        &self,
        texts: &[T],
        rule: &Rule,
    ) -> Result<Vec<Cut>, TooLarge> {
        let (mut counter, mut lines, mut cuts) = (LineCounter::default(), Vec::new(), Vec::new());
        for (number, text) in texts.iter().map(T::as_ref).enumerate() {
            outline(self, &rule.kept, text, |_| true, &mut counter, &mut lines)?;
            let going = blocks(&lines, rule.earlier);
            let own = widen(text, going).into_iter();
            cuts.extend(own.map(|cut| Cut { text: number, start: cut.start, end: cut.end }));
        }
        Ok(cuts)
    }
}
