//! A base for each axis, and the fingerprint of a whole grid.

use super::Grid;
use crate::field::mul_add;
use crate::seed::{SplitMix, base_from, mix};
use crate::{Scheme, Symbol, WideScheme};

/// A way to fingerprint grids: a [`Scheme`] for each axis.
///
/// `GridScheme<2>`, from two [`WideScheme`]s, squares the collision bound.
///
/// ```
/// use polyroll::grid::GridScheme;
///
/// assert!(GridScheme::random().collision_bound(2160, 3840) < 1e-14);
/// let wide = GridScheme::wide_random();
/// assert!(wide.collision_bound(2160, 3840) < 1e-28);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GridScheme<const N: usize = 1> {
    pub(super) down: Scheme<N>,
    pub(super) across: Scheme<N>,
}

/// The shape of a grid, and its polynomial's value at each of a scheme's `N` pairs of bases.
///
/// Fingerprints are comparable only if one [`GridScheme`] made them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct GridFingerprint<const N: usize = 1> {
    pub(super) rows: usize,
    pub(super) cols: usize,
    pub(super) channels: usize,
    pub(super) values: [u64; N],
}

impl GridFingerprint {
    /// Returns the polynomial's value, which is below [`MODULUS`](crate::MODULUS).
    ///
    /// Zeros above or to the left do not change it: compare values of one shape only.
    #[inline]
    pub fn value(self) -> u64 {
        self.values[0]
    }
}

impl<const N: usize> GridFingerprint<N> {
    /// Returns the value at each pair of bases.
    #[inline]
    pub fn values(self) -> [u64; N] {
        self.values
    }

    /// Returns the grid's height.
    #[inline]
    pub fn rows(self) -> usize {
        self.rows
    }

    /// Returns the grid's width, in cells.
    #[inline]
    pub fn cols(self) -> usize {
        self.cols
    }
}

impl GridScheme {
    /// Returns a scheme with unpredictable bases, for which the collision bound holds on any input.
    #[cfg(feature = "std")]
    pub fn random() -> Self {
        Self::default()
    }

    /// Returns the scheme of a seed, which is the same on every platform and in every release.
    ///
    /// x and y are the two bases of [`WideScheme::wide_from_seed`].
    pub fn from_seed(seed: u64) -> Self {
        let bases = WideScheme::wide_from_seed(seed).bases();
        let [down, across] = bases.map(|base| Scheme::with_base(base).expect("a scheme's base"));
        Self::new(down, across)
    }
}

impl GridScheme<2> {
    /// Returns a wide scheme with four unpredictable bases.
    #[cfg(feature = "std")]
    pub fn wide_random() -> Self {
        Self::default()
    }

    /// Returns the wide scheme of a seed: the x and y of [`GridScheme::from_seed`], and as the second
    /// x and y the next two bases that its generator gives.
    ///
    /// A seed has 64 bits, so the squared bound is proven for random bases only.
    pub fn wide_from_seed(seed: u64) -> Self {
        let mut generator = SplitMix(seed);
        let [x0, y0, x1, y1] = core::array::from_fn(|_| base_from(|| generator.draw()));
        let axis = |bases| WideScheme::wide_with_bases(bases).expect("drawn bases");
        Self::new(axis([x0, x1]), axis([y0, y1]))
    }
}

impl<const N: usize> GridScheme<N> {
    /// Returns the scheme that takes x, for the row, from `down` and y, for the column, from
    /// `across`.
    ///
    /// The collision bound needs them to be independent. With one scheme for both, every square
    /// collides with its transpose.
    pub fn new(down: Scheme<N>, across: Scheme<N>) -> Self {
        Self { down, across }
    }

    /// Returns a bound on the chance that two different grids of `rows` rows of `row_len` symbols
    /// have one fingerprint: ((rows + row_len − 2)/(p − 1))^N.
    ///
    /// `row_len` is the columns times the channels. For many comparisons, multiply by their number.
    pub fn collision_bound(&self, rows: usize, row_len: usize) -> f64 {
        self.down.collision_bound((rows as u64).saturating_add(row_len as u64).saturating_sub(1))
    }

    /// Returns the fingerprint of a grid, in one pass. Each channel counts as a column.
    ///
    /// ```
    /// use polyroll::Scheme;
    /// use polyroll::grid::{Grid, GridScheme};
    ///
    /// let scheme = GridScheme::new(Scheme::with_base(1000)?, Scheme::with_base(10)?);
    /// assert_eq!(scheme.hash(Grid::new(&[1u8, 2, 3, 4], 2, 2)?).value(), 12_034);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn hash<S: Symbol>(&self, grid: Grid<'_, S>) -> GridFingerprint<N> {
        let values = self.down.each(|i, x| {
            let rows = (0..grid.rows()).map(|row| self.across.bases[i].hash(grid.row(row)));
            rows.fold(0, |value, row| mul_add(value, x.value(), row))
        });
        GridFingerprint { rows: grid.rows(), cols: grid.cols(), channels: grid.channels(), values }
    }

    /// Other bases, with which a search starts again after the cells have shown a collision.
    /// Checking on under the same bases could take quadratic time.
    pub(super) fn redrawn(&self) -> GridScheme {
        GridScheme::from_seed(mix(self.down.bases[0].value()) ^ self.across.bases[0].value())
    }
}

#[cfg(feature = "std")]
impl<const N: usize> Default for GridScheme<N> {
    /// Returns a scheme with unpredictable bases.
    fn default() -> Self {
        Self::new(Scheme::default(), Scheme::default())
    }
}
