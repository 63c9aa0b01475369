//! Compresses an output.

use std::io::{self, Write};
use std::path::Path;
use std::str::FromStr;

use zstd::stream::raw::CParameter;

use super::Compression;
use super::gzip::{Gzip, Members};
use crate::runtime::{Error, Lanes};

/// A compression for outputs. `FromStr` takes `none`, `gzip[:LEVEL]` or `zstd[:LEVEL]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Compress {
    kind: Option<Compression>,
    level: u32,
    /// Whether it is an input's, which nobody has asked for by name.
    is_inherited: bool,
    members: Members,
    /// Whether the output is known to be too short to be worth threads of zstd's own.
    is_short: bool,
}

impl Compress {
    /// Returns a compression at the level that its own program uses by default.
    pub(crate) fn like(kind: Option<Compression>) -> Self {
        let level = match kind {
            None => 0,
            Some(Compression::Gzip | Compression::Xz) => 6,
            Some(Compression::Zstd) => 3,
            Some(Compression::Bzip2) => 9,
        };
        Self { kind, level, is_inherited: true, members: Members::One, is_short: false }
    }

    /// Returns the compression of a file with this name, at the default level.
    pub(crate) fn like_file(kind: Option<Compression>, path: &Path) -> Self {
        let is_bgzf = path.extension().is_some_and(|it| it.eq_ignore_ascii_case("bgz"));
        Self { members: if is_bgzf { Members::Bgzf } else { Members::One }, ..Self::like(kind) }
    }

    /// Has gzip make a member of each record, if the text `is_warc`.
    pub(crate) fn by_warc_record(self, is_warc: bool) -> Self {
        let applies = is_warc && self.members == Members::One;
        Self { members: if applies { Members::WarcRecords } else { self.members }, ..self }
    }

    /// Returns it as `FromStr` takes it.
    #[doc(hidden)]
    pub fn label(self) -> String {
        match self.kind {
            None => "none".into(),
            Some(kind) => format!("{kind:?}:{}", self.level).to_lowercase(),
        }
    }

    /// Takes the bytes of text in the input. Starting a thread for each of many short outputs, and
    /// waiting for it, leaves cores idle.
    pub(crate) fn for_input(self, bytes: u64) -> Self {
        Self { is_short: bytes <= 16 << 20, ..self }
    }

    /// Returns the end of an output's name.
    pub(crate) fn suffix(self) -> &'static str {
        match self.kind {
            None => "",
            Some(Compression::Gzip) => ".gz",
            Some(Compression::Zstd) => ".zst",
            Some(Compression::Xz) => ".xz",
            Some(Compression::Bzip2) => ".bz2",
        }
    }

    /// Returns about the bytes that an encoder takes, where that is more than a lane has anyway.
    pub(crate) fn encoder_size(self) -> u64 {
        let mebibytes = match (self.kind, self.level) {
            (Some(Compression::Xz), _) => 94,
            (Some(Compression::Zstd), 9..=11) => 26,
            (Some(Compression::Zstd), 12..=14) => 54,
            (Some(Compression::Zstd), 15..=19) => 92,
            (Some(Compression::Zstd), level @ 20..) => 210 << (level - 20),
            _ => 0,
        };
        mebibytes << 20
    }
}

impl FromStr for Compress {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (name, level) = text.split_once(':').map_or((text, None), |it| (it.0, Some(it.1)));
        let (kind, most) = match (name, level) {
            ("none", None) => (None, 0),
            ("gzip", _) => (Some(Compression::Gzip), 9),
            ("zstd", _) => (Some(Compression::Zstd), 22),
            _ => {
                let choices = "use none, gzip[:LEVEL] or zstd[:LEVEL]";
                return Err(Error::usage(format!("unknown compression {text:?}: {choices}")));
            }
        };
        let named = Self { is_inherited: false, ..Self::like(kind) };
        match level.map(str::parse) {
            None => Ok(named),
            Some(Ok(level)) if (1..=most).contains(&level) => Ok(Self { level, ..named }),
            Some(_) => Err(Error::usage(format!("the level of {name} is from 1 to {most}"))),
        }
    }
}

