use polyroll::grid::{Grid, GridError, Rect, Symmetry};

#[test]
fn a_shape_that_does_not_fit_the_symbols_is_refused() {
    let six = b"abcdef";
    assert_eq!(Grid::new(six, 2, 4), Err(GridError::Length { needed: 8, len: 6 }));
    assert_eq!(Grid::new(six, 2, 2), Err(GridError::Length { needed: 4, len: 6 }));
    assert_eq!(Grid::with_channels(six, 2, 3, 0), Err(GridError::NoChannels));
    assert_eq!(
        Grid::with_stride(six, 2, 1, 3, 2),
        Err(GridError::Stride { stride: 2, row_len: 3 })
    );
    assert_eq!(Grid::with_stride(six, 2, 3, 1, 4), Err(GridError::Length { needed: 7, len: 6 }));
    assert_eq!(Grid::with_stride(six, 3, 1, 1, usize::MAX), Err(GridError::TooLarge));
    assert_eq!(Grid::with_channels(six, 1, usize::MAX, usize::MAX), Err(GridError::TooLarge));
    assert_eq!(Grid::new(six, usize::MAX, 0), Err(GridError::TooLarge));
}

#[test]
fn a_single_row_takes_any_stride() {
    for stride in [0, usize::MAX] {
        assert_eq!(Grid::with_stride(b"abc", 1, 3, 1, stride), Grid::new(b"abc", 1, 3));
    }
}

#[test]
fn a_rectangle_is_a_grid_unless_it_is_out_of_bounds() {
    let grid = Grid::with_stride(b"AaBbCc.DdEeFf", 2, 3, 2, 7).unwrap();
    assert_eq!(grid.get(Rect::square(0, 1, 2)), Grid::with_channels(b"BbCcEeFf", 2, 2, 2).ok());
    assert_ne!(grid.get(Rect::square(0, 1, 2)), Grid::new(b"BbCcEeFf", 2, 4).ok());
    assert!(grid.get(Rect::square(2, 3, 0)).unwrap().is_empty());
    assert_eq!(grid.get(Rect::new(0, 3, 2, 0)).unwrap().row(1), b"");
    for rect in [Rect::square(1, 0, 2), Rect::square(0, 4, 0), Rect::square(1, 1, usize::MAX)] {
        assert_eq!(grid.get(rect), None);
    }
}

#[test]
#[should_panic(expected = "out of bounds")]
fn a_cell_past_the_end_of_its_row_panics() {
    Grid::new(b"abcd", 2, 2).unwrap().cell(0, 2);
}

#[test]
fn symmetries_parse_from_their_names() {
    let parsed =
        ["both", "left-right", "top-bottom", "half-turn"].map(|name| name.parse().unwrap());
    assert_eq!(Symmetry::ALL, parsed);
    assert!("mirror".parse::<Symmetry>().unwrap_err().to_string().contains("half-turn"));
}
