//! Views of memory, and hints about it.

use alloc::vec::Vec;
use core::ffi::c_int;

use crate::Symbol;

/// The symbols as they lie in memory.
#[inline(always)]
pub(crate) fn as_bytes<S: Symbol>(text: &[S]) -> &[u8] {
    // SAFETY: `Symbol` is sealed to types without padding, so every byte is initialised.
    unsafe { core::slice::from_raw_parts(text.as_ptr().cast(), size_of_val(text)) }
}

/// Asks for `items[at]` to be brought into the cache. `at` may be out of bounds.
#[inline(always)]
pub(crate) fn prefetch<T>(items: &[T], at: usize) {
    let address = items.as_ptr().wrapping_add(at);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch neither faults nor reads at any address.
    unsafe {
        use core::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(all(target_arch = "aarch64", not(miri)))]
    // SAFETY: a prefetch neither faults nor reads at any address.
    unsafe {
        core::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(readonly, nostack, preserves_flags));
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Zeros for a table that will be written whole and read at random.
pub(super) fn zeroed_table(len: usize) -> Vec<u64> {
    let table = alloc::vec![0; len];
    advise_huge_pages(&table);
    table
}

/// Asks that a large table have huge pages, which take fewer faults to fill and fewer walks of the
/// page table to read.
pub(crate) fn advise_huge_pages<T>(table: &[T]) {
    const MADV_HUGEPAGE: c_int = 14;
    advise(table, 2 << 20, MADV_HUGEPAGE);
}

/// Asks for all pages of a new table at once, which is quicker than a fault for each.
pub(crate) fn populate<T>(table: &mut [T]) {
    const MADV_POPULATE_WRITE: c_int = 23;
    advise(table, 64 << 10, MADV_POPULATE_WRITE);
}

/// Hands the system the heap's free pages, which glibc keeps for as long as any above them are in use.
pub fn release_free_pages() {
    #[cfg(all(feature = "std", target_os = "linux", target_env = "gnu", not(miri)))]
    {
        // SAFETY: this is its signature in `malloc.h`. It touches only what has been freed, under the
        // allocator's own locks.
        unsafe extern "C" {
            safe fn malloc_trim(spare: usize) -> c_int;
        }
        malloc_trim(0);
    }
}

/// Gives Linux advice that changes no contents, on the whole pages of this size in a table.
fn advise<T>(table: &[T], page: usize, advice: c_int) {
    #[cfg(all(feature = "std", target_os = "linux", not(miri)))]
    {
        unsafe extern "C" {
            fn madvise(start: *mut core::ffi::c_void, len: usize, advice: c_int) -> c_int;
        }
        let skip = table.as_ptr().addr().wrapping_neg() % page;
        let whole = size_of_val(table).saturating_sub(skip) / page * page;
        if whole > 0 {
            // SAFETY: the pages lie within the table, and the advice changes none of their contents.
            // If it is refused the table is only slower.
            unsafe { madvise(table.as_ptr().byte_add(skip).cast_mut().cast(), whole, advice) };
        }
    }
    let _ = (table, page, advice);
}
