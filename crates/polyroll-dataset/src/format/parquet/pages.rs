//! Writes encoded pages with their headers, and describes the chunk that they make.

use std::collections::BTreeMap;
use std::io::{self, Write};

use parquet::basic::{Encoding, LogicalType, SortOrder, Type as Physical};
use parquet::column::page::{CompressedPage, Page};
use parquet::errors::ParquetError;
use parquet::file::statistics::Statistics;
use parquet::schema::types::ColumnDescriptor;

use super::Chunk;
use super::chunk::NewChunk;
use super::ids::{chunk, column, offsets, page, statistics};
use super::thrift::{Struct, Thrift};
use crate::runtime::Error;

/// The output, and how far it has come.
pub(super) struct Out<'a> {
    inner: &'a mut (dyn Write + Send),
    position: u64,
}

impl<'a> Out<'a> {
    pub(super) fn new(inner: &'a mut (dyn Write + Send)) -> Self {
        Self { inner, position: 0 }
    }

    pub(super) fn position(&self) -> u64 {
        self.position
    }

    pub(super) fn write(&mut self, bytes: &[u8]) -> Result<(), Error> {
        Ok(self.write_all(bytes)?)
    }
}

impl Write for Out<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.inner.write(bytes).inspect(|&count| self.position += count as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// What an old chunk had, and so a new one gets.
pub(super) struct Style {
    codec: Thrift,
    checksums: bool,
    /// Whether a dictionary goes by the name that it had in the first version of the format.
    plain_dictionary: bool,
    /// The old statistics, which show whether new ones have the old fields too.
    statistics: Option<Struct>,
    pub(super) column_index: bool,
    offset_index: bool,
}

impl Style {
    pub(super) fn like(
        old: &Chunk,
        first_page: &Struct,
        plain_dictionary: bool,
        is_same: bool,
    ) -> Self {
        let statistics = old.metadata.member(column::STATISTICS);
        Self {
            codec: old.metadata.get(column::CODEC).cloned().unwrap_or(Thrift::i32(0)),
            checksums: first_page.has(page::CHECKSUM),
            plain_dictionary,
            statistics: statistics.map(|old| if is_same { old.clone() } else { Struct::default() }),
            column_index: old.outer.has(chunk::COLUMN_INDEX),
            offset_index: old.outer.has(chunk::OFFSET_INDEX),
        }
    }
}

/// What has been written of a chunk.
#[derive(Default)]
pub(super) struct Log {
    start: u64,
    /// The rows of the seed, and those of them that are yet to be thrown away.
    seed: u64,
    unseen: u64,
    has_dictionary: bool,
    values: u64,
    uncompressed: u64,
    compressed: u64,
    /// The number of pages, by their type and encoding.
    counts: BTreeMap<(i32, i32), i64>,
    data: Vec<DataPage>,
}

struct DataPage {
    offset: u64,
    size: u64,
    nulls: u64,
    is_all_null: bool,
    bounds: Option<[Vec<u8>; 2]>,
}

pub(super) struct PageSink<'a, 'o> {
    pub(super) out: &'a mut Out<'o>,
    pub(super) log: &'a mut Log,
    pub(super) style: &'a Style,
    pub(super) column: &'a ColumnDescriptor,
}

impl PageSink<'_, '_> {
    pub(super) fn write_page(&mut self, compressed: CompressedPage) -> Result<(), ParquetError> {
        let Self { out, log, style, column } = self;
        let (content, values) = (compressed.compressed_page(), u64::from(compressed.num_values()));
        if content.is_data_page() && log.unseen > 0 {
            let misfit =
                || ParquetError::General("a dictionary cannot be kept in its order".into());
            log.unseen = log.unseen.checked_sub(values).ok_or_else(misfit)?;
            return Ok(());
        }
        let is_dictionary =
            content.is_dictionary_page() || content.encoding() == Encoding::RLE_DICTIONARY;
        let encoding = if is_dictionary && style.plain_dictionary {
            Encoding::PLAIN_DICTIONARY
        } else {
            content.encoding()
        };
        let mut header = header(content, encoding);
        for (id, size) in [
            (page::UNCOMPRESSED_SIZE, compressed.uncompressed_size()),
            (page::COMPRESSED_SIZE, compressed.compressed_size()),
        ] {
            header.set(id, Thrift::i32(i32::try_from(size)?));
        }
        if style.checksums {
            header.set(page::CHECKSUM, Thrift::i32(crc32fast::hash(compressed.data()) as i32));
        }
        let (header, offset) = (header.to_bytes(), out.position());
        out.write_all(&header).and_then(|()| out.write_all(compressed.data()))?;

        let size = out.position() - offset;
        log.compressed += size;
        log.uncompressed += (header.len() + compressed.uncompressed_size()) as u64;
        *log.counts.entry((content.page_type() as i32, encoding as i32)).or_default() += 1;
        log.has_dictionary |= content.is_dictionary_page();
        if content.is_data_page() {
            let nulls = content.statistics().and_then(Statistics::null_count_opt).unwrap_or(0);
            let bounds = content
                .statistics()
                .and_then(|it| bounds(column, it))
                .filter(|_| style.column_index);
            log.values += values;
            log.data.push(DataPage { offset, size, nulls, is_all_null: nulls == values, bounds });
        }
        Ok(())
    }
}

/// Returns a page's header without its sizes. The fields of its inner header count from 1.
fn header(content: &Page, encoding: Encoding) -> Struct {
    let (count, code) =
        (|count: &u32| Thrift::i32(*count), |encoding: Encoding| Thrift::i32(encoding as i32));
    let (id, fields) = match content {
        Page::DictionaryPage { num_values, .. } => {
            (page::DICTIONARY, vec![count(num_values), code(encoding)])
        }
        Page::DataPage { num_values, def_level_encoding, rep_level_encoding, .. } => (
            page::DATA,
            vec![
                count(num_values),
                code(encoding),
                code(*def_level_encoding),
                code(*rep_level_encoding),
            ],
        ),
        Page::DataPageV2 {
            num_values,
            num_nulls,
            num_rows,
            def_levels_byte_len,
            rep_levels_byte_len,
            is_compressed,
            ..
        } => {
            let counts = [num_values, num_nulls, num_rows].map(count);
            let rest = [
                code(encoding),
                count(def_levels_byte_len),
                count(rep_levels_byte_len),
                Thrift::Bool(*is_compressed),
            ];
            (page::DATA_V2, counts.into_iter().chain(rest).collect())
        }
    };
    let mut inner = Struct::default();
    (1..).zip(fields).for_each(|(id, value)| inner.set(id, value));
    Struct::from([(page::TYPE, Thrift::i32(content.page_type() as i32)), (id, inner.into())])
}

/// Returns the least and the greatest value, if they hold in every order that a file can name.
fn bounds(column: &ColumnDescriptor, statistics: &Statistics) -> Option<[Vec<u8>; 2]> {
    if column.physical_type() == Physical::INT96 || column.sort_order() == SortOrder::UNDEFINED {
        return None;
    }
    let mut bounds = [statistics.min_bytes_opt()?.to_vec(), statistics.max_bytes_opt()?.to_vec()];
    let infinity: u64 = match column.physical_type() {
        Physical::FLOAT => f32::INFINITY.to_bits().into(),
        Physical::DOUBLE => f64::INFINITY.to_bits(),
        _ if column.logical_type_ref() == Some(&LogicalType::Float16) => 0x7c00,
        _ => return Some(bounds),
    };
    // NaN is no bound, and a zero stands for both of its signs.
    for (bound, sign) in bounds.iter_mut().zip([0x80, 0]) {
        let (top, rest) = bound.split_last_mut()?;
        match rest.iter().rfold(u64::from(*top & 0x7f), |bits, &byte| bits << 8 | u64::from(byte)) {
            0 => *top = sign,
            magnitude if magnitude > infinity => return None,
            _ => {}
        }
    }
    Some(bounds)
}

impl Log {
    /// The first `seed` rows are thrown away.
    pub(super) fn new(start: u64, seed: u64) -> Self {
        Self { start, seed, unseen: seed, ..Self::default() }
    }

    /// `first_rows` are those of the data pages, the seed's too.
    pub(super) fn finish(
        self,
        leaf: &ColumnDescriptor,
        style: &Style,
        found: Option<&Statistics>,
        first_rows: impl Iterator<Item = u64>,
    ) -> NewChunk {
        let mut encodings =
            Vec::from_iter(self.counts.keys().map(|key| key.1).chain([Encoding::RLE as i32]));
        encodings.sort_unstable();
        encodings.dedup();
        let counts = self.counts.iter().map(|(&(kind, encoding), &count)| {
            Struct::from([
                (1, Thrift::i32(kind)),
                (2, Thrift::i32(encoding)),
                (3, Thrift::i32(count)),
            ])
        });
        let mut metadata = Struct::from([
            (column::TYPE, Thrift::i32(leaf.physical_type() as i32)),
            (column::ENCODINGS, Thrift::list(encodings.into_iter().map(Thrift::i32))),
            (
                column::PATH,
                Thrift::list(leaf.path().parts().iter().map(|it| Thrift::binary(it.as_str()))),
            ),
            (column::CODEC, style.codec.clone()),
            (column::VALUES, Thrift::i64(self.values)),
            (column::UNCOMPRESSED_SIZE, Thrift::i64(self.uncompressed)),
            (column::COMPRESSED_SIZE, Thrift::i64(self.compressed)),
            (
                column::DATA_OFFSET,
                Thrift::i64(self.data.first().map_or(self.start, |page| page.offset)),
            ),
            (column::ENCODING_COUNTS, Thrift::list(counts)),
        ]);
        if self.has_dictionary {
            metadata.set(column::DICTIONARY_OFFSET, Thrift::i64(self.start));
        }
        if let Some((old, found)) = style.statistics.as_ref().zip(found) {
            metadata.set(column::STATISTICS, summary(leaf, old, found));
        }
        let first_rows = first_rows.filter_map(|row| row.checked_sub(self.seed));
        let locations = self.data.iter().zip(first_rows).map(|(page, row)| {
            let size = Thrift::i32(page.size as i64);
            Struct::from([
                (offsets::OFFSET, Thrift::i64(page.offset)),
                (offsets::SIZE, size),
                (offsets::FIRST_ROW, Thrift::i64(row)),
            ])
        });
        let offset_index = style
            .offset_index
            .then(|| Struct::from([(offsets::PAGES, Thrift::list(locations))]).to_bytes());
        let column_index = self.column_index().filter(|_| style.column_index && style.offset_index);
        NewChunk {
            start: self.start,
            outer: Struct::default(),
            metadata,
            bloom_filter: None,
            column_index,
            offset_index,
        }
    }

    /// Returns which pages are all null, their bounds, that those have no order, and their nulls.
    fn column_index(&self) -> Option<Vec<u8>> {
        let bounds = |side: usize| {
            let bound = |page: &DataPage| match &page.bounds {
                _ if page.is_all_null => Some(Thrift::binary([])),
                bounds => Some(Thrift::binary(bounds.as_ref()?[side].clone())),
            };
            self.data.iter().map(bound).collect::<Option<Vec<_>>>().map(Thrift::list)
        };
        let all_null = Thrift::list(self.data.iter().map(|page| Thrift::Bool(page.is_all_null)));
        let nulls = Thrift::list(self.data.iter().map(|page| Thrift::i64(page.nulls)));
        Some(
            Struct::from([
                (1, all_null),
                (2, bounds(0)?),
                (3, bounds(1)?),
                (4, Thrift::i32(0)),
                (5, nulls),
            ])
            .to_bytes(),
        )
    }
}

fn summary(leaf: &ColumnDescriptor, old: &Struct, found: &Statistics) -> Struct {
    let mut new = Struct::default();
    found
        .null_count_opt()
        .into_iter()
        .for_each(|nulls| new.set(statistics::NULLS, Thrift::i64(nulls)));
    if let Some([min, max]) = bounds(leaf, found) {
        // The old fields compare every type as signed numbers.
        let is_number =
            !matches!(leaf.physical_type(), Physical::BYTE_ARRAY | Physical::FIXED_LEN_BYTE_ARRAY);
        if old.has(statistics::OLD_MIN) && is_number && leaf.sort_order() != SortOrder::UNSIGNED {
            new.set(statistics::OLD_MIN, Thrift::binary(&min[..]));
            new.set(statistics::OLD_MAX, Thrift::binary(&max[..]));
        }
        new.set(statistics::MIN, Thrift::binary(min));
        new.set(statistics::MAX, Thrift::binary(max));
        new.set(statistics::MIN_IS_EXACT, Thrift::Bool(found.min_is_exact()));
        new.set(statistics::MAX_IS_EXACT, Thrift::Bool(found.max_is_exact()));
    }
    new
}
