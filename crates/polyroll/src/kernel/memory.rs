//! Views of memory, and hints about it.

use alloc::vec::Vec;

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
    #[cfg(all(feature = "std", target_os = "linux", not(miri)))]
    {
        use core::ffi::{c_int, c_void};
        unsafe extern "C" {
            fn madvise(start: *mut c_void, len: usize, advice: c_int) -> c_int;
        }
        const MADV_HUGEPAGE: c_int = 14;
        const HUGE_PAGE: usize = 2 << 20;
        let skip = table.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
        let whole = size_of_val(table).saturating_sub(skip) / HUGE_PAGE * HUGE_PAGE;
        if whole > 0 {
            // SAFETY: the pages lie within the table, and the advice changes none of their contents.
            // If it is refused the table is only slower.
            unsafe {
                madvise(table.as_ptr().byte_add(skip).cast_mut().cast(), whole, MADV_HUGEPAGE)
            };
        }
    }
    let _ = table;
}
