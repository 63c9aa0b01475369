use num_bigint::BigUint;
use polyroll::textbook::{Modulus, Order, Scheme, StripError};

use crate::{ORDERS, oracle, parameters};

fn text(len: usize) -> Vec<u32> {
    let mut rng = fastrand::Rng::with_seed(2);
    (0..len).map(|i| if i < 70 { u32::MAX } else { rng.u32(..) }).collect()
}

#[test]
fn whole_strings_have_the_polynomials_value() {
    let text = text(300);
    for (pair, order) in parameters().into_iter().flat_map(|pair| ORDERS.map(|o| (pair, o))) {
        let scheme = Scheme::new(pair.0, pair.1, order);
        for len in [0, 1, 2, 63, 64, 65, 127, 128, 129, 300] {
            let found = scheme.hash(&text[..len]);
            assert_eq!(
                (found.len(), found.value()),
                (len as u64, oracle(&text[..len], pair, order))
            );
        }
    }
}

#[test]
fn ranges_have_their_own_value_with_or_without_an_inverse() {
    let (text, mut rng) = (text(200), fastrand::Rng::with_seed(3));
    let pairs = parameters();
    for (&first, &second) in pairs.iter().zip(pairs.iter().rev()) {
        for order in ORDERS {
            let index = Scheme::double([first, second], order).index(&text);
            let random = (0..8).map(|_| rng.usize(..=100)..rng.usize(100..=200));
            for range in random.chain([0..0, 0..200, 200..200]) {
                let expected = [first, second].map(|p| oracle(&text[range.clone()], p, order));
                assert_eq!(index.hash(range).values(), expected);
            }
            assert!(index.equal(..30, 40..=69));
            assert_eq!([index.get(..201), index.get(text.len()..3)], [None; 2]);
            assert_eq!(index.get(..=usize::MAX), None);
        }
    }
}

#[test]
fn stripping_undoes_concatenation_or_says_that_there_is_no_inverse() {
    let text = text(150);
    for (base, modulus) in parameters() {
        let invertible = BigUint::from(base).modinv(&modulus.get().into()).is_some();
        for (order, cut) in ORDERS.into_iter().flat_map(|o| [0, 1, 80, 150].map(|cut| (o, cut))) {
            let scheme = Scheme::new(base, modulus, order);
            let (head, tail) = (scheme.hash(&text[..cut]), scheme.hash(&text[cut..]));
            let whole = scheme.concat(head, tail);
            assert_eq!(whole.value(), oracle(&text, (base, modulus), order));
            let expect = |rest, divides: bool| {
                if divides && !invertible && cut % 150 != 0 {
                    Err(StripError::NoInverse { base: scheme.bases()[0], modulus })
                } else {
                    Ok(rest)
                }
            };
            assert_eq!(scheme.strip_prefix(whole, head), expect(tail, order == Order::Ascending));
            assert_eq!(scheme.strip_suffix(whole, tail), expect(head, order == Order::Descending));
        }
    }
}

#[test]
fn what_is_no_part_cannot_be_stripped() {
    let scheme = Scheme::new(31, Modulus::BILLION_7, Order::Descending);
    for part in ["abc", "ba"].map(|part| scheme.hash(part.as_bytes())) {
        assert_eq!(scheme.strip_prefix(scheme.hash(b"ab"), part), Err(StripError::NotAPart));
    }
}

#[test]
fn far_ranges_differ_where_scaling_would_zero_them_both() {
    let scheme = Scheme::new(2, Modulus::WRAPPING_64, Order::Ascending);
    let index = scheme.index(&[&[b'x'; 64][..], b"ab"].concat());
    assert_eq!(scheme.scale(index.hash(64..65), 65), scheme.scale(index.hash(65..66), 65));
    assert!(!index.equal(64..65, 65..66));
}
