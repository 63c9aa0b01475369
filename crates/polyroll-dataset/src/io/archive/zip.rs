//! Lists a zip, and writes it again. A member that does not change keeps its compressed bytes.

use std::io::{self, BufReader, Read, Write};
use std::sync::Arc;

use flate2::CrcReader;
use flate2::bufread::DeflateDecoder;
use serde::{Deserialize, Serialize};
use zip::result::ZipError;
use zip::write::StreamWriter;
use zip::{CompressionMethod, ZipArchive};

use super::roles::{self, Found, Recognizer};
use super::{Archive, Member, Role, Writer, relative};
use crate::io::Compression;
use crate::io::storage::{Seekable, StoredFile};
use crate::runtime::{Context, Error, Spool};

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::data(format!("not a zip that can be read: {cause}"))
}

fn explain(error: ZipError) -> Error {
    match error {
        ZipError::Io(it)
            if it.raw_os_error().is_some() || it.get_ref().is_some_and(|it| it.is::<Error>()) =>
        {
            it.into()
        }
        other => damaged(other),
    }
}

/// How a member's bytes are stored.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Packing {
    method: Method,
    checksum: u32,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Method {
    Stored,
    Deflate,
    Bzip2,
    Zstd,
    Xz,
}

impl Packing {
    /// The crate's reader borrows its archive, so it could not be handed to another thread.
    pub(super) fn unpack(
        self,
        raw: Box<dyn Read + Send>,
        size: u64,
    ) -> io::Result<impl Read + Send + use<>> {
        let bytes: Box<dyn Read + Send> = match self.method {
            Method::Stored => raw,
            Method::Deflate => {
                Box::new(DeflateDecoder::new(BufReader::with_capacity(1 << 16, raw)))
            }
            Method::Bzip2 => Box::new(Compression::Bzip2.reader(raw)?),
            Method::Zstd => Box::new(Compression::Zstd.reader(raw)?),
            Method::Xz => Box::new(Compression::Xz.reader(raw)?),
        };
        Ok(Checked { bytes: CrcReader::new(bytes), left: size, checksum: self.checksum })
    }
}

/// Fails unless a member has the size and the checksum that the archive states.
struct Checked<R> {
    bytes: CrcReader<R>,
    left: u64,
    checksum: u32,
}

impl<R: Read> Read for Checked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.bytes.read(buffer).map_err(|error| explain(error.into()))?;
        let is_at_end = count == 0 && !buffer.is_empty();
        match self.left.checked_sub(count as u64) {
            Some(left) if !is_at_end || left == 0 && self.bytes.crc().sum() == self.checksum => {
                self.left = left
            }
            _ => return Err(damaged("the member does not match its size or its checksum").into()),
        }
        Ok(count)
    }
}

fn open(file: Seekable) -> Result<ZipArchive<BufReader<Seekable>>, Error> {
    ZipArchive::new(BufReader::new(file)).map_err(explain)
}

pub(super) fn list(
    file: Seekable,
    stored: &Arc<dyn StoredFile>,
    recognizer: Recognizer,
    context: &Context,
) -> Result<Vec<Found>, Error> {
    let mut zip = open(file)?;
    if zip.has_duplicate_names() {
        return Err(damaged("two of its members have one name"));
    }
    let count = zip.len();
    let of_entry = |index| {
        context.meter.check()?;
        let entry = zip.by_index_raw(index).map_err(explain)?;
        let name = entry.name().map_err(explain)?;
        let method = match entry.compression() {
            _ if entry.encrypted() => return Err(damaged(format_args!("{name:?} is encrypted"))),
            CompressionMethod::STORE => Method::Stored,
            CompressionMethod::DEFLATE => Method::Deflate,
            CompressionMethod::BZIP2 => Method::Bzip2,
            CompressionMethod::ZSTD => Method::Zstd,
            CompressionMethod::XZ => Method::Xz,
            other => {
                return Err(damaged(format_args!("{name:?} is compressed by the method {other}")));
            }
        };
        let start = entry.data_start().ok_or_else(|| damaged("a member has no start"))?;
        let (data, size) = (start..start.saturating_add(entry.compressed_size()), entry.size());
        let packing = Packing { method, checksum: entry.crc32() };
        let mut member = Member {
            name: relative(name.as_bytes()),
            role: Role::NoFile,
            start,
            data,
            size,
            packing: Some(packing),
            link: None,
        };
        if entry.is_symlink() {
            member.role = Role::SymbolicLink;
        } else if entry.is_file() {
            member.role = roles::by_content(
                recognizer,
                member.name(),
                packing.unpack(stored.read(member.data.clone())?, size)?,
            )?;
        }
        Ok(Found { member, link: None })
    };
    (0..count).map(of_entry).collect()
}

pub(super) struct ZipWriter<'a> {
    old: ZipArchive<BufReader<Seekable>>,
    new: zip::ZipWriter<StreamWriter<&'a mut (dyn Write + Send)>>,
}

impl<'a> ZipWriter<'a> {
    pub(super) fn new(archive: &Archive, out: &'a mut (dyn Write + Send)) -> Result<Self, Error> {
        let old = open(
            archive.stored().open()?.ok_or_else(|| damaged("it cannot be read by position"))?,
        )?;
        let mut new = zip::ZipWriter::new_stream(out);
        new.set_raw_comment(old.comment().into()).map_err(explain)?;
        Ok(Self { old, new })
    }
}

impl Writer for ZipWriter<'_> {
    fn add(&mut self, member: usize, content: Option<Spool>) -> Result<(), Error> {
        let entry = self.old.by_index_raw(member).map_err(explain)?;
        let Some(content) = content else { return self.new.raw_copy_file(entry).map_err(explain) };
        let is_stored = entry.compression() == CompressionMethod::STORE;
        let method = if is_stored { CompressionMethod::STORE } else { CompressionMethod::DEFLATE };
        // Deflate can make its input a little longer, so the wide sizes start well before 4 GiB.
        let options =
            entry.options().compression_method(method).large_file(content.len() >= 3 << 30);
        // A zip does not say what encoding a name has, unless that is UTF-8.
        self.new.start_file_with_options(options.name(entry.name_raw())).map_err(explain)?;
        io::copy(&mut BufReader::with_capacity(1 << 18, content.into_reader()?), &mut self.new)?;
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<(), Error> {
        self.new.finish().map(drop).map_err(explain)
    }
}
