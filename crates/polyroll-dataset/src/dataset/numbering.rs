//! Numbers the documents of a dataset, though they are scanned in any order.

use std::ops::Range;

use super::Manifest;
use crate::runtime::Side;

/// A document of a dataset. Ids compare in corpus order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct DocumentId {
    pub file: usize,
    /// Within that file, from 0.
    pub document: u64,
}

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
    /// In corpus order, and the number of the first document of each.
    units: Vec<Unit>,
    unit_firsts: Vec<u64>,
    /// The number of each file's first document.
    firsts: Vec<u64>,
}

impl Numbering {
    pub(super) fn new(manifests: &[Manifest], side: impl Fn(usize) -> Side) -> Self {
        let (mut units, mut unit_firsts, mut firsts, mut first) = (vec![], vec![], vec![], 0);
        for (file, manifest) in manifests.iter().enumerate() {
            let unit = |part| Unit { side: side(file), file: file as u32, part };
            units.extend((0..manifest.parts.len() as u32).map(unit));
            unit_firsts.extend(manifest.parts.iter().map(|at| first + at));
            firsts.push(first);
            first += manifest.documents;
        }
        Self { units, unit_firsts, firsts }
    }

    /// Returns the units that start in these files.
    pub fn units(&self, files: &Range<usize>) -> &[Unit] {
        let index = |file| self.units.partition_point(|unit| (unit.file as usize) < file);
        &self.units[index(files.start)..index(files.end)]
    }

    /// Returns the number of a unit's first document.
    pub fn first(&self, unit: Unit) -> u64 {
        self.unit_firsts[self.units.partition_point(|other| *other < unit)]
    }

    /// Returns the document with this number in the dataset.
    pub fn split(&self, document: u64) -> DocumentId {
        let file = self.firsts.partition_point(|&first| first <= document) - 1;
        DocumentId { file, document: document - self.firsts[file] }
    }
}
