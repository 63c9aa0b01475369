//! Huge pages for tables that are too small to have their own.
//!
//! A page of 4 KiB takes longer to map and unmap than to fill, and tables that are read at random
//! miss the processor's cache of such pages.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::mem::MaybeUninit;
use core::ops::{Deref, DerefMut, Range};
use core::ptr::NonNull;
use core::{fmt, slice};

use super::{advise_huge_pages, populate};

const HUGE_PAGE: usize = 2 << 20;

/// The bytes that an arena takes at a time. The system gives them pages only as they are touched.
const SLAB: usize = 4 * HUGE_PAGE;

/// Hands out slices of slabs, each of which goes with the last of its slices. It is for the crates
/// that require this exact version, and no part of the public interface.
#[derive(Debug, Default)]
pub struct Arena {
    slab: Option<Arc<Slab>>,
    /// The words of that slab which have not been handed out.
    free: Range<usize>,
}

#[derive(Debug)]
struct Slab {
    start: NonNull<u64>,
    /// It only owns the memory, which is reached through `start`.
    _words: Vec<MaybeUninit<u64>>,
}

// SAFETY: a slab neither reads nor writes its words, and each slice has some of them to itself.
unsafe impl Send for Slab {}
// SAFETY: as above.
unsafe impl Sync for Slab {}

impl Arena {
    fn with_slab(mut words: Vec<MaybeUninit<u64>>, free: Range<usize>) -> Self {
        assert!(free.end <= words.capacity());
        let start = NonNull::new(words.as_mut_ptr().cast()).expect("a vector has an address");
        Self { slab: Some(Arc::new(Slab { start, _words: words })), free }
    }

    /// Returns so many copies of a value.
    pub(crate) fn filled<T: Copy>(&mut self, len: usize, value: T) -> ArenaSlice<T> {
        let words = words_for::<T>(len);
        if words > HUGE_PAGE / 8 {
            return ArenaSlice::filled(len, value);
        }
        if words > self.free.len() {
            let mut slab: Vec<MaybeUninit<u64>> = Vec::with_capacity((SLAB + HUGE_PAGE) / 8);
            let first = slab.as_ptr().addr().wrapping_neg() % HUGE_PAGE / 8;
            advise_huge_pages(slab.spare_capacity_mut());
            *self = Self::with_slab(slab, first..first + SLAB / 8);
        }
        self.take(len, value)
    }

    fn take<T: Copy>(&mut self, len: usize, value: T) -> ArenaSlice<T> {
        const { assert!(align_of::<T>() <= align_of::<u64>()) };
        let (first, words) = (self.free.start, words_for::<T>(len));
        assert!(words <= self.free.len());
        let Some(slab) = self.slab.clone() else { return ArenaSlice::default() };
        self.free.start += words;
        // SAFETY: the words lie within the slab, are aligned for `T`, hold `len` of it, and are
        // handed out just this once.
        let start = unsafe {
            let start = slab.start.add(first).cast::<MaybeUninit<T>>();
            slice::from_raw_parts_mut(start.as_ptr(), len).fill(MaybeUninit::new(value));
            start.cast()
        };
        ArenaSlice { start, len, _slab: Some(slab) }
    }
}

fn words_for<T>(len: usize) -> usize {
    len.checked_mul(size_of::<T>()).expect("it fits the memory").div_ceil(8)
}

/// Owns its values as a `Box<[T]>` would, in memory that others may share.
pub(crate) struct ArenaSlice<T: Copy> {
    start: NonNull<T>,
    len: usize,
    _slab: Option<Arc<Slab>>,
}

// SAFETY: nothing else reaches its values.
unsafe impl<T: Copy + Send> Send for ArenaSlice<T> {}
// SAFETY: as above.
unsafe impl<T: Copy + Sync> Sync for ArenaSlice<T> {}

impl<T: Copy> ArenaSlice<T> {
    /// Returns so many copies of a value, in a slab of their own.
    pub(crate) fn filled(len: usize, value: T) -> Self {
        let words = words_for::<T>(len);
        let mut slab = Vec::with_capacity(words);
        advise_huge_pages(slab.spare_capacity_mut());
        populate(slab.spare_capacity_mut());
        Arena::with_slab(slab, 0..words).take(len, value)
    }

    pub(crate) fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }
}

impl<T: Copy> Default for ArenaSlice<T> {
    fn default() -> Self {
        Self { start: NonNull::dangling(), len: 0, _slab: None }
    }
}

impl<T: Copy> Deref for ArenaSlice<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: the values are initialised, live as long as the slab, and are this slice's alone.
        unsafe { slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

impl<T: Copy> DerefMut for ArenaSlice<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as above.
        unsafe { slice::from_raw_parts_mut(self.start.as_ptr(), self.len) }
    }
}

impl<T: Copy> Clone for ArenaSlice<T> {
    fn clone(&self) -> Self {
        let mut copy = self.first().map_or_else(Self::default, |&it| Self::filled(self.len, it));
        copy.copy_from_slice(self);
        copy
    }
}

impl<T: Copy + fmt::Debug> fmt::Debug for ArenaSlice<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slices_of_any_size_share_no_value_and_outlive_their_arena() {
        let (mut rng, mut arena) = (fastrand::Rng::with_seed(1), Arena::default());
        let most_bits = if cfg!(miri) { 4 } else { 22 };
        let lens = Vec::from_iter((0..200).map(|round| rng.usize(..1 << (round % most_bits))));
        let filled = |(number, &len)| arena.filled(len, [number; 3]);
        let slices = Vec::from_iter((0_u8..).zip(&lens).map(filled));
        drop(arena);
        for ((number, len), slice) in (0..).zip(lens).zip(slices) {
            assert!(slice.len() == len && slice.clone().iter().all(|&it| it == [number; 3]));
        }
    }
}
