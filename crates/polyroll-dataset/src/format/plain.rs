//! A file that is one document, and the signs that a cut would break it.

use std::io::{self, Read};

use serde::{Deserialize, Serialize};

use super::detect::{Content, Opened, Request, extension};
use super::{Format, Remark, Selection, jsonl};
use crate::io::{Chunker, Decoded, Encoding, Misreading, binary_kind_of};
use crate::runtime::Error;

/// Bytes in which a structure is looked for. Binary files nearly all have a NUL among them.
pub(super) const HEAD: usize = 64 << 10;

/// What a plain file holds that a cut could break.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Structure {
    /// It has a NUL.
    Binary,
    Json,
    /// It starts as JSON does, but may as well be a piece of a program.
    Braces,
    Csv,
    Tsv,
    Xml,
    Warc,
}

/// A plain file's text. It counts the bytes that are read.
pub(crate) struct Plain<'a> {
    text: Chunker<Decoded<'a>>,
    pub len: u64,
    /// If it is `watchful`, it can still turn out to be binary as it is read.
    pub(crate) structure: Option<Structure>,
    pub(crate) watchful: bool,
    pub misreading: Option<Misreading>,
    /// Why it is not read as the records that it seems to hold.
    pub lack: Option<Error>,
    /// Whether it is a Git LFS pointer, which has no text of its own.
    pub(crate) is_pointer: bool,
    pub(crate) remark: Option<Remark>,
    /// What it seems to be, if it starts as no text does.
    pub(crate) binary_kind: Option<&'static str>,
}

impl<'a> Plain<'a> {
    pub(super) fn open(
        request: Request<'a>,
        mut text: Chunker<Decoded<'a>>,
        lack: Option<Error>,
    ) -> Result<Opened<'a>, Error> {
        let (path, Selection { format, encoding, .. }) = (request.file.path(), request.selection);
        let (mut structure, mut misreading, mut remark, mut binary_kind) = (None, None, None, None);
        if request.known.is_none() {
            let (head, _) = text.peek(HEAD)?;
            misreading = Misreading::about(head).or_else(|| Misreading::about_name(path));
            structure = format.is_none().then(|| Structure::of(&extension(path), head)).flatten();
            binary_kind = structure
                .filter(|&it| it == Structure::Binary)
                .and_then(|_| binary_kind_of(head, &extension(path)));
            // Its extension, or a line such as a comment, may be all that kept it from being records.
            let mut lines =
                head.split(|&byte| byte == b'\n').filter(|it| !it.trim_ascii().is_empty()).take(3);
            let is_unread = request.selection.named
                && format.is_none()
                && structure.is_none()
                && lack.is_none()
                && lines.any(|line| jsonl::is_record(line, request.selection));
            remark = is_unread.then_some(Remark::UnreadJsonLines);
        }
        let misreading = misreading.filter(|_| *encoding != Encoding::NONE && lack.is_none());
        let form = text.get_ref().form;
        let plain = Self {
            text,
            len: 0,
            structure,
            watchful: false,
            misreading,
            lack,
            is_pointer: false,
            remark,
            binary_kind,
        };
        Ok(Opened { layout: Format::Plain.into(), form, content: Content::Plain(plain) })
    }

    pub(super) fn pointer(
        request: Request<'a>,
        text: Chunker<Decoded<'a>>,
    ) -> Result<Opened<'a>, Error> {
        let mut opened = Self::open(request, text, None)?;
        if let Content::Plain(plain) = &mut opened.content {
            plain.is_pointer = true;
        }
        Ok(opened)
    }
}

impl Plain<'_> {
    /// Returns whether it starts as one JSON object does, and not as one on each line. It must not have
    /// been read yet.
    pub(crate) fn is_one_object(&mut self) -> Result<bool, Error> {
        let head = self.text.peek(HEAD)?.0.trim_ascii_start();
        let mut lines =
            head.split(|&byte| byte == b'\n').filter(|line| !line.trim_ascii().is_empty());
        let is_series = lines.next().is_some_and(|it| it.trim_ascii_end().ends_with(b"}"))
            && lines.next().is_some();
        Ok(head.starts_with(b"{") && !is_series)
    }
}

impl Read for Plain<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.text.read(buffer)?;
        self.len += count as u64;
        if self.watchful
            && self.structure.is_none()
            && memchr::memchr(0, &buffer[..count]).is_some()
        {
            self.structure = Some(Structure::Binary);
        }
        Ok(count)
    }
}

/// Returns whether an extension says what a plain file holds, whatever the file starts with.
pub(super) fn is_known(extension: &str) -> bool {
    matches!(extension, "txt" | "html" | "htm") || Structure::by_name(extension).is_some()
}

impl Structure {
    fn of(extension: &str, head: &[u8]) -> Option<Self> {
        let structure = match is_known(extension) {
            true => Self::by_name(extension),
            false => Self::by_start(head.trim_ascii_start()),
        };
        structure.or_else(|| memchr::memchr(0, head).map(|_| Self::Binary))
    }

    fn by_name(extension: &str) -> Option<Self> {
        match extension {
            "json" | "geojson" | "ipynb" | "jsonld" => Some(Self::Json),
            "csv" => Some(Self::Csv),
            "tsv" => Some(Self::Tsv),
            "xml" | "xsd" | "xsl" | "xslt" | "svg" | "rss" => Some(Self::Xml),
            "warc" | "wet" | "wat" => Some(Self::Warc),
            _ => None,
        }
    }

    fn by_start(start: &[u8]) -> Option<Self> {
        if start.starts_with(b"<?xml") {
            return Some(Self::Xml);
        } else if start.starts_with(b"WARC/") {
            return Some(Self::Warc);
        }
        let mut marks = start.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).peekable();
        let lists = std::iter::from_fn(|| marks.next_if_eq(&b'[')).count();
        match (lists, marks.next()?, marks.next()) {
            (_, b'{', Some(b'"')) => {
                let is_name = marks.skip_while(|&byte| byte != b'"').nth(1) == Some(b':');
                Some(if is_name { Self::Json } else { Self::Braces })
            }
            (1.., b'"', _) => Some(Self::Json),
            (1.., b'{', _) => Some(Self::Braces),
            _ => None,
        }
    }
}
