//! Text grids: a row on each line.

use std::collections::HashMap;

use anyhow::{Context, Result, bail, ensure};

/// What a cell is.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Split {
    /// A character
    Chars,
    /// A value between spaces, tabs, commas or semicolons
    Fields,
}

const NO_MEMORY: &str = "not enough memory for the cells";

/// Turns text into symbols. A field has the same symbol in every text that one parser reads.
pub(super) struct Parser {
    split: Split,
    /// Whether each byte is a character, whatever it is.
    raw: bool,
    /// What always ends a value in the current text, be it an empty one.
    separators: [char; 2],
    fields: HashMap<String, u32>,
}

impl Parser {
    pub(super) fn new(split: Split, raw: bool) -> Self {
        Self { split, raw, separators: [',', ';'], fields: HashMap::new() }
    }

    /// Returns the cells in reading order, and how many make a row. Neither is zero.
    pub(super) fn parse(&mut self, bytes: &[u8]) -> Result<(Vec<u32>, usize)> {
        let mut widened = String::new();
        let text = if self.raw {
            let high = bytes.iter().filter(|byte| !byte.is_ascii()).count();
            widened.try_reserve_exact(bytes.len() + high).ok().context(NO_MEMORY)?;
            widened.extend(bytes.iter().copied().map(char::from));
            &widened
        } else {
            decode(bytes)?
        };
        // Beside another separator, a tab may be there only to align the values.
        let only_tabs = memchr::memchr3(b' ', b',', b';', bytes).is_none();
        self.separators = if only_tabs { ['\t'; 2] } else { [',', ';'] };
        // Without this, a file whose lines end in CR alone would pass for one long row.
        let end = if text.contains('\n') { b'\n' } else { b'\r' };
        let mut lines: Vec<&str> = Vec::new();
        let count = memchr::memchr_iter(end, bytes).count() + 1;
        lines.try_reserve_exact(count).ok().context(NO_MEMORY)?;
        if end == b'\n' {
            lines.extend(text.lines())
        } else {
            lines.extend(text.split('\r'))
        }
        let width = lines.first().map_or(0, |line| line.chars().count());
        while lines.last().is_some_and(|line| self.is_blank(line, width)) {
            lines.pop();
        }
        ensure!(!lines.is_empty(), "the grid is empty");
        if self.split == Split::Fields {
            self.strip_terminators(&mut lines);
        }

        let (mut symbols, mut cols) = (Vec::new(), 0);
        if self.split == Split::Chars {
            symbols.try_reserve_exact(text.chars().count()).ok().context(NO_MEMORY)?;
        }
        for (number, line) in (1u64..).zip(lines) {
            let before = symbols.len();
            match self.split {
                Split::Chars => symbols.extend(line.chars().map(u32::from)),
                Split::Fields => {
                    for field in self.fields_of(line) {
                        symbols.try_reserve(1).ok().context(NO_MEMORY)?;
                        symbols.push(self.symbol(field)?);
                    }
                }
            }
            let len = symbols.len() - before;
            ensure!(len > 0, "line {number}: ragged grid: the row is empty");
            if number == 1 {
                cols = len;
            } else if len != cols {
                let has_fields = self.split == Split::Chars && line.contains([' ', '\t', ',', ';']);
                let advice =
                    if has_fields { "; for separated values use --cells fields" } else { "" };
                bail!(
                    "line {number}: ragged grid: the row's length is {len}, not {cols} as in the first{advice}"
                );
            }
        }
        Ok((symbols, cols))
    }

    /// Whether a line holds no row. Spaces are cells too, if they fill the first line's `width`.
    fn is_blank(&self, line: &str, width: usize) -> bool {
        match self.split {
            Split::Chars => line.is_empty() || line.trim_ascii().is_empty() && line.len() != width,
            Split::Fields => self.fields_of(line).all(str::is_empty),
        }
    }

    /// The values of a line. Between two separators there is always one, if only empty.
    fn fields_of<'a>(&self, line: &'a str) -> impl Iterator<Item = &'a str> + use<'a> {
        // A raw byte above 127 is part of some character, and never a space.
        let Self { raw, separators, .. } = *self;
        let is_space =
            move |c: char| c.is_whitespace() && (c.is_ascii() || !raw) && !separators.contains(&c);
        let parts = (!line.chars().all(is_space)).then(|| line.split(separators));
        let fields = parts.into_iter().flatten().flat_map(move |part| {
            let mut words = part.split(is_space).filter(|word| !word.is_empty());
            std::iter::once(words.next().unwrap_or_default()).chain(words)
        });
        fields.map(|field| {
            field.strip_prefix('"').and_then(|it| it.strip_suffix('"')).unwrap_or(field)
        })
    }

    /// Takes a final separator off every line if it ends them all, or all but a last line that is
    /// then as long as the first, as tile map editors write. Otherwise an empty value follows it.
    fn strip_terminators<'a>(&self, lines: &mut [&'a str]) {
        let is_space = |c: char| c.is_ascii_whitespace() && !self.separators.contains(&c);
        let stripped =
            |line: &'a str| line.trim_end_matches(is_space).strip_suffix(self.separators);
        let Some((last, others)) = lines.split_last() else { return };
        let len = |line| self.fields_of(line).count();
        if others.iter().all(|line| stripped(line).is_some())
            && (stripped(last).is_some() || len(last) + 1 == len(lines[0]))
        {
            lines.iter_mut().for_each(|line| *line = stripped(line).unwrap_or(line));
        }
    }

    fn symbol(&mut self, field: &str) -> Result<u32> {
        if let Some(&symbol) = self.fields.get(field) {
            return Ok(symbol);
        }
        let symbol = u32::try_from(self.fields.len()).context("too many different values")?;
        let mut value = String::new();
        if value.try_reserve_exact(field.len()).and(self.fields.try_reserve(1)).is_err() {
            // The error itself needs memory.
            self.fields.clear();
            bail!(NO_MEMORY);
        }
        value.push_str(field);
        self.fields.insert(value, symbol);
        Ok(symbol)
    }
}

fn decode(bytes: &[u8]) -> Result<&str> {
    ensure!(
        !bytes.contains(&0),
        "neither text nor a PNG, BMP, GIF, WebP, PNM, TIFF or JPEG image; \
         if it is text, name its --encoding"
    );
    str::from_utf8(bytes).or_else(|error| {
        let line = 1 + memchr::memchr_iter(b'\n', &bytes[..error.valid_up_to()]).count();
        bail!("line {line}: not valid UTF-8: name the --encoding, or none for a byte a cell")
    })
}
