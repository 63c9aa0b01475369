//! `polyroll grid`.

mod cells;
mod jpeg;
mod load;
mod mark;
mod picture;
mod replay;
mod text;

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use polyroll::Symbol;
use polyroll::grid::{Grid, GridScheme, Rect, Symmetry};
use polyroll::memory;
use polyroll_corpus::input::{Encoding, Input};

use crate::inputs::{name, warn_about};
use crate::{Global, Status, positive, terminal};
use cells::{Cells, Samples, with_grid};
use load::Loader;
use mark::Mark;

/// Find an image or text grid in another, or its symmetric and repeated squares
///
/// A grid is an image (PNG, BMP, GIF, WebP, PNM, TIFF or JPEG), compared by colour, or a text file
/// with a row on each line. Rows and columns count from 0 at the top left.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  polyroll grid find button.png screenshot.png --mark found.png")]
pub(crate) struct Args {
    #[command(subcommand)]
    operation: Operation,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Subcommand)]
enum Operation {
    /// Print the top left corner of every exact occurrence of NEEDLE in HAYSTACK
    ///
    /// Rows and columns count from 0. The status is 1 if there is no occurrence.
    #[command(
        after_help = "Example:\n  polyroll grid find button.png screenshot.png --mark found.png"
    )]
    Find {
        /// The image or text grid to look for, or - for standard input
        needle: PathBuf,
        /// The image or text grid to look in, or - for standard input
        haystack: PathBuf,
        /// Let the needle's pixels that are not opaque match anything
        #[arg(long)]
        masked: bool,
    },
    /// Print the largest symmetric square, the first in reading order
    #[command(after_help = "Example:\n  polyroll grid symmetric level.txt --symmetry half-turn")]
    Symmetric {
        /// An image or a text grid, or - for standard input
        #[arg(default_value = "-")]
        file: PathBuf,
        /// The symmetry; `both` is both mirrors
        #[arg(long, default_value_t, value_parser = symmetries())]
        symmetry: Symmetry,
        /// Also count the squares of every size that have the symmetry
        #[arg(long)]
        count: bool,
    },
    /// Print a largest square that occurs twice, overlapping or not
    #[command(after_help = "Example:\n  polyroll grid repeated tiles.csv --cells fields")]
    Repeated {
        /// An image or a text grid, or - for standard input
        #[arg(default_value = "-")]
        file: PathBuf,
    },
}

#[derive(clap::Args)]
#[command(next_display_order = 100)]
struct Options {
    /// Write a PNG copy of the grid with the results outlined
    #[arg(long, global = true, value_name = "OUT.png")]
    mark: Option<PathBuf>,
    /// What a cell of a text grid is [default: chars]
    #[arg(long, global = true, value_name = "KIND")]
    cells: Option<text::Split>,
    /// The encoding of a text grid without a byte-order mark, or `none` for a byte a cell
    #[arg(long, global = true, value_name = "LABEL")]
    encoding: Option<Encoding>,
    /// Refuse an image of more than N pixels, before decoding it
    #[arg(long, global = true, value_name = "N", default_value = "1e8", value_parser = positive())]
    max_pixels: u64,
}

fn symmetries() -> impl TypedValueParser<Value = Symmetry> {
    let names = Symmetry::ALL.iter().map(|symmetry| symmetry.name());
    PossibleValuesParser::new(names).try_map(|name| name.parse::<Symmetry>())
}

pub(crate) fn run(Args { operation, options }: Args, global: &Global) -> Result<Status> {
    let paths = match &operation {
        Operation::Find { needle, haystack, .. } => vec![needle, haystack],
        Operation::Symmetric { file, .. } | Operation::Repeated { file } => vec![file],
    };
    let inputs: Vec<_> = paths.into_iter().map(Input::new).collect();
    let runner = Runner {
        global,
        scheme: global.seed.map_or_else(GridScheme::random, GridScheme::from_seed),
        mark: options.mark.as_deref().map(|path| Mark::new(path, &inputs)).transpose()?,
    };
    let mut loader = Loader::new(&options);
    match operation {
        Operation::Find { masked, .. } => runner.find(&mut loader, &inputs[0], &inputs[1], masked),
        Operation::Symmetric { symmetry, count, .. } => {
            let cells = loader.load(&inputs[0])?;
            let tables = (if symmetry == Symmetry::Both { 3 } else { 2 }) * (1 + u64::from(count));
            memory::probe(tables * table_size(&cells)).with_context(|| name(&inputs[0]))?;
            runner.symmetric(&cells, symmetry, count)
        }
        Operation::Repeated { .. } => {
            let cells = loader.load(&inputs[0])?;
            memory::probe(table_size(&cells) + 12 * cells.count())
                .with_context(|| name(&inputs[0]))?;
            runner.repeated(&cells)
        }
    }
}

/// The bytes in one table of an index: a sum for each corner of a cell, and powers along the sides.
fn table_size(cells: &Cells) -> u64 {
    memory::for_grid_table(cells.rows, cells.cols, cells.channels)
}

/// What every operation needs. Each marks before it prints, as a closed pipe ends the program.
struct Runner<'a> {
    global: &'a Global,
    scheme: GridScheme,
    mark: Option<Mark<'a>>,
}

