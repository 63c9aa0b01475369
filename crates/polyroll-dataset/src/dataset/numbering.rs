//! Numbers the documents of a dataset, though they are scanned in any order.

use std::ops::Range;

use crate::runtime::Side;

/// Consecutive documents that one thread scans: a part of a large file, or several small files.
/// Units compare in corpus order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Unit {
    pub side: Side,
    /// The file that it starts in, and which of that file's units it is.
    pub file: u32,
    pub part: u32,
}

/// Documents are counted through all files, the other side's first.
pub struct Numbering {
    /// Each unit with the number of its first document, in corpus order.
    units: Vec<(Unit, u64)>,
    /// The number of each file's first document.
    firsts: Vec<u64>,
}

impl Numbering {
    /// Takes each file's side, the first document of each unit that starts in it, and its documents.
    pub fn new<'a>(files: impl Iterator<Item = (Side, &'a [u64], u64)>) -> Self {
        let (mut units, mut firsts, mut first) = (Vec::new(), Vec::new(), 0);
        for ((side, parts, documents), file) in files.zip(0..) {
            units.extend(
                parts.iter().zip(0..).map(|(at, part)| (Unit { side, file, part }, first + at)),
            );
            firsts.push(first);
            first += documents;
        }
        Self { units, firsts }
    }

    /// Returns the units that start in these files, each with the number of its first document.
    pub fn units(&self, files: &Range<usize>) -> &[(Unit, u64)] {
        let index = |file| self.units.partition_point(|(unit, _)| (unit.file as usize) < file);
        &self.units[index(files.start)..index(files.end)]
    }

    /// Returns the number of a unit's first document.
    pub fn first(&self, unit: Unit) -> u64 {
        self.units[self.units.partition_point(|(other, _)| *other < unit)].1
    }

    /// Returns the file of a document, and the document's number within that.
    pub fn split(&self, document: u64) -> (usize, u64) {
        let file = self.firsts.partition_point(|&first| first <= document) - 1;
        (file, document - self.firsts[file])
    }
}
