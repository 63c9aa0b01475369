//! Numbers below 2^40 in a stream of bits, the lowest bit of each byte first.
//!
//! The code of *order* k for a number n is Exp-Golomb's: with w = ⌊log2(n + 2^k)⌋, it is w − k zeros, a
//! one, and the w lower bits of n + 2^k.

/// No number has more bits below its highest.
const WIDEST: u32 = 41;

#[inline(always)]
fn width(number: u64, order: u32) -> u32 {
    (number + (1 << order)).ilog2()
}

/// Returns the bits of a number's code.
#[inline(always)]
pub(super) fn code_len(number: u64, order: u32) -> usize {
    (2 * width(number, order) + 1 - order) as usize
}

pub(super) struct BitWriter {
    /// With room for a whole word after the last bit.
    bytes: Vec<u8>,
    /// The bits that have been written.
    pub len: usize,
    /// Those of them that do not fill a byte yet.
    partial: u64,
}

impl BitWriter {
    /// Returns a writer with room for so many bytes.
    pub(super) fn new(room: usize) -> Self {
        Self { bytes: vec![0; room + 8], len: 0, partial: 0 }
    }

    /// Writes a number in `count` bits, which are at most 56.
    #[inline(always)]
    pub(super) fn put(&mut self, number: u64, count: u32) {
        let (start, used) = (self.len / 8, self.len as u32 % 8);
        let word = self.partial | number << used;
        self.bytes[start..start + 8].copy_from_slice(&word.to_le_bytes());
        (self.partial, self.len) = (word >> ((used + count) / 8 * 8), self.len + count as usize);
    }

    #[inline(always)]
    pub(super) fn put_code(&mut self, number: u64, order: u32) {
        let width = width(number, order);
        self.put(1 << (width - order), width - order + 1);
        self.put(number + (1 << order) - (1 << width), width);
    }

    /// Returns all that was written, and starts afresh.
    pub(super) fn take(&mut self) -> &[u8] {
        self.partial = 0;
        &self.bytes[..std::mem::take(&mut self.len).div_ceil(8)]
    }
}

/// Beyond its bytes it reads zeros.
pub(super) struct BitReader<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl<'a> BitReader<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0 }
    }

    /// Returns at least the next 57 bits.
    #[inline(always)]
    fn peek(&self) -> u64 {
        let rest = self.bytes.get(self.position / 8..).unwrap_or_default();
        let word = match rest.first_chunk() {
            Some(&word) => u64::from_le_bytes(word),
            None => rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
        };
        word >> (self.position % 8)
    }

    #[inline(always)]
    pub(super) fn get(&mut self, count: u32) -> u64 {
        let number = self.peek() & ((1 << count) - 1);
        self.position += count as usize;
        number
    }

    /// Returns `None` if the code is too long to be one.
    #[inline(always)]
    pub(super) fn get_code(&mut self, order: u32) -> Option<u64> {
        let zeros = self.peek().trailing_zeros();
        let width = Some(zeros + order).filter(|&width| width <= WIDEST)?;
        self.position += zeros as usize + 1;
        Some(self.get(width) + (1 << width) - (1 << order))
    }
}
