//! Ropes against vectors, with the tree's invariants checked as they change.

use alloc::vec::Vec;
use core::ops::Range;
use core::panic::AssertUnwindSafe;
use std::panic::catch_unwind;

use fastrand::Rng;

use super::{AppendError, Rope};
use crate::{MODULUS, Scheme, Symbol, WideScheme};

/// A length that is as often tiny as of a leaf's size or of many leaves'.
fn length(rng: &mut Rng, most: usize) -> usize {
    let scale = [2, 40, 2000, 60_000][rng.usize(..4)];
    rng.usize(..=most.min(scale))
}

fn range(rng: &mut Rng, len: usize) -> Range<usize> {
    let part = length(rng, len);
    let start = [0, len - part, rng.usize(..=len - part)][rng.usize(..6).min(2)];
    start..start + part
}

/// Nearly periodic, so that distant places agree for thousands of symbols.
fn text<S: From<u8>>(rng: &mut Rng) -> Vec<S> {
    let len = length(rng, usize::MAX);
    (0..len).map(|at| S::from(if rng.u16(..9000) == 0 { 0xff } else { at as u8 % 2 })).collect()
}

fn edit<S: Symbol + From<u8>, const N: usize>(
    rng: &mut Rng,
    rope: &mut Rope<S, N>,
    model: &mut Vec<S>,
    other: &Rope<S, N>,
    its_model: &[S],
) {
    let (part, new) = (range(rng, model.len()), text::<S>(rng));
    match rng.u8(..8) {
        0 | 1 => {
            rope.insert(part.start, &new);
            model.splice(part.start..part.start, new);
        }
        2 => {
            rope.remove(part.clone());
            model.drain(part);
        }
        3 => {
            rope.replace(part.clone(), &new);
            model.splice(part, new);
        }
        4 if !part.is_empty() => {
            rope.set(part.start, S::from(7));
            model[part.start] = S::from(7);
        }
        5 => {
            let mut tail = rope.split_off(part.end);
            tail.append(rope).unwrap();
            *rope = tail;
            model.rotate_left(part.end);
        }
        6 if rng.u8(..4) == 0 => (*rope, *model) = (rope.slice(part.clone()), model[part].to_vec()),
        _ => {
            let part = range(rng, its_model.len());
            rope.append(&other.slice(part.clone())).unwrap();
            model.extend_from_slice(&its_model[part]);
        }
    }
}

fn follows_a_vector<S: Symbol + From<u8>, const N: usize>(scheme: &Scheme<N>, exact: bool) {
    let mut rng = Rng::with_seed(size_of::<S>() as u64);
    let mut now = (scheme.rope::<S>(&[]), Vec::new());
    let mut earlier = now.clone();
    for _ in 0..if cfg!(miri) { 5 } else { 400 } {
        edit(&mut rng, &mut now.0, &mut now.1, &earlier.0, &earlier.1);
        let ((rope, model), (other, its_model)) = (&now, &earlier);
        rope.tree.check();
        assert!(rope.to_vec() == *model && other.to_vec() == *its_model);
        assert!(rope.memory_usage() <= size_of_val(&**model) * 135 / 100 + 16);
        let (a, b) = (range(&mut rng, model.len()), range(&mut rng, its_model.len()));
        let (x, y) = (&model[a.clone()], &its_model[b.clone()]);
        assert_eq!(rope.hash(a.clone()), scheme.hash(x));
        assert_eq!(rope.symbol(a.end), model.get(a.end).copied());
        assert!(rope.chunks(a.clone()).flatten().eq(x));
        if exact {
            let same = |(x, y): &(&S, &S)| x == y;
            let ahead = model[a.start..].iter().zip(&its_model[b.start..]).take_while(same);
            assert_eq!(rope.lce_with(a.start, other, b.start), ahead.count());
            let behind = model[..a.end].iter().rev().zip(its_model[..b.end].iter().rev());
            assert_eq!(rope.lce_back_with(a.end, other, b.end), behind.take_while(same).count());
            assert_eq!(rope.equal_with(a.clone(), other, b.clone()), x == y);
            assert_eq!(rope.compare_with(a, other, b), x.cmp(y));
        }
        if rng.u8(..8) == 0 {
            earlier = now.clone();
        }
    }
}

