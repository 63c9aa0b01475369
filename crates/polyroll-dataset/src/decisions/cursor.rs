//! Hands out what has been found or decided, by file and by record.

use super::{Change, Decision, RecordId, Stretch, Terms};
use crate::runtime::Error;

/// Something that concerns one record.
pub trait InRecord {
    fn record(&self) -> RecordId;
}

/// A forward cursor over items in corpus order.
pub struct Cursor<'a, T> {
    rest: Box<dyn Iterator<Item = Result<T, Error>> + Send + 'a>,
    next: Option<T>,
}

impl<'a, T: InRecord> Cursor<'a, T> {
    pub fn new(items: impl Iterator<Item = Result<T, Error>> + Send + 'a) -> Self {
        Self { rest: Box::new(items.fuse()), next: None }
    }

    /// Passes over the items of earlier files, and returns this file's next one.
    pub fn peek(&mut self, file: usize) -> Result<Option<&T>, Error> {
        while self.next.as_ref().is_none_or(|next| next.record().file < file) {
            self.next = self.rest.next().transpose()?;
            if self.next.is_none() {
                break;
            }
        }
        Ok(self.next.as_ref().filter(|next| next.record().file == file))
    }

    /// Takes a file's next items for as long as they pass `test`.
    pub fn take_while(
        &mut self,
        file: usize,
        test: impl Fn(&T) -> bool,
    ) -> impl Iterator<Item = Result<T, Error>> {
        std::iter::from_fn(move || match self.peek(file) {
            Ok(next) if next.is_some_and(&test) => self.next.take().map(Ok),
            Ok(_) => None,
            Err(error) => Some(Err(error)),
        })
    }
}

/// A decision with the terms of the step that made it.
#[derive(Debug)]
pub(crate) struct Decided<'a> {
    pub terms: &'a Terms,
    pub(crate) decision: Decision,
}

impl Decided<'_> {
    pub(crate) fn is_drop(&self) -> bool {
        self.decision.change == Change::Drop
    }

    pub(crate) fn stretch(&self) -> Option<&Stretch> {
        if let Change::Cut(it) | Change::Mark(it) = &self.decision.change { Some(it) } else { None }
    }
}

impl InRecord for Decided<'_> {
    fn record(&self) -> RecordId {
        self.decision.record
    }
}

/// Reads the decisions of all steps together, forwards.
#[derive(Default)]
pub(crate) struct DecisionReader<'a> {
    pub(crate) steps: Vec<Cursor<'a, Decided<'a>>>,
}

impl<'a> DecisionReader<'a> {
    /// Takes the decisions on the records of `end`'s file that come before `end`. They are in order
    /// of record, then of string, then of step.
    pub fn until(&mut self, end: RecordId) -> Result<Vec<Decided<'a>>, Error> {
        let mut all = Vec::new();
        for step in &mut self.steps {
            for decided in step.take_while(end.file, |it| it.record() < end) {
                all.try_reserve(1)?;
                all.push(decided?);
            }
        }
        if self.steps.len() > 1 {
            all.sort_by_key(|it| (it.record(), it.stretch().map(|stretch| stretch.string)));
        }
        Ok(all)
    }

    /// As [`until`](Self::until), for just the numbers of the records that are dropped.
    pub(crate) fn drops_until(&mut self, end: RecordId) -> Result<Vec<u64>, Error> {
        let mut numbers = Vec::new();
        for step in &mut self.steps {
            for decided in step.take_while(end.file, |it| it.record() < end) {
                numbers
                    .extend(Some(decided?).filter(Decided::is_drop).map(|it| it.record().record));
            }
        }
        numbers.sort_unstable();
        Ok(numbers)
    }

    /// Takes the decisions up to those on this record, and returns whether it is dropped.
    pub(crate) fn drops(&mut self, record: RecordId) -> Result<bool, Error> {
        let mut is_dropped = false;
        for step in &mut self.steps {
            for decided in step.take_while(record.file, |it| it.record() <= record) {
                is_dropped |= decided.map(|it| it.is_drop() && it.record() == record)?;
            }
        }
        Ok(is_dropped)
    }

    /// Returns whether the next decision of any step on this file passes `test`. It takes none.
    pub(crate) fn any_next(
        &mut self,
        file: usize,
        test: impl Fn(&Decided) -> bool,
    ) -> Result<bool, Error> {
        self.steps.iter_mut().try_fold(false, |any, it| Ok(any | it.peek(file)?.is_some_and(&test)))
    }
}
