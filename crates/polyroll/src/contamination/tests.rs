//! The search against brute force, with the shipped sizes and with tiny ones.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use alloc::{format, vec};

use fastrand::Rng;

use super::{Leaks, Rule, Tuning};
use crate::words::tests::schemes;

type Words = Vec<String>;

const TINY: Tuning =
    Tuning { piece_len: 16, tier_positions: 2, long_item: 20, effect_entries: |_| 200 };

#[derive(Clone)]
struct Item {
    strings: Vec<Words>,
    /// The strings at which its choices start, if it says.
    choices: Option<Vec<usize>>,
}

fn is_thai(word: &str) -> bool {
    word.starts_with(|it| ('ก'..='ฮ').contains(&it))
}

fn is_han(word: &str) -> bool {
    word.starts_with(|it| ('一'..='龥').contains(&it))
}

impl Item {
    fn ngram(&self, rule: Rule) -> usize {
        let words = self.strings.concat();
        let is_of_letters = 2 * words.iter().filter(|it| is_thai(it)).count() > words.len();
        if is_of_letters && !rule.fixed_ngram && rule.ngram.get() == 8 {
            24
        } else {
            rule.ngram.get()
        }
    }

    /// Each whole spelling: its words, and for each that is no label its number in the item.
    fn spellings(&self, rule: Rule) -> Vec<(Words, Vec<Option<usize>>)> {
        let choices = self.choices.clone().unwrap_or(Vec::from_iter(1..self.strings.len()));
        let is_sought = self.strings.concat().len() >= rule.min_words.max(1);
        let styles = if self.strings.len() > 1 && choices.len() <= 26 && is_sought { 3 } else { 1 };
        let spell = |style| {
            let (mut words, mut numbers, mut next) = (vec![], vec![], 0..);
            for (index, string) in self.strings.iter().enumerate() {
                if let Some(choice) = choices.iter().position(|&it| it == index && style > 0) {
                    let letter = char::from(b'a' + choice as u8).to_string();
                    words.push(if style == 1 { letter } else { (choice + 1).to_string() });
                    numbers.push(None);
                }
                words.extend(string.iter().cloned());
                numbers.extend(string.iter().map(|_| next.next()));
            }
            (words, numbers)
        };
        (0..styles).map(spell).collect()
    }

    /// Its n-grams before templates are taken out, with its words in each.
    fn ngrams(&self, rule: Rule) -> Vec<(Words, Vec<usize>)> {
        let (least, mut all) = (rule.min_words.max(1), vec![]);
        for (words, numbers) in self.spellings(rule) {
            let width = words.len().min(self.ngram(rule)).max(1);
            for (gram, numbers) in words.windows(width).zip(numbers.windows(width)) {
                let own = Vec::from_iter(numbers.iter().flatten().copied());
                if self.strings.concat().len() >= least
                    && (own.len() == width || own.len() >= least)
                {
                    all.push((gram.to_vec(), own));
                }
            }
        }
        all
    }

    fn is_long(&self, rule: Rule) -> bool {
        let thirds = |word: &String| if is_thai(word) || is_han(word) { 1 } else { 3 };
        self.strings.concat().iter().map(thirds).sum::<usize>() >= 3 * 2 * self.ngram(rule)
    }
}

struct Row {
    own: usize,
    covered: usize,
    /// The best record, and what it covers.
    best: Option<(usize, usize)>,
    leaking: Vec<usize>,
}

/// Words between spaces, so that a run of words is a substring.
fn spaced(words: &[String]) -> String {
    format!(" {} ", words.join(" "))
}

