//! The anchors of a text: in each window, the leftmost gram with the least hash.

use crate::Scheme;
use crate::kernel::{MIN_GRAM_LEN, Minimizer};

/// A match that is shrunk to whole characters loses at most so many bytes, and must still have a window.
const SPLIT_BYTES: usize = 6;
/// Longer windows would make the table little smaller.
const LONGEST_WINDOW: usize = 1000;
const LONGEST_GRAM: usize = 64;

/// The anchor of some neighbouring windows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Anchor {
    /// Where its gram starts.
    pub start: usize,
    /// The start of the first window that has it.
    pub first_window: usize,
    /// The start of the first later window that has another anchor.
    pub next_window: usize,
}

/// Finds anchors. Equal windows have theirs at the same offset, wherever they stand.
pub struct Anchorer {
    window: usize,
    gram: usize,
    /// `None` if a window is so short that it is its own gram.
    minimizer: Option<Minimizer>,
}

impl Anchorer {
    /// Returns the lengths of a window and of a gram, in a catalog for matches of `min_len` bytes.
    pub fn lengths(min_len: usize) -> (usize, usize) {
        let window = min_len.saturating_sub(SPLIT_BYTES).clamp(1, LONGEST_WINDOW);
        (window, (window / 2).clamp(MIN_GRAM_LEN, LONGEST_GRAM).min(window))
    }

    /// `min_len` is at least 1.
    pub fn new(scheme: &Scheme, min_len: usize) -> Self {
        let (window, gram) = Self::lengths(min_len);
        let minimizer =
            (gram < window).then(|| Minimizer::new(scheme.kernel(), scheme.base(), window, gram));
        Self { window, gram, minimizer }
    }

    /// Hands `each` the anchors of all windows of `text` in order, each with its gram.
    #[inline]
    pub fn for_each(&mut self, text: &[u8], mut each: impl FnMut(Anchor, &[u8])) {
        let (windows, gram) = ((text.len() + 1).saturating_sub(self.window), self.gram);
        let mut give = |anchor: Anchor| each(anchor, &text[anchor.start..][..gram]);
        let Some(minimizer) = &mut self.minimizer else {
            let own = |start| Anchor { start, first_window: start, next_window: start + 1 };
            return (0..windows).map(own).for_each(give);
        };
        // An anchor is held back until the next is known, since its windows may go on in the next tile.
        let mut held = Anchor { start: 0, first_window: 0, next_window: 0 };
        while held.next_window < windows {
            let tile = held.next_window;
            for segment in minimizer.load(&text[tile..]) {
                let start = tile + usize::from(segment.anchor);
                if start != held.start && held.next_window > 0 {
                    give(held);
                    held.first_window = held.next_window;
                }
                (held.start, held.next_window) = (start, tile + usize::from(segment.end));
            }
        }
        if windows > 0 {
            give(held);
        }
    }
}
