//! Reads the messages of a file or a stream: its schema, dictionaries and batches.
//!
//! The arrow crate's own readers trust every length, and do not tell how a batch was compressed.

use std::collections::{HashMap, VecDeque};
use std::io::Read;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_buffer::Buffer;
use arrow_ipc::reader::{read_dictionary, read_record_batch};
use arrow_ipc::{CompressionType, root_as_footer, root_as_message};

use super::schema::{Container, Schema};
use super::{broken, guarded};
use crate::format::detect::Request;
use crate::io::{Seekable, Table, Unpacked};
use crate::runtime::{Error, ErrorKind};

pub(super) const MAGIC: &[u8] = b"ARROW1";
pub(super) const CONTINUATION: [u8; 4] = [0xff; 4];

/// No schema or description of a batch is nearly so long.
const MAX_HEADER: u64 = 256 << 20;

pub(super) struct Messages<'a> {
    request: Request<'a>,
    pub(super) schema: Schema,
    /// The footer's own metadata, if it is a file and not a stream.
    pub(super) footer: Option<Vec<(String, String)>>,
    /// The compression of the latest batch.
    pub(super) compression: Option<CompressionType>,
    /// Whether it is a stream that has been read to its end, and just stopped there.
    pub(super) lacks_end_marker: bool,
    has_ended: bool,
    origin: Origin<'a>,
    dictionaries: HashMap<i64, ArrayRef>,
}

enum Origin<'a> {
    Stream(Unpacked<'a>),
    /// With the offsets of the messages that are left: the dictionaries, and then the batches.
    File(Seekable, VecDeque<u64>),
    /// With the index of the next batch.
    Table(&'a Table, usize),
}

/// Reads exactly `len` bytes. A wrong length costs no more memory than the stream has bytes.
fn exactly(reader: &mut dyn Read, len: u64) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let has_room = bytes.try_reserve_exact(len as usize).is_ok();
    match reader.take(len).read_to_end(&mut bytes) {
        Ok(count) if count as u64 == len => Ok(bytes),
        Ok(_) => Err(broken("it is truncated")),
        Err(_) if !has_room => {
            Err(Error::new(ErrorKind::Memory, "a batch of rows does not fit in memory"))
        }
        Err(error) => Err(error.into()),
    }
}

/// Reads a message's header. That of the end marker is empty, and after the last byte there is none.
fn header(reader: &mut dyn Read) -> Result<Option<Vec<u8>>, Error> {
    let mut word = Vec::new();
    reader.take(4).read_to_end(&mut word)?;
    // Old streams lack the continuation, and a stream need not mark its end.
    if word == CONTINUATION {
        word = exactly(reader, 4)?;
    }
    match word.try_into().map(u32::from_le_bytes) {
        Ok(len) if u64::from(len) <= MAX_HEADER => exactly(reader, len.into()).map(Some),
        Err(word) if word.is_empty() => Ok(None),
        _ => Err(broken("a message's length is corrupt")),
    }
}

impl<'a> Messages<'a> {
    pub(super) fn open(request: Request<'a>, mut bytes: Unpacked<'a>) -> Result<Self, Error> {
        let (schema, footer, origin) = if let Some(table) = request.file.table() {
            (Schema::of(Arc::clone(&table.schema)), None, Origin::Table(table, 0))
        } else if bytes.starts_with(MAGIC)? {
            let file = request.file.seekable(request.context, bytes)?;
            let corrupt = || broken("it does not end with a footer");
            let end = Some(file.len())
                .filter(|_| file.ends_with(MAGIC).is_ok_and(|it| it))
                .ok_or_else(corrupt)?
                - 10;
            let len = u64::from(u32::from_le_bytes(
                exactly(&mut file.at(end), 4)?.try_into().map_err(|_| corrupt())?,
            ));
            let mut bytes = exactly(&mut file.at(end.checked_sub(len).ok_or_else(corrupt)?), len)?;
            let schema = Schema::parse(&mut bytes, Container::Footer)?;
            let footer = root_as_footer(&bytes).map_err(broken)?;
            let blocks = footer.dictionaries().into_iter().chain(footer.recordBatches()).flatten();
            let entries = footer.custom_metadata().into_iter().flatten();
            let metadata =
                entries.filter_map(|it| Some((it.key()?.into(), it.value()?.into()))).collect();
            (
                schema,
                Some(metadata),
                Origin::File(file, blocks.map(|block| block.offset() as u64).collect()),
            )
        } else if bytes.starts_with(b"FEA1")? {
            let advice = "save it again with pyarrow.feather.write_feather";
            return Err(Error::data("Feather 1 is not read here").advise(advice));
        } else {
            let first = header(&mut bytes)?.filter(|it| !it.is_empty());
            let mut first = first.ok_or_else(|| broken("it has no schema"))?;
            (Schema::parse(&mut first, Container::Message)?, None, Origin::Stream(bytes))
        };
        Ok(Self {
            request,
            schema,
            footer,
            compression: None,
            lacks_end_marker: false,
            has_ended: false,
            origin,
            dictionaries: HashMap::new(),
        })
    }

