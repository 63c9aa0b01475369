//! Files and standard input as text, and outputs that appear whole.
//!
//! A [`Walk`] finds the inputs. An [`InputFile`] gives one's raw bytes as often as a job needs them,
//! [`Unpacked`] takes off a compression, and [`Decoded`] an encoding. A [`Chunker`] cuts the text at
//! the ends of lines or records. On the way out, a [`Sink`] encodes and compresses again, into a
//! [`Pending`] file that a [`Publisher`] names once it is safe on the disk.

mod chunker;
mod compression;
mod compressor;
mod encoding;
mod file;
mod input;
pub mod mask;
mod misreading;
mod peek;
mod pending;
mod reader;
mod sink;
#[cfg(feature = "parquet")]
mod table;
pub mod text;
mod walk;

pub use chunker::content;
pub use compressor::Compress;
pub use encoding::Encoding;
pub use input::Input;
pub use misreading::Misreading;
pub use reader::Reader;
#[cfg(feature = "parquet")]
pub use table::Table;
pub use walk::{reached, walk};

pub use chunker::{Chunker, Cut, space};
pub use compression::{Compression, without_compression};
#[cfg(feature = "parquet")]
pub use file::Seekable;
pub use file::{InputFile, Rereading, Slice};
pub use pending::{Labelled, Pending, Publisher, exists};
pub use reader::{Decoded, Form, Unpacked};
pub use sink::Sink;
pub use walk::{Entry, Identity, Stamp, Walk};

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
