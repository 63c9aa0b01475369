//! Files that hold text which no reader here can get at.

use std::path::Path;

use super::wet::holds_responses;
use crate::io::archive::starts_a_tar;
use crate::io::{Misreading, Unpacked};
use crate::runtime::Error;

/// The bytes that are looked at. Telling a file's compression has read as many already.
const HEAD: usize = 4096;

/// Says why searching a file's bytes would find none of its text, if that is so.
pub(super) fn why(bytes: &mut Unpacked, path: &Path) -> Result<Option<String>, Error> {
    // The records that describe a crawl come before its first page.
    if bytes.starts_with(b"WARC/")? && holds_responses(bytes.head(64 << 10)?) {
        let cause = "it is a WARC of responses, whose text has to be extracted first, as in a WET";
        return Ok(Some(cause.into()));
    }
    let head = bytes.head(HEAD)?;
    // The head may end within a character.
    let is_utf8 = str::from_utf8(head)
        .map_or_else(|it| it.error_len().is_none() && head.len() == HEAD, |_| true);
    let kind = match Misreading::about(head).or(Misreading::about_name(path).filter(|_| !is_utf8)) {
        _ if head.starts_with(b"Rar!\x1a\x07") => "RAR",
        _ if starts_a_tar(head) => {
            return Ok(Some(
                "it is a tar, which is read only from a file of its own that is named so".into(),
            ));
        }
        // The readers of tables say more.
        Some(Misreading::Packed("Parquet" | "Arrow")) => return Ok(None),
        Some(Misreading::Packed("br")) => "brotli",
        Some(Misreading::Packed(kind)) => kind,
        _ => return Ok(None),
    };
    Ok(Some(format!("it is packed with {kind}, which is not read: unpack it first")))
}
