//! Gzip and zstd, recognised by content.

use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::GzDecoder;

use super::peek::Peek;
use crate::Error;

/// The most bytes of leading skippable frames that are read in search of a zstd frame. Printable
/// text that starts like such a frame claims far more.
const MAX_SKIPPED: usize = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Compression {
    Gzip,
    Zstd,
}

impl Compression {
    /// A header that is cut short counts, so that it is reported and not taken for text.
    pub(super) fn detect(head: &mut Peek<impl Read>) -> io::Result<Option<Self>> {
        if head.has(0, b"\x1f\x8b")? {
            let deflate = head.byte(2)?.is_none_or(|method| method == 8);
            let valid = deflate && head.byte(3)?.is_none_or(|flags| flags & 0xe0 == 0);
            return Ok(valid.then_some(Self::Gzip));
        }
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
                return Ok(Some(Self::Zstd));
            }
        }
        let valid = head.has(at, b"\x28\xb5\x2f\xfd")?
            && head.byte(at + 4)?.is_none_or(|descriptor| descriptor & 8 == 0);
        Ok(valid.then_some(Self::Zstd))
    }

    pub(super) fn reader<'a>(self, raw: impl Read + Send + 'a) -> io::Result<impl Read + Send> {
        let raw = BufReader::with_capacity(1 << 16, raw);
        let inner: Box<dyn Read + Send + 'a> = match self {
            Self::Gzip => Box::new(Members(Some(GzDecoder::new(raw)))),
            Self::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(raw)?;
                // Large public corpora are made with `zstd --long=31`.
                decoder.window_log_max(if usize::BITS < 64 { 30 } else { 31 })?;
                Box::new(decoder)
            }
        };
        Ok(Explained { inner, name: if self == Self::Gzip { "gzip" } else { "zstd" } })
    }
}

/// Reads gzip members one after another, and like `gzip` allows zeros after them.
struct Members<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Read for Members<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let count = member.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }
            let rest = member.get_mut().fill_buf()?;
            match rest.iter().take_while(|&&byte| byte == 0).count() {
                _ if rest.is_empty() => self.0 = None,
                0 => self.0 = self.0.take().map(|member| GzDecoder::new(member.into_inner())),
                zeros => member.get_mut().consume(zeros),
            }
        }
        Ok(0)
    }
}

/// Puts a decoder's complaints in plain words.
struct Explained<R> {
    inner: R,
    name: &'static str,
}

impl<R: Read> Read for Explained<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let name = self.name;
        self.inner.read(buffer).map_err(|error| match error.kind() {
            _ if error.raw_os_error().is_some() => error,
            io::ErrorKind::UnexpectedEof => {
                Error::data(format_args!("the {name} data is truncated")).into()
            }
            _ => Error::data(format_args!("cannot decompress the {name} data: {error}")).into(),
        })
    }
}
