use std::io::Write;

use image::{DynamicImage, GrayImage, ImageBuffer, ImageFormat, Luma, LumaA, Rgb, Rgba, RgbaImage};

use super::{encode, find, noise, png};
use crate::Sandbox;

#[test]
fn every_lossless_format_is_read_by_its_content() {
    let sandbox = Sandbox::new();
    sandbox.write("n", png(noise().crop_imm(11, 5, 9, 4)));
    use ImageFormat::{Bmp, Gif, Png, Pnm, Tiff, WebP};
    for format in [Png, Bmp, Gif, WebP, Pnm, Tiff] {
        let haystack = encode(&noise(), format);
        assert_eq!(find(sandbox.write("h", &haystack), &["n", "h"]), [(5, 11)], "{format:?}");
        let run = sandbox.pipe(&["grid", "find", "n", "-"], &haystack);
        assert_eq!((run.text(), run.stderr.as_str()), ("row 5, col 11\n", ""));
    }
    sandbox.write("n", "P1 1 1 0").write("h", "P2\n2 2\n255\n0 9\n255 7\n");
    assert_eq!(find(&sandbox, &["n", "h"]), [(1, 0)]);
}

#[test]
fn a_big_tiff_is_read() {
    // Two grey pixels in one strip, which lies after the header and before the directory.
    let mut tiff = b"II+\0\x08\0\0\0\x12\0\0\0\0\0\0\0\x07\xff".to_vec();
    let tags = [(256u16, 2u64), (257, 1), (258, 8), (262, 1), (273, 16), (278, 1), (279, 2)];
    tiff.extend((tags.len() as u64).to_le_bytes());
    for (tag, value) in tags {
        let one_short = [3, 0, 1, 0, 0, 0, 0, 0, 0, 0];
        tiff.extend([&tag.to_le_bytes()[..], &one_short, &value.to_le_bytes()].concat());
    }
    tiff.extend([0; 8]);
    let sandbox = Sandbox::new();
    assert_eq!(find(sandbox.write("n", "P1 1 1 0").write("h", tiff), &["n", "h"]), [(0, 1)]);
}

/// Every shade of grey from `first` on, 16 to a row, in each pixel format.
fn greys(first: u32, side: u32) -> Vec<Vec<u8>> {
    let eight = |x, y| (first + 16 * y + x) as u8;
    let sixteen = |x, y| u16::from_le_bytes([eight(x, y); 2]);
    let float = |x, y| f32::from(eight(x, y)) / 255.0;
    let floats = ImageBuffer::from_fn(side, side, |x, y| Rgb([float(x, y); 3]));
    vec![
        png(ImageBuffer::from_fn(side, side, |x, y| Luma([eight(x, y)]))),
        png(ImageBuffer::from_fn(side, side, |x, y| LumaA([eight(x, y), 255]))),
        png(ImageBuffer::from_fn(side, side, |x, y| Rgb([eight(x, y); 3]))),
        png(ImageBuffer::from_fn(side, side, |x, y| Luma([sixteen(x, y)]))),
        png(ImageBuffer::from_fn(side, side, |x, y| {
            Rgba([sixteen(x, y), sixteen(x, y), sixteen(x, y), 65535])
        })),
        encode(&DynamicImage::ImageRgb32F(floats), ImageFormat::Tiff),
    ]
}

#[test]
fn any_two_pixel_formats_compare_by_colour() {
    let sandbox = Sandbox::new();
    for needle in greys(17, 15) {
        for haystack in greys(0, 16) {
            assert_eq!(
                find(sandbox.write("n", &needle).write("h", haystack), &["n", "h"]),
                [(1, 1)]
            );
        }
    }
}

#[test]
fn the_last_bit_of_any_channel_counts() {
    let sandbox = Sandbox::new();
    sandbox.write("n", png(GrayImage::from_pixel(1, 1, Luma([1]))));
    let pixel = |x: u32, _| {
        let mut pixel = [257u16, 257, 257, 65535];
        pixel.iter_mut().skip(x as usize).take(1).for_each(|sample| *sample ^= 1);
        Rgba(pixel)
    };
    sandbox.write("h", png(ImageBuffer::from_fn(5, 1, pixel)));
    assert_eq!(find(&sandbox, &["n", "h"]), [(0, 4)]);
    assert_eq!(sandbox.run(&["grid", "repeated", "h"]).text(), "no cell repeats\n");
}

#[test]
fn a_mirror_reverses_pixels_but_not_their_channels() {
    let colours = [[1, 2, 3, 4], [4, 3, 2, 1], [4, 3, 2, 1]];
    let sandbox = Sandbox::new();
    sandbox.write("h", png(RgbaImage::from_fn(3, 2, |x, _| colours[x as usize].into())));
    assert_eq!(sandbox.run(&["grid", "symmetric", "h"]).text(), "2×2 at row 0, col 1\n");
}

#[test]
fn a_jpeg_is_read_with_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.write("a.jpg", encode(&noise(), ImageFormat::Jpeg));
    let run = sandbox.run(&["grid", "find", "a.jpg", "a.jpg"]);
    assert_eq!(run.text(), "row 0, col 0\n");
    assert!(run.stderr.contains("a.jpg") && run.stderr.contains("lossy"), "{run:?}");
}

