use fastrand::Rng;
use polyroll::Symbol;
use polyroll::grid::{Grid, GridError, GridScheme, Rect};

use crate::{Sample, schemes};

/// Needles that occur densely exhaust the quick search at some row, so both searches are tried,
/// and the change from one to the other.
fn agrees_with_brute_force<S: Symbol + From<u8>>(cases: usize, max_side: usize) {
    let mut rng = Rng::with_seed(7);
    let schemes = schemes();
    for _ in 0..cases {
        let haystack = Sample::<S>::random(&mut rng, max_side);
        let mut cut = haystack.random_rect(&mut rng);
        if rng.bool() {
            (cut.rows, cut.cols) = (cut.rows.min(rng.usize(1..8)), cut.cols.min(rng.usize(1..8)));
        }
        let mut source = haystack.clone();
        if rng.u8(..4) == 0 {
            let (row, col) = (cut.row + rng.usize(..cut.rows), cut.col + rng.usize(..cut.cols));
            let at = row * source.stride + col * source.channels + rng.usize(..source.channels);
            source.symbols[at] = S::from(rng.u8(..3));
        }
        let places = haystack.places(cut.rows, cut.cols);
        let wanted: Vec<_> =
            places.filter(|&at| haystack.cells(at).eq(source.cells(cut))).collect();
        for scheme in &schemes {
            let found = scheme.find(source.grid().get(cut).unwrap(), haystack.grid()).unwrap();
            assert_eq!(found.collect::<Vec<_>>(), wanted, "{cut:?} of {source:?} in {haystack:?}");
        }
    }
}

#[test]
fn every_occurrence_is_found_for_every_symbol_type() {
    agrees_with_brute_force::<u8>(4000, 20);
    agrees_with_brute_force::<u8>(200, 90);
    agrees_with_brute_force::<u16>(500, 30);
    agrees_with_brute_force::<u32>(500, 30);
    agrees_with_brute_force::<char>(500, 30);
}

fn find(needle: Grid<'_>, haystack: Grid<'_>) -> Vec<Rect> {
    GridScheme::from_seed(0).find(needle, haystack).unwrap().collect()
}

#[test]
fn a_needle_that_is_too_tall_or_too_wide_is_not_found() {
    let zeros = |rows, cols| Grid::new(&[0; 9][..rows * cols], rows, cols).unwrap();
    for (rows, cols) in [(3, 1), (1, 3), (3, 3), (0, 3)] {
        assert_eq!(find(zeros(rows, cols), zeros(2, 2)), []);
    }
    assert_eq!(find(zeros(1, 1), zeros(0, 0)), []);
    assert_eq!(find(zeros(2, 0), zeros(2, 1)), [0, 1].map(|col| Rect::new(0, col, 2, 0)));
}

#[test]
fn grids_with_different_channels_are_refused() {
    let (grey, rgb) = (Grid::new(b"abc", 1, 3), Grid::with_channels(b"abc", 1, 1, 3));
    let found = GridScheme::from_seed(0).find(grey.unwrap(), rgb.unwrap());
    assert_eq!(found.unwrap_err(), GridError::Channels { needle: 1, haystack: 3 });
}

/// Comparing the needle at each place would take 10^12 steps here.
#[test]
fn a_large_needle_that_fits_nearly_everywhere_is_found_there() {
    for period in [1, 2, 7] {
        let flaw = |row, col| (row, col) == (1500, 1600);
        let stripes = |row, col| if flaw(row, col) { 9 } else { ((row + col) % period) as u8 };
        let haystack = Sample::<u8>::paint([2000, 2000, 1], 0, stripes);
        let needle = haystack.grid().get(Rect::square(0, 0, 1000)).unwrap();
        let wanted = haystack.places(1000, 1000);
        let wanted =
            wanted.filter(|at| (at.row + at.col) % period == 0 && (at.row <= 500 || at.col <= 600));
        assert!(find(needle, haystack.grid()).into_iter().eq(wanted));
    }
}

#[test]
fn one_odd_cell_anywhere_in_a_flat_needle_decides() {
    let haystack =
        Sample::<u8>::paint([600, 700, 3], 1, |row, col| u8::from((row, col) == (300, 350)));
    for odd in [(0, 0), (0, 199), (77, 123), (199, 0), (199, 199)] {
        let needle = Sample::paint([200, 200, 3], 0, |row, col| u8::from((row, col) == odd));
        let wanted = Rect::square(300 - odd.0, 350 - odd.1, 200);
        assert_eq!(find(needle.grid(), haystack.grid()), [wanted]);
    }
}

#[test]
fn masked_cells_match_anything() {
    let (mut rng, schemes) = (Rng::with_seed(8), schemes());
    for case in 0..1500 {
        let haystack = Sample::<u16>::random(&mut rng, if case % 5 == 0 { 70 } else { 20 });
        let cut = haystack.random_rect(&mut rng);
        // A few holes leave large parts, which the automata take over; noise leaves small ones.
        let holes = [(); 2].map(|()| (rng.usize(..cut.rows), rng.usize(..cut.cols)));
        let (noisy, mut source, mut mask) = (rng.bool(), haystack.clone(), Vec::new());
        for (row, col) in (0..cut.rows).flat_map(|row| (0..cut.cols).map(move |col| (row, col))) {
            mask.push(if noisy { rng.bool() } else { !holes.contains(&(row, col)) });
            if mask.ends_with(&[false]) || rng.usize(..4 * cut.rows * cut.cols) == 0 {
                source.symbols
                    [(cut.row + row) * source.stride + (cut.col + col) * source.channels] ^= 1;
            }
        }
        let needle = source.grid().get(cut).unwrap();
        let found = schemes[case % schemes.len()].find_masked(needle, &mask, haystack.grid());
        if !mask.contains(&true) {
            assert_eq!(found.unwrap_err(), GridError::AllMasked);
            continue;
        }
        let fits = |&at: &Rect| {
            let pairs = haystack.cells(at).zip(source.cells(cut));
            pairs.zip(&mask).all(|((a, b), &counts)| !counts || a == b)
        };
        let wanted: Vec<_> = haystack.places(cut.rows, cut.cols).filter(fits).collect();
        assert_eq!(found.unwrap().collect::<Vec<_>>(), wanted, "case {case}");
    }
}

#[test]
fn a_mask_of_another_size_is_refused() {
    let grid = Grid::new(b"abcd", 2, 2).unwrap();
    let found = GridScheme::from_seed(0).find_masked(grid, &[true; 3], grid);
    assert_eq!(found.unwrap_err(), GridError::Mask { cells: 4, len: 3 });
}

/// Comparing the needle at each place would take 10^11 steps here.
#[test]
fn a_large_masked_needle_is_found_all_over_a_flat_grid() {
    let haystack =
        Sample::<u8>::paint([1200, 1200, 1], 0, |row, col| u8::from((row, col) == (0, 0)));
    let needle = haystack.grid().get(Rect::square(1, 1, 600)).unwrap();
    let mask: Vec<_> = (0..600 * 600).map(|at| at != 0).collect();
    let found = GridScheme::from_seed(0).find_masked(needle, &mask, haystack.grid()).unwrap();
    assert!(found.eq(haystack.places(600, 600)));
}
