//! Every kernel on memory that ends where its input does, so that a stray access is a fault.

use alloc::vec::Vec;
use core::ffi::{c_int, c_long, c_void};
use core::{ptr, slice};

use super::{Base, Kernel, Minimizer, ROLL_BATCH};
use crate::{Index, MODULUS, Scheme, Symbol};

unsafe extern "C" {
    fn mmap(
        at: *mut c_void,
        len: usize,
        access: c_int,
        flags: c_int,
        file: c_int,
        offset: c_long,
    ) -> *mut c_void;
    fn mprotect(at: *mut c_void, len: usize, access: c_int) -> c_int;
    fn munmap(at: *mut c_void, len: usize) -> c_int;
}

const NO_ACCESS: c_int = 0;
const READ_WRITE: c_int = 3;
const PRIVATE_ANONYMOUS: c_int =
    if cfg!(any(target_os = "linux", target_os = "android")) { 0x22 } else { 0x1002 };

/// A whole number of pages on any system.
const SPAN: usize = 1 << 16;

const BASE: u64 = 0x1f12_3456_789a_bcde;

/// Usable memory between two stretches that fault.
struct Guarded(*mut c_void);

impl Guarded {
    fn new() -> Self {
        // SAFETY: the mapping is new, and only its middle third is opened.
        unsafe {
            let start = mmap(ptr::null_mut(), 3 * SPAN, NO_ACCESS, PRIVATE_ANONYMOUS, -1, 0);
            assert_ne!(start.addr(), usize::MAX);
            assert_eq!(mprotect(start.byte_add(SPAN), SPAN, READ_WRITE), 0);
            Self(start)
        }
    }

    /// Calls `check` with copies of `items`: against each guard, and in an allocation of just their
    /// size, whose edges valgrind watches.
    fn each_place<T: Copy>(&mut self, items: &[T], mut check: impl FnMut(&mut [T])) {
        assert!(size_of_val(items) <= SPAN);
        for offset in [SPAN, 2 * SPAN - size_of_val(items)] {
            // SAFETY: the copy is aligned, lies in the open third, and lives only for the call.
            check(unsafe {
                let start = self.0.byte_add(offset).cast::<T>();
                start.copy_from_nonoverlapping(items.as_ptr(), items.len());
                slice::from_raw_parts_mut(start, items.len())
            });
        }
        check(&mut items.to_vec());
    }
}

impl Drop for Guarded {
    fn drop(&mut self) {
        // SAFETY: this is the mapping of `new`, and nothing borrows it.
        unsafe { munmap(self.0, 3 * SPAN) };
    }
}

fn schemes() -> Vec<Scheme> {
    Kernel::available().map(|kernel| Scheme::with_base(BASE).unwrap().with_kernel(kernel)).collect()
}

fn random<S>(mut symbol: impl FnMut(&mut fastrand::Rng) -> S) -> Vec<S> {
    let mut rng = fastrand::Rng::with_seed(1);
    (0..13_000).map(|_| symbol(&mut rng)).collect()
}

macro_rules! for_each_width {
    ($check:ident) => {
        $check(&random(|rng| rng.u8(..)));
        $check(&random(|rng| rng.u16(..)));
        $check(&random(|rng| rng.u32(..)));
    };
}

/// The polynomial's value, by remainders of wide integers.
fn horner<S: Symbol>(text: &[S]) -> u64 {
    let step = |value, &symbol: &S| {
        (value * u128::from(BASE) + u128::from(symbol.into())) % u128::from(MODULUS)
    };
    text.iter().fold(0, step) as u64
}

#[test]
fn hashing_stays_within_the_text() {
    fn check<S: Symbol>(text: &[S]) {
        let (mut memory, schemes) = (Guarded::new(), schemes());
        let near_blocks = (1..=4).flat_map(|blocks| 2048 * blocks - 17..2048 * blocks + 18);
        for bytes in (0..300).chain(near_blocks).filter(|bytes| bytes % size_of::<S>() == 0) {
            let text = &text[..bytes / size_of::<S>()];
            let expected = horner(text);
            memory.each_place(text, |text| {
                for scheme in &schemes {
                    assert_eq!(scheme.hash(text).value(), expected, "{scheme:?} {bytes}");
                }
            });
        }
    }
    for_each_width!(check);
}