#[test]
fn a_corrupt_image_is_named() {
    let sandbox = Sandbox::new();
    use ImageFormat::{Bmp, Gif, Jpeg, Png, Pnm, Tiff, WebP};
    for format in [Png, Bmp, Gif, WebP, Pnm, Tiff, Jpeg] {
        let whole = encode(&noise(), format);
        let name = format!("cut.{}", format.extensions_str()[0]);
        for len in [0, 1, 14, whole.len() / 2] {
            let run = sandbox.write(&name, &whole[..len]).run(&["grid", "repeated", &name]);
            run.fails_with(&[&name, "image"]);
        }
    }
    let run = sandbox.write("page.png", "<html>").run(&["grid", "symmetric", "page.png"]);
    run.fails_with(&["page.png", "PNG", "signature"]);
}

#[test]
fn an_image_is_not_compared_with_text() {
    let sandbox = Sandbox::new();
    sandbox.write("picture", png(noise())).write("words", "ab");
    for [a, b] in [["picture", "words"], ["words", "picture"]] {
        let run = sandbox.run(&["grid", "find", a, b]);
        run.fails_with(&["picture is an image", "words is a text grid"]);
    }
}

#[test]
fn an_image_past_the_limit_is_refused_from_its_header() {
    let sandbox = Sandbox::new();
    sandbox.write("huge", "P6\n60000 60000\n255\n").write("small", png(noise()));
    let run = sandbox.run(&["grid", "symmetric", "huge"]);
    run.fails_with(&["huge", "60000×60000", "100000000", "--max-pixels"]);
    sandbox.run(&["grid", "repeated", "small", "--max-pixels", "1199"]).fails_with(&["40×30"]);
    assert_eq!(find(&sandbox, &["small", "small", "--max-pixels", "12e2"]), [(0, 0)]);
}

#[test]
fn a_jpeg_ends_at_its_own_end_marker() {
    let (sandbox, plain) = (Sandbox::new(), encode(&noise(), ImageFormat::Jpeg));
    // A comment that holds an end marker, as a thumbnail would.
    let whole = [&plain[..2], b"\xff\xfe\0\x04\xff\xd9", &plain[2..]].concat();
    let run = |bytes: &[u8]| sandbox.pipe(&["grid", "symmetric"], bytes);
    run(&whole[..whole.len() - 20]).fails_with(&["standard input", "JPEG", "truncated"]);
    assert_eq!(run(&[&whole[..], b"a trailer"].concat()).text(), run(&plain).text());
}

#[test]
fn a_stream_is_refused_from_its_header_and_otherwise_checked_to_its_end() {
    let sandbox = Sandbox::new();
    let cut_gzip = |bytes: &[u8]| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(&[bytes, &[0; 1 << 20]].concat()).unwrap();
        let whole = encoder.finish().unwrap();
        whole[..whole.len() - 4].to_vec()
    };
    use ImageFormat::{Bmp, Gif, Jpeg, Png, Pnm, WebP};
    for format in [Png, Bmp, Gif, WebP, Pnm, Jpeg] {
        // Only a reader that goes on to the end can see that this is cut.
        sandbox.write("a.gz", cut_gzip(&encode(&noise(), format)));
        sandbox.run(&["grid", "repeated", "a.gz", "--max-pixels", "9"]).fails_with(&["40×30"]);
        sandbox.run(&["grid", "repeated", "a.gz"]).fails_with(&["a.gz", "gzip data is truncated"]);
    }
}

#[test]
fn with_masked_the_pixels_that_are_not_opaque_match_anything() {
    let sandbox = Sandbox::new();
    let mut icon = noise().crop_imm(11, 5, 9, 4).into_rgba8();
    icon.put_pixel(0, 0, Rgba([0, 0, 0, 0]));
    icon.put_pixel(8, 2, Rgba([9, 9, 9, 254]));
    let icon = DynamicImage::from(icon);
    let floats = encode(&icon.to_rgba32f().into(), ImageFormat::Tiff);
    for needle in [png(icon.clone()), png(icon.to_rgba16()), floats] {
        sandbox.write("n", needle).write("h", png(noise()));
        assert_eq!(find(&sandbox, &["--masked", "n", "h"]), [(5, 11)]);
        let plain = sandbox.run(&["grid", "find", "n", "h"]);
        assert!(plain.status == 1 && plain.stderr.contains("--masked"), "{plain:?}");
        assert_eq!(sandbox.run(&["grid", "find", "n", "n"]).stderr, "");
    }
    assert_eq!(find(&sandbox, &["--masked", "h", "h"]), [(0, 0)]);
    sandbox.write("clear", png(RgbaImage::new(2, 2))).write("text", "ab\n");
    sandbox.run(&["grid", "find", "--masked", "clear", "h"]).fails_with(&["clear", "opaque"]);
    sandbox
        .run(&["grid", "find", "--masked", "text", "text"])
        .fails_with(&["--masked", "text grid"]);
}
