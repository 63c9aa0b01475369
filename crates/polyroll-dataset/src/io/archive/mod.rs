//! Tar and zip files, read as directories and written again as archives.
//!
//! Listing an archive gives its [`Contents`]: where each *member* lies, and its [`Role`]. A member is
//! then read as any stored file is. Nothing is ever unpacked under a member's name, so no name can
//! lead anywhere.

mod decoders;
mod roles;
mod tar;
mod zip;

use std::ffi::OsStr;
use std::io::{self, Read, Write};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub(crate) use decoders::Decoders;
pub(crate) use roles::{Recognizer, Role};

use super::storage::{Seekable, StoredFile, Version};
use super::walk::Origin;
use super::{Compression, Input, ListedFile, Unpacked, Walk, without_compression};
use crate::runtime::{Context, Error, Spool};

/// A file this large is looked into whatever its name.
const LARGE: u64 = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
enum Kind {
    Tar,
    CompressedTar,
    Zip,
}

/// What listing learns of an archive. It is all that another machine needs to read and write it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Contents {
    kind: Kind,
    /// In the archive's order, directories and links too.
    pub(crate) members: Vec<Member>,
    /// Whether it is a tar without its closing blocks, which may have lost members.
    pub(crate) is_unended: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Member {
    /// Relative, and without `.` among its components.
    name: Vec<u8>,
    pub(crate) role: Role,
    /// In a tar, where its first header starts. Offsets count bytes of the decompressed tar.
    start: u64,
    /// Its bytes as they are stored, and their number once they are decompressed.
    data: Range<u64>,
    size: u64,
    packing: Option<zip::Packing>,
    /// If it is a hard link, the member that has its bytes.
    pub(crate) link: Option<usize>,
}

impl Member {
    pub(crate) fn name(&self) -> &Path {
        Path::new(OsStr::from_bytes(&self.name))
    }
}

fn relative(name: &[u8]) -> Vec<u8> {
    let parts = name.split(|&byte| byte == b'/').filter(|part| !matches!(*part, b"" | b"."));
    Vec::from_iter(parts).join(&b'/')
}

pub(crate) struct Archive {
    /// The archive itself.
    pub(crate) file: ListedFile,
    pub(crate) contents: Contents,
    decoders: Arc<Decoders>,
}

/// Returns whether a name says that a file is an archive.
pub(crate) fn is_named_so(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().as_bytes().to_ascii_lowercase();
    let short = [".zip", ".tgz", ".tbz", ".tbz2", ".txz", ".tzst"];
    without_compression(&name).ends_with(b".tar")
        || short.iter().any(|it| name.ends_with(it.as_bytes()))
}

/// Returns whether these first bytes are those of a tar of any kind but the oldest.
pub(crate) fn starts_a_tar(head: &[u8]) -> bool {
    matches!(head.get(257..263), Some(b"ustar\0" | b"ustar ")) && head[..257].contains(&0)
}

impl Archive {
    pub(crate) fn new(file: ListedFile, contents: Contents, decoders: &Arc<Decoders>) -> Arc<Self> {
        Arc::new(Self { file, contents, decoders: Arc::clone(decoders) })
    }

    /// Returns what a file holds if it is an archive, or why it cannot be read as the one that it
    /// seems to be. `walk` filters the members.
    pub(crate) fn list(
        file: &ListedFile,
        walk: &Walk,
        recognizer: Recognizer,
        context: &Context,
    ) -> Result<Option<Contents>, Error> {
        let Origin::Stored(stored, version) = &file.origin else { return Ok(None) };
        let size @ 1.. = version.size() else { return Ok(None) };
        let (path, is_named) = (file.input.path(), is_named_so(file.input.path()));
        let name = path.file_name().unwrap_or_default().as_bytes();
        // Opening every small file of a source tree once more would cost a tenth of some runs. A
        // tar that this passes over is refused when it is read.
        let is_likely = path.extension().is_none() || without_compression(name).len() < name.len();
        if !(is_named || is_likely || size.is_multiple_of(512) || size >= LARGE) {
            return Ok(None);
        }
        let open = || stored.open()?.ok_or_else(|| Error::data("it cannot be read by position"));
        let (kind, found, is_unended) =
            if path.extension().is_some_and(|it| it.eq_ignore_ascii_case("zip")) {
                (Kind::Zip, zip::list(open()?, stored, recognizer, context)?, false)
            } else {
                let mut bytes = Unpacked::new(stored.read(0..u64::MAX)?, path)?;
                // A file that is no archive is reported on when its turn comes.
                if !is_named && !bytes.head(512).is_ok_and(starts_a_tar) {
                    return Ok(None);
                }
                let (kind, (found, is_unended)) = match bytes.compression {
                    Some(_) => (
                        Kind::CompressedTar,
                        tar::list(decoders::Position::new(bytes), recognizer, context)?,
                    ),
                    None => (Kind::Tar, tar::list(open()?, recognizer, context)?),
                };
                (kind, found, is_unended)
            };
        let members = roles::assign(found, recognizer, kind != Kind::Zip, walk.within(file));
        Ok(Some(Contents { kind, members, is_unended }))
    }

