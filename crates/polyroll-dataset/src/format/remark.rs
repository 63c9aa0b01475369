//! What is no error in a file, but what its user must hear of.

use serde::{Deserialize, Serialize};

use crate::io::{Form, InputFile, without_compression};
use crate::runtime::{Flag, Message, Side, message};

/// The files with one remark are counted in one warning, which names the first few.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Remark {
    /// An Arrow stream stops without its end marker.
    UnendedStream,
    /// It has the name of a compressed file and no bytes, as after a download that failed.
    EmptyUnderCompressedName,
    UncompressedUnderCompressedName,
    /// It is read as plain text, though one of its first lines is a JSON object with the field.
    UnreadJsonLines,
    /// Another row of a CSV or TSV could as well be the header.
    DoubtfulHeader,
    /// A table without a header has rows with more cells than its first.
    LongerRows,
    /// A WARC has text in records that are only copied.
    UnsearchedWarcRecords,
    /// The footer of a Parquet file, which is held whole, outgrows the buffers' share of the budget.
    LargeFooter,
}

impl Remark {
    /// Holds a file's name against the form that it turned out to have.
    pub(crate) fn on_compression(file: &InputFile, form: Form) -> Option<Self> {
        let name = file.path().as_os_str().as_encoded_bytes();
        let is_misnamed =
            form.compression.is_none() && without_compression(name).len() < name.len();
        is_misnamed.then(|| match file.size() {
            Some(0) => Self::EmptyUnderCompressedName,
            _ => Self::UncompressedUnderCompressedName,
        })
    }

    /// Returns what follows the count: the start for one file and for several, and the rest.
    pub(crate) fn words(self, side: Side) -> ([&'static str; 2], Message) {
        match self {
            Self::UnendedStream => (
                ["Arrow stream has", "Arrow streams have"],
                " no end marker, and may have been cut short".into(),
            ),
            Self::EmptyUnderCompressedName => (
                ["file is", "files are"],
                " named as compressed but empty, as after a download that failed".into(),
            ),
            Self::UncompressedUnderCompressedName => {
                (["file is", "files are"], " named as compressed but not compressed".into())
            }
            Self::UnreadJsonLines => (
                ["file looks", "files look"],
                message![" like JSON Lines, but only ", Flag::Format.on(side), " jsonl reads the records"],
            ),
            Self::DoubtfulHeader => (
                ["table has", "tables have"],
                " two rows that could be the header, and the first that no empty row follows is taken".into(),
            ),
            Self::LongerRows => (
                ["table has", "tables have"],
                " rows with more cells than the first, so a text may lack its quotation marks and \
                 be searched only up to its first separator".into(),
            ),
            Self::UnsearchedWarcRecords => (
                ["WARC has", "WARCs have"],
                " text that is not searched, as its records are not of type conversion".into(),
            ),
            Self::LargeFooter => (
                ["Parquet file has", "Parquet files have"],
                message![" a footer so large that the run may take more than ", Flag::Memory],
            ),
        }
    }
}
