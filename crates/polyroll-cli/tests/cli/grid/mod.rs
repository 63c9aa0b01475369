//! `polyroll grid`.

mod images;
mod mark;
mod text;

use std::io::Cursor;

use image::{DynamicImage, ImageFormat, RgbImage};

use crate::Sandbox;

/// The places that `grid find` prints, which its status must agree with.
#[track_caller]
fn find(sandbox: &Sandbox, arguments: &[&str]) -> Vec<(u64, u64)> {
    let run = sandbox.run(&[&["grid", "find", "--json"], arguments].concat());
    if run.status == 1 && run.stdout.is_empty() {
        return Vec::new();
    }
    let place = |it: &serde_json::Value| (it["row"].as_u64().unwrap(), it["col"].as_u64().unwrap());
    let places: Vec<_> = run.json().iter().map(place).collect();
    assert!(!places.is_empty(), "status 0 without a match");
    places
}

fn encode(image: &DynamicImage, format: ImageFormat) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    image.write_to(&mut bytes, format).unwrap();
    bytes.into_inner()
}

fn png(image: impl Into<DynamicImage>) -> Vec<u8> {
    encode(&image.into(), ImageFormat::Png)
}

/// 40 × 30 pixels in 200 colours, few enough for a palette.
fn noise() -> DynamicImage {
    let mut rng = fastrand::Rng::with_seed(1);
    let palette: Vec<[u8; 3]> = (0..200).map(|_| [rng.u8(..), rng.u8(64..), rng.u8(..)]).collect();
    RgbImage::from_fn(40, 30, |_, _| palette[rng.usize(..200)].into()).into()
}
