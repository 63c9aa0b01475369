use super::*;

/// The oracle's value for every prefix.
fn prefixes<S: Symbol + Into<u32>>(text: &[S], base: u64) -> Vec<u64> {
    let mut values = vec![0];
    for &symbol in text {
        let next = (BigUint::from(*values.last().unwrap()) * base + symbol.into()) % MODULUS;
        values.push(next.try_into().unwrap());
    }
    values
}

/// The oracle's value for every window.
fn windows<S: Symbol + Into<u32>>(text: &[S], len: usize, base: u64) -> Vec<u64> {
    let (prefixes, modulus) = (prefixes(text, base), BigUint::from(MODULUS));
    let minus = &modulus - BigUint::from(base).modpow(&len.into(), &modulus);
    let value = |(&before, &through): (&u64, &u64)| (&minus * before + through) % MODULUS;
    prefixes.iter().zip(prefixes.iter().skip(len)).map(|p| value(p).try_into().unwrap()).collect()
}

/// Runs a generic check on random and on all-ones text of each symbol type.
macro_rules! for_each_text {
    ($len:expr, $check:ident) => {
        let mut rng = fastrand::Rng::with_seed(1);
        $check(&random_bytes(1, $len));
        $check(&vec![u8::MAX; $len]);
        $check(&(0..$len).map(|_| rng.u16(..)).collect::<Vec<_>>());
        $check(&vec![u16::MAX; $len]);
        $check(&(0..$len).map(|_| rng.u32(..)).collect::<Vec<_>>());
        $check(&vec![u32::MAX; $len]);
        $check(&(0..$len).map(|_| rng.char(..)).collect::<Vec<_>>());
    };
}

#[test]
fn every_length_up_to_four_blocks_hashes_to_the_polynomial() {
    fn check<S: Symbol + Into<u32>>(text: &[S]) {
        let text = &text[..text.len() / size_of::<S>()];
        for base in BASES {
            let expected = prefixes(text, base);
            for scheme in under_every_kernel(base) {
                for (len, &expected) in expected.iter().enumerate() {
                    assert_eq!(
                        scheme.hash(&text[..len]).value(),
                        expected,
                        "{scheme:?} {base} {len}"
                    );
                }
            }
        }
    }
    for_each_text!(4 * 2048 + 130, check);
}

#[test]
fn every_alignment_hashes_to_the_polynomial() {
    let (text, base) = (random_bytes(2, 4300), BASES[0]);
    for start in 0..64 {
        let expected = prefixes(&text[start..], base);
        for scheme in under_every_kernel(base) {
            for len in (0..200).chain(2040..2120).chain(4090..4170) {
                assert_eq!(scheme.hash(&text[start..][..len]).value(), expected[len]);
            }
        }
    }
}

#[test]
fn windows_of_every_symbol_type_are_the_polynomial() {
    fn check<S: Symbol + Into<u32>>(text: &[S]) {
        for (base, len) in BASES.into_iter().zip([100, 1, 7, 272, 273, 64, 5000, 0]) {
            let expected = windows(text, len, base);
            for scheme in under_every_kernel(base) {
                let found: Vec<u64> = scheme.windows(text, len).map(|w| w.value()).collect();
                assert!(found == expected, "{scheme:?} {base} {len}");
            }
        }
    }
    for_each_text!(10_000, check);
}

#[test]
fn windows_of_zeros_after_other_text_are_fully_reduced() {
    // Their unreduced values are multiples of the modulus, which random text never gives.
    let mut text = random_bytes(5, 10_000);
    text.chunks_mut(90).for_each(|run| run.iter_mut().skip(9).for_each(|byte| *byte = 0));
    for base in BASES {
        let expected = windows(&text, 20, base);
        for scheme in under_every_kernel(base) {
            assert!(scheme.windows(&text, 20).map(|w| w.value()).eq(expected.iter().copied()));
        }
    }
}

#[test]
fn any_number_of_windows_at_any_alignment_fills_a_buffer() {
    let text = random_bytes(3, 5000);
    for base in BASES {
        let expected = windows(&text, 33, base);
        for scheme in under_every_kernel(base) {
            for count in (0..600).chain(1080..1100).chain(4340..4370) {
                let (start, mut out) = (count % 64, vec![0; count + 1]);
                assert_eq!(scheme.windows(&text[start..][..count + 32], 33).fill(&mut out), count);
                assert!(out[..count] == expected[start..][..count], "{scheme:?} {base} {count}");
            }
        }
    }
}

#[test]
fn stepping_filling_and_folding_windows_can_be_mixed() {
    let (text, base) = (random_bytes(4, 30_000), BASES[0]);
    let expected = windows(&text, 50, base);
    for scheme in under_every_kernel(base) {
        let (mut windows, mut found) = (scheme.windows(&text, 50), Vec::new());
        for room in [0, 5, 6000, 1, 300, 9000] {
            let mut out = vec![0; room];
            assert_eq!(windows.fill(&mut out), room);
            found.extend(out);
            found.push(windows.next().unwrap().value());
            assert_eq!(windows.len(), expected.len() - found.len());
        }
        windows.for_each(|window| found.push(window.value()));
        assert!(found == expected);
    }
    assert_eq!(Scheme::random().windows(b"abc", usize::MAX).next(), None);
}

#[test]
fn a_small_index_gives_the_polynomial_of_every_prefix() {
    fn check<S: Symbol + Into<u32>>(text: &[S]) {
        for base in BASES {
            let expected = prefixes(text, base);
            for scheme in under_every_kernel(base) {
                for len in (1022..1028).chain([text.len()]) {
                    let index = scheme.index(&text[..len]);
                    let found: Vec<u64> = (0..=len).map(|end| index.hash(..end).value()).collect();
                    assert!(found == expected[..=len], "{scheme:?} {base} {len}");
                }
            }
        }
    }
    for_each_text!(3500, check);
}

#[test]
fn a_large_index_gives_the_polynomial_around_its_rows() {
    fn check<S: Symbol + Into<u32>>(text: &[S]) {
        for base in [BASES[0], BASES[3], BASES[6]] {
            let (head, tail) = (prefixes(&text[..200], base), text.len() - 140);
            // Plain 128-bit arithmetic here: big integers would take minutes on so much text.
            let whole = text.iter().fold(0, |value, &symbol| {
                (value * u128::from(base) + u128::from(symbol.into())) % u128::from(MODULUS)
            });
            for scheme in under_every_kernel(base) {
                let index = scheme.index(text);
                assert_eq!(u128::from(index.hash(..).value()), whole);
                for at in 0..140 {
                    assert_eq!(index.hash(..at).value(), head[at]);
                    assert_eq!(index.hash(tail + at..).value(), oracle(&text[tail + at..], base));
                }
            }
        }
    }
    for_each_text!((1 << 20) + 77, check);
}

#[test]
fn kernels_are_known_by_name() {
    for kernel in Kernel::available() {
        assert_eq!(kernel.name().parse(), Ok(kernel));
    }
    assert!("sse9".parse::<Kernel>().unwrap_err().to_string().contains("sse9"));
}
