//! Arrow's files and streams, which Hugging Face's `datasets` saves, and of which Feather is one.

mod build;
mod edit;
mod embedded;
mod messages;
mod rows;
mod schema;
mod sharing;
mod write;

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow_schema::{ArrowError, SchemaRef};

use edit::Editing;
pub(super) use embedded::EmbeddedSchema;
use messages::Messages;
use rows::BatchRows;

use super::detect::{Attempt, Request, claims_to_be_arrow};
use super::table::{self, Needs, Shape};
use super::{Buffers, Edited, Edits, Format, Part, Reader, Remark, RowLabels, Visitor, Written};
use crate::io::{Form, Unpacked};
use crate::runtime::{Error, ErrorKind, panics};

pub(super) fn open<'a>(
    request: Request<'a>,
    mut bytes: Unpacked<'a>,
) -> Result<Attempt<'a>, Error> {
    let form = Form { compression: bytes.compression, ..Form::default() };
    let must_be_arrow = request.is_certain() || claims_to_be_arrow(request, &mut bytes)?;
    let mut messages = match Messages::open(request, bytes) {
        // Four bytes of 0xff are all the magic that a stream has.
        Err(error) if error.kind() == ErrorKind::Data && !must_be_arrow => {
            return Ok(Attempt::Other);
        }
        messages => messages?,
    };
    let shape = schema::describe(&messages.schema.decoded);
    let needs = match Needs::of(&shape, request.selection) {
        Ok(Ok(needs)) => needs,
        Ok(Err(lack)) if messages.has_rows()? => return Ok(Attempt::Lacks(lack)),
        Err(error) if messages.has_rows()? => return Err(error),
        // An empty shard may lack the fields, or have any type for them.
        _ => Needs::nothing(&shape),
    };
    let source = Arc::new(Source { request, shape, needs });
    Ok(Attempt::records(Format::Arrow, form, Batches { source, messages, rows: 0, pending: None }))
}

/// A file, a stream or a table in memory, and what the fields need of its columns.
struct Source<'a> {
    request: Request<'a>,
    shape: Shape,
    needs: Needs,
}

impl Source<'_> {
    /// Returns the top-level columns that are read.
    fn projection(&self) -> Vec<usize> {
        let columns = self.shape.members().iter().enumerate();
        columns.filter(|column| self.needs.any(column.1)).map(|column| column.0).collect()
    }
}

struct Batches<'a> {
    source: Arc<Source<'a>>,
    messages: Messages<'a>,
    /// The rows that have been handed out.
    rows: u64,
    /// What is left of a batch that is larger than a part, and its bytes.
    pending: Option<(RecordBatch, usize)>,
}

impl<'a> Reader<'a> for Batches<'a> {
    fn next(&mut self, size: usize, _: &mut Buffers) -> Result<Option<Box<dyn Part + 'a>>, Error> {
        let (first, mut batches, mut weight) = (self.rows, Vec::new(), 0);
        while weight < size {
            let next = match self.pending.take() {
                None => self.messages.next(Some(&self.source.projection()))?,
                pending => pending,
            };
            let Some((batch, bytes)) = next else { break };
            // A large batch is cut into parts of equally many rows, so that all threads get some.
            let count = batch.num_rows().div_ceil(bytes.div_ceil(size).max(1));
            let share = bytes / batch.num_rows().div_ceil(count.max(1)).max(1);
            if count < batch.num_rows() {
                self.pending = Some((batch.slice(count, batch.num_rows() - count), bytes - share));
            }
            batches.push(batch.slice(0, count));
            (self.rows, weight) = (self.rows + count as u64, weight + share.max(1));
        }
        let part =
            Slices { source: Arc::clone(&self.source), rows: first..self.rows, batches, weight };
        Ok((!part.batches.is_empty()).then(|| Box::new(part) as _))
    }

    fn rewrite(
        self: Box<Self>,
        edits: &mut dyn Edits<'_>,
        out: &mut (dyn Write + Send),
    ) -> Result<Written, Error> {
        let labels = self.row_labels();
        Editing::new(&self.source, self.messages, labels, edits)?.write(out)
    }

    fn edit(self: Box<Self>, edits: &mut dyn Edits<'_>, wants_rows: bool) -> Result<Edited, Error> {
        let labels = self.row_labels();
        Editing::new(&self.source, self.messages, labels, edits)?.collect(wants_rows)
    }

    fn remark(&self) -> Option<Remark> {
        self.messages.lacks_end_marker.then_some(Remark::UnendedStream)
    }

    fn row_labels(&self) -> Option<RowLabels> {
        let pandas = self.messages.schema.decoded.metadata.get(table::PANDAS);
        table::row_labels(pandas.map(String::as_bytes))
    }
}

/// Consecutive rows, with the columns that are read.
struct Slices<'a> {
    source: Arc<Source<'a>>,
    rows: Range<u64>,
    batches: Vec<RecordBatch>,
    weight: usize,
}

impl Part for Slices<'_> {
    fn records(&self) -> Range<u64> {
        self.rows.clone()
    }

    fn weight(&self) -> u64 {
        self.weight as u64
    }

    fn read(&self, buffers: &mut Buffers, visitor: &mut dyn Visitor) -> Result<(), Error> {
        let mut first = self.rows.start;
        for batch in &self.batches {
            let rows = &mut BatchRows::new(&self.source, batch, first);
            table::visit(rows, self.source.request.selection, &mut buffers.parsed, visitor)?;
            first += batch.num_rows() as u64;
        }
        Ok(())
    }
}

fn with_columns(
    schema: SchemaRef,
    columns: Vec<ArrayRef>,
    rows: usize,
) -> Result<RecordBatch, Error> {
    guarded(|| {
        RecordBatch::try_new_with_options(
            schema,
            columns,
            &RecordBatchOptions::new().with_row_count(Some(rows)),
        )
    })
}

/// Runs some of the arrow crates, which may panic on corrupt data.
fn guarded<T>(decode: impl FnOnce() -> Result<T, ArrowError>) -> Result<T, Error> {
    let result = panics::contain(decode).ok_or_else(|| broken("the data is corrupt"))?;
    result.map_err(|error| match error {
        ArrowError::IoError(_, error) if is_ours(&error) => error.into(),
        other => broken(other),
    })
}

/// Returns whether an error comes from a file, and not from a decoder.
fn is_ours(error: &io::Error) -> bool {
    error.raw_os_error().is_some() || error.get_ref().is_some_and(|cause| cause.is::<Error>())
}

fn broken(cause: impl std::fmt::Display) -> Error {
    Error::data(format!("not a sound Arrow file: {cause}"))
}
