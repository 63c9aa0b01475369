//! The textbook's join by prefixes, which shares no code with polyroll. It checks the answers.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;

use anyhow::Result;
use regex::Regex;
use unicode_normalization::UnicodeNormalization;

use crate::harness::json_lines;

/// Each record's shingles of five words as ranks, the rarest first.
pub struct Sets(Vec<Vec<u32>>);

impl Sets {
    /// Shingles are told apart by 64 bits of SipHash.
    pub fn read(path: &Path) -> Result<Self> {
        let unspaced =
            r"[\p{L}&&[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}]]";
        let spaced = format!(r"[[\p{{L}}\p{{N}}]--{unspaced}]");
        let word = Regex::new(&format!(r"{unspaced}\p{{M}}*|{spaced}[{spaced}\p{{M}}]*"))?;
        let (format, hasher) =
            (Regex::new(r"[\p{Cf}\p{Variation_Selector}\u{640}]")?, RandomState::new());
        let (mut all, mut sets) = (Vec::new(), Vec::new());
        for (record, number) in json_lines(path)?.zip(0_u32..) {
            let record = record?;
            let text = format.replace_all(record["text"].as_str().unwrap_or_default(), "");
            let text = if text.is_ascii() { text } else { String::from_iter(text.nfkc()).into() };
            // By way of upper case, `ß` becomes `ss` and `ı` becomes `i`.
            let text = text.to_lowercase().to_uppercase().to_lowercase();
            let text = text.replace('ς', "σ").replace("i\u{307}", "i");
            let words =
                Vec::from_iter(word.find_iter(&text).map(|it| hasher.hash_one(it.as_str())));
            all.extend(
                words.windows(words.len().clamp(1, 5)).map(|it| (hasher.hash_one(it), number)),
            );
            sets.push(Vec::new());
        }
        all.sort_unstable();
        all.dedup();
        let mut shingles = Vec::from_iter(all.chunk_by(|a, b| a.0 == b.0));
        shingles.sort_by_key(|holders| holders.len());
        for (holders, rank) in shingles.into_iter().zip(0..) {
            // All unique shingles are 0, which equals nothing.
            holders.iter().for_each(|it| {
                sets[it.1 as usize].push(if holders.len() == 1 { 0 } else { rank + 1 })
            });
        }
        Ok(Self(sets))
    }

    /// Returns each copy with its kept record, at a threshold in percent.
    pub fn copies(&self, percent: usize) -> Vec<(u64, u64)> {
        let (mut index, mut copies) = (HashMap::<u32, Vec<usize>>::new(), Vec::new());
        for (number, set) in self.0.iter().enumerate().filter(|it| !it.1.is_empty()) {
            let prefix = &set[..set.len() - (percent * set.len()).div_ceil(100) + 1];
            let prefix = &prefix[prefix.partition_point(|&it| it == 0)..];
            let mut candidates =
                Vec::from_iter(prefix.iter().filter_map(|it| index.get(it)).flatten().copied());
            candidates.sort_unstable();
            candidates.dedup();
            match candidates.into_iter().find(|&kept| are_similar(set, &self.0[kept], percent)) {
                Some(kept) => copies.push((number as u64, kept as u64)),
                None => prefix.iter().for_each(|&it| index.entry(it).or_default().push(number)),
            }
        }
        copies
    }
}

fn are_similar(a: &[u32], b: &[u32], percent: usize) -> bool {
    let needed = (percent * (a.len() + b.len())).div_ceil(100 + percent);
    let ([mut a, mut b], mut shared) =
        ([a, b].map(|set| &set[set.partition_point(|&it| it == 0)..]), 0);
    while shared < needed && shared + a.len().min(b.len()) >= needed {
        match a[0].cmp(&b[0]) {
            Ordering::Less => a = &a[1..],
            Ordering::Greater => b = &b[1..],
            Ordering::Equal => (a, b, shared) = (&a[1..], &b[1..], shared + 1),
        }
    }
    shared >= needed
}