fn brute_force(items: &[Item], records: &[Vec<Words>], rule: Rule, percent: usize) -> Vec<Row> {
    let mut holders = BTreeMap::<_, String>::new();
    for (number, item) in items.iter().enumerate() {
        let name = if item.is_long(rule) { Ok(item.strings.concat()) } else { Err(number) };
        holders
            .entry(name)
            .or_default()
            .extend(item.spellings(rule).iter().map(|it| spaced(&it.0)));
    }
    let records =
        Vec::from_iter(records.iter().map(|it| String::from_iter(it.iter().map(|it| spaced(it)))));
    let row = |item: &Item| {
        let mut sought =
            Vec::from_iter(item.ngrams(rule).into_iter().map(|it| (spaced(&it.0), it.1)));
        sought.retain(|(gram, _)| {
            let count = || holders.values().filter(|it| it.contains(gram)).count();
            rule.common.is_none_or(|most| count() <= most.get())
        });
        let words = |test: &dyn Fn(&str) -> bool| {
            BTreeSet::from_iter(sought.iter().filter(|it| test(&it.0)).flat_map(|it| it.1.clone()))
        };
        let own = words(&|_| true).len();
        let covers = Vec::from_iter(records.iter().map(|it| words(&|gram| it.contains(gram))));
        let counts = covers.iter().map(BTreeSet::len).enumerate().filter(|it| it.1 > 0);
        Row {
            own,
            covered: BTreeSet::from_iter(covers.iter().flatten()).len(),
            leaking: counts
                .clone()
                .filter(|it| 100 * it.1 >= percent * own)
                .map(|it| it.0)
                .collect(),
            best: counts.rev().max_by_key(|it| it.1),
        }
    };
    items.iter().map(row).collect()
}

/// Makes up items and records from a few words, among which are those of the labels.
struct Maker {
    rng: Rng,
    vocabulary: u32,
    /// Whether there are letters of Thai and Han.
    has_letters: bool,
    /// One in a few items is so many times as long, and a few are listed so many times as often.
    scale: usize,
}

impl Maker {
    fn prose(&mut self, most: usize, script: usize) -> Words {
        let len = self.rng.usize(..most);
        let word = |_| {
            let number = self.rng.u32(..self.vocabulary);
            match if self.rng.usize(..6) == 0 { 0 } else { script } {
                0 => ["a", "1", "b", "2"]
                    .get(number as usize)
                    .map_or(format!("é{number}"), |&it| it.into()),
                1 => char::from_u32('ก' as u32 + number).unwrap().into(),
                _ => char::from_u32('一' as u32 + number).unwrap().into(),
            }
        };
        (0..len).map(word).collect()
    }

    fn items(&mut self) -> Vec<Item> {
        let scripts = if self.has_letters { 3 } else { 1 };
        let openings = Vec::from_iter((0..2 * scripts).map(|it| self.prose(14, it % scripts)));
        let mut items = Vec::<Item>::new();
        for number in 0..24 {
            let script = self.rng.usize(..scripts);
            let mut first =
                openings.get(script + scripts * self.rng.usize(..3)).cloned().unwrap_or_default();
            let most = [8, 30, 8, 30 * self.scale, 8, [30, 250, 90][script]][number % 6];
            first.extend(self.prose(most, script));
            if number % 5 == 4 {
                // A part of an earlier item, so that one holds what another seeks.
                first = items[self.rng.usize(..items.len())].strings.concat();
                first = first
                    .into_iter()
                    .skip(self.rng.usize(..3))
                    .take(self.rng.usize(..40))
                    .collect();
            }
            let count = [0, 0, 0, 0, 1, 2, 4, 4, 4, 26, 27][self.rng.usize(..11)];
            let most = if count > 4 { 3 } else { [3, 6, 20][self.rng.usize(..3)] };
            let mut strings = vec![first];
            strings.extend((0..count).map(|_| self.prose(most, script)));
            let choices =
                self.rng.bool().then(|| Vec::from_iter((0..=count).filter(|_| self.rng.bool())));
            let copies = if number % 7 == 3 { self.rng.usize(1..5 * self.scale) } else { 1 };
            items.extend(vec![Item { strings, choices }; copies]);
        }
        self.rng.shuffle(&mut items);
        items
    }

    fn string(&mut self, items: &[Item], rule: Rule) -> Words {
        let spellings = items[self.rng.usize(..items.len())].spellings(rule);
        let words = &spellings[self.rng.usize(..spellings.len())].0;
        let skipped =
            [self.rng.usize(..4), self.rng.usize(..=words.len())][self.rng.usize(..3) / 2];
        let part =
            words.iter().skip(skipped).take(self.rng.usize(..60 * self.scale)).cloned().collect();
        [self.prose(4, 0), part, self.prose(4, 0)].concat()
    }
}

