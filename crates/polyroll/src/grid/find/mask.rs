//! The cells of a needle that must match, as rectangles.

use alloc::vec::Vec;

use crate::grid::Rect;

/// Returns rectangles that cover each true cell once. Runs along the rows are joined where they
/// have the same columns, so an icon with round corners takes about two for each row of a corner.
pub(super) fn rectangles(mask: &[bool], cols: usize) -> Vec<Rect> {
    let mut parts: Vec<Rect> = Vec::new();
    // For each column, the latest part that starts there.
    let mut latest = alloc::vec![usize::MAX; cols];
    for (row, cells) in mask.chunks(cols.max(1)).enumerate() {
        let mut col = 0;
        for run in cells.chunk_by(|a, b| a == b) {
            match parts.get_mut(latest[col]) {
                _ if !run[0] => {}
                Some(above) if (above.row + above.rows, above.cols) == (row, run.len()) => {
                    above.rows += 1;
                }
                _ => {
                    latest[col] = parts.len();
                    parts.push(Rect::new(row, col, 1, run.len()));
                }
            }
            col += run.len();
        }
    }
    parts
}
