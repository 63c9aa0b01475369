//! Grids, held against brute force under good bases and bases that force collisions.

mod find;
mod index;
mod squares;
mod view;

use fastrand::Rng;
use polyroll::grid::{Grid, GridScheme, Rect, Symmetry};
use polyroll::{MODULUS, Scheme, Symbol};

/// The symbols of a grid, with noise between its rows.
#[derive(Clone, Debug)]
struct Sample<S> {
    symbols: Vec<S>,
    rows: usize,
    cols: usize,
    channels: usize,
    stride: usize,
}

impl<S: Symbol + From<u8>> Sample<S> {
    /// Cells of one colour are equal. Two colours differ in one channel or more, and their channels
    /// are shifts of one another, so that a search which ignores the cells' boundaries goes wrong.
    fn paint(
        [rows, cols, channels]: [usize; 3],
        padding: usize,
        mut colour: impl FnMut(usize, usize) -> u8,
    ) -> Self {
        let stride = cols * channels + padding;
        let mut symbols: Vec<S> = (0..rows * stride).map(|at| S::from(at as u8 % 3)).collect();
        for (row, col) in (0..rows).flat_map(|row| (0..cols).map(move |col| (row, col))) {
            let colour = colour(row, col);
            for channel in 0..channels {
                let rest = colour.checked_shr(channel as u32).unwrap_or(0);
                let symbol = if channel + 1 == channels { rest } else { rest & 1 };
                symbols[row * stride + col * channels + channel] = S::from(symbol);
            }
        }
        Self { symbols, rows, cols, channels, stride }
    }

    /// Noise, stripes, tiles or mirrored tiles, in few colours and with a few flaws.
    fn random(rng: &mut Rng, max_side: usize) -> Self {
        let shape = [rng.usize(1..=max_side), rng.usize(1..=max_side), rng.usize(1..=5)];
        let colours = rng.choice([1, 2, 2, 3, 200]).unwrap();
        let tile: Vec<u8> = (0..36).map(|_| rng.u8(..colours)).collect();
        let (high, wide, slant) = (rng.usize(1..=6), rng.usize(1..=6), rng.usize(..3));
        let bounce = |at: usize, len: usize| (at % (2 * len)).min(2 * len - 1 - at % (2 * len));
        let (kind, flaws) = (rng.u8(..4), rng.choice([0.0, 0.005, 0.05]).unwrap());
        Self::paint(shape, rng.usize(..3), |row, col| match kind {
            _ if rng.f64() < flaws => rng.u8(..=colours),
            0 => rng.u8(..colours),
            1 => tile[(row * slant + col) % wide],
            2 => tile[row % high * 6 + (col + row / high * slant) % wide],
            _ => tile[bounce(row, high) * 6 + bounce(col, wide)],
        })
    }

    fn grid(&self) -> Grid<'_, S> {
        Grid::with_stride(&self.symbols, self.rows, self.cols, self.channels, self.stride).unwrap()
    }

    /// A rectangle that is not empty.
    fn random_rect(&self, rng: &mut Rng) -> Rect {
        let (rows, cols) = (rng.usize(1..=self.rows), rng.usize(1..=self.cols));
        Rect::new(rng.usize(..=self.rows - rows), rng.usize(..=self.cols - cols), rows, cols)
    }

    /// Every rectangle of a shape, in reading order.
    fn places(&self, rows: usize, cols: usize) -> impl Iterator<Item = Rect> + use<S> {
        let lefts = 0..(self.cols + 1).saturating_sub(cols);
        (0..(self.rows + 1).saturating_sub(rows))
            .flat_map(move |row| lefts.clone().map(move |col| Rect::new(row, col, rows, cols)))
    }

    fn cell(&self, row: usize, col: usize) -> &[S] {
        &self.symbols[row * self.stride + col * self.channels..][..self.channels]
    }

    /// A rectangle's cells, row by row.
    fn cells(&self, rect: Rect) -> impl Iterator<Item = &[S]> {
        (0..rect.rows * rect.cols)
            .map(move |at| self.cell(rect.row + at / rect.cols, rect.col + at % rect.cols))
    }

    fn is_symmetric(&self, rect: Rect, symmetry: Symmetry) -> bool {
        let cell = |row, col| self.cell(rect.row + row, rect.col + col);
        (0..rect.rows * rect.cols).all(|at| {
            let (row, col) = (at / rect.cols, at % rect.cols);
            let (far_row, far_col) = (rect.rows - 1 - row, rect.cols - 1 - col);
            let is = |other_row, other_col| cell(row, col) == cell(other_row, other_col);
            match symmetry {
                Symmetry::LeftRight => is(row, far_col),
                Symmetry::TopBottom => is(far_row, col),
                Symmetry::Both => is(row, far_col) && is(far_row, col),
                Symmetry::HalfTurn => is(far_row, far_col),
                _ => unreachable!("{symmetry} has no oracle"),
            }
        })
    }
}

fn with_bases(x: u64, y: u64) -> GridScheme {
    GridScheme::new(Scheme::with_base(x).unwrap(), Scheme::with_base(y).unwrap())
}

/// A good scheme, then some under which many grids collide.
fn schemes() -> [GridScheme; 5] {
    let minus_one = MODULUS - 1;
    [
        GridScheme::from_seed(6),
        with_bases(1, 1),
        with_bases(minus_one, minus_one),
        with_bases(1, minus_one),
        with_bases(2, 2),
    ]
}
