//! Text grids: what is written is read back, and no cell depends on how lines end.

#![no_main]

use arbitrary::Arbitrary;
use libfuzzer_sys::fuzz_target;

#[path = "../../crates/polyroll-cli/src/grid/text.rs"]
mod text;

use text::{Parser, Split};

#[derive(Arbitrary, Debug)]
struct Input<'a> {
    fields: bool,
    raw: bool,
    cols: u8,
    style: u8,
    bytes: &'a [u8],
}

const LINE_ENDS: [&str; 3] = ["\n", "\r\n", "\r"];

fuzz_target!(|input: Input| {
    check_any_bytes(&input);
    check_round_trip(&input);
});

impl Input<'_> {
    fn parse(&self, bytes: &[u8]) -> Result<(Vec<u32>, usize), String> {
        let split = if self.fields { Split::Fields } else { Split::Chars };
        Parser::new(split, self.raw).parse(bytes).map_err(|error| error.to_string())
    }
}

fn check_any_bytes(input: &Input) {
    let result = input.parse(input.bytes);
    if let Ok((cells, cols)) = &result {
        assert!(!cells.is_empty() && cells.len().is_multiple_of(*cols));
    }
    let lines: Vec<_> = input.bytes.split(|&byte| byte == b'\n').collect();
    if input.bytes.contains(&b'\r') || (!input.raw && str::from_utf8(input.bytes).is_err()) {
        return;
    }
    for end in LINE_ENDS.map(str::as_bytes) {
        for final_ends in 0..3 {
            assert_eq!(input.parse(&[lines.join(end), end.repeat(final_ends)].concat()), result);
        }
    }
}

/// Writes a cell for each byte, in some style. A row that is then made longer must be named.
fn check_round_trip(input: &Input) {
    const CHARACTERS: [&str; 8] = ["a", "#", "é", "😀", " ", "\t", ",", "\""];
    const VALUES: [&str; 8] = ["1", "1.0", "-1", "à", "Å", "a\"b", "😀", ""];
    const SEPARATORS: [&str; 5] = [",", ";", " , ", " ", "\t"];
    let (cols, style) = (usize::from(input.cols % 8) + 1, usize::from(input.style));
    let (end, quoted, terminated) = (LINE_ENDS[style % 3], style / 3 % 2 == 1, style / 6 % 2 == 1);
    let separator = if input.fields { SEPARATORS[style / 12 % 5] } else { "" };
    let visible_separator = !separator.trim().is_empty();
    let cell = |(at, byte): (usize, &u8)| match (input.fields, usize::from(byte % 8)) {
        (false, index) if input.raw && !CHARACTERS[index].is_ascii() => "b",
        (false, index) => CHARACTERS[index],
        // An empty value must show, and one that ends a row could pass for a terminator.
        (true, 7) if !visible_separator || at % cols == cols - 1 => "0",
        (true, index) => VALUES[index],
    };
    let whole_rows = &input.bytes[..input.bytes.len() / cols * cols];
    let cells: Vec<_> = whole_rows.iter().enumerate().map(cell).collect();
    let write = |row: &[&str]| {
        let quote = if input.fields && quoted { "\"" } else { "" };
        let values: Vec<_> = row.iter().map(|cell| format!("{quote}{cell}{quote}")).collect();
        values.join(separator) + if terminated { separator } else { "" } + end
    };
    let text: String = cells.chunks(cols).map(write).collect();
    if cells.is_empty() {
        return assert_eq!(input.parse(text.as_bytes()), Err("the grid is empty".into()));
    }

    let (symbols, found_cols) = input.parse(text.as_bytes()).unwrap();
    assert_eq!((symbols.len(), found_cols), (cells.len(), cols));
    for (cell, symbol) in cells.iter().zip(&symbols) {
        assert_eq!(
            cells.iter().position(|it| it == cell),
            symbols.iter().position(|it| it == symbol)
        );
    }
    let error = input.parse((text + &write(&vec!["x"; cols + 1])).as_bytes()).unwrap_err();
    assert!(error.starts_with(&format!("line {}: ragged", cells.len() / cols + 1)), "{error}");
}
