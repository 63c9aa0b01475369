//! How far two texts agree, by looking at them.

use crate::Symbol;
use crate::kernel::as_bytes;

/// The length of the longest common prefix.
#[inline]
pub(crate) fn common_prefix<S: Symbol>(a: &[S], b: &[S]) -> usize {
    let len = a.len().min(b.len());
    let (a, b) = (as_bytes(&a[..len]), as_bytes(&b[..len]));
    let blocks = a.as_chunks::<32>().0.iter().zip(b.as_chunks::<32>().0);
    let mut done = 32 * blocks.take_while(|(a, b)| a == b).count();
    for (a, b) in a[done..].as_chunks::<8>().0.iter().zip(b[done..].as_chunks::<8>().0) {
        let difference = u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b);
        if difference != 0 {
            return (done + difference.trailing_zeros() as usize / 8) / size_of::<S>();
        }
        done += 8;
    }
    done += a[done..].iter().zip(&b[done..]).take_while(|(a, b)| a == b).count();
    done / size_of::<S>()
}

/// The length of the longest common suffix.
#[inline]
pub(crate) fn common_suffix<S: Symbol>(a: &[S], b: &[S]) -> usize {
    let len = a.len().min(b.len());
    let (a, b) = (as_bytes(&a[a.len() - len..]), as_bytes(&b[b.len() - len..]));
    let blocks = a.as_rchunks::<32>().1.iter().rev().zip(b.as_rchunks::<32>().1.iter().rev());
    let mut left = a.len() - 32 * blocks.take_while(|(a, b)| a == b).count();
    let (words_a, words_b) = (a[..left].as_rchunks::<8>().1, b[..left].as_rchunks::<8>().1);
    for (x, y) in words_a.iter().rev().zip(words_b.iter().rev()) {
        let difference = u64::from_le_bytes(*x) ^ u64::from_le_bytes(*y);
        if difference != 0 {
            return (a.len() - left + difference.leading_zeros() as usize / 8) / size_of::<S>();
        }
        left -= 8;
    }
    left -= a[..left].iter().rev().zip(b[..left].iter().rev()).take_while(|(a, b)| a == b).count();
    (a.len() - left) / size_of::<S>()
}

#[cfg(test)]
mod tests {
    use super::*;
    use alloc::vec;

    #[test]
    fn a_difference_is_found_at_every_place_from_both_ends() {
        for len in 0..80 {
            let plain = vec![0x0101u16; len];
            assert_eq!(common_prefix(&plain, &plain[..len / 2]), len / 2);
            assert_eq!(common_suffix(&plain[..len / 2], &plain), len / 2);
            for (place, symbol) in (0..len).flat_map(|place| [(place, 0x0100), (place, 0x0001)]) {
                let mut other = plain.clone();
                other[place] = symbol;
                assert_eq!(common_prefix(&plain, &other), place);
                assert_eq!(common_suffix(&plain, &other), len - 1 - place);
            }
        }
    }
}
