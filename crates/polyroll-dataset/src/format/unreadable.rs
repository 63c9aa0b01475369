//! Files that hold text which no reader here can get at.

use std::path::Path;

use super::wet::holds_responses;
use crate::io::archive::starts_a_tar;
use crate::io::{Misreading, Unpacked};
use crate::runtime::Error;

/// The bytes that are looked at. Telling a file's compression has read as many already.
const HEAD: usize = 4096;

/// Compressions that `Misreading` does not know, by how they start.
const SIGNATURES: [(&[u8], &str); 5] = [
    (b"Rar!\x1a\x07", "RAR"),
    (b"\x1f\x9d", "compress"),
    (b"LZIP\x01", "lzip"),
    (b"\x89LZO\0", "LZO"),
    (b"\xff\x06\0\0sNaPpY", "Snappy"),
];

/// The extensions of compressions that have no signature, as Hadoop writes them.
const EXTENSIONS: [&str; 6] = ["deflate", "lzo_deflate", "snappy", "zlib", "zz", "lzo"];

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
    let is_named = |it: &&str| path.extension().is_some_and(|own| own.eq_ignore_ascii_case(it));
    let is_orc = head.starts_with(b"ORC") && !is_utf8 && head.contains(&0);
    if is_orc || head.starts_with(b"Obj\x01") {
        let kind = if is_orc { "ORC" } else { "Avro" };
        return Ok(Some(format!("it is {kind}, which is not read: convert it to Parquet first")));
    }
    let by_start = SIGNATURES.iter().find(|it| head.starts_with(it.0));
    let by_start = by_start.map(|it| Misreading::Packed(it.1)).or(Misreading::about(head));
    let by_name = EXTENSIONS.into_iter().find(is_named).map(Misreading::Packed);
    let kind = match by_start.or(by_name.or(Misreading::about_name(path)).filter(|_| !is_utf8)) {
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
