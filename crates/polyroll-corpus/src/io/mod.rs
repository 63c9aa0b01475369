//! Files and standard input as text: walked, decompressed and decoded.
//!
//! ```no_run
//! use polyroll_corpus::input::{Encoding, walk};
//!
//! for input in walk(&["logs".into()], &["*.gz".into()])? {
//!     let text = input?.read_to_end(Encoding::default())?;
//!     println!("{} bytes", text.len());
//! }
//! # Ok::<(), polyroll_corpus::Error>(())
//! ```

mod chunker;
mod compression;
mod compressor;
mod encoding;
mod input;
pub(crate) mod mask;
mod misreading;
mod peek;
pub(crate) mod pending;
mod reader;
pub(crate) mod sink;
pub(crate) mod text;
mod walk;

pub use compressor::Compress;
pub use encoding::Encoding;
pub use input::Input;
pub use misreading::Misreading;
pub use reader::Reader;
pub use walk::walk;

pub(crate) use chunker::{Chunker, Cut, space};
pub(crate) use compression::Compression;
pub(crate) use reader::{Decoded, Form};
pub(crate) use walk::{Entry, Identity, Stamp, entries};
