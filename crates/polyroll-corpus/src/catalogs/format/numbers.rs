//! Numbers of any size and strings of bytes, laid end to end.

use std::ops::Range;

/// Appends a number in LEB128.
#[inline]
pub(super) fn put(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// Appends some bytes after their length.
#[inline]
pub(super) fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

/// Reads those back. Each method returns `None` if the bytes do not have what it asks for.
pub(super) struct Decoder<'a> {
    bytes: &'a [u8],
    pub(super) offset: usize,
}

impl<'a> Decoder<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, offset: 0 }
    }

    pub(super) fn is_done(&self) -> bool {
        self.offset == self.bytes.len()
    }

    #[inline]
    pub(super) fn number<T: TryFrom<u64>>(&mut self) -> Option<T> {
        let mut number = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = *self.bytes.get(self.offset)?;
            (number, self.offset) = (number | u64::from(byte & 0x7f) << shift, self.offset + 1);
            if byte < 0x80 {
                return number.try_into().ok();
            }
        }
        None
    }

    /// Returns where the next string of bytes is.
    #[inline]
    pub(super) fn range(&mut self) -> Option<Range<usize>> {
        let len = self.number::<usize>().filter(|&len| len <= self.bytes.len() - self.offset)?;
        self.offset += len;
        Some(self.offset - len..self.offset)
    }

    pub(super) fn bytes(&mut self) -> Option<&'a [u8]> {
        self.range().map(|range| &self.bytes[range])
    }

    pub(super) fn text(&mut self) -> Option<&'a str> {
        str::from_utf8(self.bytes()?).ok()
    }

    /// Reads a count and so many items. No room is set aside for items that are not there.
    pub(super) fn list<T>(&mut self, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut items = Vec::new();
        for _ in 0..self.number::<u64>()? {
            items.push(item(self)?);
        }
        Some(items)
    }
}
