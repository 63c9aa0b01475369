//! Collects literals and matches, and writes them as one block with codes of its own.

use std::iter;

use super::huffman::{Code, MAX_BITS, codes};

pub(super) const MAX_MATCH: usize = 258;

/// The tokens after which a block is closed. Shorter blocks follow a text that changes, and longer
/// ones have fewer headers.
const TOKENS: usize = 12_000;

/// The symbol that ends a block. Those of literals come before it, and those of lengths after.
const END: usize = 256;
const SYMBOLS: usize = 286;
const DISTANCE_SYMBOLS: usize = 30;

/// The distance symbol of a literal, which has none.
const NO_DISTANCE: usize = 31;

/// The order in which a header gives the code of the lengths of codes.
const HEADER_ORDER: [usize; 19] =
    [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];

/// Some bits, the first lowest, and their number.
#[derive(Clone, Copy, Default)]
struct Piece {
    bits: u32,
    len: u32,
}

impl Piece {
    fn new(bits: usize, len: u32) -> Self {
        Self { bits: bits as u32 & ((1 << len) - 1), len }
    }

    fn after(self, code: Code) -> Self {
        Self {
            bits: self.bits << code.len | u32::from(code.bits),
            len: self.len + u32::from(code.len),
        }
    }
}

/// Returns the symbol of a match's length, and its extra bits.
fn length_symbol(len: usize) -> (usize, Piece) {
    let extra = ((len - 3) | 4).ilog2() - 2;
    match len {
        MAX_MATCH => (SYMBOLS - 1, Piece::default()),
        _ => (END + 1 + 4 * extra as usize + ((len - 3) >> extra), Piece::new(len - 3, extra)),
    }
}

/// Returns the number of extra bits that follow a distance symbol.
fn distance_bits(symbol: usize) -> u32 {
    (symbol as u32 / 2).saturating_sub(1)
}

pub(super) struct Block {
    /// From the lowest bits up: a literal, or 256 and a length less 3; in five bits the distance
    /// symbol; and its extra bits.
    tokens: Vec<u32>,
    /// By those first two parts.
    counts: [u32; 512],
    distance_counts: [u32; 32],
}

impl Block {
    pub(super) fn new() -> Self {
        Self { tokens: Vec::new(), counts: [0; 512], distance_counts: [0; 32] }
    }

    pub(super) fn is_full(&self) -> bool {
        self.tokens.len() >= TOKENS
    }

    #[inline(always)]
    pub(super) fn literal(&mut self, byte: u8) {
        self.counts[usize::from(byte)] += 1;
        self.tokens.push(u32::from(byte) | (NO_DISTANCE as u32) << 9);
    }

    #[inline(always)]
    pub(super) fn copy(&mut self, len: usize, distance: usize) {
        let (first, from_one) = (256 + usize::from((len - 3) as u8), distance as u32 - 1);
        let extra = (from_one | 2).ilog2() - 1;
        let symbol = 2 * extra + (from_one >> extra);
        self.counts[first] += 1;
        self.distance_counts[symbol as usize % 32] += 1;
        self.tokens.push(first as u32 | symbol << 9 | (from_one & ((1 << extra) - 1)) << 14);
    }

    /// Writes the tokens, which stand for `text`, and starts the next block.
    pub(super) fn write(&mut self, text: &[u8], out: &mut Bits) {
        let symbol = |first| {
            if first < END { (first, Piece::default()) } else { length_symbol(first - 253) }
        };
        let mut counts = [0; SYMBOLS];
        counts[END] = 1;
        self.counts.iter().enumerate().for_each(|(first, count)| counts[symbol(first).0] += count);
        let distance_counts = self.distance_counts.first_chunk::<DISTANCE_SYMBOLS>();
        let (first_codes, distance_codes) =
            (codes(&counts, MAX_BITS), codes(distance_counts.expect("there are more"), MAX_BITS));

        let firsts: [Piece; 512] = std::array::from_fn(|first| {
            let (symbol, extra) = symbol(first);
            extra.after(first_codes[symbol])
        });
        let mut distances = [(Piece::default(), 0); 32];
        for (symbol, &code) in distance_codes.iter().enumerate() {
            distances[symbol] = (Piece::new(0, distance_bits(symbol)).after(code), code.len);
        }
        let header = header(&first_codes, &distance_codes);
        let lens = firsts.iter().chain(distances.iter().map(|it| &it.0)).chain(&header);
        let times = self.counts.iter().chain(&self.distance_counts).chain(iter::repeat(&1));
        let bits: usize =
            lens.zip(times).map(|(piece, &it)| piece.len as usize * it as usize).sum();

        if bits / 8 >= text.len() {
            text.chunks(u16::MAX.into()).for_each(|text| out.store(text));
        } else {
            let header = header.iter().map(|it| (it.bits.into(), it.len));
            let tokens = self.tokens.iter().map(|&token| {
                let first = firsts[token as usize % 512];
                let (second, code_len) = distances[token as usize / 512 % 32];
                let bits = u64::from(second.bits | token >> 14 << code_len);
                (u64::from(first.bits) | bits << first.len, first.len + second.len)
            });
            let end = (first_codes[END].bits.into(), first_codes[END].len.into());
            out.extend(bits + MAX_BITS, header.chain(tokens).chain([end]));
        }
        self.tokens.clear();
        (self.counts, self.distance_counts) = ([0; 512], [0; 32]);
    }
}