#[test]
fn findings_are_those_of_brute_force_however_records_are_shared_out() {
    let mut statuses = BTreeSet::new();
    for seed in 0..150 {
        let rng = &mut Rng::with_seed(seed);
        let vocabulary = [1, 2, 6, 40][seed as usize % 4];
        // At the larger scale, items and records pass the shipped sizes too.
        let scale = if seed % 25 == 3 { 16 } else { 1 };
        let mut maker = Maker { rng: rng.fork(), vocabulary, has_letters: seed % 3 == 0, scale };
        let percent = [0, 30, 50, 100][rng.usize(..4)];
        let rule = Rule {
            ngram: [1, 3, 8, 8, 8, 13][rng.usize(..6)].try_into().unwrap(),
            fixed_ngram: rng.usize(..5) == 0,
            threshold: format!("{percent}e-2").parse().ok(),
            min_words: [0, 2, 5, 10][rng.usize(..4)],
            common: [0, 1, 2, 3, 10][rng.usize(..5)].try_into().ok(),
            punctuation: false,
        };
        let items = maker.items();
        let record = |_| Vec::from_iter((0..rng.usize(..4)).map(|_| maker.string(&items, rule)));
        let records = Vec::from_iter((0..25).map(record));
        let wanted = brute_force(&items, &records, rule, percent);
        let ngrams = Vec::from_iter(items.iter().map(|it| BTreeSet::from_iter(it.ngrams(rule))));

        for (scheme, tuning) in
            schemes(seed).iter().flat_map(|it| [(it, TINY), (it, Tuning::SHIPPED)])
        {
            let mut builder = scheme.items(rule);
            builder.tuning = tuning;
            for Item { strings, choices } in &items {
                let strings = strings.iter().map(|it| it.join(" "));
                match choices {
                    Some(choices) => builder.push_with_choices(strings, choices).unwrap(),
                    None => builder.push(strings).unwrap(),
                }
            }
            let index = builder.build().unwrap();
            let (mut searches, mut order) =
                ([index.search(), index.search()], Vec::from_iter(0..records.len()));
            rng.shuffle(&mut order);
            for number in order {
                let search = &mut searches[rng.usize(..2)];
                for text in records[number].iter().map(|it| it.join(", ").into_bytes()) {
                    let taken = search.part(&text[..rng.usize(..=text.len())]).unwrap();
                    search.string(&text[taken..]).unwrap();
                }
                let leaked = (0..items.len()).filter(|&it| wanted[it].leaking.contains(&number));
                let leaks = Leaks { count: leaked.clone().count() as u64, first: leaked.min() };
                assert_eq!(search.end_record(|_| number), leaks, "seed {seed}, record {number}");
            }
            let [mut tally, other] = searches.map(|search| search.finish());
            tally.merge(other);
            for ((found, wanted), ngrams) in index.findings(&tally).zip(&wanted).zip(&ngrams) {
                let row = (found.words as usize, found.covered as usize, found.leaks as usize);
                assert_eq!(
                    row,
                    (wanted.own, wanted.covered, wanted.leaking.len()),
                    "seed {seed}, {scheme:?}"
                );
                let best = found.best.map(|it| (it.record, it.covered as usize));
                assert_eq!(best, wanted.best, "seed {seed}");
                statuses.insert(format!("{}", found.status()));
                if let Some(best) = found.best {
                    let text = records[best.record][best.string].join(", ");
                    let quoted =
                        text[best.bytes.start as usize..best.bytes.end as usize].split(", ");
                    let quoted = Vec::from_iter(quoted.map(String::from));
                    assert!(ngrams.iter().any(|it| quoted.starts_with(&it.0)), "seed {seed}");
                    assert!(ngrams.iter().any(|it| quoted.ends_with(&it.0)), "seed {seed}");
                }
            }
            for (item, wanted) in ngrams.iter().enumerate().filter(|_| scheme.base() == 1) {
                let split = |gram| {
                    str::from_utf8(gram).unwrap().split_whitespace().map(String::from).collect()
                };
                let listed = index.ngrams(item).map(|(gram, words)| (split(gram), words.collect()));
                assert_eq!(BTreeSet::from_iter(listed), *wanted, "seed {seed}");
            }
        }
    }
    assert_eq!(statuses.len(), 4);
}
