use fastrand::Rng;
use num_bigint::BigUint;
use polyroll::grid::{Grid, GridScheme, Rect, Symmetry};
use polyroll::{Kernel, MODULUS, Scheme, Symbol, WideScheme};

use crate::{Sample, with_bases};

/// A rectangle's value by the definition, in big integers.
fn oracle<S: Symbol + From<u8> + Into<u32>>(
    sample: &Sample<S>,
    rect: Rect,
    [x, y]: [u64; 2],
) -> u64 {
    let row_len = rect.cols * sample.channels;
    let terms = sample.cells(rect).flatten().enumerate().map(|(at, &symbol)| {
        let down = BigUint::from(x).pow((rect.rows - 1 - at / row_len) as u32);
        down * BigUint::from(y).pow((row_len - 1 - at % row_len) as u32) * symbol.into()
    });
    (terms.sum::<BigUint>() % MODULUS).try_into().unwrap()
}

fn values_follow_the_definition<S: Symbol + From<u8> + Into<u32>>(largest: S) {
    let mut rng = Rng::with_seed(1);
    for _ in 0..60 {
        let mut sample = Sample::<S>::random(&mut rng, 14);
        sample.symbols.iter_mut().filter(|_| rng.bool()).for_each(|symbol| *symbol = largest);
        let bases = [(); 2].map(|()| [1, MODULUS - 1, rng.u64(1..MODULUS)][rng.usize(..5).min(2)]);
        let rect = sample.random_rect(&mut rng);
        let wanted = oracle(&sample, rect, bases);
        for kernel in Kernel::available() {
            let [x, y] = bases.map(|base| Scheme::with_base(base).unwrap().with_kernel(kernel));
            let scheme = GridScheme::new(x, y);
            let found = scheme.index(sample.grid()).hash(rect);
            assert_eq!((found.rows(), found.cols(), found.value()), (rect.rows, rect.cols, wanted));
            assert_eq!(scheme.hash(sample.grid().get(rect).unwrap()), found);
        }
    }
}

#[test]
fn values_follow_the_definition_for_every_symbol_type() {
    values_follow_the_definition(u8::MAX);
    values_follow_the_definition(u16::MAX);
    values_follow_the_definition(u32::MAX);
    values_follow_the_definition(char::MAX);
}

#[test]
fn a_seed_gives_the_first_two_outputs_of_splitmix() {
    let wanted = with_bases(0xe220_a839_7b1d_cdaf >> 3, 0x6e78_9e6a_a1b9_65f4 >> 3);
    assert_eq!(GridScheme::from_seed(0), wanted);
}

#[test]
fn a_wide_seed_gives_the_first_four_outputs_of_splitmix() {
    let axis = |outputs: [u64; 2]| {
        polyroll::WideScheme::wide_with_bases(outputs.map(|it| it >> 3)).unwrap()
    };
    let down = axis([0xe220_a839_7b1d_cdaf, 0x06c4_5d18_8009_454f]);
    let across = axis([0x6e78_9e6a_a1b9_65f4, 0xf88b_b8a8_724c_81ec]);
    assert_eq!(GridScheme::wide_from_seed(0), GridScheme::new(down, across));
}

#[test]
fn rectangles_are_equal_when_their_cells_are() {
    let mut rng = Rng::with_seed(2);
    let (scheme, other_scheme) = (GridScheme::from_seed(1), GridScheme::from_seed(2));
    for _ in 0..200 {
        let sample = Sample::<u8>::random(&mut rng, 9);
        let a = sample.random_rect(&mut rng);
        let index = scheme.index(sample.grid());
        let part = sample.grid().get(a).unwrap();
        let (alike, foreign) = (scheme.index(part), other_scheme.index(part));
        let whole = Rect::new(0, 0, a.rows, a.cols);
        for b in sample.places(a.rows, a.cols) {
            let wanted = sample.cells(a).eq(sample.cells(b));
            assert_eq!(index.equal(a, b), wanted);
            assert_eq!(index.equal_with(b, &alike, whole), wanted);
            assert_eq!(index.equal_with(b, &foreign, whole), wanted);
        }
    }
}

#[test]
fn shapes_and_transposes_are_told_apart() {
    let scheme = GridScheme::from_seed(3);
    let index = scheme.index(Grid::new(&[0u8; 4], 2, 2).unwrap());
    assert!(!index.equal(Rect::new(0, 0, 1, 2), Rect::new(0, 0, 2, 1)));
    let hash = |cells| scheme.hash(Grid::new(cells, 2, 2).unwrap());
    assert_ne!(hash(b"abcd"), hash(b"acbd"));
}

#[test]
fn symmetry_of_any_rectangle_agrees_with_the_cells() {
    let mut rng = Rng::with_seed(3);
    for _ in 0..300 {
        let sample = Sample::<u16>::random(&mut rng, 9);
        let index = GridScheme::from_seed(4).index(sample.grid());
        let shape = sample.random_rect(&mut rng);
        for rect in sample.places(shape.rows, shape.cols) {
            for &symmetry in Symmetry::ALL {
                assert_eq!(index.is_symmetric(rect, symmetry), sample.is_symmetric(rect, symmetry));
            }
        }
    }
}

#[test]
fn a_wide_scheme_survives_a_collision_at_either_pair_of_bases() {
    let grid = Grid::new(b"abba", 1, 4).unwrap();
    let (ab, ba) = (Rect::new(0, 0, 1, 2), Rect::new(0, 2, 1, 2));
    assert!(with_bases(1, 1).index(grid).equal(ab, ba));
    for bases in [[1, 1 << 40], [1 << 40, 1]] {
        let axis = WideScheme::wide_with_bases(bases).unwrap();
        let index = GridScheme::new(axis.clone(), axis).index(grid);
        assert!(!index.equal(ab, ba));
        assert!(!index.is_symmetric(ab, Symmetry::LeftRight));
    }
}

#[test]
fn mirrored_tables_are_built_only_when_asked_for() {
    let index =
        GridScheme::from_seed(5).index(Grid::with_channels(&[0u8; 30_000], 100, 100, 3).unwrap());
    let plain = index.memory_usage();
    assert!((80_000..90_000).contains(&plain));
    assert!(index.is_symmetric(Rect::square(0, 0, 2), Symmetry::HalfTurn));
    assert_eq!(index.memory_usage(), 2 * plain);
    assert_eq!(index.error_bound(), 398.0 / (MODULUS - 1) as f64);
}

#[test]
#[should_panic(expected = "out of bounds")]
fn a_rectangle_that_overhangs_a_row_panics() {
    GridScheme::from_seed(0).index(Grid::new(b"abcdef", 3, 2).unwrap()).hash(Rect::square(0, 1, 2));
}
