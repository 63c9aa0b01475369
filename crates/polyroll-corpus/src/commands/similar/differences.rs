//! Where the words of two texts differ.

use polyroll::words::Splitter;
use polyroll_dataset::runtime::Error;
use similar::{Algorithm, DiffTag, capture_diff_slices, group_diff_ops};

use crate::commands::excerpt::{Excerpt, Words};

/// The bytes of a record that are looked at.
pub(crate) const MOST_BYTES: usize = 1 << 20;
/// The words that are aligned from the first difference on, which takes quadratic time at worst.
const ALIGNED: usize = 1500;
/// The words that are shown on each side of a difference.
const CONTEXT: usize = 10;
const MOST_EXCERPTS: usize = 4;

/// Returns the first places where two texts differ, or else how they start.
pub(crate) fn between(splitter: Splitter, texts: [&[u8]; 2]) -> Result<Vec<[Excerpt; 2]>, Error> {
    let [ours, theirs] = [Words::new(splitter, texts[0])?, Words::new(splitter, texts[1])?];
    let (a, b) = (ours.list(), theirs.list());
    let first = a.iter().zip(&b).take_while(|(a, b)| a == b).count().saturating_sub(CONTEXT);
    let aligned = [&a, &b].map(|all| &all[first..all.len().min(first + ALIGNED)]);
    let operations = capture_diff_slices(Algorithm::Myers, aligned[0], aligned[1]);
    let mut groups = group_diff_ops(operations, CONTEXT);
    // Where the alignment or the texts were cut short, their ends differ by that alone.
    if a.len().max(b.len()) > first + ALIGNED && groups.len() > 1 {
        groups.pop();
    }
    let is_cut = texts.iter().any(|text| text.len() >= MOST_BYTES);
    if groups.is_empty() || is_cut && first + 2 * CONTEXT >= a.len().min(b.len()) {
        return Ok(vec![[&ours, &theirs].map(|words| words.excerpt(0..4 * CONTEXT, |_| false))]);
    }
    let excerpts = groups.iter().take(MOST_EXCERPTS).map(|group| {
        [(0, &ours), (1, &theirs)].map(|(side, words)| {
            let range =
                |it: &similar::DiffOp| if side == 0 { it.old_range() } else { it.new_range() };
            let start = group.iter().map(|it| range(it).start).min().unwrap_or(0) + first;
            let end = group.iter().map(|it| range(it).end).max().unwrap_or(0) + first;
            let differs = |word: usize| {
                !group
                    .iter()
                    .any(|it| it.tag() == DiffTag::Equal && range(it).contains(&(word - first)))
            };
            words.excerpt(start..end, differs)
        })
    });
    Ok(excerpts.collect())
}
