//! Has zlib-rs read what the encoder writes.

use std::io::{Read, Write};

use fastrand::Rng;
use flate2::Compression;

use super::*;

/// Compresses a text in parts that end at these places, checks it, and returns its size.
fn round_trip(text: &[u8], ends: &[usize]) -> usize {
    let (mut stream, mut start) = (Vec::new(), 0_usize);
    for &end in ends.iter().chain([&text.len()]) {
        let from = start.saturating_sub(WINDOW);
        stream.extend(deflate(&text[from..end], start - from));
        start = end;
    }
    // An empty last block.
    stream.extend([3, 0]);
    let (mut decoder, mut read) = (flate2::bufread::DeflateDecoder::new(&stream[..]), Vec::new());
    decoder.read_to_end(&mut read).unwrap();
    assert!(read == text && decoder.get_ref().is_empty(), "{} bytes in {ends:?}", text.len());
    stream.len()
}

/// Noise over some of the bytes, runs, and copies from every distance, within reach and beyond.
fn patchwork(rng: &mut Rng, len: usize) -> Vec<u8> {
    let (mut text, greatest) = (vec![0], rng.choice([0, 1, 3, 40, 255]).unwrap());
    while text.len() < len {
        let piece = 1 + rng.usize(..1 << rng.clone().u32(..10));
        let distance = match rng.u8(..8) {
            0 => WINDOW + rng.usize(..3) - 1,
            1 => 2 * WINDOW + rng.usize(..3) - 1,
            _ => 1 + rng.usize(..1 << rng.clone().u32(..17)),
        };
        let from = text.len().checked_sub(distance).filter(|_| rng.bool());
        for index in 0..piece {
            text.push(from.map_or_else(|| rng.u8(..=greatest), |from| text[from + index]));
        }
    }
    text.truncate(len);
    text
}

#[test]
fn patchworks_come_back_from_parts_of_any_size() {
    let mut rng = Rng::with_seed(1);
    for round in 0..400 {
        let len = if round < 300 { round } else { rng.usize(..400_000) };
        let text = patchwork(&mut rng, len);
        let mut ends = Vec::from_iter((0..round % 3).map(|_| rng.usize(..=len)));
        ends.sort_unstable();
        round_trip(&text, &ends);
    }
}

#[test]
fn every_length_comes_back_at_every_kind_of_distance() {
    let mut rng = Rng::with_seed(2);
    let mut text = Vec::from_iter((0..WINDOW).map(|_| rng.u8(..)));
    for len in 3..270 {
        for distance in (0..16).flat_map(|bits| [1 << bits, (1 << bits) + 1, 3 << bits >> 1]) {
            (0..len).for_each(|_| text.push(text[text.len() - distance.min(WINDOW)]));
            text.extend([(); 8].map(|()| rng.u8(..)));
        }
    }
    assert!(round_trip(&text, &[]) < text.len() / 4);
}

#[test]
fn noise_is_stored() {
    let mut rng = Rng::with_seed(3);
    let text = Vec::from_iter((0..300_000).map(|_| rng.u8(..)));
    assert!(round_trip(&text, &[]) < text.len() + text.len() / 2000);
}

#[test]
fn codes_are_complete_and_within_their_length_however_uneven_the_counts() {
    let mut rng = Rng::with_seed(4);
    for round in 0..2000 {
        // Counts that double would give codes as long as there are symbols.
        let spread = rng.u32(1..24);
        let counts =
            [(); 30].map(|()| u32::from(rng.usize(..30) < round % 31) << rng.u32(..spread));
        let most = [7, huffman::MAX_BITS][round % 2];
        let codes = huffman::codes(&counts, most);
        assert!(counts.iter().zip(codes).all(|(&count, code)| count == 0 || code.len > 0));
        // Every string of bits starts with exactly one code.
        let mut starts = vec![0; 1 << most];
        for code in codes.iter().filter(|it| it.len > 0) {
            assert!(usize::from(code.len) <= most);
            starts[code.bits.into()..].iter_mut().step_by(1 << code.len).for_each(|it| *it += 1);
        }
        assert!(starts.iter().all(|&it| it == 1), "{counts:?}");
    }
}

#[test]
fn pages_from_one_template_are_about_as_small_as_at_the_highest_level() {
    let mut rng = Rng::with_seed(5);
    let template = [(); 4].map(|()| String::from_iter((0..900).map(|_| rng.alphanumeric())));
    let page = |_| template.join(&String::from_iter((0..9).map(|_| rng.lowercase())));
    let text = String::from_iter((0..200).map(page));
    let mut peer = flate2::write::DeflateEncoder::new(Vec::new(), Compression::best());
    peer.write_all(text.as_bytes()).unwrap();
    assert!(round_trip(text.as_bytes(), &[]) < peer.finish().unwrap().len() * 11 / 10);
}
