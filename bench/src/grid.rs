//! Searching images beside OpenCV, and the squares of a grid beside the building of its index.

use std::fs;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use polyroll::grid::{Grid, GridScheme, Rect, Symmetry};

use crate::harness::{Bench, Target, best_of, duration, megabytes, row, speed_row};

const RUNS: usize = 5;
const WIDTH: usize = 3840;
const HEIGHT: usize = 2160;
const SIDE: usize = 2000;

pub fn run(bench: &Bench) -> Result<()> {
    let scheme = GridScheme::random();
    searches(bench, &scheme)?;
    memory(bench)?;
    squares(bench, &scheme)
}

/// RGB pixels, `WIDTH` to a row.
fn paint(mut pixel: impl FnMut(usize, usize) -> [u8; 3]) -> Vec<u8> {
    (0..WIDTH * HEIGHT).flat_map(|at| pixel(at / WIDTH, at % WIDTH)).collect()
}

fn image(pixels: &[u8]) -> Result<Grid<'_>> {
    Ok(Grid::with_channels(pixels, HEIGHT, WIDTH, 3)?)
}

fn crop(pixels: &[u8], rect: Rect) -> Result<Grid<'_>> {
    image(pixels)?.get(rect).context("the needle is out of bounds")
}

fn packed(grid: Grid<'_>) -> Vec<u8> {
    (0..grid.rows()).flat_map(|row| grid.row(row)).copied().collect()
}

/// Panels in a few colours, with lines of glyphs from a small font, as in a screenshot.
fn screenshot() -> Vec<u8> {
    let mut rng = Rng::with_seed(1);
    let font: Vec<u128> = (0..40).map(|_| rng.u128(..) & rng.u128(..)).collect();
    let text: Vec<usize> = (0..WIDTH / 8 * HEIGHT / 24).map(|_| rng.usize(..48)).collect();
    paint(|row, col| {
        let glyph = font.get(text[row / 24 * (WIDTH / 8) + col / 8]).copied().unwrap_or(0);
        let inked = row % 24 < 16 && col % 960 < 800 && glyph >> (row % 24 * 8 + col % 8) & 1 == 1;
        let panels = [[255, 255, 255], [240, 240, 244], [222, 232, 250]];
        if inked { [32, 33, 36] } else { panels[(row / 540 + col / 960) % 3] }
    })
}

fn searches(bench: &Bench, scheme: &GridScheme) -> Result<()> {
    // The time, the number of occurrences and the first of them.
    let find = |needle: Grid<'_>, pixels: &[u8]| -> Result<(f64, usize, Option<Rect>)> {
        let haystack = image(pixels)?;
        let (seconds, count) = best_of(RUNS, || scheme.find(needle, haystack).map(Iterator::count));
        Ok((seconds, count?, scheme.find(needle, haystack)?.next()))
    };
    let button = Rect::square(1500, 2900, 64);
    let screen = screenshot();
    let (ordinary, count, first) = find(crop(&screen, button)?, &screen)?;
    ensure!((count, first) == (1, Some(button)), "the needle was not found where it was cut");

    let work = "find 64×64 in a 3840×2160 screenshot";
    if bench.wants(work) {
        let (theirs, best) = opencv(bench, crop(&screen, button)?, &screen)?;
        ensure!(best == (button.row, button.col), "OpenCV's best score is at {best:?}");
        speed_row(work, ordinary, "OpenCV matchTemplate", theirs, Target::AtLeast(10.0));
    }

    let work = "find the disc within that 64×64, masked";
    if bench.wants(work) {
        let (needle, haystack) = (crop(&screen, button)?, image(&screen)?);
        let inside = |at: i32| (2 * (at / 64) - 63).pow(2) + (2 * (at % 64) - 63).pow(2) < 64 * 64;
        let mask: Vec<bool> = (0..64 * 64).map(inside).collect();
        let search = || scheme.find_masked(needle, &mask, haystack).map(Vec::from_iter);
        let (seconds, found) = best_of(RUNS, search);
        ensure!(found? == [button], "the disc was not found where it was cut");
        let (plain, ratio) = (duration(ordinary), seconds / ordinary);
        row(work, &duration(seconds), "the plain search", &plain, ratio, Target::AtMost(3.0));
    }

    let beside = |work: &str, needle: Grid<'_>, pixels: &[u8], wanted: usize, target| {
        if bench.wants(work) {
            let (seconds, count, _) = find(needle, pixels)?;
            ensure!(count == wanted, "{work}: {count} occurrences, not {wanted}");
            let ratio = seconds / ordinary;
            row(work, &duration(seconds), "the screenshot", &duration(ordinary), ratio, target);
        }
        Ok(())
    };
    let mut rng = Rng::with_seed(2);
    let noise = paint(|_, _| [255 * rng.u8(..2); 3]);
    beside("find 64×64 in two-colour noise", crop(&noise, button)?, &noise, 1, Target::None)?;

    let large = Rect::square(0, 0, 500);
    let flat = paint(|_, _| [200; 3]);
    let flawed = paint(|row, col| [200, 200, 200 + u8::from((row, col) == (499, 499))]);
    let work = "find 500×500, flat but for its last pixel, in a flat image";
    beside(work, crop(&flawed, large)?, &flat, 0, Target::AtMost(5.0))?;

    let places = (HEIGHT - 499) * (WIDTH - 499);
    let work = "find a flat 500×500 at every place in a flat image";
    beside(work, crop(&flat, large)?, &flat, places, Target::None)?;

    let stripes = paint(|row, col| [((row + col) % 251) as u8; 3]);
    let places = (0..HEIGHT - 499).map(|row| (WIDTH - 499 + (row + 250) % 251) / 251).sum();
    beside(
        "find 500×500 in diagonal stripes",
        crop(&stripes, large)?,
        &stripes,
        places,
        Target::None,
    )
}

