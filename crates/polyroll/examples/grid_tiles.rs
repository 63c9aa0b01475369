//! Cuts a map into 4×4 tiles and numbers them, equal tiles alike, as a tile set needs.
//!
//! `cargo run -p polyroll --example grid_tiles`

use std::collections::HashMap;

use polyroll::grid::{Grid, GridError, GridScheme, Rect, Symmetry};

const TILE: usize = 4;
const MAP: [[u8; 16]; 8] = [
    *b"####....####.~~.",
    *b"#..#.^..#..#~~~~",
    *b"#..#....#..#~~~~",
    *b"####....####.~~.",
    *b".....~~.....####",
    *b".^..~~~~.^..#..#",
    *b"....~~~~....#..#",
    *b".....~~.....####",
];

fn main() -> Result<(), GridError> {
    let map = Grid::new(MAP.as_flattened(), MAP.len(), MAP[0].len())?;
    let index = GridScheme::from_seed(7).index(map);

    let mut numbers = HashMap::new();
    for row in (0..map.rows()).step_by(TILE) {
        for col in (0..map.cols()).step_by(TILE) {
            let (tile, next) = (Rect::square(row, col, TILE), numbers.len());
            let number = *numbers.entry(index.hash(tile)).or_insert(next);
            print!("{number}{} ", if index.is_symmetric(tile, Symmetry::Both) { '*' } else { ' ' });
        }
        println!();
    }
    println!("{} distinct tiles; * marks those that look the same in both mirrors", numbers.len());
    Ok(())
}