type Out<'a> = &'a mut (dyn Write + Send);

/// Each makes a single frame or stream, since some readers stop silently after the first. Gzip does
/// as its [`Members`] say.
pub(super) enum Compressor<'a> {
    None(Out<'a>),
    Gzip(Gzip<'a>),
    Zstd(Zstd<'a>),
    Xz(liblzma::write::XzEncoder<Out<'a>>),
    Bzip2(bzip2::write::BzEncoder<Out<'a>>),
}

impl<'a> Compressor<'a> {
    pub(super) fn new(out: Out<'a>, compress: Compress, lanes: &'a Lanes) -> io::Result<Self> {
        let level = compress.level;
        Ok(match compress.kind {
            None => Self::None(out),
            Some(Compression::Gzip) => {
                let gzip = Gzip::new(out, level, compress.members, lanes)?;
                Self::Gzip(if compress.is_inherited { gzip.quicker() } else { gzip })
            }
            Some(Compression::Zstd) => Self::Zstd(Zstd::new(out, compress, lanes)?),
            Some(Compression::Xz) => {
                let stream =
                    liblzma::stream::Stream::new_easy_encoder(level, liblzma::stream::Check::Crc64)
                        .map_err(|_| Error::out_of_memory())?;
                Self::Xz(liblzma::write::XzEncoder::new_stream(out, stream))
            }
            Some(Compression::Bzip2) => {
                Self::Bzip2(bzip2::write::BzEncoder::new(out, bzip2::Compression::new(level)))
            }
        })
    }

    pub(super) fn finish(self) -> io::Result<()> {
        match self {
            Self::None(_) => Ok(()),
            Self::Gzip(gzip) => gzip.finish(),
            Self::Zstd(zstd) => zstd.finish(),
            Self::Xz(xz) => xz.finish().map(drop),
            Self::Bzip2(bzip2) => bzip2.finish().map(drop),
        }
    }
}

impl Write for Compressor<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::None(out) => out.write(bytes),
            Self::Gzip(gzip) => gzip.write(bytes),
            Self::Zstd(zstd) => zstd.write(bytes),
            Self::Xz(xz) => xz.write(bytes),
            Self::Bzip2(bzip2) => bzip2.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Has zstd's own threads compress a long output at a quick level. Which outputs those are depends
/// on their length and their input's alone, and the bytes do not depend on the number of threads.
pub(super) struct Zstd<'a> {
    encoder: zstd::Encoder<'static, Out<'a>>,
    lanes: &'a Lanes,
    /// The start of the output, until it is known to be long.
    waiting: Option<Vec<u8>>,
}

impl<'a> Zstd<'a> {
    /// What one thread takes at a time. It holds that much twice, and its tables.
    const BLOCK: usize = 2 << 20;

    fn new(out: Out<'a>, compress: Compress, lanes: &'a Lanes) -> io::Result<Self> {
        let Compress { level, is_short, .. } = compress;
        let mut encoder = zstd::Encoder::new(out, level as i32)?;
        encoder.include_checksum(true)?;
        // At the higher levels each thread would need tens of megabytes.
        Ok(Self { encoder, lanes, waiting: (level <= 8 && !is_short).then(Vec::new) })
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.waiting.take() {
            Some(mut start) if start.len() + bytes.len() <= Self::BLOCK => {
                start.extend_from_slice(bytes);
                self.waiting = Some(start);
                return Ok(bytes.len());
            }
            Some(start) => {
                self.encoder.multithread(self.lanes.allowance().threads as u32)?;
                self.encoder.set_parameter(CParameter::JobSize(Self::BLOCK as u32))?;
                self.encoder.write_all(&start)?;
            }
            None => {}
        }
        self.encoder.write(bytes)
    }

    fn finish(mut self) -> io::Result<()> {
        self.encoder.write_all(&self.waiting.unwrap_or_default())?;
        self.encoder.finish().map(drop)
    }
}
