//! From the items' strings to their index.

use alloc::collections::BTreeMap;
use alloc::vec;
use alloc::vec::Vec;
use core::fmt;

use hashbrown::HashTable;

use super::index::{Filter, GramTable, Items, NONE, Words, filled};
use super::labels::{Label, Labelled, MOST_LABELS};
use super::{NGRAM_OF_LETTERS, Rule, Tuning};
use crate::Scheme;
use crate::memory::TooLarge;
use crate::seed::mix;
use crate::words::{Bases, Splitter, WordKind};

/// Takes items one after another.
pub struct Builder {
    rule: Rule,
    pub(super) tuning: Tuning,
    splitter: Splitter,
    scheme: Scheme,
    words: Words,
    labels: Vec<Label>,
}

impl Scheme {
    /// Begins an index of benchmark items. See [`contamination`](super).
    pub fn items(&self, rule: Rule) -> Builder {
        let splitter =
            Splitter::new().with_kernel(self.kernel()).with_punctuation(rule.punctuation);
        let words = Words { firsts: vec![0], ..Words::default() };
        let (tuning, scheme) = (Tuning::SHIPPED, self.clone());
        Builder { rule, tuning, splitter, scheme, words, labels: Vec::new() }
    }
}

impl Builder {
    /// Adds an item: the words of these strings, one after another. Items are numbered from 0.
    ///
    /// Each string but the first is taken for a [choice](Self::push_with_choices).
    pub fn push<T: AsRef<[u8]>>(
        &mut self,
        strings: impl IntoIterator<Item = T>,
    ) -> Result<(), TooLarge> {
        self.add(strings, |string| string > 0)
    }

    /// Adds an item whose choices start at the strings with these indices.
    ///
    /// An item of several strings and up to 26 choices is also sought with a *label* before each
    /// choice: once with `a`, `b`, `c`… and once with `1`, `2`, `3`…. A label counts in the length of
    /// an n-gram, and is no own word. An n-gram with labels is sought only if it has
    /// [`min_words`](Rule::min_words) other words.
    ///
    /// ```
    /// let mut builder = polyroll::Scheme::random().items(Default::default());
    /// builder.push_with_choices(["Geography", "Which is in Ghent?", "the Lys", "the Po"], &[2, 3])?;
    /// let items = builder.build()?;
    /// let mut search = items.search();
    /// search.string(b"Which is in Ghent? (A) the Lys (B) the Po")?;
    /// assert_eq!(search.end_record(|_| 0).count, 1);
    /// # Ok::<(), polyroll::similar::TooLarge>(())
    /// ```
    pub fn push_with_choices<T: AsRef<[u8]>>(
        &mut self,
        strings: impl IntoIterator<Item = T>,
        choices: &[usize],
    ) -> Result<(), TooLarge> {
        self.add(strings, |string| choices.len() <= MOST_LABELS && choices.contains(&string))
    }

    fn add<T: AsRef<[u8]>>(
        &mut self,
        strings: impl IntoIterator<Item = T>,
        is_choice: impl Fn(usize) -> bool,
    ) -> Result<(), TooLarge> {
        let Self { words, labels, splitter, rule, .. } = self;
        let (start, first_label) = (words.spelling.len(), labels.len());
        let (item, mut len, mut count) = (words.phrases().end as u32, 0, 0);
        let spelt = strings.into_iter().try_for_each(|string| {
            let (from, number) = (words.spelling.len(), labels.len() - first_label);
            if is_choice(count) && number <= MOST_LABELS {
                labels.try_reserve(1)?;
                labels.push(Label {
                    item,
                    word: (words.count() + len) as u32,
                    number: number as u8,
                });
            }
            splitter.spell(string.as_ref(), &mut words.spelling)?;
            len += memchr::memchr_iter(b' ', &words.spelling[from..]).count();
            count += 1;
            Ok(())
        });
        let added = spelt.and_then(|()| words.end_phrase(len));
        let is_labelled = count > 1 && labels.len() - first_label <= MOST_LABELS;
        if added.is_err() || !is_labelled || len < rule.min_words.max(1) {
            labels.truncate(first_label);
        }
        added.inspect_err(|_| words.spelling.truncate(start))
    }

