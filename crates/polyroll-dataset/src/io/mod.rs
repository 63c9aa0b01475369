//! Files and standard input as text, and outputs that appear whole.
//!
//! A `Walk` finds the inputs. An `InputFile` gives one's raw bytes as often as a job needs them,
//! `Unpacked` takes off a compression, and `Decoded` an encoding. A `Chunker` cuts the text at
//! the ends of lines or records. On the way out, a `Sink` encodes and compresses again, into a
//! file that gets its name once it is whole. Both ends reach their files by way of `storage`.

pub(crate) mod archive;
mod chunker;
mod compression;
mod compressor;
mod encoding;
mod file;
pub mod fold;
mod gzip;
mod input;
pub(crate) mod mask;
mod misreading;
mod peek;
mod reader;
mod sink;
pub mod storage;
#[cfg(feature = "parquet")]
mod table;
pub(crate) mod table_logs;
pub mod text;
mod walk;
pub(crate) mod warc;

pub use chunker::content;
pub use compressor::Compress;
pub use encoding::Encoding;
pub use input::Input;
pub use misreading::Misreading;
pub(crate) use misreading::binary_kind_of;
pub use reader::Reader;
#[cfg(feature = "parquet")]
pub use table::Table;
pub use walk::{reached, walk};

pub use chunker::{Chunker, Cut, space};
pub use compression::Compression;
pub(crate) use compression::without_compression;
pub use file::Rereading;
pub(crate) use file::{InputFile, Slice};
pub(crate) use reader::Unpacked;
pub use reader::{Decoded, Form};
pub(crate) use sink::{Labelled, Sink};
#[cfg(feature = "parquet")]
pub(crate) use storage::Seekable;
pub(crate) use walk::{ListedFile, Walk};

/// Without Arrow, no table can be made.
#[cfg(not(feature = "parquet"))]
#[derive(Debug)]
pub struct Table {
    pub is_column: bool,
}

#[cfg(not(feature = "parquet"))]
impl Table {
    fn size(&self) -> u64 {
        0
    }
}
