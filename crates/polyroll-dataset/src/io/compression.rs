//! Gzip, zstd, xz and bzip2, recognised by content.

use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::GzDecoder;

use super::peek::Peek;
use crate::runtime::Error;

/// The ends of names that say that a file is compressed.
const SUFFIXES: [&str; 7] = [".gz", ".gzip", ".bgz", ".zst", ".zstd", ".xz", ".bz2"];

/// Returns a file's name without the suffix of a compression, in any letter case.
pub(crate) fn without_compression(name: &[u8]) -> &[u8] {
    let strip = |suffix: &&str| {
        let (stem, end) = name.split_at(name.len().checked_sub(suffix.len())?);
        end.eq_ignore_ascii_case(suffix.as_bytes()).then_some(stem)
    };
    SUFFIXES.iter().find_map(strip).unwrap_or(name)
}

/// The most bytes of leading skippable frames that are read in search of a zstd frame. Printable
/// text that starts like such a frame claims far more.
const MAX_SKIPPED: usize = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Zstd,
    Xz,
    Bzip2,
}

impl Compression {
    /// A header that is cut short counts, so that it is reported and not taken for text.
    pub(super) fn detect(head: &mut Peek<impl Read>) -> io::Result<Option<Self>> {
        if head.has(0, b"\x1f\x8b")? {
            let deflate = head.byte(2)?.is_none_or(|method| method == 8);
            let valid = deflate && head.byte(3)?.is_none_or(|flags| flags & 0xe0 == 0);
            return Ok(valid.then_some(Self::Gzip));
        }
        if head.has(0, b"\xfd7zXZ\0")? {
            return Ok(Some(Self::Xz));
        }
        // The mark of a block, or of the end, follows the size of the blocks.
        if head.has(0, b"BZh")?
            && head.byte(3)?.is_some_and(|size| (b'1'..=b'9').contains(&size))
            && (head.has(4, b"1AY&SY")? || head.has(4, b"\x17rE8P\x90")?)
        {
            return Ok(Some(Self::Bzip2));
        }
        Ok(zstd_frame(head)?.map(|_| Self::Zstd))
    }

    /// Returns about the bytes that a decoder takes, by the header of the first frame or block.
    pub(super) fn decoder_size(self, head: &mut Peek<impl Read>) -> io::Result<u64> {
        let start = if self == Self::Zstd { zstd_frame(head)?.unwrap_or(0) } else { 0 };
        let bytes = (start..start + 64).map(|at| Ok(head.byte(at)?.unwrap_or(0)));
        let bytes = bytes.collect::<io::Result<Vec<_>>>()?;
        Ok(match self {
            Self::Gzip => 1 << 16,
            Self::Bzip2 => 4 << 20,
            Self::Zstd => {
                let content = zstd::zstd_safe::get_frame_content_size(&bytes).ok().flatten();
                // A frame of one segment has no window but its content.
                let window = (8 + u64::from(bytes[5] & 7)) << (7 + (bytes[5] >> 3));
                let window = (bytes[4] & 0x20 == 0).then_some(window);
                content.into_iter().chain(window).min().unwrap_or(0)
            }
            // The filter LZMA2 has the number 0x21 and one byte, which gives its dictionary's size.
            Self::Xz => match bytes[14..].windows(3).find(|it| it.starts_with(b"\x21\x01")) {
                Some(&[_, _, size @ ..=40]) => (2 | u64::from(size & 1)) << (size / 2 + 11),
                _ => 0,
            },
        })
    }

    pub(super) fn reader<'a>(self, raw: impl Read + Send + 'a) -> io::Result<impl Read + Send> {
        let raw = BufReader::with_capacity(1 << 16, raw);
        let inner: Box<dyn Read + Send + 'a> = match self {
            Self::Gzip => Box::new(Members(Some(GzDecoder::new(Box::new(raw))))),
            Self::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(raw)?;
                // Large public corpora are made with `zstd --long=31`.
                decoder.window_log_max(if usize::BITS < 64 { 30 } else { 31 })?;
                Box::new(decoder)
            }
            Self::Xz => Box::new(liblzma::bufread::XzDecoder::new_multi_decoder(raw)),
            Self::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(raw)),
        };
        let name = match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
            Self::Xz => "xz",
            Self::Bzip2 => "bzip2",
        };
        Ok(Explained { inner, name })
    }
}

/// Returns where the first zstd frame starts, after any skippable ones.
fn zstd_frame(head: &mut Peek<impl Read>) -> io::Result<Option<usize>> {
    let mut at = 0;
    while head.byte(at)?.is_some_and(|byte| byte >> 4 == 5) && head.has(at + 1, b"*M\x18")? {
        let mut size = [0; 4];
        for (offset, byte) in (at + 4..).zip(&mut size) {
            *byte = head.byte(offset)?.unwrap_or(0);
        }
        at = (at + 8).saturating_add(u32::from_le_bytes(size) as usize);
        if at > MAX_SKIPPED || head.byte(at - 1)?.is_none() {
            return Ok(None);
        }
        if head.byte(at)?.is_none() {
            return Ok(Some(at));
        }
    }
    let valid = head.has(at, b"\x28\xb5\x2f\xfd")?
        && head.byte(at + 4)?.is_none_or(|descriptor| descriptor & 8 == 0);
    Ok(valid.then_some(at))
}

/// Reads gzip members one after another, and like `gzip` allows zeros after them.
struct Members<'a>(Option<GzDecoder<Box<dyn BufRead + Send + 'a>>>);

impl Read for Members<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let count = member.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }
            let rest = member.get_mut().fill_buf()?;
            match rest.iter().take_while(|&&byte| byte == 0).count() {
                _ if rest.is_empty() => self.0 = None,
                // WARC has a member for each record, and a new decoder costs more than a reset.
                0 => {
                    let raw = std::mem::replace(member.get_mut(), Box::new(io::empty()));
                    member.reset(raw);
                }
                zeros => member.get_mut().consume(zeros),
            }
        }
        Ok(0)
    }
}

/// Puts a decoder's errors in plain words.
struct Explained<R> {
    inner: R,
    name: &'static str,
}

impl<R: Read> Read for Explained<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let name = self.name;
        self.inner.read(buffer).map_err(|error| match error.kind() {
            // These come from below the decoder.
            _ if error.raw_os_error().is_some() => error,
            _ if error.get_ref().is_some_and(|cause| cause.is::<Error>()) => error,
            io::ErrorKind::UnexpectedEof => {
                Error::data(format_args!("the {name} data is truncated")).into()
            }
            _ => Error::data(format_args!("cannot decompress the {name} data: {error}")).into(),
        })
    }
}
