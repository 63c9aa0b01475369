//! The value of every prefix of a text at one base, from a table of all of them or of a few.

use alloc::vec::Vec;

use crate::Symbol;
use crate::kernel::{Base, prefetch, row_len};

#[derive(Clone)]
pub(super) enum Prefixes {
    Dense(Vec<u64>),
    /// Entry r is for the prefix of `start` symbols and r rows. The rows begin where the text's
    /// cache lines do, so a query waits for only one line of text.
    Sparse {
        start: usize,
        table: Vec<u64>,
    },
}

impl Prefixes {
    pub(super) fn new<S: Symbol>(base: &Base, text: &[S], dense: bool) -> Self {
        if dense {
            return Self::Dense(base.all_prefixes(text));
        }
        let start =
            (text.as_ptr().addr().wrapping_neg() / size_of::<S>() % row_len::<S>()).min(text.len());
        Self::Sparse { start, table: base.row_prefixes(text, start) }
    }

    /// h(`text[..end]`), given the base and the text of [`new`](Self::new).
    #[inline(always)]
    pub(super) fn get<S: Symbol>(&self, base: &Base, text: &[S], end: usize) -> u64 {
        match self {
            Self::Dense(table) => table[end],
            Self::Sparse { start, table } => sparse(base, text, *start, table, end),
        }
    }

    /// Asks for the memory that [`get`](Self::get) will read. `end` may be out of bounds.
    #[inline(always)]
    pub(super) fn prefetch<S: Symbol>(&self, text: &[S], end: usize) {
        match self {
            Self::Dense(table) => prefetch(table, end),
            Self::Sparse { start, table } => {
                prefetch(table, end.saturating_sub(*start) / row_len::<S>());
                prefetch(text, end);
            }
        }
    }

    pub(super) fn memory_usage(&self) -> usize {
        let (Self::Dense(table) | Self::Sparse { table, .. }) = self;
        table.capacity() * size_of::<u64>()
    }
}

#[inline(never)]
fn sparse<S: Symbol>(base: &Base, text: &[S], start: usize, table: &[u64], end: usize) -> u64 {
    let Some(after) = end.checked_sub(start) else { return base.hash(&text[..end]) };
    let rest = after % row_len::<S>();
    base.extend(table[after / row_len::<S>()], &text[end - rest..], rest)
}
