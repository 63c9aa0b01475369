//! Parquet.
//!
//! A file is *row groups*, and then a *footer* that describes them. A group has a *chunk* of pages
//! for each *leaf*, which is a column without parts. [`mod@file`] reads the footer, [`rows`] puts rows
//! together from the leaves that the fields need, and [`mod@write`] makes the file anew.
//!
//! # What the parquet crate does, and what it cannot
//!
//! The crate decodes and encodes all values, computes statistics and page indexes, and serialises
//! page headers, the descriptions of new chunks, and the schema of added columns. As of its version
//! 60, these are the reasons for the rest:
//!
//! - **The footer** ([`thrift`], [`output`]) is edited as it stands. `SerializedFileWriter` and
//!   `ParquetMetaDataWriter` give every float column the order `IEEE_754_TOTAL_ORDER`, with which
//!   polars 1.41 cannot open the file. They cannot write a logical type that they do not know, or
//!   metadata that is not UTF-8. They also hold some hundred bytes for every chunk until the end.
//! - **Copying a chunk** ([`chunk`]). `append_column` is a method of that file writer.
//! - **Checksums** ([`pages`]). `SerializedPageWriter` writes none.
//! - **Compression** ([`codec`]). A column writer compresses on the thread that encodes, which
//!   leaves a file to one core. The codecs by themselves are public only with the feature
//!   `experimental`, which builds most of Arrow.
//! - **The order of categories** ([`encode`]). A column writer cannot be given a dictionary.
//! - **Statistics** ([`statistics`]). The crate writes all that it knows, with the bounds of its own
//!   order for floats.

mod categories;
mod chunk;
mod codec;
mod encode;
mod file;
mod ids;
mod output;
mod pages;
mod rows;
mod schema;
mod source;
mod statistics;
mod thrift;
mod write;

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use parquet::errors::ParquetError;

use file::{ParquetFile, RowGroup};
use ids::column;
use rows::GroupRows;

use super::detect::{Attempt, Request, by_name};
use super::table::{self, Needs};
use super::{Buffers, Edits, Format, Part, Reader, Remark, RowLabels, Visitor, Written};
use crate::io::{Form, Slice, Unpacked};
use crate::runtime::{Error, budget, panics};

const MAGIC: &[u8] = b"PAR1";

/// A footer up to this size is less than the program itself takes, and so not worth a warning.
const SMALL_FOOTER: usize = 8 << 20;

pub(super) fn open<'a>(request: Request<'a>, bytes: Unpacked<'a>) -> Result<Attempt<'a>, Error> {
    let form = Form { compression: bytes.compression, ..Form::default() };
    let bytes = request.file.seekable(request.context, bytes)?;
    bytes.will_need(std::iter::empty());
    if !bytes.ends_with(MAGIC)? {
        return match request.is_certain() || by_name(request.file.path()) == Format::Parquet {
            true if bytes.ends_with(b"PARE")? => Err(encrypted()),
            true => Err(broken("it does not end with a footer")),
            false => Ok(Attempt::Other),
        };
    }
    let mut file = ParquetFile::new(request, bytes)?;
    // An empty shard may lack the fields, or have any type for them.
    if file.groups.iter().any(|group| !group.rows.is_empty()) {
        file.needs = match Needs::of(&file.shape, request.selection)? {
            Ok(needs) => needs,
            Err(lack) => return Ok(Attempt::Lacks(lack)),
        };
    }
    if let Some(Slice::RowGroups(groups, before)) = &request.file.slice {
        file.groups.truncate(groups.end);
        file.groups.drain(..groups.start.min(file.groups.len()));
        for RowGroup { rows, .. } in &mut file.groups {
            *rows = rows.start.saturating_sub(*before)..rows.end.saturating_sub(*before);
        }
    }
    let chunks = file.groups.iter().flat_map(|group| group.chunks(|leaf| file.needs.read[leaf]));
    file.bytes.will_need(chunks.map(|chunk| chunk.bytes));
    Ok(Attempt::records(Format::Parquet, form, GroupReader { file: Arc::new(file), next: 0 }))
}

/// The row groups that are left.
struct GroupReader<'a> {
    file: Arc<ParquetFile<'a>>,
    next: usize,
}

