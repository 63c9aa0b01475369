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

/// Where a reader is in some bytes, counted in bits. Beyond them it reads zeros.
#[derive(Clone, Copy, Default)]
pub(super) struct BitPosition(pub usize);

/// A peek gives at least so many bits.
const PEEKED: u32 = 57;

#[inline(always)]
fn lowest(word: u64, count: u32) -> u64 {
    word & ((1 << count) - 1)
}

impl BitPosition {
    #[inline(always)]
    fn peek(self, bytes: &[u8]) -> u64 {
        let rest = bytes.get(self.0 / 8..).unwrap_or_default();
        let word = match rest.first_chunk() {
            Some(&word) => u64::from_le_bytes(word),
            None => rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
        };
        word >> (self.0 % 8)
    }

    /// Reads a number of `count` bits.
    #[inline(always)]
    pub(super) fn number(&mut self, bytes: &[u8], count: u32) -> u64 {
        let number = lowest(self.peek(bytes), count);
        self.0 += count as usize;
        number
    }

    /// Returns `None` if the code is too long to be one.
    #[inline(always)]
    pub(super) fn code(&mut self, bytes: &[u8], order: u32) -> Option<u64> {
        self.code_in(self.peek(bytes), bytes, order)
    }

    /// Reads a bit, and a code whose order that bit chooses.
    #[inline(always)]
    pub(super) fn flagged_code(&mut self, bytes: &[u8], orders: [u32; 2]) -> Option<(bool, u64)> {
        let word = self.peek(bytes);
        self.0 += 1;
        Some((word & 1 == 1, self.code_in(word >> 1, bytes, orders[word as usize & 1])?))
    }

    /// Takes the bits that have been peeked, less one at most.
    #[inline(always)]
    fn code_in(&mut self, word: u64, bytes: &[u8], order: u32) -> Option<u64> {
        let zeros = word.trailing_zeros();
        let width = Some(zeros + order).filter(|&width| width <= WIDEST)?;
        self.0 += zeros as usize + 1;
        let rest = if zeros + 1 + width < PEEKED { word >> (zeros + 1) } else { self.peek(bytes) };
        self.0 += width as usize;
        Some(lowest(rest, width) + (1 << width) - (1 << order))
    }
}
