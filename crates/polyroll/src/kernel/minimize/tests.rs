//! Holds every kernel against the definition of an anchor.

use super::*;

/// A gram's hash from its definition, as a tree over the gram alone.
fn gram_hash(gram: &[u8], factors: &[u16; 9]) -> u16 {
    let sum = match (0..5).rfind(|level| 8 << (2 * level) < gram.len()) {
        None => gram.chunks(2).zip(factors).fold(0u16, |sum, (pair, &factor)| {
            sum.wrapping_add(u16::from_le_bytes([pair[0], pair[1]]).wrapping_mul(factor))
        }),
        Some(level) => {
            let part = 8 << (2 * level);
            (0..gram.len()).step_by(part).fold(0u16, |sum, at| {
                let next = gram_hash(&gram[at.min(gram.len() - part)..][..part], factors);
                sum.wrapping_mul(factors[4 + level]).wrapping_add(next)
            })
        }
    };
    sum ^ sum >> 7
}

fn check(text: &[u8], window: usize, gram: usize) {
    let factors = Minimizer::new(Kernel::PORTABLE, 7, window, gram).factors;
    let hashes: Vec<_> = text
        .windows(gram)
        .map(|gram| (gram_hash(gram, &factors) as i16).wrapping_add(i16::MAX))
        .collect();
    let mut wanted: Vec<Anchored> = Vec::new();
    for at in 0..(text.len() + 1 - window).min(TILE) {
        let anchor = (at..=at + window - gram).min_by_key(|&i| hashes[i]).unwrap() as u16;
        wanted.pop_if(|last| last.anchor == anchor);
        wanted.push(Anchored { anchor, end: at as u16 + 1 });
    }
    for kernel in Kernel::available() {
        let mut minimizer = Minimizer::new(kernel, 7, window, gram);
        assert_eq!(minimizer.load(text), wanted, "{kernel} {window} {gram}");
    }
}

#[test]
fn anchors_are_the_leftmost_least_grams_at_every_length_and_alignment() {
    let mut rng = fastrand::Rng::with_seed(1);
    let text: Vec<u8> = (0..400).map(|_| rng.u8(..)).collect();
    for (window, gram) in [(9, 8), (12, 8), (20, 12), (29, 9), (70, 69), (100, 32), (100, 33)] {
        for extra in 0..140 {
            check(&text[extra % 64..][..window + extra], window, gram);
        }
    }
}

#[test]
fn windows_of_every_width_have_the_right_anchors_where_walks_meet_and_grams_tie() {
    let mut rng = fastrand::Rng::with_seed(3);
    for offsets in 2..170 {
        let mut text = Vec::new();
        while text.len() < 600 + 3 * offsets {
            let unit: Vec<u8> = (0..rng.usize(1..30)).map(|_| rng.u8(..)).collect();
            text.extend(unit.iter().cycle().take(rng.usize(..2 * offsets + 20)));
        }
        check(&text, 8 + offsets, 9);
    }
}

#[test]
fn indentation_is_never_the_anchor_of_a_window_with_other_text() {
    let text = [[b' '; 95].as_slice(), b"indented text that goes on for a while"].concat();
    for seed in 0..200 {
        let first = Minimizer::new(Kernel::default(), seed, 100, 30).load(&text)[0];
        assert!(first.anchor + 30 > 95, "seed {seed}");
    }
}

#[test]
fn full_tiles_and_long_windows_have_the_right_anchors() {
    let mut rng = fastrand::Rng::with_seed(2);
    let binary: Vec<u8> = (0..13_000).map(|_| rng.u8(254..)).collect();
    for (window, gram) in [(100, 8), (100, 32), (1000, 257), (4096, 64), (4096, 4095)] {
        for text in [&binary[..], &binary[..window + TILE - 2], &[0xff; 13_000]] {
            check(text, window, gram);
        }
    }
}
