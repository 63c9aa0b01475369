//! What a text is made of.

use core::fmt::Debug;
use core::hash::Hash;

mod sealed {
    pub trait Sealed {}
}

/// An element of a text: `u8`, `u16`, `u32` or `char`.
///
/// A symbol enters a fingerprint by its number alone, so ASCII text hashes alike in all four types.
/// The trait is sealed.
pub trait Symbol:
    sealed::Sealed + Copy + Ord + Hash + Debug + Default + Into<u32> + Send + Sync + 'static
{
}

macro_rules! symbols {
    ($($type:ty),*) => {$(
        impl sealed::Sealed for $type {}
        impl Symbol for $type {}
    )*};
}

// The kernels read these as plain bytes: a type with padding must not be added.
symbols!(u8, u16, u32, char);

/// The symbol as an element of the field.
#[inline(always)]
pub(crate) fn number<S: Symbol>(symbol: S) -> u64 {
    u64::from(symbol.into())
}
