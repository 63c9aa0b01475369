//! A second pass over just the documents whose text is needed.

use super::Source;
use crate::format::jsonl::{Chunk, Chunker};
use crate::io::text::Document;
use crate::job::Job;
use crate::{Error, Format};

const CHUNK_BYTES: usize = 256 << 10;

/// Gets a record's number, its line or row from 1, and its text. Returns the next record wanted.
type Visit<'a> = &'a mut dyn FnMut(u64, u64, Document) -> Result<Option<u64>, Error>;

impl Source {
    /// Visits the record `first`, and then each later one that `visit` asks for.
    pub(crate) fn revisit(
        &self,
        job: &Job,
        format: Format,
        first: u64,
        visit: Visit,
    ) -> Result<(), Error> {
        self.verify()?;
        let visited = match format {
            Format::Plain => visit(0, 1, Document::Stored(&|| self.text(job))).map(drop),
            Format::JsonLines => self.revisit_records(job, first, visit),
            Format::Parquet => self.revisit_table(job, first, visit),
        };
        visited.map_err(|error| self.blame(error))?;
        self.verify()
    }

    fn revisit_records(&self, job: &Job, mut wanted: u64, visit: Visit) -> Result<(), Error> {
        let mut chunker = Chunker::new(self.open(job, None)?, CHUNK_BYTES);
        let (mut chunk, mut scratch) = (Chunk::default(), Vec::new());
        while chunker.fill(&mut chunk)?.is_some() {
            let mut lines = chunk.lines();
            while chunk.records.contains(&wanted)
                && let Some(line) = lines.find(|line| line.record == Some(wanted))
            {
                let text = line.parse(self.field(&job.options), &mut scratch)?.text;
                let Some(next) = visit(wanted, line.number, Document::InMemory(text))? else {
                    return Ok(());
                };
                wanted = next;
            }
        }
        Err(self.changed())
    }

    #[cfg(feature = "parquet")]
    fn revisit_table(&self, job: &Job, first: u64, visit: Visit) -> Result<(), Error> {
        let table = self.table(job)?;
        let mut wanted = Some(first);
        for (group, rows) in table.groups().iter().enumerate() {
            if wanted.is_some_and(|wanted| rows.contains(&wanted)) {
                table.texts(group, &job.meter, |row, text| {
                    if wanted == Some(row) {
                        wanted = visit(row, row + 1, Document::InMemory(text))?;
                    }
                    Ok(())
                })?;
            }
        }
        Ok(())
    }

    #[cfg(not(feature = "parquet"))]
    fn revisit_table(&self, _: &Job, _: u64, _: Visit) -> Result<(), Error> {
        Err(crate::format::no_parquet())
    }
}
