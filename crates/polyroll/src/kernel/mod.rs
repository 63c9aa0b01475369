//! The inner loops, for each instruction set, and the choice among them.
//!
//! | Work | Written once in | Instructions in |
//! | --- | --- | --- |
//! | Whole inputs and prefixes | `dot` | `tables`, and `dot` in `avx2`, `avx512` and `neon` |
//! | Every window | `roll`, `lanes` | `lanes` in the same three |
//! | The anchors of `repeats` | `minimize` | `portable`, and `words` in the same three |
//! | The words of ASCII text | `text` | `text`, `neon::text`, and `avx2::text` for AVX-512 too |
//! | Escapes and white space taken out of a block | `squeeze` | The same, for AVX2 |
//!
//! A [`Kernel`] exists only if the processor can run it, which is what makes each call into an
//! instruction set sound.

mod arena;
#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod base;
mod compare;
mod dot;
#[cfg(all(test, unix))]
mod edges;
#[cfg(any(
    target_arch = "x86_64",
    all(target_arch = "aarch64", target_endian = "little", target_feature = "neon")
))]
mod lanes;
mod memory;
mod minimize;
#[cfg(all(target_arch = "aarch64", target_endian = "little", target_feature = "neon"))]
mod neon;
mod portable;
mod roll;
mod squeeze;
mod tables;
mod text;

use alloc::string::{String, ToString};
use core::fmt;
use core::str::FromStr;

pub use arena::Arena;
pub(crate) use arena::ArenaSlice;
pub(crate) use base::Base;
pub(crate) use compare::differing;
pub(crate) use dot::row_len;
pub use memory::release_free_pages;
use memory::zeroed_table;
pub(crate) use memory::{advise_huge_pages, as_bytes, populate, prefetch};
pub(crate) use minimize::{MAX_MINIMIZED_LEN, MIN_GRAM_LEN, Minimizer};
pub(crate) use roll::{ROLL_BATCH, Roller};
pub use squeeze::Squeezer;
pub(crate) use text::BLOCK;

/// An instruction set that this processor can run. All kernels give the same values.
///
/// The default is the one that `POLYROLL_KERNEL` names (`portable`, `avx2`, `avx512` or `neon`), or
/// else the fastest. Without the `std` feature, only what the build's target features promise is seen.
///
/// ```
/// use polyroll::{Kernel, Scheme};
///
/// let scheme = Scheme::random();
/// for kernel in Kernel::available() {
///     assert_eq!(scheme.with_kernel(kernel).hash(b"abc"), scheme.hash(b"abc"));
/// }
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Kernel(Isa);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Isa {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
    /// With whether the processor has the dot-product instructions.
    #[cfg(all(target_arch = "aarch64", target_endian = "little", target_feature = "neon"))]
    Neon(bool),
}

/// A name that is not a kernel, or a kernel that this processor cannot run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KernelError {
    /// No kernel has this name.
    #[error("unknown kernel {0:?}: use portable, avx2, avx512 or neon")]
    Unknown(String),
    /// The processor lacks the instructions.
    #[error("this processor cannot run the {0} kernel")]
    Unsupported(String),
}

#[cfg(target_arch = "x86_64")]
macro_rules! has {
    ($($feature:tt),*) => {{
        #[cfg(feature = "std")]
        let found = $(std::arch::is_x86_feature_detected!($feature))&&*;
        #[cfg(not(feature = "std"))]
        let found = cfg!(all($(target_feature = $feature),*));
        found
    }};
}

#[cfg(all(target_arch = "aarch64", target_endian = "little", target_feature = "neon"))]
fn has_dot_product() -> bool {
    #[cfg(feature = "std")]
    return std::arch::is_aarch64_feature_detected!("dotprod");
    #[cfg(not(feature = "std"))]
    cfg!(target_feature = "dotprod")
}

impl Kernel {
    /// Plain Rust, which runs anywhere.
    pub const PORTABLE: Self = Self(Isa::Portable);

    /// Returns the kernels that this processor can run, slowest first.
    pub fn available() -> impl Iterator<Item = Self> {
        let all = [
            (Isa::Portable, true),
            #[cfg(target_arch = "x86_64")]
            (Isa::Avx2, has!("avx2", "bmi1", "bmi2", "lzcnt", "popcnt")),
            #[cfg(target_arch = "x86_64")]
            (
                Isa::Avx512,
                has!("avx512f", "avx512bw", "avx512vnni", "bmi1", "bmi2", "lzcnt", "popcnt"),
            ),
            #[cfg(all(
                target_arch = "aarch64",
                target_endian = "little",
                target_feature = "neon"
            ))]
            (Isa::Neon(has_dot_product()), true),
        ];
        all.into_iter().filter_map(|(isa, runs)| runs.then_some(Self(isa)))
    }

    fn fastest() -> Self {
        Self::available().last().unwrap_or(Self::PORTABLE)
    }

    /// Returns the kernel that `POLYROLL_KERNEL` names, or the fastest if it is unset or empty.
    ///
    /// # Errors
    ///
    /// If the variable names no kernel that runs here. [`Kernel::default`] takes the fastest then.
    #[cfg(feature = "std")]
    pub fn from_env() -> Result<Self, KernelError> {
        match std::env::var_os("POLYROLL_KERNEL") {
            Some(name) if !name.is_empty() => name.to_string_lossy().parse(),
            _ => Ok(Self::fastest()),
        }
    }

    /// Returns `"portable"`, `"avx2"`, `"avx512"` or `"neon"`.
    pub fn name(self) -> &'static str {
        match self.0 {
            Isa::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => "avx512",
            #[cfg(all(target_arch = "aarch64", target_endian = "little", target_feature = "neon"))]
            Isa::Neon(_) => "neon",
        }
    }
}

impl Default for Kernel {
    #[cfg(feature = "std")]
    fn default() -> Self {
        static CHOSEN: std::sync::OnceLock<Kernel> = std::sync::OnceLock::new();
        *CHOSEN.get_or_init(|| Self::from_env().unwrap_or_else(|_| Self::fastest()))
    }

    #[cfg(not(feature = "std"))]
    fn default() -> Self {
        Self::fastest()
    }
}

impl FromStr for Kernel {
    type Err = KernelError;

    fn from_str(name: &str) -> Result<Self, KernelError> {
        Self::available().find(|kernel| kernel.name() == name).ok_or_else(|| match name {
            "avx2" | "avx512" | "neon" => KernelError::Unsupported(name.to_string()),
            _ => KernelError::Unknown(name.to_string()),
        })
    }
}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl fmt::Debug for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Defines trait methods that are register operations of an instruction set which `self` proves.
#[cfg(any(
    target_arch = "x86_64",
    all(target_arch = "aarch64", target_endian = "little", target_feature = "neon")
))]
macro_rules! register_methods {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty $body:block)*) => {$(
        #[inline(always)]
        fn $name(self, $($argument: $type),*) -> $result {
            // SAFETY: `self` exists only where the instructions do, and the body touches no memory
            // but its arguments.
            unsafe { $body }
        }
    )*};
}
#[cfg(any(
    target_arch = "x86_64",
    all(target_arch = "aarch64", target_endian = "little", target_feature = "neon")
))]
use register_methods;
