//! Finds the words of ASCII text, and the ends of words that are already spelt out, by blocks.

#[cfg(target_arch = "x86_64")]
use super::avx2;
use super::{Isa, Kernel};

pub(crate) const BLOCK: usize = 64;

/// Each ASCII letter or digit in lower case, and a space for any other byte.
const SPELLING: [u8; 256] = {
    let (mut table, mut byte) = ([b' '; 256], 0_u8);
    while byte < 128 {
        if byte.is_ascii_alphanumeric() {
            table[byte as usize] = byte.to_ascii_lowercase();
        }
        byte += 1;
    }
    table
};

/// For each mask of eight bytes, the places of those that it keeps.
pub(super) static KEPT: [u64; 256] = {
    let (mut table, mut mask) = ([0; 256], 1_usize);
    while mask < 256 {
        table[mask] = table[mask & (mask - 1)] << 8 | mask.trailing_zeros() as u64;
        mask += 1;
    }
    table
};

/// Returns a bit for each of a block's first `len` bytes that is in a word or right after one,
/// given those that are in words, and updates `in_word`.
#[cfg(any(
    target_arch = "x86_64",
    all(target_arch = "aarch64", target_endian = "little", target_feature = "neon")
))]
#[inline(always)]
pub(super) fn kept_bytes(words: u64, len: usize, in_word: &mut bool) -> u64 {
    let before = core::mem::replace(in_word, words >> (len - 1) & 1 == 1);
    (words | words << 1 | u64::from(before)) & u64::MAX >> (BLOCK - len)
}

/// What an instruction set does to one block.
pub(super) trait Blocks: Copy {
    /// Returns how many bytes at its start are ASCII.
    fn ascii_len(self, block: &[u8; BLOCK]) -> usize;

    /// Writes the words of its first `len` bytes, which are ASCII and at least one, in lower case
    /// and with a space for the byte after each. `in_word` says whether the byte before is part of
    /// one. Returns the bytes written.
    fn spell(
        self,
        block: &[u8; BLOCK],
        len: usize,
        in_word: &mut bool,
        out: &mut [u8; BLOCK],
    ) -> usize;

    /// Returns a bit for each space.
    fn spaces(self, block: &[u8; BLOCK]) -> u64;

    /// Adds the places of a mask's bits to the first of `offsets`.
    #[inline(always)]
    fn places(self, mask: u8, offsets: [u32; 8]) -> [u32; 8] {
        let places = KEPT[usize::from(mask)].to_le_bytes();
        core::array::from_fn(|it| offsets[it].wrapping_add(places[it].into()))
    }
}

#[derive(Clone, Copy)]
struct Portable;

impl Blocks for Portable {
    fn ascii_len(self, block: &[u8; BLOCK]) -> usize {
        if block.is_ascii() { BLOCK } else { block.iter().take_while(|it| it.is_ascii()).count() }
    }

    fn spell(
        self,
        block: &[u8; BLOCK],
        len: usize,
        in_word: &mut bool,
        out: &mut [u8; BLOCK],
    ) -> usize {
        let mut written = 0;
        for &byte in &block[..len] {
            let spelt = SPELLING[usize::from(byte)];
            out[written % BLOCK] = spelt;
            written += usize::from(core::mem::replace(in_word, spelt != b' ') | (spelt != b' '));
        }
        written
    }

    fn spaces(self, block: &[u8; BLOCK]) -> u64 {
        const LOW: u64 = 0x7f7f_7f7f_7f7f_7f7f;
        block.as_chunks::<8>().0.iter().rev().fold(0, |mask, &bytes| {
            let others = u64::from_le_bytes(bytes) ^ 0x2020_2020_2020_2020;
            let zeros = !(((others & LOW) + LOW) | others | LOW);
            mask << 8 | (zeros >> 7).wrapping_mul(0x0102_0408_1020_4080) >> 56
        })
    }
}

fn padded(bytes: &[u8]) -> [u8; BLOCK] {
    let mut block = [0; BLOCK];
    block[..bytes.len()].copy_from_slice(bytes);
    block
}

#[inline(always)]
pub(super) fn spell(
    isa: impl Blocks,
    text: &[u8],
    in_word: &mut bool,
    out: &mut [u8],
) -> (usize, usize) {
    let (mut read, mut written) = (0, 0);
    while let Some(room) = out[written..].first_chunk_mut() {
        let (rest, last) = (&text[read..], &mut [0; BLOCK]);
        let block = rest.first_chunk().unwrap_or_else(|| {
            *last = padded(rest);
            last
        });
        let ascii = isa.ascii_len(block).min(rest.len());
        if ascii == BLOCK && rest.get(BLOCK).is_none_or(u8::is_ascii) {
            written += isa.spell(block, BLOCK, in_word, room);
            read += BLOCK;
            continue;
        }
        // A mark that follows could combine with the last letter.
        let len = if ascii == rest.len() { ascii } else { ascii.saturating_sub(1) };
        if len > 0 {
            written += isa.spell(block, len, in_word, room);
        }
        return (read + len, written);
    }
    (read, written)
}

#[inline(always)]
pub(super) fn word_ends(isa: impl Blocks, text: &[u8], offset: u32, out: &mut [u32]) -> usize {
    let ((blocks, rest), mut count) = (text.as_chunks(), 0);
    let (last, mut offsets) = (padded(rest), [offset.wrapping_add(1); 8]);
    for block in blocks.iter().chain([&last]) {
        // Writing some that are not there is cheaper than a branch for each.
        for spaces in isa.spaces(block).to_le_bytes() {
            out[count..count + 8].copy_from_slice(&isa.places(spaces, offsets));
            count += spaces.count_ones() as usize;
            offsets = offsets.map(|it| it.wrapping_add(8));
        }
    }
    count
}

impl Kernel {
    /// Spells out the words of `text` for as long as it is ASCII and `out` has room for a block.
    /// Returns the bytes read and written. The text's last word may be left without its space.
    pub(crate) fn spell(self, text: &[u8], in_word: &mut bool, out: &mut [u8]) -> (usize, usize) {
        match self.0 {
            Isa::Portable => spell(Portable, text, in_word, out),
            // SAFETY: the kernel exists, and a processor with AVX-512 has AVX2.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 | Isa::Avx512 => unsafe { avx2::spell(text, in_word, out) },
            #[cfg(all(target_arch = "aarch64", target_endian = "little", target_feature = "neon"))]
            Isa::Neon(_) => spell(super::neon::Neon, text, in_word, out),
        }
    }

    /// Writes the offset after each space of a text that starts at `offset`, and returns their
    /// number. `out` needs room for 16 more.
    pub(crate) fn word_ends(self, text: &[u8], offset: u32, out: &mut [u32]) -> usize {
        match self.0 {
            Isa::Portable => word_ends(Portable, text, offset, out),
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 | Isa::Avx512 => unsafe { avx2::word_ends(text, offset, out) },
            #[cfg(all(target_arch = "aarch64", target_endian = "little", target_feature = "neon"))]
            Isa::Neon(_) => word_ends(super::neon::Neon, text, offset, out),
        }
    }

    /// Runs plain code with this kernel's instructions, as far as it is inlined.
    #[inline(always)]
    pub(crate) fn run<T>(self, work: impl FnOnce() -> T) -> T {
        match self.0 {
            Isa::Portable => work(),
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 | Isa::Avx512 => unsafe { avx2::run(work) },
            #[cfg(all(target_arch = "aarch64", target_endian = "little", target_feature = "neon"))]
            Isa::Neon(_) => work(),
        }
    }
}
