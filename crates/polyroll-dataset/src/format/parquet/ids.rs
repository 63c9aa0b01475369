//! The numbers that Parquet's `parquet.thrift` gives the fields of its structs.

/// `FileMetaData`.
pub(super) mod footer {
    pub const VERSION: i16 = 1;
    pub const SCHEMA: i16 = 2;
    pub const ROWS: i16 = 3;
    pub const GROUPS: i16 = 4;
    pub const METADATA: i16 = 5;
    pub const COLUMN_ORDERS: i16 = 7;
    pub const ENCRYPTION: i16 = 8;
}

/// `KeyValue`.
pub(super) mod key_value {
    pub const KEY: i16 = 1;
    pub const VALUE: i16 = 2;
}

/// `SchemaElement`.
pub(super) mod element {
    pub const NAME: i16 = 4;
    pub const CHILDREN: i16 = 5;
}

/// `RowGroup`.
pub(super) mod group {
    pub const COLUMNS: i16 = 1;
    pub const UNCOMPRESSED_SIZE: i16 = 2;
    pub const ROWS: i16 = 3;
    pub const SORTING_COLUMNS: i16 = 4;
    pub const OFFSET: i16 = 5;
    pub const COMPRESSED_SIZE: i16 = 6;
    pub const ORDINAL: i16 = 7;
    /// Within a `SortingColumn`.
    pub const SORTED_LEAF: i16 = 1;
}

/// `ColumnChunk`. Each index's length follows its offset.
pub(super) mod chunk {
    pub const FILE_PATH: i16 = 1;
    pub const OFFSET: i16 = 2;
    pub const METADATA: i16 = 3;
    pub const OFFSET_INDEX: i16 = 4;
    pub const COLUMN_INDEX: i16 = 6;
}

/// `ColumnMetaData`. The Bloom filter's length follows its offset.
pub(super) mod column {
    pub const ENCODINGS: i16 = 2;
    pub const PATH: i16 = 3;
    pub const CODEC: i16 = 4;
    pub const UNCOMPRESSED_SIZE: i16 = 6;
    pub const COMPRESSED_SIZE: i16 = 7;
    pub const METADATA: i16 = 8;
    pub const DATA_OFFSET: i16 = 9;
    pub const INDEX_OFFSET: i16 = 10;
    pub const DICTIONARY_OFFSET: i16 = 11;
    pub const STATISTICS: i16 = 12;
    pub const BLOOM_FILTER: i16 = 14;
    pub const SIZE_STATISTICS: i16 = 16;
    /// Within a `BloomFilterHeader`.
    pub const BLOOM_FILTER_BYTES: i16 = 1;
}

/// `Statistics`.
pub(super) mod statistics {
    pub const DEPRECATED_MAX: i16 = 1;
    pub const DEPRECATED_MIN: i16 = 2;
    pub const NULLS: i16 = 3;
    pub const MAX: i16 = 5;
    pub const MIN: i16 = 6;
    pub const MAX_IS_EXACT: i16 = 7;
    pub const MIN_IS_EXACT: i16 = 8;
    pub const NANS: i16 = 9;
}

/// `PageHeader`.
pub(super) mod page {
    pub const UNCOMPRESSED_SIZE: i16 = 2;
    pub const COMPRESSED_SIZE: i16 = 3;
    pub const CHECKSUM: i16 = 4;
    pub const DATA: i16 = 5;
    pub const DICTIONARY: i16 = 7;
    pub const DATA_V2: i16 = 8;
    /// Within the header of a data page, and of a dictionary page.
    pub const ENCODING: i16 = 2;
    pub const ENCODING_V2: i16 = 4;
}

/// `OffsetIndex`, and its `PageLocation`.
pub(super) mod offsets {
    pub const PAGES: i16 = 1;
    pub const OFFSET: i16 = 1;
}

/// `ColumnIndex`.
pub(super) mod column_index {
    pub const MINS: i16 = 2;
    pub const MAXES: i16 = 3;
    pub const NULLS: i16 = 5;
    pub const NANS: i16 = 8;
}
