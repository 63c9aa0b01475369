//! Prefix codes with a longest length, in deflate's canonical form.

/// The longest code of a literal, a length or a distance.
pub(super) const MAX_BITS: usize = 15;

/// A symbol's code, with its first bit lowest.
#[derive(Clone, Copy, Default)]
pub(super) struct Code {
    pub(super) bits: u16,
    pub(super) len: u8,
}

/// Returns a complete code of at most `most` bits for the symbols that have a count.
pub(super) fn codes<const N: usize>(counts: &[u32; N], most: usize) -> [Code; N] {
    let mut symbols =
        Vec::from_iter((0..N).filter(|&it| counts[it] > 0).map(|it| (counts[it], it)));
    // A code of one symbol is not complete, and some readers refuse it.
    let missing = 2_usize.saturating_sub(symbols.len());
    symbols.extend((0..N).filter(|&it| counts[it] == 0).take(missing).map(|it| (0, it)));
    symbols.sort_unstable();

    let by_len = count_lengths(symbols.iter().map(|it| it.0).collect(), most);
    let (mut codes, mut rarest_first) = ([Code::default(); N], symbols.iter());
    for len in (1..=most).rev() {
        rarest_first.by_ref().take(by_len[len]).for_each(|it| codes[it.1].len = len as u8);
    }
    let mut next = [0; MAX_BITS + 1];
    for len in 1..most {
        next[len + 1] = (next[len] + by_len[len]) << 1;
    }
    for code in codes.iter_mut().filter(|it| it.len > 0) {
        let next = &mut next[usize::from(code.len)];
        code.bits = (*next as u16).reverse_bits() >> (16 - code.len);
        *next += 1;
    }
    codes
}

/// Returns how many codes have each length, given at least two weights in ascending order.
fn count_lengths(mut weights: Vec<u32>, most: usize) -> [usize; MAX_BITS + 1] {
    // Huffman's tree. Inner nodes are made in ascending order too, and follow the leaves.
    let leaves = weights.len();
    let (mut parents, mut leaf, mut inner) = (vec![0; 2 * leaves - 1], 0, leaves);
    for node in leaves..parents.len() {
        let mut sum = 0;
        for _ in 0..2 {
            let takes_leaf = leaf < leaves && (inner == node || weights[leaf] <= weights[inner]);
            let least = if takes_leaf { &mut leaf } else { &mut inner };
            (sum, parents[*least]) = (sum + weights[*least], node);
            *least += 1;
        }
        weights.push(sum);
    }
    let mut depths = vec![0; parents.len()];
    for node in (0..parents.len() - 1).rev() {
        depths[node] = depths[parents[node]] + 1;
    }

    let mut by_len = [0; MAX_BITS + 1];
    depths[..leaves].iter().for_each(|&depth| by_len[most.min(depth)] += 1);
    // The codes that were cut short take too much room. Each step wins back that of one longest
    // code, by pairing it with the longest of the shorter ones.
    let room: usize = (1..=most).map(|len| by_len[len] << (most - len)).sum();
    for _ in 1 << most..room {
        let len = (1..most).rfind(|&len| by_len[len] > 0).expect("the symbols fit the length");
        by_len[most] -= 1;
        by_len[len] -= 1;
        by_len[len + 1] += 2;
    }
    by_len
}
