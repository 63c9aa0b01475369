//! Parquet. The parquet crate decodes and encodes pages, and the footer is edited as it stands.

mod chunk;
mod codec;
mod encode;
mod ids;
mod pages;
mod rows;
mod schema;
mod source;
mod thrift;
mod write;

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::schema::types::SchemaDescPtr;

use ids::{column, entry, file, group};
use rows::GroupRows;
use thrift::{Struct, Thrift};

use super::detect::{Attempt, Request, by_name};
use super::table::{self, Needs, Shape};
use super::{Buffers, Edits, Format, Part, Reader, RowLabels, Visitor, Written};
use crate::io::{Form, Seekable, Slice, Unpacked};
use crate::runtime::{Error, panics};

const MAGIC: &[u8] = b"PAR1";

pub(super) fn open<'a>(request: Request<'a>, bytes: Unpacked<'a>) -> Result<Attempt<'a>, Error> {
    let form = Form { compression: bytes.compression, ..Form::default() };
    let file = request.file.seekable(request.context, bytes)?;
    if !file.ends_with(MAGIC)? {
        return match request.is_certain() || by_name(request.file.path()) == Format::Parquet {
            true if file.ends_with(b"PARE")? => Err(encrypted()),
            true => Err(broken("it does not end with a footer")),
            false => Ok(Attempt::Other),
        };
    }
    let mut table = Table::new(request, file)?;
    if table.groups.iter().any(|group| !group.rows.is_empty()) {
        table.needs = match table.shape.needs(request.selection)? {
            Ok(needs) => needs,
            Err(lack) => return Ok(Attempt::Lacks(lack)),
        };
    }
    if let Some(Slice::RowGroups(groups, before)) = &request.file.slice {
        table.groups.truncate(groups.end);
        table.groups.drain(..groups.start.min(table.groups.len()));
        for Group { rows, .. } in &mut table.groups {
            *rows = rows.start.saturating_sub(*before)..rows.end.saturating_sub(*before);
        }
    }
    Ok(Attempt::records(Format::Parquet, form, Groups { table: Arc::new(table), next: 0 }))
}

struct Table<'a> {
    request: Request<'a>,
    file: Arc<Seekable>,
    /// Without its row groups.
    footer: Struct,
    groups: Vec<Group>,
    schema: SchemaDescPtr,
    shape: Shape,
    needs: Needs,
}

struct Group {
    rows: Range<u64>,
    /// Without its chunks.
    metadata: Struct,
    chunks: Vec<Chunk>,
}

/// One leaf's pages in one row group.
struct Chunk {
    /// Without `metadata`.
    outer: Struct,
    metadata: Struct,
    bytes: Range<u64>,
}

impl<'a> Table<'a> {
    fn new(request: Request<'a>, bytes: Seekable) -> Result<Self, Error> {
        let end = bytes.len() - 8;
        let len =
            bytes.load(end, 4)?.and_then(|len| Some(u32::from_le_bytes(len.try_into().ok()?)));
        let start = len.and_then(|len| end.checked_sub(len.into()));
        let footer = start.map(|start| bytes.load(start, end - start)).transpose()?.flatten();
        let (mut footer, _) = footer
            .and_then(|it| Struct::parse(&it))
            .ok_or_else(|| broken("its footer is corrupt"))?;
        if footer.has(file::ENCRYPTION) {
            return Err(encrypted());
        }
        let (schema, shape) = schema::decode(footer.list(file::SCHEMA))?;
        let Some(Thrift::List(_, listed)) = footer.remove(file::GROUPS) else {
            return Err(broken("its footer is corrupt"));
        };
        let mut groups: Vec<Group> = Vec::new();
        for group in listed {
            let start = groups.last().map_or(0, |last| last.rows.end);
            let group = Group::new(group, start, schema.num_columns(), end);
            groups.push(
                group.ok_or_else(|| broken("a row group is corrupt, or lies in another file"))?,
            );
        }
        let none = vec![false; schema.num_columns()];
        let needs = Needs { read: none.clone(), selected: none };
        Ok(Self { request, file: Arc::new(bytes), footer, groups, schema, shape, needs })
    }

    fn metadata(&self, key: &str) -> Option<&[u8]> {
        let mut entries = self.footer.structs(file::METADATA);
        entries.find(|it| it.bytes(entry::KEY) == Some(key.as_bytes()))?.bytes(entry::VALUE)
    }

    /// Counts a share of the file as read or written.
    fn advance(&self, groups: usize) {
        let Request { file, context, stage, .. } = self.request;
        let share = file.size().unwrap_or(0).div_ceil(self.groups.len() as u64);
        stage.inspect(|&stage| context.meter.advance(stage, share * groups as u64));
    }
}

