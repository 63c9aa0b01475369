//! A job's findings, handed out by file and by record.

use std::ops::Range;

use crate::runtime::Error;

/// Some bytes of a string that a job has something to say about.
#[derive(Clone, Debug)]
pub struct Target<T = ()> {
    pub file: usize,
    pub record: u64,
    /// Which of the record's strings it is in.
    pub string: usize,
    /// In offsets that the job understands.
    pub range: Range<u64>,
    pub tag: T,
}

impl<T> Target<T> {
    pub fn untagged(self) -> Target {
        let Self { file, record, string, range, .. } = self;
        Target { file, record, string, range, tag: () }
    }
}

/// A cursor over targets in corpus order.
pub struct Targets<'a, T = ()> {
    rest: Box<dyn Iterator<Item = Result<Target<T>, Error>> + Send + 'a>,
    next: Option<Target<T>>,
}

impl<'a, T> Targets<'a, T> {
    pub fn new(targets: impl Iterator<Item = Result<Target<T>, Error>> + Send + 'a) -> Self {
        Self { rest: Box::new(targets.fuse()), next: None }
    }

    /// Passes over those of earlier files, and returns this file's next one.
    pub fn peek(&mut self, file: usize) -> Result<Option<&Target<T>>, Error> {
        while self.next.as_ref().is_none_or(|next| next.file < file) {
            self.next = self.rest.next().transpose()?;
            if self.next.is_none() {
                break;
            }
        }
        Ok(self.next.as_ref().filter(|next| next.file == file))
    }

    /// Takes a file's next targets for as long as they pass `test`.
    pub fn take_while(
        &mut self,
        file: usize,
        test: impl Fn(&Target<T>) -> bool,
    ) -> impl Iterator<Item = Result<Target<T>, Error>> {
        std::iter::from_fn(move || match self.peek(file) {
            Ok(next) if next.is_some_and(&test) => self.next.take().map(Ok),
            Ok(_) => None,
            Err(error) => Some(Err(error)),
        })
    }
}
