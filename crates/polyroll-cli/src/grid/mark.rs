//! `--mark`: a PNG copy of a grid, with rectangles outlined.

use std::collections::HashMap;
use std::fs;
use std::io::{BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use image::codecs::png::PngEncoder;
use image::{ColorType, ImageEncoder, ImageFormat};
use polyroll::grid::Rect;
use polyroll::memory;
use polyroll_corpus::input::Input;

use super::cells::{Cells, Samples};

/// A text grid is drawn about this many pixels along its longer side, within `MAX_CELL` a cell.
const TEXT_SIDE: usize = 2048;
const MAX_CELL: usize = 24;

/// An outline is a pixel thicker for each of these along the picture's shorter side.
const PIXELS_PER_RING: usize = 700;

/// Where the copy goes.
pub(super) struct Mark<'a> {
    path: &'a Path,
}

impl<'a> Mark<'a> {
    /// Refuses a path that cannot take the copy, before any work is done.
    pub(super) fn new(path: &'a Path, inputs: &[Input]) -> Result<Self> {
        let shown = path.display();
        ensure!(path != Path::new("-"), "--mark needs a file: the results are on standard output");
        if let Ok(target) = fs::canonicalize(path) {
            let is_target = |input: &Input| {
                let path = if input.is_stdin() { Path::new("/dev/stdin") } else { input.path() };
                fs::canonicalize(path).is_ok_and(|path| path == target)
            };
            ensure!(!inputs.iter().any(is_target), "{shown}: --mark would overwrite an input");
        }
        ensure!(path.is_file() || !path.exists(), "{shown}: --mark needs a regular file");
        let named = ImageFormat::from_path(path).unwrap_or(ImageFormat::Png);
        ensure!(named == ImageFormat::Png, "{shown}: --mark writes a PNG: end the name in .png");
        Ok(Self { path })
    }

    /// The results must have one shape, and come in reading order.
    pub(super) fn write(
        &self,
        cells: &Cells,
        results: &mut dyn Iterator<Item = Rect>,
    ) -> Result<()> {
        let failed = || format!("{}: cannot write the --mark copy", self.path.display());
        memory::probe(memory_needed(cells)).with_context(failed)?;
        let (canvas, scale) = match &cells.samples {
            Samples::Text(symbols) => draw_text(symbols, cells.rows, cells.cols),
            _ => (cells.clone().with_channels(true, false), 1),
        };
        let mut outlines = Outlines::new(canvas.rows, canvas.cols, scale);
        results.for_each(|rect| outlines.add(rect));
        self.save(canvas, &outlines.pixels).with_context(failed)
    }

    fn save(&self, canvas: Cells, outlined: &[bool]) -> Result<()> {
        let (alpha, channels) = (canvas.has_alpha(), canvas.channels);
        let deep = |mut samples: Vec<u16>| {
            paint(&mut samples, channels, u16::MAX, outlined);
            let bytes = samples.into_iter().flat_map(u16::to_ne_bytes).collect();
            (bytes, if alpha { ColorType::Rgba16 } else { ColorType::Rgb16 })
        };
        let (bytes, colour) = match canvas.samples {
            Samples::Eight(mut samples) => {
                paint(&mut samples, channels, u8::MAX, outlined);
                (samples, if alpha { ColorType::Rgba8 } else { ColorType::Rgb8 })
            }
            Samples::Sixteen(samples) => deep(samples),
            Samples::Float(bits) => deep(
                bits.into_iter().map(|it| (f32::from_bits(it) * 65535.0).round() as u16).collect(),
            ),
            Samples::Text(_) => unreachable!("text was drawn"),
        };

        // The copy gets its name only when it is whole.
        let directory = self.path.parent().filter(|parent| !parent.as_os_str().is_empty());
        let directory = directory.unwrap_or(Path::new("."));
        ensure!(directory.is_dir(), "there is no directory {}", directory.display());
        let permissions = fs::Permissions::from_mode(0o666);
        let file = tempfile::Builder::new().permissions(permissions).tempfile_in(directory)?;
        let mut out = BufWriter::new(file.as_file());
        let (width, height) = (canvas.cols.try_into()?, canvas.rows.try_into()?);
        PngEncoder::new(&mut out).write_image(&bytes, width, height, colour.into())?;
        out.flush()?;
        drop(out);
        file.persist(self.path).map_err(|failure| failure.error)?;
        Ok(())
    }
}

