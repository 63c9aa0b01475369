//! From text back to the encoding and compression that it came in.

use std::io::{self, BufWriter, Write};

use encoding_rs::{Encoder, EncoderResult, Encoding, UTF_16BE, UTF_16LE};
use flate2::{Crc, write::DeflateEncoder};
use rayon::prelude::*;

use crate::Error;
use crate::input::{Compression, Form};
use crate::parallel::Lanes;

/// Takes UTF-8 in pieces that split no character. It must be finished.
pub(super) struct Sink<'a> {
    target: Target,
    encoded: Vec<u8>,
    bytes: BufWriter<Compressor<'a>>,
}

enum Target {
    Verbatim,
    Wide(fn(u16) -> [u8; 2]),
    Legacy(Encoder),
}

impl Target {
    fn new(encoding: &'static Encoding) -> Self {
        match encoding {
            _ if encoding == UTF_16LE => Self::Wide(u16::to_le_bytes),
            _ if encoding == UTF_16BE => Self::Wide(u16::to_be_bytes),
            _ => Self::Legacy(encoding.new_encoder()),
        }
    }
}

impl<'a> Sink<'a> {
    pub(super) fn new(
        out: &'a mut (dyn Write + Send),
        form: Form,
        lanes: &'a Lanes,
    ) -> io::Result<Self> {
        let compressor = match form.compression {
            None => Compressor::None(out),
            Some(Compression::Gzip) => Compressor::Gzip(Gzip::new(out, lanes)?),
            Some(Compression::Zstd) => {
                let mut encoder = zstd::Encoder::new(out, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                encoder.include_checksum(true)?;
                Compressor::Zstd(encoder)
            }
        };
        let mut bytes = BufWriter::with_capacity(1 << 17, compressor);
        bytes.write_all(form.charset.mark)?;
        let target = form.charset.foreign.map_or(Target::Verbatim, Target::new);
        Ok(Self { target, encoded: Vec::new(), bytes })
    }

    pub(super) fn finish(mut self) -> Result<(), Error> {
        self.encode(b"", true)?;
        match self.bytes.into_inner().map_err(io::IntoInnerError::into_error)? {
            Compressor::None(_) => Ok(()),
            Compressor::Gzip(gzip) => Ok(gzip.finish()?),
            Compressor::Zstd(zstd) => Ok(zstd.finish().map(drop)?),
        }
    }

    fn encode(&mut self, text: &[u8], last: bool) -> Result<(), Error> {
        let utf8 = || str::from_utf8(text).map_err(Error::data);
        self.encoded.clear();
        let encoded = match &mut self.target {
            Target::Verbatim => text,
            Target::Wide(order) => {
                self.encoded.try_reserve(2 * text.len())?;
                self.encoded.extend(utf8()?.encode_utf16().flat_map(*order));
                &self.encoded
            }
            Target::Legacy(encoder) => {
                let most = encoder.max_buffer_length_from_utf8_without_replacement(text.len());
                self.encoded.try_reserve(most.unwrap_or(usize::MAX))?;
                let (result, _) = encoder.encode_from_utf8_to_vec_without_replacement(
                    utf8()?,
                    &mut self.encoded,
                    last,
                );
                if let EncoderResult::Unmappable(character) = result {
                    return Err(Error::data(format_args!(
                        "{character:?} cannot be written back in {}: convert the file to UTF-8",
                        encoder.encoding().name()
                    )));
                }
                &self.encoded
            }
        };
        Ok(self.bytes.write_all(encoded)?)
    }
}

impl Write for Sink<'_> {
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        self.encode(text, false)?;
        Ok(text.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Each makes a single member or frame, since some readers stop silently after the first.
enum Compressor<'a> {
    None(&'a mut (dyn Write + Send)),
    Gzip(Gzip<'a>),
    Zstd(zstd::Encoder<'static, &'a mut (dyn Write + Send)>),
}

impl Write for Compressor<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::None(out) => out.write(bytes),
            Self::Gzip(gzip) => gzip.write(bytes),
            Self::Zstd(zstd) => zstd.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Compresses blocks in parallel. Each ends on a byte boundary, so they join into one stream.
struct Gzip<'a> {
    out: &'a mut (dyn Write + Send),
    lanes: &'a Lanes,
    waiting: Vec<u8>,
    crc: Crc,
}

impl<'a> Gzip<'a> {
    /// Large enough that starting afresh costs well under 1% of the size.
    const BLOCK: usize = 1 << 20;

    fn new(out: &'a mut (dyn Write + Send), lanes: &'a Lanes) -> io::Result<Self> {
        // Deflate, with no name and no time.
        out.write_all(b"\x1f\x8b\x08\0\0\0\0\0\0\xff")?;
        Ok(Self { out, lanes, waiting: Vec::new(), crc: Crc::new() })
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = bytes.len().min(Self::BLOCK - self.waiting.len() % Self::BLOCK);
        self.waiting.extend_from_slice(&bytes[..count]);
        let len = self.waiting.len();
        if len.is_multiple_of(Self::BLOCK) && len >= 4 * self.lanes.width() * Self::BLOCK {
            self.compress()?;
        }
        Ok(count)
    }

    fn compress(&mut self) -> io::Result<()> {
        let blocks = self.waiting.par_chunks(Self::BLOCK).with_max_len(1).map(|block| {
            let mut encoder = DeflateEncoder::new(Vec::new(), flate2::Compression::default());
            encoder.write_all(block).and_then(|()| encoder.flush())?;
            Ok(std::mem::take(encoder.get_mut()))
        });
        for block in blocks.collect::<io::Result<Vec<_>>>()? {
            self.out.write_all(&block)?;
        }
        self.crc.update(&self.waiting);
        self.waiting.clear();
        Ok(())
    }

    fn finish(mut self) -> io::Result<()> {
        self.compress()?;
        let (sum, len) = (self.crc.sum().to_le_bytes(), self.crc.amount().to_le_bytes());
        let empty_last_block = [3, 0];
        self.out.write_all(&[&empty_last_block[..], &sum, &len].concat())
    }
}