impl Runner<'_> {
    fn find(
        &self,
        loader: &mut Loader,
        needle: &Input,
        haystack: &Input,
        masked: bool,
    ) -> Result<Status> {
        ensure!(
            !(needle.is_stdin() && haystack.is_stdin()),
            "standard input cannot be both the needle and the haystack"
        );
        let (small, large) = (loader.load(needle)?, loader.load(haystack)?);
        let (image, text) = if small.is_text() { (haystack, needle) } else { (needle, haystack) };
        ensure!(
            small.is_text() == large.is_text(),
            "{} is an image but {} is a text grid: give two images or two text grids",
            name(image),
            name(text)
        );
        ensure!(
            !(masked && small.is_text()),
            "--masked takes the mask from an image's transparency, but {} is a text grid",
            name(needle)
        );
        let opaque = small.opaque();
        let mask = opaque.as_deref().filter(|_| masked);
        ensure!(
            mask.is_none_or(|mask| mask.contains(&true)),
            "{}: no pixel is opaque, so with --masked it would match everywhere",
            name(needle)
        );
        memory::probe(cells::memory_to_widen(&small, &large))
            .with_context(|| format!("{} and {}", name(needle), name(haystack)))?;
        let (small, large) = cells::alike(small, large);
        let status = match (&small.samples, &large.samples) {
            (Samples::Eight(a), Samples::Eight(b)) => {
                self.occurrences(small.grid(a)?, mask, large.grid(b)?, &large)
            }
            (Samples::Sixteen(a), Samples::Sixteen(b)) => {
                self.occurrences(small.grid(a)?, mask, large.grid(b)?, &large)
            }
            (Samples::Float(a), Samples::Float(b)) | (Samples::Text(a), Samples::Text(b)) => {
                self.occurrences(small.grid(a)?, mask, large.grid(b)?, &large)
            }
            _ => unreachable!("the two were made alike"),
        }?;
        if let (Status::NothingFound, Some(_), false) = (&status, opaque, masked) {
            let advice = "with --masked they match anything";
            warn_about(needle, format_args!("some pixels are not opaque: {advice}"));
        }
        Ok(status)
    }

    fn occurrences<S: Symbol>(
        &self,
        needle: Grid<'_, S>,
        mask: Option<&[bool]>,
        haystack: Grid<'_, S>,
        cells: &Cells,
    ) -> Result<Status> {
        let matches = match mask {
            Some(mask) => self.scheme.find_masked(needle, mask, haystack)?,
            None => self.scheme.find(needle, haystack)?,
        };
        self.mark(cells, matches.clone())?;
        let (mut out, mut status) = (terminal::stdout(), Status::NothingFound);
        for Rect { row, col, .. } in matches {
            status = Status::Success;
            if self.global.json {
                writeln!(out, r#"{{"row":{row},"col":{col}}}"#)?;
            } else {
                writeln!(out, "row {row}, col {col}")?;
            }
        }
        out.flush()?;
        Ok(status)
    }

    fn symmetric(&self, cells: &Cells, symmetry: Symmetry, count: bool) -> Result<Status> {
        let square = with_grid!(cells, grid => self.scheme.index(grid).largest_symmetric(symmetry));
        let Rect { row, col, rows: size, .. } = square.unwrap_or_default();
        // Nothing checks a count against the cells, so it gets the smaller error bound.
        let count = if count {
            let wide =
                self.global.seed.map_or_else(GridScheme::wide_random, GridScheme::wide_from_seed);
            Some(with_grid!(cells, grid => wide.index(grid).count_symmetric(symmetry)))
        } else {
            None
        };
        self.mark(cells, square)?;
        let counted = |label| count.map(|count| format!("{label}{count}")).unwrap_or_default();
        self.print(
            format!(r#"{{"row":{row},"col":{col},"size":{size}{}}}"#, counted(r#","count":"#)),
            format!("{size}×{size} at row {row}, col {col}{}", counted("\nsymmetric squares: ")),
        )
    }

    fn repeated(&self, cells: &Cells) -> Result<Status> {
        let pair = with_grid!(cells, grid => self.scheme.index(grid).largest_repeated());
        self.mark(cells, pair.into_iter().flatten())?;
        let Some([a, b]) = pair else {
            return self.print(r#"{"size":0,"a":null,"b":null}"#.into(), "no cell repeats".into());
        };
        let size = a.rows;
        self.print(
            format!(r#"{{"size":{size},"a":[{},{}],"b":[{},{}]}}"#, a.row, a.col, b.row, b.col),
            format!(
                "{size}×{size} at row {}, col {} and at row {}, col {}",
                a.row, a.col, b.row, b.col
            ),
        )
    }

    fn mark(&self, cells: &Cells, results: impl IntoIterator<Item = Rect>) -> Result<()> {
        self.mark.as_ref().map_or(Ok(()), |mark| mark.write(cells, &mut results.into_iter()))
    }

    fn print(&self, json: String, plain: String) -> Result<Status> {
        let mut out = terminal::stdout();
        writeln!(out, "{}", if self.global.json { json } else { plain })?;
        out.flush()?;
        Ok(Status::Success)
    }
}
