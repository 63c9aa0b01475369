//! From text back to an encoding and a compression.

use std::io::{self, BufWriter, Write};

use encoding_rs::{Encoder, EncoderResult, Encoding, UTF_16BE, UTF_16LE};

use super::compressor::{Compress, Compressor};
use super::encoding::Charset;
use crate::runtime::{Error, Lanes};

/// Takes UTF-8 in pieces that split no character. It must be finished.
pub struct Sink<'a> {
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
    pub fn new(
        out: &'a mut (dyn Write + Send),
        compress: Compress,
        charset: Charset,
        lanes: &'a Lanes,
    ) -> Result<Self, Error> {
        let mut bytes = BufWriter::with_capacity(1 << 17, Compressor::new(out, compress, lanes)?);
        bytes.write_all(charset.mark)?;
        let target = charset.foreign.map_or(Target::Verbatim, Target::new);
        Ok(Self { target, encoded: Vec::new(), bytes })
    }

    pub fn finish(mut self) -> Result<(), Error> {
        self.encode(b"", true)?;
        Ok(self.bytes.into_inner().map_err(io::IntoInnerError::into_error)?.finish()?)
    }

    fn encode(&mut self, text: &[u8], last: bool) -> Result<(), Error> {
        let utf8 = || str::from_utf8(text).map_err(|error| Error::data(error.to_string()));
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

/// A writer whose errors say what could not be written.
pub(crate) struct Labelled<W> {
    inner: W,
    label: &'static str,
}

impl<W> Labelled<W> {
    pub(crate) fn new(inner: W, label: &'static str) -> Self {
        Self { inner, label }
    }
}

impl<W: Write> Write for Labelled<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.inner.write(bytes).map_err(|error| Error::io(self.label, error).into())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush().map_err(|error| Error::io(self.label, error).into())
    }
}