#[test]
fn a_sparse_index_stays_within_the_text_at_every_alignment() {
    fn check<S: Symbol>(text: &[S]) {
        let (mut memory, schemes) = (Guarded::new(), schemes());
        let expected: Vec<u64> =
            (0..200 / size_of::<S>()).map(|end| horner(&text[..end])).collect();
        for len in 0..expected.len() {
            memory.each_place(&text[..len], |text| {
                for scheme in &schemes {
                    let index = Index::new(scheme, text, false);
                    let found = (0..=len).map(|end| index.hash(..end).value());
                    assert!(found.eq(expected[..=len].iter().copied()), "{scheme:?} {len}");
                }
            });
        }
    }
    for_each_width!(check);
}

#[test]
fn rolling_stays_within_the_text_and_the_buffer() {
    fn check<S: Symbol>(text: &[S]) {
        let (mut memory, mut output, schemes) = (Guarded::new(), Guarded::new(), schemes());
        for len in [0, 1, 7, 100] {
            let expected: Vec<u64> =
                (0..ROLL_BATCH + 2).map(|at| horner(&text[at..][..len])).collect();
            // A tile is a multiple of 16 windows or more, and needs the symbol after its last.
            let near = |tile: usize| tile - 1..=tile + 2;
            for count in [2, 16, 32, 64, 256, 512, ROLL_BATCH].into_iter().flat_map(near) {
                memory.each_place(&text[..count + len - 1], |text| {
                    // Without room for the last window, a tile ends where the buffer does.
                    for (scheme, room) in schemes.iter().flat_map(|s| [(s, count), (s, count - 1)])
                    {
                        output.each_place(&alloc::vec![0; room], |out| {
                            assert_eq!(scheme.windows(text, len).fill(out), room);
                            assert!(*out == expected[..room], "{scheme:?} {len} {count}");
                        });
                    }
                });
            }
        }
    }
    for_each_width!(check);
}

#[test]
fn minimizing_stays_within_the_text() {
    let (mut memory, text) = (Guarded::new(), random(|rng| rng.u8(..)));
    let anchors =
        |minimizer: &mut Minimizer, text: &[u8]| -> Vec<_> { minimizer.load(text).to_vec() };
    for (window, gram) in [(9, 8), (20, 12), (100, 32), (4096, 64)] {
        let new = |kernel| Minimizer::new(kernel, 7, window, gram);
        let mut minimizers: Vec<_> = Kernel::available().map(new).collect();
        for extra in (0..70).chain(8190..8194) {
            let text = &text[..window + extra];
            // The minimizer's own tests hold this against the definition.
            let expected = anchors(&mut new(Kernel::PORTABLE), text);
            memory.each_place(text, |text| {
                for minimizer in &mut minimizers {
                    assert!(anchors(minimizer, text) == expected, "{window} {extra}");
                }
            });
        }
    }
}

#[test]
fn a_key_stays_within_its_bytes() {
    let (mut memory, text) = (Guarded::new(), random(|rng| rng.u8(..)));
    let base = Base::new(BASE, Kernel::PORTABLE);
    for bytes in (0..500).map(|len| &text[..len]) {
        let expected = base.key(bytes);
        memory.each_place(bytes, |bytes| assert_eq!(base.key(bytes), expected));
    }
}

#[test]
fn finding_words_stays_within_the_text() {
    let (mut memory, text) = (Guarded::new(), random(|rng| rng.u8(..128)));
    let ends = |kernel: Kernel, text: &[u8]| {
        let (mut spelling, mut ends) = ([0; 400], [0; 400]);
        let (_, len) = kernel.spell(text, &mut false, &mut spelling);
        let count = kernel.word_ends(text, 0, &mut ends);
        (spelling[..len].to_vec(), ends[..count].to_vec())
    };
    for text in (0..300).map(|len| &text[..len]) {
        // The splitter's own tests hold this against the definition.
        let expected = ends(Kernel::PORTABLE, text);
        memory.each_place(text, |text| {
            Kernel::available().for_each(|kernel| assert_eq!(ends(kernel, text), expected));
        });
    }
}
