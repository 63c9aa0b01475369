//! Writes batches as a file or a stream like the one that they came from.

use std::io::{self, Write};

use arrow_array::RecordBatch;
use arrow_ipc::writer::{FileWriter, IpcWriteOptions, StreamWriter};
use arrow_schema::{ArrowError, SchemaRef};

use super::guarded;
use super::messages::{CONTINUATION, MAGIC, Messages};
use super::schema::Container;
use crate::runtime::Error;

/// Passes bytes on, or holds them back while the crate writes a schema, which then needs
/// [`Schema::restore`](super::schema::Schema::restore).
pub(super) struct HoldingWriter<'a> {
    out: &'a mut (dyn Write + Send),
    held_back: Option<Vec<u8>>,
}

impl Write for HoldingWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.held_back {
            Some(held_back) => held_back.write(bytes),
            None => self.out.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) enum Writer<'a> {
    File(FileWriter<HoldingWriter<'a>>),
    Stream(StreamWriter<HoldingWriter<'a>>),
}

impl<'a> Writer<'a> {
    /// Starts an output of the kind and the compression of `like`.
    pub(super) fn new(
        schema: &SchemaRef,
        like: &Messages,
        out: &'a mut (dyn Write + Send),
    ) -> Result<Self, Error> {
        let sink = HoldingWriter { out, held_back: Some(Vec::new()) };
        let mut writer = guarded(|| {
            // Readers that take a file for a stream expect its schema eight bytes in.
            let options = IpcWriteOptions::try_new(8, false, arrow_ipc::MetadataVersion::V5)?;
            let options = options.try_with_compression(like.compression)?;
            let Some(metadata) = &like.footer else {
                return StreamWriter::try_new_with_options(sink, schema, options).map(Self::Stream);
            };
            let mut file = FileWriter::try_new_with_options(sink, schema, options)?;
            metadata.iter().for_each(|(key, value)| file.write_metadata(key, value));
            Ok::<_, ArrowError>(Self::File(file))
        })?;
        let sink = writer.sink();
        let mut start = sink.held_back.take().unwrap_or_default();
        let message = memchr::memmem::find(&start, &CONTINUATION).map_or(0, |at| at + 8);
        like.schema.restore(&mut start[message..], Container::Message);
        sink.write_all(&start)?;
        Ok(writer)
    }

    fn sink(&mut self) -> &mut HoldingWriter<'a> {
        match self {
            Self::File(file) => file.get_mut(),
            Self::Stream(stream) => stream.get_mut(),
        }
    }

    pub(super) fn write(&mut self, batch: &RecordBatch) -> Result<(), Error> {
        guarded(|| match self {
            Self::File(file) => file.write(batch),
            Self::Stream(stream) => stream.write(batch),
        })
    }

    pub(super) fn finish(mut self, like: &Messages) -> Result<(), Error> {
        self.sink().held_back = Some(Vec::new());
        guarded(|| match &mut self {
            Self::File(file) => file.finish(),
            Self::Stream(stream) => stream.finish(),
        })?;
        let mut end = self.sink().held_back.take().unwrap_or_default();
        // The footer lies between the mark of the stream's end, and its own length and the magic.
        if let Some(footer) =
            end.len().checked_sub(4 + MAGIC.len()).and_then(|len| end.get_mut(8..len))
        {
            like.schema.restore(footer, Container::Footer);
        }
        Ok(self.sink().write_all(&end)?)
    }
}