/// Returns the start of a block with these codes, which is not a stream's last.
fn header(first_codes: &[Code], distance_codes: &[Code]) -> Vec<Piece> {
    let used = |codes: &[Code]| codes.iter().rposition(|it| it.len > 0).map_or(0, |it| it + 1);
    let sizes = [used(first_codes), used(distance_codes)];
    let lens = first_codes[..sizes[0]].iter().chain(&distance_codes[..sizes[1]]);
    let lens = Vec::from_iter(lens.map(|it| usize::from(it.len)));

    // The symbols 17 and 18 stand for runs of zeros, and 16 repeats the length before.
    let mut runs = Vec::new();
    for run in lens.chunk_by(|a, b| a == b) {
        let mut left = run.len();
        while left > 0 {
            let (symbol, count, extra) = match (run[0], left) {
                (0, 11..) => (18, left.min(138), Piece::new(left.min(138) - 11, 7)),
                (0, 3..) => (17, left, Piece::new(left - 3, 3)),
                (_, 3..) if left < run.len() => (16, left.min(6), Piece::new(left.min(6) - 3, 2)),
                (len, _) => (len, 1, Piece::default()),
            };
            runs.push((symbol, extra));
            left -= count;
        }
    }
    let mut counts = [0; HEADER_ORDER.len()];
    runs.iter().for_each(|run| counts[run.0] += 1);
    let run_codes = codes(&counts, 7);
    let ordered = HEADER_ORDER.map(|symbol| run_codes[symbol]);
    let ordered = &ordered[..used(&ordered).max(4)];

    let start = [(0b100, 3), (sizes[0] - 257, 5), (sizes[1] - 1, 5), (ordered.len() - 4, 4)];
    let start = start.into_iter().chain(ordered.iter().map(|it| (it.len.into(), 3)));
    let runs = runs.into_iter().map(|(symbol, extra)| extra.after(run_codes[symbol]));
    start.map(|(bits, len)| Piece::new(bits, len)).chain(runs).collect()
}

/// Packs bits into bytes, the first lowest.
#[derive(Default)]
pub(super) struct Bits {
    bytes: Vec<u8>,
    /// Those that do not fill a byte yet.
    rest: u64,
    rest_len: u32,
}

impl Bits {
    /// Appends pieces of up to 48 bits, which have at most `total` together.
    #[inline(always)]
    fn extend(&mut self, total: usize, pieces: impl Iterator<Item = (u64, u32)>) {
        let start = self.bytes.len();
        self.bytes.resize(start + total / 8 + 9, 0);
        let bytes = &mut self.bytes[..];
        let state =
            pieces.fold((start, self.rest, self.rest_len), |(at, rest, rest_len), piece| {
                let (bits, len) = (rest | piece.0 << rest_len, rest_len + piece.1);
                // Writing a whole word each time spares a branch.
                bytes[at..at + 8].copy_from_slice(&bits.to_le_bytes());
                (at + len as usize / 8, bits >> (len & !7), len % 8)
            });
        self.bytes.truncate(state.0);
        (self.rest, self.rest_len) = (state.1, state.2);
    }

    /// Appends a block that is not compressed, and so ends on a byte boundary.
    fn store(&mut self, text: &[u8]) {
        let len = (self.rest_len + 3).next_multiple_of(8) - self.rest_len;
        self.extend(len as usize, iter::once((0, len)));
        self.bytes
            .extend([text.len() as u16, !text.len() as u16].into_iter().flat_map(u16::to_le_bytes));
        self.bytes.extend_from_slice(text);
    }

    pub(super) fn finish(mut self) -> Vec<u8> {
        self.store(&[]);
        self.bytes
    }
}
