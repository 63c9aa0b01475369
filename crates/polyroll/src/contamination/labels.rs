//! Items with a label before each choice, as a page would print them.
//!
//! The item `why` `rain` `snow` is also spelt `why a rain b snow` and `why 1 rain 2 snow`. Only the
//! n-grams that have a label are new, so only the words within reach of a label are spelt again. Each
//! such stretch is a phrase of its own. All those with letters come after the items, and then the same
//! ones with numbers.

use alloc::format;
use alloc::vec::Vec;
use core::ops::Range;

use super::index::Words;
use crate::memory::TooLarge;

/// An item with more choices than there are letters gets no labels.
pub(super) const MOST_LABELS: usize = 26;

/// A label of an item, in front of one of its words or at its end.
#[derive(Clone, Copy)]
pub(super) struct Label {
    pub(super) item: u32,
    /// Counted through all items.
    pub(super) word: u32,
    /// Its place among the item's labels, from 0.
    pub(super) number: u8,
}

/// The words of an item that share an n-gram with some of its labels.
struct Stretch<'a> {
    words: Range<u32>,
    labels: &'a [Label],
}

impl Stretch<'_> {
    /// Returns its words and labels in order: each with the item's word that it is or stands before,
    /// and a label with its number.
    fn tokens(&self) -> impl Iterator<Item = (u32, Option<u8>)> {
        let (mut word, mut labels) = (self.words.start, self.labels.iter().peekable());
        core::iter::from_fn(move || match labels.next_if(|label| label.word == word) {
            Some(label) => Some((word, Some(label.number))),
            None if word == self.words.end => None,
            None => {
                word += 1;
                Some((word - 1, None))
            }
        })
    }
}

/// How the labelled phrases lead back to their items.
#[derive(Default)]
pub(super) struct Labelled {
    /// The first word of the first labelled phrase.
    first: usize,
    /// By word of the phrases with letters: the item's words in the n-gram that starts there. It is
    /// empty if no sought one does. The starts ascend.
    covers: Vec<Range<u32>>,
    /// By phrase with letters.
    items: Vec<u32>,
}

impl Labelled {
    /// Appends the labelled phrases to `words`. `ngrams` has each item's N, and an n-gram is sought if
    /// it has `min_words` of the item's words.
    pub(super) fn new(
        words: &mut Words,
        labels: &[Label],
        ngrams: &[u32],
        min_words: usize,
    ) -> Result<Self, TooLarge> {
        let mut labelled = Self { first: words.count(), ..Self::default() };
        let ngram = |label: &Label| ngrams[label.item as usize];
        let mut stretches = Vec::new();
        for labels in labels.chunk_by(|a, b| a.item == b.item && b.word - a.word < ngram(a)) {
            let (first, last) = (&labels[0], &labels[labels.len() - 1]);
            let (all, reach) = (words.of(first.item as usize), ngram(first) - 1);
            let start = first.word.saturating_sub(reach).max(all.start as u32);
            let end = last.word.saturating_add(reach).min(all.end as u32);
            let stretch = Stretch { words: start..end, labels };
            labelled.add(&stretch, ngram(first) as usize, min_words)?;
            stretches.push(stretch);
        }
        let letters: [_; MOST_LABELS] =
            core::array::from_fn(|it| format!("{} ", char::from(b'a' + it as u8)));
        for names in [letters, core::array::from_fn(|it| format!("{} ", it + 1))] {
            for stretch in &stretches {
                for (word, label) in stretch.tokens() {
                    match label {
                        Some(number) => {
                            let name = names[usize::from(number)].as_bytes();
                            words.spelling.try_reserve(name.len())?;
                            words.spelling.extend_from_slice(name);
                        }
                        None => {
                            let bytes = words.span(word as usize, 1);
                            words.spelling.try_reserve(bytes.len())?;
                            words.spelling.extend_from_within(bytes);
                        }
                    }
                }
                words.end_phrase(stretch.words.len() + stretch.labels.len())?;
            }
        }
        Ok(labelled)
    }

    fn add(&mut self, stretch: &Stretch, ngram: usize, min_words: usize) -> Result<(), TooLarge> {
        let bounds = Vec::from_iter(stretch.tokens().map(|it| it.0).chain([stretch.words.end]));
        // Only a stretch that is the whole item can be shorter than N, and is then sought whole.
        let (len, width) = (bounds.len() - 1, ngram.min(bounds.len() - 1));
        self.covers.try_reserve(len)?;
        self.covers.extend((0..len).map(|at| match bounds.get(at + width) {
            Some(&end) if (bounds[at]..end).len() >= min_words => bounds[at]..end,
            _ => bounds[at.min(len - width)]..0,
        }));
        self.items.push(stretch.labels[0].item);
        Ok(())
    }

    /// Returns the item of each labelled phrase.
    pub(super) fn items(&self) -> impl Iterator<Item = u32> {
        self.items.iter().chain(&self.items).copied()
    }

    /// Returns the item's words in the n-gram at a position, if that is of a labelled phrase.
    #[inline]
    pub(super) fn covers(&self, position: usize) -> Option<Range<usize>> {
        let words = &self.covers[position.checked_sub(self.first)? % self.covers.len()];
        Some(words.start as usize..words.end as usize)
    }

    /// Returns false only for a position of a labelled phrase at which no n-gram with enough of the
    /// item's words starts.
    #[inline]
    pub(super) fn has_enough_words(&self, position: usize) -> bool {
        self.covers(position).is_none_or(|words| !words.is_empty())
    }

    /// Returns the positions of the labelled n-grams that have enough words and whose first is among
    /// `words`, in that word's order, each with the item's words in it.
    pub(super) fn starting_in(
        &self,
        words: Range<usize>,
    ) -> impl Iterator<Item = (usize, Range<usize>)> {
        let from = self.covers.partition_point(|it| (it.start as usize) < words.start);
        let covers = self.covers[from..].iter().map(|it| it.start as usize..it.end as usize);
        let near = (self.first + from..).zip(covers).take_while(move |it| it.1.start < words.end);
        near.filter(|it| !it.1.is_empty()).flat_map(|(position, words)| {
            [(position, words.clone()), (position + self.covers.len(), words)]
        })
    }
}
