//! Where in a file its spans lie.

use crate::Error;
use crate::corpus::Corpus;
use crate::io::text::Document;

/// Returns the share in spans of each of at most `cells` equal stretches of the file's text.
pub(super) fn draw(corpus: &Corpus, file: usize, cells: usize) -> Result<Vec<f32>, Error> {
    let (job, contents) = (&corpus.job, &corpus.contents[file]);
    let (total, cells) = (contents.bytes, contents.bytes.min(cells as u64));
    let Some(batch) = corpus.batches.iter().find(|batch| cells > 0 && batch.contains(&file)) else {
        return Ok(Vec::new());
    };
    let edge = |cell: usize| (cell as u128 * u128::from(total) / u128::from(cells)) as u64;
    let mut covered = vec![0; cells as usize];
    let (mut cell, mut offset) = (0, 0);
    corpus.each_file(batch, |other, marks| {
        if other != file {
            return Ok(());
        }
        let source = &corpus.inputs.sources[file];
        source.revisit(job, contents.format, 0, &mut |record, _, document| {
            marks.original(document, record, job.options.fold, |span| {
                let (mut start, end) = (offset + span.start, total.min(offset + span.end));
                while start < end {
                    let stop = end.min(edge(cell + 1)).max(start);
                    covered[cell] += stop - start;
                    cell += usize::from(stop < end);
                    start = stop;
                }
                Ok(())
            })?;
            if let Document::InMemory(text) = document {
                offset += text.len() as u64;
            }
            Ok(marks.record()?.map(|_| record + 1))
        })
    })?;
    let share = |(cell, &bytes)| bytes as f32 / (edge(cell + 1) - edge(cell)) as f32;
    Ok(covered.iter().enumerate().map(share).collect())
}
