//! Counts of what was done, and lists of examples for warnings.

use std::ops::AddAssign;

use crate::decisions::Amount;

/// What a job that writes did. Bytes are those of the documents' decoded text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// Files written, side files too.
    pub files: u64,
    /// Everything that was read, the other side aside.
    pub input: Amount,
    /// Documents that were kept but lost text, and the bytes that they lost.
    pub cut: Amount,
    /// Documents that were left out, and all their bytes.
    pub dropped: Amount,
    /// Documents that were annotated with a finding, and the bytes that it concerns.
    pub annotated: Amount,
}

impl Summary {
    /// Returns the records, documents and bytes that were written.
    pub fn output(&self) -> Amount {
        let documents = self.input.documents - self.dropped.documents;
        let records = self.input.records - self.dropped.records;
        Amount { records, documents, bytes: self.input.bytes - self.cut.bytes - self.dropped.bytes }
    }
}

impl AddAssign for Summary {
    fn add_assign(&mut self, other: Self) {
        self.files += other.files;
        self.input += other.input;
        self.cut += other.cut;
        self.dropped += other.dropped;
        self.annotated += other.annotated;
    }
}

/// Serde's view of a summary, which is kept out of the public type's interface.
pub(super) mod as_numbers {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::{Amount, Summary};

    pub(crate) fn serialize<S: Serializer>(summary: &Summary, to: S) -> Result<S::Ok, S::Error> {
        let Summary { files, input, cut, dropped, annotated } = *summary;
        (files, [input, cut, dropped, annotated].map(|it| [it.records, it.documents, it.bytes]))
            .serialize(to)
    }

    pub(crate) fn deserialize<'d, D: Deserializer<'d>>(from: D) -> Result<Summary, D::Error> {
        let (files, amounts) = <(u64, [[u64; 3]; 4])>::deserialize(from)?;
        let [input, cut, dropped, annotated] =
            amounts.map(|[records, documents, bytes]| Amount { records, documents, bytes });
        Ok(Summary { files, input, cut, dropped, annotated })
    }
}

/// Returns `1 file is` or `2 files are`, given the words for one and for many.
pub fn counted(count: u64, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

/// How many things there are of a kind, and the first few.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Examples<T> {
    pub count: u64,
    first: Vec<T>,
}

impl<T> Default for Examples<T> {
    fn default() -> Self {
        Self { count: 0, first: Vec::new() }
    }
}

impl<T> Examples<T> {
    const SHOWN: usize = 3;

    pub fn push(&mut self, example: T) {
        self.count += 1;
        self.first.extend((self.first.len() < Self::SHOWN).then_some(example));
    }

    /// Adds those from another thread, and keeps the least.
    pub fn merge(&mut self, other: Self)
    where
        T: Ord,
    {
        self.count += other.count;
        self.first.extend(other.first);
        self.first.sort_unstable();
        self.first.truncate(Self::SHOWN);
    }

    pub fn map(self, convert: impl FnMut(T) -> T) -> Self {
        Self { first: self.first.into_iter().map(convert).collect(), ..self }
    }

    /// Returns `a, b, c and 4 more`, or `None` if there is nothing.
    pub fn list(&self, name: impl Fn(&T) -> String) -> Option<String> {
        let names = self.first.iter().map(name).reduce(|all, next| format!("{all}, {next}"))?;
        let more = self.count - self.first.len() as u64;
        Some(if more == 0 { names } else { format!("{names} and {more} more") })
    }
}

impl<T> FromIterator<T> for Examples<T> {
    fn from_iter<I: IntoIterator<Item = T>>(all: I) -> Self {
        let mut examples = Self::default();
        all.into_iter().for_each(|example| examples.push(example));
        examples
    }
}