/// Estimates the bytes for the canvas, a copy on the way to or from it, and the outlines.
fn memory_needed(cells: &Cells) -> u64 {
    if cells.is_text() {
        return 4 * cells.count() * block_side(cells.rows, cells.cols).pow(2) as u64;
    }
    let copies = if cells.depth() > 1 { 2 } else { 1 };
    cells.count() * (copies * cells.channels_with(true, false) as u64 * cells.depth() + 2)
}

fn block_side(rows: usize, cols: usize) -> usize {
    (TEXT_SIDE / rows.max(cols)).clamp(1, MAX_CELL)
}

/// Draws each cell as a block in a muted colour of its value, and returns the size of a block.
fn draw_text(symbols: &[u32], rows: usize, cols: usize) -> (Cells, usize) {
    let scale = block_side(rows, cols);
    let mut order = HashMap::new();
    let mut samples = Vec::with_capacity(symbols.len() * scale * scale * 3);
    for row in symbols.chunks_exact(cols) {
        let start = samples.len();
        for &symbol in row {
            let next = order.len();
            let nth: usize = *order.entry(symbol).or_insert(next);
            // Large steps around three coprime cycles part the first colours well, and repeat late.
            let colour = [(83, 151), (67, 149), (52, 139)]
                .map(|(step, cycle)| 235 - (nth % cycle * step % cycle) as u8);
            (0..scale).for_each(|_| samples.extend(colour));
        }
        let end = samples.len();
        (1..scale).for_each(|_| samples.extend_from_within(start..end));
    }
    let samples = Samples::Eight(samples);
    (Cells { rows: rows * scale, cols: cols * scale, channels: 3, samples }, scale)
}

/// Makes the outlined pixels opaque magenta, or green where they were near to magenta already.
fn paint<S: Copy + Default + Into<u32>>(
    samples: &mut [S],
    channels: usize,
    full: S,
    outlined: &[bool],
) {
    let none = S::default();
    let pixels = samples.chunks_exact_mut(channels).zip(outlined);
    for (pixel, _) in pixels.filter(|(_, outlined)| **outlined) {
        let quarter = |channel: usize| pixel[channel].into() * 4 / (full.into() + 1);
        let is_magenta = [0, 1, 2].map(quarter) == [3, 0, 3];
        let colour = if is_magenta { [none, full, none, full] } else { [full, none, full, full] };
        pixel.copy_from_slice(&colour[..channels]);
    }
}

/// The pixels on the borders of rectangles. An edge is drawn only from where the last one on its
/// line ended, so the time stays linear when a large needle occurs everywhere.
struct Outlines {
    pixels: Vec<bool>,
    rows: usize,
    cols: usize,
    /// Pixels along a cell.
    scale: usize,
    /// From a rectangle's own border outwards.
    rings: Vec<Ring>,
}

#[derive(Clone)]
struct Ring {
    /// The row of the last rectangle, and the end of its top and bottom edges.
    last: (usize, usize),
    /// For each column, the end of the last edge down it.
    ends: Vec<usize>,
}

impl Outlines {
    fn new(rows: usize, cols: usize, scale: usize) -> Self {
        let thickness = (1 + rows.min(cols) / PIXELS_PER_RING).max(scale / 8);
        let rings = vec![Ring { last: (0, 0), ends: vec![0; cols] }; thickness];
        Self { pixels: vec![false; rows * cols], rows, cols, scale, rings }
    }

    fn add(&mut self, rect: Rect) {
        for (margin, ring) in self.rings.iter_mut().enumerate() {
            let span = |start: usize, len: usize, limit: usize| {
                let end = (start + len) * self.scale + margin;
                ((start * self.scale).saturating_sub(margin), end.min(limit))
            };
            let (top, bottom) = span(rect.row, rect.rows, self.rows);
            let (left, right) = span(rect.col, rect.cols, self.cols);
            let from = if ring.last.0 == rect.row { left.max(ring.last.1) } else { left };
            ring.last = (rect.row, right);
            for row in [top, bottom - 1] {
                self.pixels[row * self.cols..][from..right].fill(true);
            }
            for col in [left, right - 1] {
                for row in top.max(ring.ends[col])..bottom {
                    self.pixels[row * self.cols + col] = true;
                }
                ring.ends[col] = bottom;
            }
        }
    }
}