#[test]
fn random_edits_follow_a_vector_for_every_symbol_type_and_width() {
    follows_a_vector::<u8, 1>(&Scheme::from_seed(1), true);
    follows_a_vector::<u16, 1>(&Scheme::from_seed(2), true);
    follows_a_vector::<char, 1>(&Scheme::from_seed(3), true);
    follows_a_vector::<u32, 2>(&WideScheme::wide_from_seed(4), true);
}

#[test]
fn edits_and_fingerprints_are_right_under_a_degenerate_base() {
    follows_a_vector::<u8, 1>(&Scheme::with_base(MODULUS - 1).unwrap(), false);
}

#[test]
fn edits_that_all_lean_one_way_keep_the_balance_and_the_memory() {
    let (scheme, piece) = (Scheme::from_seed(1), [b'x'; 300]);
    let places: [fn(usize) -> usize; 4] = [|_| 0, |len| len, |len| len / 2, |len| len.min(700)];
    for place in places {
        let mut rope = scheme.rope(b"");
        (0..4000).for_each(|_| rope.insert(place(rope.len()), &piece));
        rope.tree.check();
        // Thinning every leaf would leave the branches with little to show for their size.
        (0..1500).for_each(|at| rope.remove(at * 10..at * 10 + 790));
        rope.tree.check();
        assert_eq!(rope.hash(..), scheme.hash(&[b'x'; 15_000]));
        assert!(rope.memory_usage() < 15_000 * 135 / 100);
    }
    for at_end in [true, false] {
        let mut rope = scheme.rope(b"");
        for len in (0..3000).map(|round| round % 900) {
            let mut small = scheme.rope(&[b'x'; 900][..len]);
            if !at_end {
                core::mem::swap(&mut rope, &mut small);
            }
            rope.append(&small).unwrap();
        }
        rope.tree.check();
    }
}

#[test]
fn a_rope_doubles_until_its_length_would_overflow() {
    let scheme = WideScheme::wide_from_seed(1);
    let (mut rope, mut times) = (scheme.rope(b"ab"), 1);
    while rope.append(&rope.clone()).is_ok() {
        times *= 2;
    }
    assert_eq!((rope.len(), times), (1 << (usize::BITS - 2), 1 << (usize::BITS - 3)));
    assert_eq!(Some(rope.hash(..)), scheme.repeat(scheme.hash(b"ab"), times));
    assert!(rope.memory_usage() < 1 << 16);
    let odd = rope.len() / 3;
    rope.set(odd, b'!');
    assert_eq!((rope.lce(0, 2), rope.lce_back(odd + 9, rope.len())), (odd - 2, 8));

    rope.append(&rope.slice(1..)).unwrap();
    assert_eq!(rope.append(&scheme.rope(b"x")), Err(AppendError::TooLong));
    assert!(catch_unwind(AssertUnwindSafe(|| rope.insert(0, b"x"))).is_err());
    rope.set(0, b'x');
    assert_eq!((rope.len(), rope.symbol(0)), (isize::MAX as usize, Some(b'x')));
}

#[test]
#[allow(clippy::reversed_empty_ranges, reason = "they are what is tested")]
fn bad_ranges_and_other_schemes_are_refused_and_change_nothing() {
    let (mut rope, foreign) = (Scheme::from_seed(1).rope(b"abc"), Scheme::from_seed(2).rope(b"a"));
    let calls: [&dyn Fn(&mut Rope); 12] = [
        &|rope| rope.insert(4, b""),
        &|rope| rope.remove(2..1),
        &|rope| rope.replace(..4, b"x"),
        &|rope| rope.set(3, 0),
        &|rope| rope.set(usize::MAX, 0),
        &|rope| _ = rope.split_off(4),
        &|rope| _ = rope.hash(1..=3),
        &|rope| _ = rope.lce(0, 4),
        &|rope| _ = rope.lce_back(4, 0),
        &|rope| _ = rope.equal_with(..1, &foreign, ..1),
        &|rope| _ = rope.lce_with(0, &foreign, 0),
        &|rope| _ = rope.compare_with(.., &foreign, ..),
    ];
    for (number, call) in calls.into_iter().enumerate() {
        assert!(catch_unwind(AssertUnwindSafe(|| call(&mut rope))).is_err(), "call {number}");
    }
    assert_eq!(rope.append(&foreign), Err(AppendError::Schemes));
    assert_eq!((rope.get(2..4), rope.get(2..1), rope.symbol(3)), (None, None, None));
    assert_eq!(rope.to_vec(), b"abc");
}
