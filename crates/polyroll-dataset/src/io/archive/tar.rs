//! Lists a tar, and writes it again. Headers are copied as they are, but for a changed size.

use std::io::{self, Read, Seek, SeekFrom, Write};

use tar::{EntryType, Header};

use super::roles::{self, Found, Recognizer};
use super::{Archive, Member, Role, Writer, relative};
use crate::runtime::{Context, Error, Spool};

const BLOCK: u64 = 512;

/// `tar` writes whole records of this size, and some readers expect them.
const RECORD: u64 = 20 * BLOCK;

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::data(format!("not a sound tar: {cause}"))
}

/// Tells the crate's complaints from the errors of the file below it.
fn explain(error: io::Error) -> Error {
    let is_below =
        error.raw_os_error().is_some() || error.get_ref().is_some_and(|it| it.is::<Error>());
    // The crate's messages can quote a whole header.
    if is_below { error.into() } else { damaged(format_args!("{:.80}", error.to_string())) }
}

/// Returns the members, and whether the closing blocks are missing.
pub(super) fn list(
    bytes: impl Read + Seek,
    recognizer: Recognizer,
    context: &Context,
) -> Result<(Vec<Found>, bool), Error> {
    let (mut tar, mut found, mut end) = (tar::Archive::new(bytes), Vec::new(), 0);
    // Tars that were joined end to end have closing blocks in the middle.
    tar.set_ignore_zeros(true);
    for entry in tar.entries_with_seek().map_err(explain)? {
        context.meter.check()?;
        let mut entry = entry.map_err(explain)?;
        let (kind, size, data) =
            (entry.header().entry_type(), entry.size(), entry.raw_file_position());
        let (stated, link) =
            (entry.path_bytes(), entry.link_name_bytes().filter(|_| kind.is_hard_link()));
        let (is_directory, name, link) =
            (stated.ends_with(b"/"), relative(&stated), link.map(|it| relative(&it)));
        let data = data..data
            .checked_add(size)
            .filter(|&it| it < u64::MAX - BLOCK)
            .ok_or_else(|| damaged("a size is too large"))?;
        let mut member =
            Member { name, role: Role::NoFile, start: end, data, size, packing: None, link: None };
        match kind {
            EntryType::GNUSparse => {
                return Err(damaged(format_args!(
                    "{:?} is sparse: make it again without --sparse",
                    member.name()
                )));
            }
            EntryType::XGlobalHeader => {}
            EntryType::Symlink if size == 0 => member.role = Role::SymbolicLink,
            // The oldest tars have only the slash to mark a directory. A type that is not known is a file.
            _ if is_directory || size == 0 && !kind.is_file() => {}
            _ => {
                member.role =
                    roles::by_content(recognizer, member.name(), &mut entry).map_err(explain)?
            }
        }
        end = member.data.end.next_multiple_of(BLOCK);
        found.try_reserve(1)?;
        found.push(Found { member, link });
    }
    // This also has a decoder check what comes last in its stream.
    let len = tar.into_inner().seek(SeekFrom::End(0)).map_err(explain)?;
    match found.last() {
        Some(last) if len < last.member.data.end => Err(damaged("it is truncated")),
        _ => Ok((found, len < end + BLOCK)),
    }
}

pub(super) struct TarWriter<'a> {
    archive: &'a Archive,
    out: &'a mut (dyn Write + Send),
    written: u64,
}

impl<'a> TarWriter<'a> {
    pub(super) fn new(archive: &'a Archive, out: &'a mut (dyn Write + Send)) -> Self {
        Self { archive, out, written: 0 }
    }

    /// Writes some bytes, and zeros up to a multiple of `unit`.
    fn put(&mut self, bytes: impl Read, len: u64, unit: u64) -> Result<(), Error> {
        let mut bytes =
            io::BufReader::with_capacity(len.clamp(1, 1 << 18) as usize, bytes.take(len));
        if io::copy(&mut bytes, self.out)? < len {
            return Err(damaged("it is truncated"));
        }
        let padding = (self.written + len).next_multiple_of(unit) - (self.written + len);
        self.written += len + io::copy(&mut io::repeat(0).take(padding), self.out)?;
        Ok(())
    }
}

impl Writer for TarWriter<'_> {
    fn add(&mut self, member: usize, content: Option<Spool>) -> Result<(), Error> {
        let Member { start, data, .. } = &self.archive.contents.members[member];
        let Some(content) = content else {
            return self.put(self.archive.read(*start..data.end)?, data.end - start, BLOCK);
        };
        let mut headers = Vec::new();
        self.archive.read(*start..data.start)?.read_to_end(&mut headers)?;
        let (headers, len) = (
            resized(&headers, content.len()).ok_or_else(|| damaged("a header has changed"))?,
            content.len(),
        );
        self.put(&headers[..], headers.len() as u64, BLOCK)?;
        self.put(content.into_reader()?, len, BLOCK)
    }

    fn finish(mut self: Box<Self>) -> Result<(), Error> {
        self.put(io::repeat(0), 2 * BLOCK, RECORD)
    }
}

/// Returns a member's headers with another size, which makes a file of a hard link. Before its own
/// there may be ones with a long name or with the attributes of pax, and closing blocks.
fn resized(headers: &[u8], size: u64) -> Option<Vec<u8>> {
    let (mut earlier, own) =
        headers.split_at_checked(headers.len().checked_sub(BLOCK as usize)?)?;
    let with_size = |header: &[u8], size| {
        let mut header = Header::from_byte_slice(header).clone();
        if header.entry_type().is_hard_link() {
            header.set_entry_type(EntryType::Regular);
            header.as_old_mut().linkname.fill(0);
        }
        header.set_size(size);
        header.set_cksum();
        header.as_bytes().to_vec()
    };
    let mut all = Vec::new();
    while let Some((header, rest)) = earlier.split_at_checked(BLOCK as usize) {
        if header.iter().all(|&byte| byte == 0) {
            earlier = rest;
            continue;
        }
        let parsed = Header::from_byte_slice(header);
        let len = usize::try_from(parsed.entry_size().ok()?).ok()?;
        let (body, is_pax) = (rest.get(..len)?, parsed.entry_type().is_pax_local_extensions());
        let body = if is_pax { without_size(body)? } else { body.to_vec() };
        all.extend(with_size(header, body.len() as u64).into_iter().chain(body));
        all.resize(all.len().next_multiple_of(BLOCK as usize), 0);
        earlier = rest.get(len.next_multiple_of(BLOCK as usize)..)?;
    }
    Some([all, with_size(own, size)].concat())
}

/// Takes out of pax's attributes the one that would override the header's size. Each is its own
/// length in decimal, a space, and `key=value` with a line feed.
fn without_size(mut attributes: &[u8]) -> Option<Vec<u8>> {
    let mut kept = Vec::new();
    while let Some(space) = attributes.iter().position(|&byte| byte == b' ') {
        let len: usize =
            str::from_utf8(&attributes[..space]).ok()?.parse().ok().filter(|&len| len > space)?;
        let attribute = attributes.split_off(..len)?;
        kept.extend(if attribute[space..].starts_with(b" size=") { &[] } else { attribute });
    }
    Some(kept)
}
