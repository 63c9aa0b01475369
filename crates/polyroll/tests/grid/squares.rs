use fastrand::Rng;
use polyroll::grid::{Grid, GridScheme, Rect, Symmetry};

use crate::{Sample, schemes};

/// Every square, largest first and then in reading order.
fn squares(sample: &Sample<u8>) -> impl Iterator<Item = Rect> {
    (1..=sample.rows.min(sample.cols)).rev().flat_map(|size| sample.places(size, size))
}

#[test]
fn symmetric_squares_agree_with_brute_force() {
    let mut rng = Rng::with_seed(4);
    let wide = GridScheme::wide_from_seed(1);
    let schemes = schemes();
    for _ in 0..500 {
        let sample = Sample::random(&mut rng, 16);
        for &symmetry in Symmetry::ALL {
            let wanted: Vec<_> =
                squares(&sample).filter(|&it| sample.is_symmetric(it, symmetry)).collect();
            for scheme in &schemes {
                let found = scheme.index(sample.grid()).largest_symmetric(symmetry);
                assert_eq!(found, Some(wanted[0]), "{symmetry} in {sample:?}");
            }
            let counts = [
                schemes[0].index(sample.grid()).count_symmetric(symmetry),
                wide.index(sample.grid()).count_symmetric(symmetry),
            ];
            assert_eq!(counts, [wanted.len() as u64; 2], "{symmetry} in {sample:?}");
        }
    }
}

#[test]
fn the_largest_repeated_square_agrees_with_brute_force() {
    let mut rng = Rng::with_seed(5);
    let schemes = schemes();
    for _ in 0..800 {
        let sample = Sample::random(&mut rng, 18);
        let wanted = squares(&sample).find_map(|b| {
            let mut earlier = sample.places(b.rows, b.cols).take_while(|&a| a < b);
            earlier.find(|&a| sample.cells(a).eq(sample.cells(b))).map(|a| [a, b])
        });
        for scheme in &schemes {
            assert_eq!(scheme.index(sample.grid()).largest_repeated(), wanted, "{sample:?}");
        }
    }
}

#[test]
fn an_empty_grid_has_no_squares() {
    for (rows, cols) in [(0, 0), (0, 3), (3, 0)] {
        let index = GridScheme::from_seed(0).index(Grid::<u8>::new(&[], rows, cols).unwrap());
        assert_eq!(index.largest_symmetric(Symmetry::Both), None);
        assert_eq!(index.count_symmetric(Symmetry::Both), 0);
        assert_eq!(index.largest_repeated(), None);
    }
}

#[test]
fn a_large_flat_grid_is_all_symmetric_and_all_repeated() {
    let sample = Sample::<u8>::paint([700, 900, 1], 0, |_, _| 7);
    let index = GridScheme::from_seed(0).index(sample.grid());
    for &symmetry in Symmetry::ALL {
        assert_eq!(index.largest_symmetric(symmetry), Some(Rect::square(0, 0, 700)));
        let all: u64 = (1..=700).map(|size| (701 - size) * (901 - size)).sum();
        assert_eq!(index.count_symmetric(symmetry), all);
    }
    assert_eq!(index.largest_repeated(), Some([0, 1].map(|col| Rect::square(0, col, 700))));
}

#[test]
fn squares_planted_in_large_noise_are_found_under_any_bases() {
    let mut rng = Rng::with_seed(6);
    let noise: Vec<u8> = (0..300 * 400).map(|_| rng.u8(..100)).collect();
    // Each lies in a frame, of colours that noise and the other frame lack.
    let sample = Sample::<u8>::paint([300, 400, 1], 0, |row, col| match (row, col) {
        (10..47, 20..57) => noise[(row - 10) * 400 + col - 20],
        (200..237, 300..337) => noise[(row - 200) * 400 + col - 300],
        (9..48, 19..58) => 200,
        (100..125, 100..125) => noise[50_000 + row.abs_diff(112) * 400 + col.abs_diff(112)],
        (99, 99) => 201,
        _ => noise[(row * 400 + col + 60_000) % noise.len()] + 100 * u8::from(row >= 150),
    });
    for scheme in schemes() {
        let index = scheme.index(sample.grid());
        assert_eq!(index.largest_symmetric(Symmetry::Both), Some(Rect::square(100, 100, 25)));
        let wanted = [Rect::square(10, 20, 37), Rect::square(200, 300, 37)];
        assert_eq!(index.largest_repeated(), Some(wanted));
    }
}
