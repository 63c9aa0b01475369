//! Writes gzip on several threads. The bytes do not depend on the number of threads.

use std::io::{self, Write};
use std::ops::Range;

use flate2::write::{DeflateEncoder, ZlibEncoder};
use flate2::{Compress, Compression, Crc};
use rayon::prelude::*;

use super::warc::{self, Frame};
use crate::runtime::Lanes;

/// What one thread takes at a time. Starting afresh after so much costs well under 1% of the size.
const BLOCK: usize = 1 << 20;

/// How far back deflate can refer.
const WINDOW: usize = 32 << 10;

/// It tries a quarter as many earlier matches as level 6. Blocks that refer to the text before
/// them win back most of the size that this costs.
const QUICKER_LEVEL: u32 = 5;

/// A member's header: deflate, with no name and no time.
const HEADER: &[u8] = b"\x1f\x8b\x08\0\0\0\0\0\0\xff";

/// BGZF's header has the extra field `BC`, whose two bytes follow: the member's size less one.
const BGZF_HEADER: &[u8] = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0";

/// The text in a member of BGZF. Stored as it is, it still fits a member's 64 KiB.
const BGZF_TEXT: usize = 0xff00;

/// A last block of deflate that is empty.
const END_OF_STREAM: [u8; 2] = [3, 0];

/// How a text is divided among the members of gzip.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Members {
    /// Some readers stop silently after the first.
    One,
    /// Small members that give their sizes, as the SAM specification has them.
    Bgzf,
    /// A member for each record of WARC, so that a reader can start at any.
    WarcRecords,
}

pub(super) struct Gzip<'a> {
    out: &'a mut (dyn Write + Send),
    level: Compression,
    members: Members,
    lanes: &'a Lanes,
    waiting: Vec<u8>,
    /// The end of the text that has been written, if a block may refer to the text before it.
    history: Option<Vec<u8>>,
    /// Of all the text, if that is one member.
    crc: Crc,
}

fn trailer(crc: &Crc) -> impl Iterator<Item = u8> + use<> {
    [crc.sum(), crc.amount()].into_iter().flat_map(u32::to_le_bytes)
}

/// Returns the end of a text that deflate can refer to from what follows.
fn window(text: &[u8]) -> &[u8] {
    &text[text.len().saturating_sub(WINDOW)..]
}

impl<'a> Gzip<'a> {
    pub(super) fn new(
        out: &'a mut (dyn Write + Send),
        level: u32,
        members: Members,
        lanes: &'a Lanes,
    ) -> io::Result<Self> {
        if members == Members::One {
            out.write_all(HEADER)?;
        }
        let level = Compression::new(level);
        Ok(Self { out, level, members, lanes, waiting: Vec::new(), history: None, crc: Crc::new() })
    }

    /// Writes one member at about the size of level 6, in less time. Small members have no text
    /// before them to make up for a lower level, so they keep theirs.
    pub(super) fn quicker(self) -> Self {
        match self.members {
            Members::One => {
                Self { level: Compression::new(QUICKER_LEVEL), history: Some(Vec::new()), ..self }
            }
            _ => self,
        }
    }

