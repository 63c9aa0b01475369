//! A record in a bucket of [`equal`](super::equal), as bytes.
//!
//! Keys are short and many, so a member is written straight into its bucket, with each number in as
//! few bytes as it needs. Going through serde took a fifth of the time on URLs.

use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::runtime::Numbers;

use super::findings::Identified;

pub(super) struct Member<'a> {
    pub(super) content: &'a [u8],
    pub(super) own: Identified<'a>,
    /// Of its text.
    pub(super) bytes: u64,
    /// Its value of the field that `--keep` names.
    pub(super) key: Option<&'a [u8]>,
}

impl<'a> Member<'a> {
    /// Returns at least the number of bytes that [`write`](Self::write) appends.
    pub(super) fn most_len(&self) -> usize {
        6 * MOST_NUMBER_LEN
            + self.content.len()
            + self.own.id.len()
            + self.key.map_or(0, <[u8]>::len)
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let Identified { record: RecordId { file, record }, id } = self.own;
        let key_len = self.key.map_or(0, |key| key.len() as u64 + 1);
        write_number(self.content.len() as u64, out);
        out.extend_from_slice(self.content);
        for number in [file as u64, record, self.bytes, id.len() as u64, key_len] {
            write_number(number, out);
        }
        for bytes in [id, self.key.unwrap_or_default()].into_iter().filter(|it| !it.is_empty()) {
            out.extend_from_slice(bytes);
        }
    }

    /// Takes a member off the front of some bytes.
    #[inline(always)]
    pub(super) fn read(rest: &mut Numbers<'a>) -> Self {
        let len = read_number(rest);
        let content = rest.bytes(len as usize);
        let record = RecordId::new(read_number(rest) as usize, read_number(rest));
        let (bytes, id_len, key_len) = (read_number(rest), read_number(rest), read_number(rest));
        let own = Identified { record, id: rest.bytes(id_len as usize) };
        Self { content, own, bytes, key: key_len.checked_sub(1).map(|it| rest.bytes(it as usize)) }
    }
}

const MOST_NUMBER_LEN: usize = u64::BITS.div_ceil(7) as usize;

/// Writes seven bits to a byte, the lowest first. The top bit of a byte says that another follows.
#[inline(always)]
fn write_number(mut number: u64, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline(always)]
fn read_number(rest: &mut Numbers) -> u64 {
    let (mut number, mut shift) = (0, 0);
    loop {
        let [byte] = rest.array();
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return number;
        }
        shift += 7;
    }
}
