use std::fs::{self, File};

use image::{DynamicImage, GrayImage, ImageBuffer, Luma, Rgb};

use super::{find, noise, png};
use crate::Sandbox;

const MAGENTA: Rgb<u8> = Rgb([255, 0, 255]);

fn marked(sandbox: &Sandbox) -> DynamicImage {
    image::load_from_memory(&sandbox.read("m.png")).unwrap()
}

#[test]
fn exactly_the_borders_of_overlapping_matches_change() {
    let mut rng = fastrand::Rng::with_seed(2);
    let haystack = GrayImage::from_fn(60, 50, |_, _| Luma([u8::from(rng.u8(..12) == 0) * 99]));
    let sandbox = Sandbox::new();
    sandbox.write("h", png(haystack.clone())).write("n", png(GrayImage::new(6, 5)));
    let places = find(&sandbox, &["n", "h", "--mark", "m.png"]);
    assert!(places.len() > 50);
    for (x, y, &pixel) in marked(&sandbox).to_rgb8().enumerate_pixels() {
        let on_border = places.iter().any(|&(row, col)| {
            let inside = (u64::from(y).wrapping_sub(row), u64::from(x).wrapping_sub(col));
            matches!(inside, (0 | 4, 0..6) | (0..5, 0 | 5))
        });
        assert_eq!(pixel, if on_border { MAGENTA } else { Rgb([haystack[(x, y)][0]; 3]) });
    }
}

#[test]
fn the_copy_keeps_sixteen_bits_and_shows_on_magenta() {
    let sandbox = Sandbox::new();
    let colour = Rgb([65534u16, 1, 65533]);
    sandbox.write("h", png(ImageBuffer::from_pixel(3, 3, colour)));
    sandbox.run(&["grid", "symmetric", "h", "--mark", "m.png"]).text();
    let copy = marked(&sandbox).to_rgb16();
    assert_eq!((copy[(0, 0)], copy[(1, 1)]), (Rgb([0, 65535, 0]), colour));
}

#[test]
fn a_text_grid_is_drawn_in_blocks() {
    let sandbox = Sandbox::new();
    sandbox.write("g", "a..b..a\n").run(&["grid", "repeated", "g", "--mark", "m.png"]).text();
    let copy = marked(&sandbox).to_rgb8();
    assert_eq!(copy.dimensions(), (7 * 24, 24));
    let [top, middle] = [0, 12].map(|y| [0, 1, 2, 3, 4, 5, 6].map(|col| copy[(24 * col + 12, y)]));
    assert_eq!(top.map(|pixel| pixel == MAGENTA), [false, true, true, false, false, false, false]);
    assert!(middle[0] == middle[6] && middle[0] != middle[1] && middle[0] != middle[3]);
}

#[test]
fn an_input_is_never_overwritten() {
    let sandbox = Sandbox::new();
    let original = png(noise());
    sandbox.write("n.png", &original).write("h.png", &original);
    std::os::unix::fs::symlink("h.png", sandbox.path().join("link.png")).unwrap();
    for output in ["n.png", "./h.png", "link.png"] {
        let run = sandbox.run(&["grid", "find", "n.png", "h.png", "--mark", output]);
        run.fails_with(&[output, "overwrite an input"]);
    }
    let mut command = sandbox.command(&["grid", "repeated", "--mark", "h.png"]);
    let redirected = command.stdin(File::open(sandbox.path().join("h.png")).unwrap());
    assert_eq!(redirected.output().unwrap().status.code(), Some(2));
    assert!(sandbox.read("n.png") == original && sandbox.read("h.png") == original);
}

#[test]
fn a_failure_leaves_no_file_behind() {
    let sandbox = Sandbox::new();
    sandbox.write("g", "ab\n").write("ragged", "ab\nc\n");
    let mark = |input, output| sandbox.run(&["grid", "symmetric", input, "--mark", output]);
    mark("ragged", "m.png").fails_with(&["ragged"]);
    mark("g", "nowhere/m.png").fails_with(&["nowhere/m.png"]);
    mark("g", "m.jpg").fails_with(&["m.jpg", "PNG"]);
    mark("g", ".").fails_with(&["regular file"]);
    mark("g", "-").fails_with(&["--mark"]);
    assert_eq!(fs::read_dir(sandbox.path()).unwrap().count(), 2);
}
