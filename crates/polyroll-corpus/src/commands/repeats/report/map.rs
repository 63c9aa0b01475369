//! Where in a file its spans lie.

use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::io::text::Document;
use polyroll_dataset::runtime::Error;

use crate::steps::passages::search::Searched;

/// Returns the share in spans of each of at most `cells` equal stretches of the file's text.
pub(super) fn draw(searched: &Searched, file: usize, cells: usize) -> Result<Vec<f32>, Error> {
    let scanned = &searched.scanned;
    let total = scanned.manifests[file].bytes;
    let cells = total.min(cells as u64);
    if cells == 0 {
        return Ok(Vec::new());
    }
    let edge = |cell: usize| (cell as u128 * u128::from(total) / u128::from(cells)) as u64;
    let mut covered = vec![0; cells as usize];
    let (mut cell, mut offset) = (0, 0);
    let mut spans = searched.cursor(scanned.batch(file));
    scanned.revisit(file, 0, &mut |record| {
        for string in 0..record.len() {
            let (id, document) = (RecordId::new(file, record.number()), record.string(string));
            searched.unfold(&mut spans, id, string, document, &mut |span| {
                let (mut start, end) =
                    (offset + span.range.start, total.min(offset + span.range.end));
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
        }
        Ok(spans.peek(file)?.map(|_| record.number() + 1))
    })?;
    let share = |(cell, &bytes)| bytes as f32 / (edge(cell + 1) - edge(cell)) as f32;
    Ok(covered.iter().enumerate().map(share).collect())
}
