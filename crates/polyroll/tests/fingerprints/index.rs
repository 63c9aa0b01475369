use std::ops::Range;

use super::*;

fn agreeing<'a>(a: impl Iterator<Item = &'a u8>, b: impl Iterator<Item = &'a u8>) -> usize {
    a.zip(b).take_while(|(a, b)| a == b).count()
}

fn random_range(rng: &mut fastrand::Rng, len: usize) -> Range<usize> {
    let (a, b) = (rng.usize(..=len), rng.usize(..=len));
    a.min(b)..a.max(b)
}

/// Period 7 with a few faults, so that agreements of every scale occur.
fn nearly_periodic(rng: &mut fastrand::Rng, len: usize) -> Vec<u8> {
    let mut text: Vec<u8> = (0..len).map(|i| (i % 7) as u8).collect();
    (0..6).for_each(|_| text[rng.usize(..len)] = 9);
    text
}

#[test]
fn every_range_of_a_small_text_is_the_polynomial() {
    let text = random_bytes(7, 70);
    for base in BASES {
        let index = Scheme::with_base(base).unwrap().index(&text);
        for (start, end) in (0..=70).flat_map(|start| (start..=70).map(move |end| (start, end))) {
            assert_eq!(index.hash(start..end).value(), oracle(&text[start..end], base));
        }
    }
}

#[test]
fn extensions_and_order_agree_with_slices_in_dense_and_sparse_indexes() {
    let mut rng = fastrand::Rng::with_seed(8);
    let scheme = Scheme::wide_from_seed(8);
    for len in [30, 40_000, 1_100_000] {
        let (text, second) = (nearly_periodic(&mut rng, len), nearly_periodic(&mut rng, len / 2));
        let index = scheme.index(&text);
        let others = [scheme.index(&second), Scheme::wide_from_seed(9).index(&second)];
        for _ in 0..300 {
            let (a, b) = (rng.usize(..=len / 7) * 7, rng.usize(..=len / 14) * 7);
            assert_eq!(index.lce(a, b), agreeing(text[a..].iter(), text[b..].iter()));
            assert_eq!(
                index.lce_back(a, b),
                agreeing(text[..a].iter().rev(), text[..b].iter().rev())
            );
            let size = rng.usize(..=(len - a).min(len / 2 - b));
            let (x, y) = (a..a + size, b..b + size - rng.usize(..=size.min(1)));
            let (left, right) = (&text[x.clone()], &text[y.clone()]);
            assert_eq!(index.equal(x.clone(), y.clone()), left == right);
            assert_eq!(index.compare(x.clone(), y.clone()), left.cmp(right));
            assert_eq!(
                index.common_prefix(x.clone(), y.clone()),
                agreeing(left.iter(), right.iter())
            );
            for other in &others {
                let right = &second[y.clone()];
                assert_eq!(index.equal_with(x.clone(), other, y.clone()), left == right);
                assert_eq!(index.compare_with(x.clone(), other, y.clone()), left.cmp(right));
                assert_eq!(
                    index.lce_with(a, other, b),
                    agreeing(text[a..].iter(), second[b..].iter())
                );
                let back = agreeing(text[..a].iter().rev(), second[..b].iter().rev());
                assert_eq!(index.lce_back_with(a, other, b), back);
            }
        }
    }
}

#[test]
fn batches_give_what_single_queries_do() {
    let mut rng = fastrand::Rng::with_seed(9);
    let scheme = Scheme::from_seed(9);
    for len in [0, 1000, 1_100_000] {
        let text = random_bytes(9, len);
        let index = scheme.index(&text);
        let ranges: Vec<_> = (0..100).map(|_| random_range(&mut rng, len)).collect();
        assert!(index.hash_many(&ranges).eq(ranges.iter().map(|r| scheme.hash(&text[r.clone()]))));
        let pairs: Vec<_> = ranges.iter().map(|range| (range.start, range.end)).collect();
        let expected = pairs.iter().map(|&(a, b)| agreeing(text[a..].iter(), text[b..].iter()));
        assert!(index.lce_many(&pairs).eq(expected));
    }
}

#[test]
fn a_large_index_takes_little_more_than_an_eighth_of_the_text() {
    let text = vec![0u8; 1 << 22];
    let used = Scheme::random().index(&text).memory_usage();
    assert!((text.len() / 8..text.len() / 7).contains(&used), "{used}");
}

#[test]
fn get_refuses_what_slicing_would() {
    let index = Scheme::random().index(b"abc");
    assert_eq!(index.get(1..=2), Some(index.hash(1..)));
    assert_eq!(index.get(Range { start: 2, end: 1 }), None);
    assert_eq!(index.get(0..4), None);
    assert_eq!(index.get(..=usize::MAX), None);
}

#[test]
#[should_panic(expected = "out of range")]
fn a_range_out_of_bounds_panics_as_slicing_does() {
    Scheme::random().index(b"abc").hash(1..9);
}
