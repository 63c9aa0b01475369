//! The lines that a user wants kept.

use alloc::boxed::Box;
use alloc::collections::BTreeSet;

use super::lines::{closes_fence, is_fence, lines, physical_lines};

/// Lines that are never cut, such as those of a prompt's template. The default has none.
///
/// ```
/// let kept = polyroll::boilerplate::KeptLines::new("### Question\r\n  ### Answer\n");
/// assert!(kept.keeps(b"### Answer") && !kept.keeps(b"Answer"));
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeptLines(BTreeSet<Box<[u8]>>);

impl KeptLines {
    /// Takes the lines of `list`, whatever white space is at their ends. Fenced code is one line.
    pub fn new(list: impl AsRef<[u8]>) -> Self {
        let (list, mut set) = (list.as_ref(), BTreeSet::new());
        for line in lines(list).map(|line| &list[line]) {
            // A line that opens a fence may be listed by itself, and must not hide the next ones.
            if !physical_lines(line).skip(1).any(closes_fence) {
                set.extend(physical_lines(line).map(Box::from));
            }
            set.insert(line.into());
        }
        Self(set)
    }

    /// Returns the texts that are listed, in order. It is no part of the public interface.
    #[doc(hidden)]
    pub fn listed(&self) -> impl Iterator<Item = &[u8]> {
        self.0.iter().map(|line| &**line)
    }

    /// Returns whether the text of a line is listed, or is fenced code with a line that is.
    #[inline]
    pub fn keeps(&self, line: &[u8]) -> bool {
        let is_listed = |line: &[u8]| self.0.contains(line);
        !self.0.is_empty()
            && (is_listed(line) || is_fence(line) && physical_lines(line).any(is_listed))
    }
}