impl Group {
    fn new(group: Thrift, first_row: u64, leaves: usize, end: u64) -> Option<Self> {
        let Thrift::Struct(mut metadata) = group else { return None };
        let rows = first_row..first_row.checked_add(metadata.number(group::ROWS)?)?;
        let Some(Thrift::List(_, chunks)) = metadata.remove(group::COLUMNS) else { return None };
        // The chunks of a group without rows are never looked at, and their offsets are anything.
        let chunks = chunks.into_iter().filter(|_| !rows.is_empty()).map(|it| Chunk::new(it, end));
        let chunks: Vec<_> = chunks.collect::<Option<_>>()?;
        (rows.is_empty() || chunks.len() == leaves).then_some(Self { rows, metadata, chunks })
    }
}

impl Chunk {
    fn new(chunk: Thrift, end: u64) -> Option<Self> {
        let Thrift::Struct(mut outer) = chunk else { return None };
        let Thrift::Struct(metadata) = outer.remove(ids::chunk::METADATA)? else { return None };
        // Some writers put 0 for a dictionary page that they do not point to.
        let data = metadata.number(column::DATA_OFFSET)?;
        let start = metadata
            .number(column::DICTIONARY_OFFSET)
            .filter(|it| (1..data).contains(it))
            .unwrap_or(data);
        let bytes = start..start.checked_add(metadata.number(column::COMPRESSED_SIZE)?)?;
        let is_here = outer.bytes(ids::chunk::FILE_PATH).is_none_or(<[u8]>::is_empty);
        (is_here && start >= MAGIC.len() as u64 && bytes.end <= end).then_some(Self {
            outer,
            metadata,
            bytes,
        })
    }

    fn compression(&self) -> Result<Compression, Error> {
        Ok(match self.metadata.number(column::CODEC) {
            Some(0) => Compression::UNCOMPRESSED,
            Some(1) => Compression::SNAPPY,
            Some(2) => Compression::GZIP(Default::default()),
            Some(4) => Compression::BROTLI(Default::default()),
            Some(5) => Compression::LZ4,
            Some(6) => Compression::ZSTD(Default::default()),
            Some(7) => Compression::LZ4_RAW,
            _ => {
                return Err(Error::data(
                    "a column has a compression that is not read here, such as LZO",
                ));
            }
        })
    }
}

/// The row groups that are left.
struct Groups<'a> {
    table: Arc<Table<'a>>,
    next: usize,
}

impl<'a> Reader<'a> for Groups<'a> {
    fn next(&mut self, size: usize, _: &mut Buffers) -> Result<Option<Box<dyn Part + 'a>>, Error> {
        let (table, first, mut bytes) = (&self.table, self.next, 0_u64);
        while let Some(group) = table.groups.get(self.next).filter(|_| bytes < size as u64) {
            let read = group.chunks.iter().zip(&table.needs.read).filter(|chunk| *chunk.1);
            let sizes = read.filter_map(|chunk| chunk.0.metadata.number(column::UNCOMPRESSED_SIZE));
            (bytes, self.next) = (sizes.fold(bytes, u64::saturating_add), self.next + 1);
        }
        if first == self.next {
            return self.table.request.file.verify().map(|()| None);
        }
        Ok(Some(Box::new(Run {
            table: Arc::clone(table),
            groups: first..self.next,
            weight: size as u64,
        })))
    }

    fn rewrite(
        self: Box<Self>,
        edits: &mut dyn Edits<'_>,
        out: &mut (dyn Write + Send),
    ) -> Result<Written, Error> {
        write::rewrite(&self.table, edits, out)
    }

    fn row_labels(&self) -> Option<RowLabels> {
        table::row_labels(|key| self.table.metadata(key))
    }

    fn slices(&self, count: u64) -> Vec<Slice> {
        let groups = &self.table.groups;
        let size =
            |it: &Group| it.chunks.iter().map(|it| it.bytes.end - it.bytes.start).sum::<u64>();
        let share = groups.iter().map(size).sum::<u64>() / count + 1;
        // A group goes where its middle falls.
        let mut end = 0;
        let places = Vec::from_iter(groups.iter().map(size).map(|size| {
            end += size;
            (end - size / 2) / share
        }));
        let mut end = 0;
        let slice = |run: &[u64]| {
            end += run.len();
            Slice::RowGroups(end - run.len()..end, groups[end - run.len()].rows.start)
        };
        places.chunk_by(|a, b| a == b).map(slice).collect()
    }
}

/// Consecutive row groups. They are read a page at a time.
struct Run<'a> {
    table: Arc<Table<'a>>,
    groups: Range<usize>,
    weight: u64,
}

impl Part for Run<'_> {
    fn records(&self) -> Range<u64> {
        let groups = &self.table.groups;
        groups[self.groups.start].rows.start..groups[self.groups.end - 1].rows.end
    }

    fn weight(&self) -> u64 {
        self.weight
    }

    fn read(&self, buffers: &mut Buffers, visitor: &mut dyn Visitor) -> Result<(), Error> {
        let table = &*self.table;
        for group in &table.groups[self.groups.clone()] {
            let rows = (&mut GroupRows::new(table, group, None) as _, group.rows.clone());
            table::visit(rows, table.request.selection, &mut buffers.parsed, visitor)?;
        }
        table.advance(self.groups.len());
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
