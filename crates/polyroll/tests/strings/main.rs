//! The string problems, held against brute force and against each other.

mod hasher;
mod queries;
mod search;
mod whole;

use polyroll::{Kernel, MODULUS, Scheme};

fn fibonacci(len: usize) -> Vec<u8> {
    let (mut word, mut before) = (b"ab".to_vec(), 1);
    while word.len() < len {
        let size = word.len();
        word.extend_from_within(..before);
        before = size;
    }
    word.truncate(len);
    word
}

fn thue_morse(len: usize) -> Vec<u8> {
    (0..len).map(|i| b'a' + (i.count_ones() % 2) as u8).collect()
}

/// A random unit over a few symbols, repeated, and sometimes spoilt in one place.
fn periodic(rng: &mut fastrand::Rng, len: usize) -> Vec<u8> {
    let alphabet = &[0, 255, 1, b'a'][..rng.usize(1..=4)];
    let unit = if rng.bool() { rng.usize(1..8) } else { rng.usize(1..=len.max(1)) };
    let unit: Vec<u8> = (0..unit).map(|_| *rng.choice(alphabet).unwrap()).collect();
    let mut text: Vec<u8> = unit.into_iter().cycle().take(len).collect();
    if len > 0 && rng.bool() {
        text[rng.usize(..len)] ^= 1;
    }
    text
}

/// Every string of two letters up to this length.
fn binary(max_len: usize) -> impl Iterator<Item = Vec<u8>> {
    (0..=max_len).flat_map(|len| {
        (0..1u32 << len).map(move |bits| (0..len).map(|i| b'a' + (bits >> i & 1) as u8).collect())
    })
}

/// Texts that brute force can take.
fn short_texts() -> impl Iterator<Item = Vec<u8>> {
    let mut rng = fastrand::Rng::with_seed(1);
    let seeded = (0..280).map(move |i| periodic(&mut rng, i / 2));
    binary(9).chain(seeded).chain([fibonacci(144), fibonacci(150), thue_morse(128)])
}

/// Texts with agreements long enough that queries need their fingerprints.
fn long_texts(len: usize) -> Vec<Vec<u8>> {
    let mut rng = fastrand::Rng::with_seed(2);
    let mut texts = vec![vec![b'a'; len], fibonacci(len), thue_morse(len)];
    texts.extend((0..5).map(|_| periodic(&mut rng, len)));
    texts
}

/// An ordinary base and two under which most strings collide, with every kernel.
fn good_and_bad_schemes() -> Vec<Scheme> {
    let schemes = [Scheme::from_seed(3).base(), 1, MODULUS - 1].map(Scheme::with_base);
    let with_kernels = |scheme: Scheme| Kernel::available().map(move |k| scheme.with_kernel(k));
    schemes.into_iter().flat_map(|scheme| with_kernels(scheme.unwrap())).collect()
}

fn rotated<S: Clone>(text: &[S], start: usize) -> Vec<S> {
    [&text[start..], &text[..start]].concat()
}

fn is_palindrome<S: PartialEq>(text: &[S]) -> bool {
    text.iter().eq(text.iter().rev())
}
