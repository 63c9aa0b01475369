//! The anchors of a text: in each window, the leftmost gram with the least hash.

use crate::Scheme;
use crate::kernel::{MIN_GRAM_LEN, Minimizer};

/// Longer windows would make the table little smaller.
const LONGEST_WINDOW: usize = 1000;
const LONGEST_GRAM: usize = 64;

/// The anchor of some neighbouring windows. They start where those of the anchor before it end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Anchor {
    /// Where its gram starts.
    pub start: usize,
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
        let window = min_len.min(LONGEST_WINDOW);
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
            return (0..windows).for_each(|start| give(Anchor { start, next_window: start + 1 }));
        };
        // An anchor is held back until the next is known, since its windows may go on in the next tile.
        let (mut tile, mut held) = (0, None::<Anchor>);
        while tile < windows {
            let start = tile;
            for segment in minimizer.load(&text[start..]) {
                tile = start + usize::from(segment.end);
                let new = Anchor { start: start + usize::from(segment.anchor), next_window: tile };
                held.replace(new).filter(|old| old.start != new.start).map(&mut give);
            }
        }
        held.map(give);
    }
}