/// OpenCV's time, and the row and column of its best score.
fn opencv(bench: &Bench, needle: Grid<'_>, pixels: &[u8]) -> Result<(f64, (usize, usize))> {
    let mut command = bench.script("grid_opencv.py");
    for (name, grid) in [("needle", needle), ("haystack", image(pixels)?)] {
        let path = bench.scratch.path().join(name);
        fs::write(&path, packed(grid))?;
        command.arg(path).arg(grid.cols().to_string());
    }
    let advice = "set PYTHON to an interpreter with opencv-python-headless";
    let run = command.output().context(advice)?;
    ensure!(run.status.success(), "{advice}: {}", String::from_utf8_lossy(&run.stderr));
    let (seconds, row, col) = serde_json::from_slice(&run.stdout)?;
    Ok((seconds, (row, col)))
}

/// The command's peak memory beyond that for a needle of one pixel, in the case that takes most.
fn memory(bench: &Bench) -> Result<()> {
    let work = "memory to find a flat 500×500 everywhere, beyond a 1×1 needle's";
    if !bench.wants(work) {
        return Ok(());
    }
    let write = |name: &str, width: usize, height: usize, shade: u8| {
        let path = bench.scratch.path().join(name);
        let header = format!("P6\n{width} {height}\n255\n").into_bytes();
        fs::write(&path, [header, vec![shade; 3 * width * height]].concat()).map(|()| path)
    };
    let haystack = write("haystack.ppm", WIDTH, HEIGHT, 200)?;
    let peak = |side, shade| -> Result<u64> {
        let mut command = bench.polyroll()?;
        command.args(["grid", "find"]).arg(write("needle.ppm", side, side, shade)?).arg(&haystack);
        Ok(bench.process(&command, "/dev/null".as_ref(), 1)?.peak)
    };
    let extra = peak(500, 200)?.saturating_sub(peak(1, 0)?);
    let band = 3 * 500 * WIDTH as u64;
    let ratio = extra as f64 / band as f64;
    row(
        work,
        &megabytes(extra),
        "500 rows of the image",
        &megabytes(band),
        ratio,
        Target::AtMost(1.0),
    );
    Ok(())
}

fn squares(bench: &Bench, scheme: &GridScheme) -> Result<()> {
    let mut rng = Rng::with_seed(3);
    let noise: Vec<u8> = (0..SIDE * SIDE).map(|_| rng.u8(..2)).collect();
    for (kind, cells) in [("flat", vec![1; SIDE * SIDE]), ("random", noise)] {
        let grid = Grid::new(&cells, SIDE, SIDE)?;
        let (build, _) = best_of(RUNS, || scheme.index(grid));
        let report = |work: &str, seconds: f64, target| {
            row(work, &duration(seconds), "one index", &duration(build), seconds / build, target);
        };
        for &symmetry in Symmetry::ALL {
            let work = format!("largest symmetric square ({symmetry}), {kind} 2000×2000");
            if bench.wants(&work) {
                let (seconds, found) =
                    best_of(3, || scheme.index(grid).largest_symmetric(symmetry));
                ensure!(found == brute_force(grid, symmetry), "{work}: brute force disagrees");
                report(&work, seconds, Target::AtMost(10.0));
            }
        }
        let work = format!("largest repeated square, {kind} 2000×2000");
        if bench.wants(&work) {
            let (seconds, found) = best_of(3, || scheme.index(grid).largest_repeated());
            let [a, b] = found.context("no square repeats")?;
            ensure!(a != b && grid.get(a) == grid.get(b), "{work}: the squares differ");
            report(&work, seconds, Target::None);
        }
    }
    Ok(())
}

/// The largest symmetric square by brute force, which is quick where that square is tiny or whole.
fn brute_force(grid: Grid<'_>, symmetry: Symmetry) -> Option<Rect> {
    let holds = |square: &Rect| {
        let cell = |row, col| grid.row(square.row + row)[square.col + col];
        let last = square.rows - 1;
        let mut places = (0..=last).flat_map(|row| (0..=last).map(move |col| (row, col)));
        places.all(|(row, col)| {
            let is = |other_row, other_col| cell(row, col) == cell(other_row, other_col);
            match symmetry {
                Symmetry::LeftRight => is(row, last - col),
                Symmetry::TopBottom => is(last - row, col),
                Symmetry::HalfTurn => is(last - row, last - col),
                _ => is(row, last - col) && is(last - row, col),
            }
        })
    };
    let first = |size: usize| {
        let starts = move || 0..(SIDE + 1).saturating_sub(size);
        starts().flat_map(|row| starts().map(move |col| Rect::square(row, col, size))).find(holds)
    };
    // A symmetric square holds one that is two smaller, so each parity ends at its first gap.
    let largest = |from| (from..).step_by(2).map_while(first).last();
    first(SIDE).or_else(|| [1, 2].into_iter().filter_map(largest).max_by_key(|square| square.rows))
}