    /// Returns whether its members can only be read by decompressing all before them.
    pub(crate) fn is_sequential(&self) -> bool {
        self.contents.kind == Kind::CompressedTar
    }

    pub(crate) fn path(&self, member: usize) -> PathBuf {
        self.file.input.path().join(self.contents.members[member].name())
    }

    /// Returns a member as a file of the directory that the archive stands for.
    pub(crate) fn member(self: &Arc<Self>, index: usize) -> ListedFile {
        let (outer, member) = (&self.file, &self.contents.members[index]);
        let own = Arc::new(MemberOf { archive: Arc::clone(self), index });
        let version = outer.version().expect("only a stored file is an archive");
        let origin = Origin::Stored(own.clone(), version.with_size(member.size));
        let depth = member.name().components().count() + outer.root().map_or(0, |_| outer.depth);
        let mut file =
            ListedFile::new(Input::new(self.path(index)), outer.identity, origin, depth.max(1));
        file.unsearched = member.role.why_unsearched().map(Into::into);
        file.member = Some(own);
        file
    }

    /// Frees its decoders, once a pass has gone through it.
    pub(crate) fn release(&self) {
        self.decoders.release(self.file.identity);
    }

    fn stored(&self) -> &Arc<dyn StoredFile> {
        let Origin::Stored(stored, _) = &self.file.origin else {
            unreachable!("it was listed as one")
        };
        stored
    }

    /// Reads a range of a tar's decompressed bytes, or of a zip's own.
    fn read(&self, range: Range<u64>) -> io::Result<Box<dyn Read + Send>> {
        if !self.is_sequential() {
            return self.stored().read(range);
        }
        self.decoders.read(self.file.identity, range, || Ok(self.unpacked()?))
    }

    fn unpacked(&self) -> Result<Unpacked<'static>, Error> {
        Unpacked::new(self.stored().read(0..u64::MAX)?, self.file.input.path())
    }

    pub(crate) fn compression(&self) -> Result<Option<Compression>, Error> {
        Ok(if self.is_sequential() { self.unpacked()?.compression } else { None })
    }

    /// Starts an archive of the same kind. A tar is written uncompressed.
    pub(crate) fn writer<'a>(
        &'a self,
        out: &'a mut (dyn Write + Send),
    ) -> Result<Box<dyn Writer + 'a>, Error> {
        Ok(match self.contents.kind {
            Kind::Zip => Box::new(zip::ZipWriter::new(self, out)?),
            _ => Box::new(tar::TarWriter::new(self, out)),
        })
    }
}

/// Writes members of an archive, in its order, into a new one.
pub(crate) trait Writer {
    /// Writes a member with its name and attributes, and with new `content` if there is any.
    fn add(&mut self, member: usize, content: Option<Spool>) -> Result<(), Error>;

    fn finish(self: Box<Self>) -> Result<(), Error>;
}

/// A member as a stored file.
pub(crate) struct MemberOf {
    pub(crate) archive: Arc<Archive>,
    pub(crate) index: usize,
}

impl MemberOf {
    pub(crate) fn get(&self) -> &Member {
        &self.archive.contents.members[self.index]
    }

    /// Returns the member that has this one's bytes.
    fn holder(&self) -> &Member {
        &self.archive.contents.members[self.get().link.unwrap_or(self.index)]
    }
}

impl StoredFile for MemberOf {
    fn read(&self, range: Range<u64>) -> io::Result<Box<dyn Read + Send>> {
        let Member { data, size, packing, .. } = self.holder();
        let Some(packing) = packing else {
            return self
                .archive
                .read(data.start + range.start.min(*size)..data.start + range.end.min(*size));
        };
        let mut bytes = packing.unpack(self.archive.read(data.clone())?, *size)?;
        io::copy(&mut bytes.by_ref().take(range.start), &mut io::sink())?;
        Ok(Box::new(bytes.take(range.end - range.start)))
    }

    /// A zip's member is always read in order, since only that checks it against its checksum.
    fn open(&self) -> io::Result<Option<Seekable>> {
        let whole = (self.archive.contents.kind == Kind::Tar).then(|| self.archive.stored().open());
        Ok(whole.transpose()?.flatten().map(|whole| whole.window(self.holder().data.clone())))
    }

    fn version(&self) -> io::Result<Version> {
        Ok(self.archive.stored().version()?.with_size(self.get().size))
    }
}