    /// Returns the next message's header and body.
    fn message(&mut self) -> Result<Option<(Vec<u8>, Buffer)>, Error> {
        let Request { file: input, context, stage, .. } = self.request;
        context.meter.check()?;
        let mut block;
        let reader: &mut dyn Read = match &mut self.origin {
            Origin::Table(..) => return Ok(None),
            Origin::Stream(bytes) => bytes,
            Origin::File(file, offsets) => {
                let Some(offset) = offsets.pop_front() else {
                    return input.verify().map(|()| None);
                };
                block = file.at(offset);
                &mut block
            }
        };
        let header = header(reader)?;
        let is_past_last_byte = header.is_none();
        let Some(header) = header.filter(|it| !it.is_empty()) else {
            // The end can be reached again, and then the marker has been read before.
            self.lacks_end_marker |= is_past_last_byte && !self.has_ended;
            self.has_ended = true;
            // Reading to the very end also checks that the file has not changed.
            return match reader.read(&mut [0])? {
                0 if self.footer.is_none() => Ok(None),
                _ => Err(broken("there is more after its end")),
            };
        };
        let len = root_as_message(&header).map_err(broken)?.bodyLength();
        let body = exactly(reader, u64::try_from(len).map_err(broken)?)?;
        if let Some(stage) = stage.filter(|_| self.footer.is_some()) {
            context.meter.advance(stage, body.len() as u64);
        }
        Ok(Some((header, Buffer::from_vec(body))))
    }

    /// Returns the next batch with these top-level columns or all, and about its bytes in memory.
    pub(super) fn next(
        &mut self,
        columns: Option<&[usize]>,
    ) -> Result<Option<(RecordBatch, usize)>, Error> {
        if let Origin::Table(table, index) = &mut self.origin {
            let Request { context, stage, .. } = self.request;
            context.meter.check()?;
            let all = Vec::from_iter(0..table.schema.fields.len());
            let batch = guarded(|| table.batch(*index, columns.unwrap_or(&all)))?;
            *index += 1;
            if let Some(((_, bytes), stage)) = batch.as_ref().zip(stage) {
                context.meter.advance(stage, *bytes as u64);
            }
            return Ok(batch);
        }
        while let Some((header, body)) = self.message()? {
            let message = root_as_message(&header).map_err(broken)?;
            let (schema, version) = (&self.schema.decoded, message.version());
            if let Some(dictionary) = message.header_as_dictionary_batch() {
                dictionary.data().map(|batch| unpacked_size(batch, &body)).transpose()?;
                guarded(|| {
                    read_dictionary(&body, dictionary, schema, &mut self.dictionaries, &version)
                })?;
                continue;
            }
            let batch =
                message.header_as_record_batch().ok_or_else(|| broken("a message is no batch"))?;
            self.compression = batch.compression().map(|compression| compression.codec());
            let size = unpacked_size(batch, &body)?;
            let decode = || {
                read_record_batch(
                    &body,
                    batch,
                    Arc::clone(schema),
                    &self.dictionaries,
                    columns,
                    &version,
                )
            };
            return Ok(Some((guarded(decode)?, size)));
        }
        Ok(None)
    }

    /// Reads on until it finds a row. If there is none, nothing has been lost.
    pub(super) fn has_rows(&mut self) -> Result<bool, Error> {
        while let Some((batch, _)) = self.next(Some(&[]))? {
            if batch.num_rows() > 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// Returns the bytes of a batch's buffers once they are decompressed, if that many can be had.
fn unpacked_size(batch: arrow_ipc::RecordBatch, body: &[u8]) -> Result<usize, Error> {
    if batch.compression().is_none() {
        return Ok(body.len());
    }
    // A buffer starts with that length, or with -1 if it is stored as it is.
    let len = |buffer: &arrow_ipc::Buffer| {
        let prefix =
            body.get(buffer.offset() as usize..)?.first_chunk().filter(|_| buffer.length() > 0)?;
        Some(i64::from_le_bytes(*prefix).max(buffer.length()) as u64)
    };
    let size = batch.buffers().into_iter().flatten().filter_map(len).fold(0, u64::saturating_add);
    polyroll::memory::probe(size).map_err(|it| Error::new(ErrorKind::Memory, it.to_string()))?;
    Ok(size as usize)
}
