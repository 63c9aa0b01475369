//! The second pass over a Parquet file.

use std::io::Write;

use super::Summary;
use super::edit::Edit;
use super::rewrite::Rewrite;
use crate::format::parquet::{Changes, Writer};
use crate::io::sink::Sink;
use crate::marks::Marks;
use crate::{Action, Error, Stage};

impl Rewrite<'_> {
    /// Decides on a row group's rows first, since columns before the text must lose rows too.
    pub(super) fn table(
        &self,
        marks: &mut Marks,
        out: &mut (dyn Write + Send),
    ) -> Result<Summary, Error> {
        let (meter, mut editor) = (&self.job.meter, self.editor());
        self.source.verify()?;
        let table = self.source.table(self.job)?;
        let mut sink = Sink::new(
            out,
            crate::Compress::like(table.form.compression),
            table.form.charset,
            &self.job.lanes,
        )?;
        let mut writer =
            Writer::new(&table, meter, self.cleaning.action == Action::Annotate, &mut sink)?;
        for (group, rows) in table.groups().iter().enumerate() {
            let mut changes = Changes::default();
            let marked = marks.record()?.is_some_and(|row| row < rows.end);
            if marked || self.cleaning.min_remaining > 0 {
                table.texts(group, meter, |row, text| {
                    let spans = (marks.record()? == Some(row)).then(|| marks.ranges(row));
                    let of_row = |range: &std::ops::Range<usize>| (row, range.clone());
                    match editor.edit(text, spans)? {
                        Edit::Keep => {}
                        Edit::Drop => changes.dropped.push(row),
                        Edit::Cut(kept) => changes.cuts.extend(kept.iter().map(of_row)),
                        Edit::Annotate(spans) => {
                            changes.annotations.extend(spans.iter().map(of_row))
                        }
                    }
                    Ok(())
                })?;
            }
            writer.write(group, &changes)?;
            let share = self.source.size().unwrap_or(0).div_ceil(table.groups().len() as u64);
            meter.advance(Stage::Writing, share);
        }
        self.source.verify()?;
        writer.finish()?;
        sink.finish().map(|()| editor.summary)
    }
}