    pub(super) fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = bytes.len().min(BLOCK - self.waiting.len() % BLOCK);
        self.waiting.extend_from_slice(&bytes[..count]);
        let len = self.waiting.len();
        if len.is_multiple_of(BLOCK) && len >= 4 * self.lanes.allowance().threads * BLOCK {
            match self.members {
                Members::One => self.write_blocks()?,
                _ => self.write_members(false)?,
            }
        }
        Ok(count)
    }

    pub(super) fn finish(mut self) -> io::Result<()> {
        if self.members == Members::One {
            self.write_blocks()?;
            let end = Vec::from_iter(END_OF_STREAM.into_iter().chain(trailer(&self.crc)));
            return self.out.write_all(&end);
        }
        // An empty member marks the end of BGZF. For WARC it keeps a file without records valid.
        let needs_empty_member = self.members == Members::Bgzf || self.waiting.is_empty();
        self.write_members(true)?;
        let mut end = Vec::new();
        if needs_empty_member {
            append_member(&[], &END_OF_STREAM, self.members, &mut end);
        }
        self.out.write_all(&end)
    }

    /// Writes what is waiting as a part of the one member. Each block ends on a byte boundary, so
    /// that they join into one stream.
    fn write_blocks(&mut self) -> io::Result<()> {
        let Self { waiting, history, level, .. } = &*self;
        let blocks = waiting.par_chunks(BLOCK).enumerate().with_max_len(1).map(|(index, block)| {
            let mut deflate = Compress::new(*level, false);
            if let Some(history) = history {
                let before = if index == 0 { history } else { window(&waiting[..index * BLOCK]) };
                deflate.set_dictionary(before)?;
            }
            // Only this encoder takes a prepared state, and that state writes no zlib header.
            let mut encoder = ZlibEncoder::new_with_compress(Vec::new(), deflate);
            encoder.write_all(block).and_then(|()| encoder.flush())?;
            let mut crc = Crc::new();
            crc.update(block);
            Ok((std::mem::take(encoder.get_mut()), crc))
        });
        for (block, crc) in blocks.collect::<io::Result<Vec<_>>>()? {
            self.out.write_all(&block)?;
            self.crc.combine(&crc);
        }
        if let Some(history) = &mut self.history {
            *history = window(&self.waiting).to_vec();
        }
        self.waiting.clear();
        Ok(())
    }

    /// Writes the members that are whole, which are all if the text has `ended`.
    fn write_members(&mut self, ended: bool) -> io::Result<()> {
        let (mut members, mut end) = (Vec::new(), 0);
        while end < self.waiting.len()
            && let Some(len) = self.member_len(&self.waiting[end..], ended)
        {
            members.push(end..end + len);
            end += len;
        }
        let groups = members.par_chunk_by(|a, b| a.start / BLOCK == b.start / BLOCK);
        let (text, level, kind) = (&self.waiting, self.level, self.members);
        let groups = groups.map(|group| compress(text, group, level, kind));
        for group in groups.collect::<io::Result<Vec<_>>>()? {
            self.out.write_all(&group)?;
        }
        self.waiting.drain(..end);
        Ok(())
    }

    /// Returns the length of the first member's text, unless it takes more text to tell.
    fn member_len(&self, text: &[u8], ended: bool) -> Option<usize> {
        let up_to = |len: usize| (text.len() >= len).then_some(len);
        let start = warc::line_ends(text);
        let len = match self.members {
            Members::Bgzf => up_to(BGZF_TEXT),
            _ => match Frame::read(&text[start..]) {
                Ok(frame) => {
                    frame.and_then(|it| Some(start + it.record_len(&text[start..], ended)?))
                }
                // In UTF-16 no record is found.
                Err(_) => up_to(BLOCK),
            },
        };
        len.or(ended.then_some(text.len()))
    }
}

/// Returns these ranges of a text as a member each.
fn compress(
    text: &[u8],
    ranges: &[Range<usize>],
    level: Compression,
    members: Members,
) -> io::Result<Vec<u8>> {
    // Making an encoder takes longer than compressing a short record.
    let (mut encoder, mut out) = (DeflateEncoder::new(Vec::new(), level), Vec::new());
    for text in ranges.iter().map(|range| &text[range.clone()]) {
        encoder.write_all(text)?;
        let mut deflated = encoder.reset(Vec::new())?;
        if members == Members::Bgzf && deflated.len() > BGZF_TEXT {
            let len = text.len() as u16;
            let last_stored_block = [1];
            deflated =
                [&last_stored_block[..], &len.to_le_bytes(), &(!len).to_le_bytes(), text].concat();
        }
        append_member(text, &deflated, members, &mut out);
    }
    Ok(out)
}

fn append_member(text: &[u8], deflated: &[u8], members: Members, out: &mut Vec<u8>) {
    if members == Members::Bgzf {
        let size = BGZF_HEADER.len() + 2 + deflated.len() + 8;
        out.extend(BGZF_HEADER.iter().chain(&((size - 1) as u16).to_le_bytes()));
    } else {
        out.extend_from_slice(HEADER);
    }
    out.extend_from_slice(deflated);
    let mut crc = Crc::new();
    crc.update(text);
    out.extend(trailer(&crc));
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;
    use crate::runtime::Budget;

    #[test]
    fn blocks_that_refer_back_give_one_sound_member_on_any_number_of_threads() {
        // Noise with a period that fits the window, which a block that starts afresh must store.
        let mut rng = fastrand::Rng::with_seed(1);
        let period = Vec::from_iter((0..20_000).map(|_| rng.u8(..)));
        for len in [0, 100, 4 * BLOCK, 5 * BLOCK + 7] {
            let text = Vec::from_iter(period.iter().copied().cycle().take(len));
            let compress = |is_quicker| {
                let (mut out, lanes) = (Vec::new(), Lanes::new(Budget(1 << 30)));
                let mut gzip = Gzip::new(&mut out, QUICKER_LEVEL, Members::One, &lanes).unwrap();
                if is_quicker {
                    gzip = gzip.quicker();
                }
                let mut rest = &text[..];
                while !rest.is_empty() {
                    rest = &rest[gzip.write(rest).unwrap()..];
                }
                gzip.finish().unwrap();
                out
            };
            let [one, three] = [1, 3].map(|threads| {
                let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
                pool.install(|| compress(true))
            });
            let mut read = Vec::new();
            flate2::read::GzDecoder::new(&one[..]).read_to_end(&mut read).unwrap();
            assert!(one == three && read == text, "{len} bytes");
            let spared = (len / BLOCK).saturating_sub(1) * period.len() / 2;
            assert!(one.len() + spared <= compress(false).len(), "{len} bytes");
        }
    }
}