    /// Returns the index. It takes linear time for each length that a short item has.
    pub fn build(self) -> Result<Items, TooLarge> {
        let Self { rule, tuning, splitter, scheme, mut words, labels } = self;
        let bases = Bases::new(&scheme);
        let (count, min_words) = (words.phrases().end, rule.min_words.max(1));
        words.find_offsets(bases.kernel)?;
        let ngrams = Vec::from_iter(words.phrases().map(|item| ngram(&words, item, rule)));
        let mut owners = owners(&scheme, &words, &ngrams);
        let labelled = Labelled::new(&mut words, &labels, &ngrams, min_words)?;
        if !labels.is_empty() {
            words.find_offsets(bases.kernel)?;
        }

        let (mut widths, mut positions) = (Vec::new(), BTreeMap::new());
        for (phrase, item) in (0..count as u32).chain(labelled.items()).enumerate() {
            let all = words.of(phrase);
            let width = all.len().min(ngrams[item as usize] as usize);
            let sought = if phrase < count {
                if all.len() < min_words { 0 } else { all.len() - width + 1 }
            } else {
                owners.push(owners[item as usize]);
                all.filter(|&it| labelled.has_enough_words(it)).count()
            };
            widths.push(if sought > 0 { width as u32 } else { 0 });
            if sought > 0 {
                *positions.entry(width).or_insert(0) += sought;
            }
        }
        let tables = positions.iter().map(|(&len, &count)| GramTable::new(bases.width(len), count));
        let long =
            positions.range(rule.ngram.get().saturating_add(1)..).filter(|_| !rule.has_one_ngram());
        let mut items = Items {
            tables: tables.collect::<Result<_, _>>()?,
            filter: Filter::new(positions.iter().chain(long.clone()).map(|it| it.1).sum())?,
            filtered_again: long.map(|it| *it.0).next(),
            grams: filled(words.count(), NONE)?,
            earlier: filled(words.count(), NONE)?,
            tiers: vec![0; words.count()],
            own_words: Vec::new(),
            widths,
            labelled,
            rule,
            tuning,
            splitter,
            bases,
            words,
        };
        items.find_grams(count, &owners);
        let own = |item| items.covered(item, items.words.of(item), |_| true);
        items.own_words = (0..count).map(own).collect();
        Ok(items)
    }
}

/// Counts the words of an item that are letters and pass `test`.
fn count_letters(words: &Words, item: usize, test: impl Fn(WordKind) -> bool) -> usize {
    let all = words.of(item);
    if words.phrase_bytes(item).is_ascii() {
        return 0;
    }
    all.map(|it| WordKind::of(words.bytes(it, 1)))
        .filter(|&it| it != WordKind::Whole && test(it))
        .count()
}

/// Returns an item's N.
fn ngram(words: &Words, item: usize, rule: Rule) -> u32 {
    let letters = || count_letters(words, item, |it| it == WordKind::Letter);
    let is_of_letters = !rule.has_one_ngram() && 2 * letters() > words.of(item).len();
    // No phrase has that many words, so it is as good as any greater N.
    (if is_of_letters { NGRAM_OF_LETTERS } else { rule.ngram.get() }).min(NONE as usize) as u32
}

/// Returns for each item the one that it counts as towards a template: itself, or if it is long the
/// first with the same words. A short stem that many items are is a template; a long item that is
/// listed many times is still a question.
fn owners(scheme: &Scheme, words: &Words, ngrams: &[u32]) -> Vec<u32> {
    let bytes = |item: u32| words.phrase_bytes(item as usize);
    let hash = |&item: &u32| mix(scheme.hash(bytes(item)).value());
    let mut firsts = HashTable::with_capacity(ngrams.len());
    let owner = |(item, &ngram): (u32, &u32)| {
        let (len, letters) =
            (words.of(item as usize).len(), count_letters(words, item as usize, |_| true));
        let thirds = 3 * len as u64 - 2 * letters as u64;
        if thirds < 3 * 2 * u64::from(ngram) {
            return item;
        }
        *firsts.entry(hash(&item), |&other| bytes(other) == bytes(item), hash).or_insert(item).get()
    };
    (0..).zip(ngrams).map(owner).collect()
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").field("rule", &self.rule).finish_non_exhaustive()
    }
}
