//! What a text is made of.

use core::fmt::Debug;
use core::hash::Hash;

mod sealed {
    pub trait Sealed {
        #[doc(hidden)]
        fn number(self) -> u64;
    }
}

/// An element of a text: `u8`, `u16`, `u32` or `char`.
///
/// A symbol enters a fingerprint by its number alone, so ASCII text hashes alike in all four types.
/// The trait is sealed.
#[cfg(not(test))]
pub trait Symbol:
    sealed::Sealed + Copy + Ord + Hash + Debug + Default + Send + Sync + 'static
{
}

/// The kernels' tests convert symbols by themselves.
#[cfg(test)]
pub trait Symbol:
    sealed::Sealed + Copy + Ord + Hash + Debug + Default + Send + Sync + 'static + Into<u32>
{
}

macro_rules! symbols {
    ($($type:ty),*) => {$(
        impl sealed::Sealed for $type {
            #[inline(always)]
            fn number(self) -> u64 {
                self.into()
            }
        }
        impl Symbol for $type {}
    )*};
}

// The kernels read these as plain bytes: a type with padding must not be added.
symbols!(u8, u16, u32, char);

/// The symbol as an element of the field.
#[inline(always)]
pub(crate) fn number<S: Symbol>(symbol: S) -> u64 {
    symbol.number()
}