impl<'a> Reader<'a> for GroupReader<'a> {
    fn next(&mut self, size: usize, _: &mut Buffers) -> Result<Option<Box<dyn Part + 'a>>, Error> {
        let (file, first, mut bytes) = (Arc::clone(&self.file), self.next, 0_u64);
        while let Some(group) = file.groups.get(self.next).filter(|_| bytes < size as u64) {
            let read = group.chunks(|leaf| file.needs.read[leaf]);
            let sizes = read.filter_map(|chunk| chunk.metadata.number(column::UNCOMPRESSED_SIZE));
            (bytes, self.next) = (sizes.fold(bytes, u64::saturating_add), self.next + 1);
        }
        if first == self.next {
            return file.request.file.verify().map(|()| None);
        }
        Ok(Some(Box::new(GroupRange { file, groups: first..self.next, weight: size as u64 })))
    }

    fn rewrite(
        self: Box<Self>,
        edits: &mut dyn Edits<'_>,
        out: &mut (dyn Write + Send),
    ) -> Result<Written, Error> {
        write::rewrite(&self.file, edits, out)
    }

    fn row_labels(&self) -> Option<RowLabels> {
        table::row_labels(self.file.metadata(table::PANDAS).as_deref())
    }

    fn remark(&self) -> Option<Remark> {
        let share = self.file.request.context.budget.of(budget::BUFFERS);
        (self.file.footer_len > share.max(SMALL_FOOTER)).then_some(Remark::LargeFooter)
    }

    fn slices(&self, count: u64) -> Vec<Slice> {
        let groups = &self.file.groups;
        let size =
            |it: &RowGroup| it.chunks(|_| true).map(|it| it.bytes.end - it.bytes.start).sum();
        let sizes: Vec<u64> = groups.iter().map(size).collect();
        let share = sizes.iter().sum::<u64>() / count + 1;
        // A group goes to the slice in which its middle falls.
        let mut end = 0;
        let slice_numbers = Vec::from_iter(sizes.into_iter().map(|size| {
            end += size;
            (end - size / 2) / share
        }));
        let mut end = 0;
        let slice = |run: &[u64]| {
            end += run.len();
            Slice::RowGroups(end - run.len()..end, groups[end - run.len()].rows.start)
        };
        slice_numbers.chunk_by(|a, b| a == b).map(slice).collect()
    }
}

/// Consecutive row groups. They are read a page at a time.
struct GroupRange<'a> {
    file: Arc<ParquetFile<'a>>,
    groups: Range<usize>,
    weight: u64,
}

impl Part for GroupRange<'_> {
    fn records(&self) -> Range<u64> {
        let groups = &self.file.groups;
        groups[self.groups.start].rows.start..groups[self.groups.end - 1].rows.end
    }

    fn weight(&self) -> u64 {
        self.weight
    }

    fn read(&self, buffers: &mut Buffers, visitor: &mut dyn Visitor) -> Result<(), Error> {
        let file = &*self.file;
        for group in &file.groups[self.groups.clone()] {
            let rows = &mut GroupRows::new(file, group, None);
            table::visit(rows, file.request.selection, &mut buffers.parsed, visitor)?;
        }
        file.advance(self.groups.len());
        Ok(())
    }
}

/// Runs some of the parquet crate, which may panic on corrupt data.
fn guarded<T>(decode: impl FnOnce() -> Result<T, ParquetError>) -> Result<T, Error> {
    let result = panics::contain(decode).ok_or_else(|| broken("the data is corrupt"))?;
    result.map_err(|error| match error {
        ParquetError::External(cause) => match cause.downcast::<io::Error>() {
            Ok(error) if error.raw_os_error().is_some() => Error::from(*error),
            Ok(error) => error.downcast().unwrap_or_else(broken),
            Err(cause) => broken(cause),
        },
        ParquetError::General(cause) | ParquetError::EOF(cause) => broken(cause),
        other => broken(other),
    })
}

fn broken(cause: impl std::fmt::Display) -> Error {
    Error::data(format!("not a sound Parquet file: {cause}"))
}

fn encrypted() -> Error {
    Error::data("the Parquet file is encrypted: decrypt it first")
}
