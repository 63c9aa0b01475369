//! Compresses pages apart from their encoding, so that any thread can.

use std::io::{self, Write};

use parquet::basic::Compression;
use parquet::column::page::{CompressedPage, Page};

/// The usual compressions. The parquet crate does the others on the thread that encodes.
#[derive(Clone, Copy)]
pub(super) enum Codec {
    Snappy,
    Gzip(u32),
    Zstd(i32),
}

impl Codec {
    pub(super) fn of(compression: Compression) -> Option<Self> {
        match compression {
            Compression::SNAPPY => Some(Self::Snappy),
            Compression::GZIP(level) => Some(Self::Gzip(level.compression_level())),
            Compression::ZSTD(level) => Some(Self::Zstd(level.compression_level())),
            _ => None,
        }
    }

    /// Takes a page that is not compressed.
    pub(super) fn compress(self, plain: &CompressedPage) -> io::Result<CompressedPage> {
        let mut page = plain.compressed_page().clone();
        let (buf, levels) = match &mut page {
            Page::DataPage { buf, .. } | Page::DictionaryPage { buf, .. } => (buf, 0),
            // The second version leaves its levels as they are, and so a page without values.
            Page::DataPageV2 {
                buf,
                def_levels_byte_len,
                rep_levels_byte_len,
                is_compressed,
                ..
            } => {
                let levels = (*def_levels_byte_len + *rep_levels_byte_len) as usize;
                *is_compressed = buf.len() > levels;
                if !*is_compressed {
                    return Ok(CompressedPage::new(page, plain.uncompressed_size()));
                }
                (buf, levels)
            }
        };
        let (mut out, values) = (buf[..levels].to_vec(), &buf[levels..]);
        match self {
            Self::Snappy => {
                out.resize(levels + snap::raw::max_compress_len(values.len()), 0);
                let len = snap::raw::Encoder::new().compress(values, &mut out[levels..])?;
                out.truncate(levels + len);
            }
            Self::Gzip(level) => {
                let mut gzip = flate2::write::GzEncoder::new(out, flate2::Compression::new(level));
                out = gzip.write_all(values).and_then(|()| gzip.finish())?;
            }
            Self::Zstd(level) => out.extend(zstd::bulk::compress(values, level)?),
        }
        *buf = out.into();
        Ok(CompressedPage::new(page, plain.uncompressed_size()))
    }
}
