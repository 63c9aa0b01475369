//! The search against brute force, with the shipped sizes and with tiny ones.

use alloc::collections::BTreeSet;
use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};

use fastrand::Rng;

use super::{Leaks, Rule, Tuning};
use crate::words::tests::schemes;

type Words = Vec<String>;
/// The own words, those covered, the best record with what it covers, and the records that leak.
type Row = (usize, usize, Option<(usize, usize)>, Vec<usize>);

const TINY: Tuning =
    Tuning { piece_len: 16, tier_positions: 2, long_item: 20, effect_entries: |_| 200 };

fn has(words: &Words, gram: &[String]) -> bool {
    words.windows(gram.len()).any(|it| it == gram)
}

fn brute_force(
    item: &Words,
    items: &[Words],
    records: &[Vec<Words>],
    rule: Rule,
    percent: usize,
) -> Row {
    let width = item.len().min(rule.ngram.get()).max(1);
    let is_sought = |gram: &[String]| {
        let holders = items.iter().filter(|it| has(it, gram)).count();
        item.len() >= rule.min_words && rule.common.is_none_or(|most| holders <= most.get())
    };
    let sought = Vec::from_iter(item.windows(width).enumerate().filter(|it| is_sought(it.1)));
    let words = |test: &dyn Fn(&[String]) -> bool| {
        BTreeSet::from_iter(sought.iter().filter(|it| test(it.1)).flat_map(|it| it.0..it.0 + width))
    };
    let own = words(&|_| true).len();
    let covers = Vec::from_iter(
        records.iter().map(|it| words(&|gram| it.iter().any(|string| has(string, gram)))),
    );
    let counts = covers.iter().map(BTreeSet::len).enumerate().filter(|it| it.1 > 0);
    let leaking = counts.clone().filter(|it| 100 * it.1 >= percent * own).map(|it| it.0).collect();
    (
        own,
        BTreeSet::from_iter(covers.iter().flatten()).len(),
        counts.rev().max_by_key(|it| it.1),
        leaking,
    )
}

#[test]
fn findings_are_those_of_brute_force_however_records_are_shared_out() {
    let mut statuses = BTreeSet::new();
    for seed in 0..120 {
        let rng = &mut Rng::with_seed(seed);
        let vocabulary = [1, 2, 4, 40][seed as usize % 4];
        let prose = |rng: &mut Rng, most| {
            Vec::from_iter((0..rng.usize(..most)).map(|_| format!("é{}", rng.usize(..vocabulary))))
        };
        let openings = [prose(rng, 14), prose(rng, 14), vec![]];
        let items =
            Vec::from_iter((0..30).map(|it| {
                [openings[rng.usize(..3)].clone(), prose(rng, [8, 30][it % 2])].concat()
            }));
        let string = |rng: &mut Rng| {
            let item = &items[rng.usize(..items.len())];
            let part = item.iter().skip(rng.usize(..4)).take(rng.usize(..40)).cloned().collect();
            [prose(rng, 4), part, prose(rng, 4)].concat()
        };
        let records = Vec::from_iter(
            (0..25).map(|_| Vec::from_iter((0..rng.usize(..4)).map(|_| string(rng)))),
        );
        let percent = [0, 30, 50, 100][rng.usize(..4)];
        let rule = Rule {
            ngram: [1, 3, 8, 13][rng.usize(..4)].try_into().unwrap(),
            threshold: format!("{percent}e-2").parse().ok(),
            min_words: [0, 2, 5, 10][rng.usize(..4)],
            common: [0, 0, 1, 3, 10][rng.usize(..5)].try_into().ok(),
            punctuation: false,
        };
        let wanted = Vec::from_iter(
            items.iter().map(|item| brute_force(item, &items, &records, rule, percent)),
        );

        for (scheme, tuning) in
            schemes(seed).iter().flat_map(|it| [(it, TINY), (it, Tuning::SHIPPED)])
        {
            let mut builder = scheme.items(rule);
            builder.tuning = tuning;
            items.iter().for_each(|item| builder.push(item).unwrap());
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
                let leaked = (0..items.len()).filter(|&it| wanted[it].3.contains(&number));
                let leaks = Leaks { count: leaked.clone().count() as u64, first: leaked.min() };
                assert_eq!(search.end_record(|_| number), leaks, "seed {seed}, record {number}");
            }
            let [mut tally, other] = searches.map(|search| search.finish());
            tally.merge(other);
            for ((found, (own, covered, best, leaking)), item) in
                index.findings(&tally).zip(&wanted).zip(&items)
            {
                let row = (found.words as usize, found.covered as usize, found.leaks as usize);
                assert_eq!(row, (*own, *covered, leaking.len()), "seed {seed}, {scheme:?}");
                assert_eq!(
                    found.best.map(|it| (it.record, it.covered as usize)),
                    *best,
                    "seed {seed}"
                );
                statuses.insert(format!("{}", found.status()));
                if let Some(best) = found.best {
                    let text = records[best.record][best.string].join(", ");
                    let quoted = Vec::from_iter(
                        text[best.bytes.start as usize..best.bytes.end as usize]
                            .split(", ")
                            .map(String::from),
                    );
                    let width = item.len().min(rule.ngram.get());
                    assert!(
                        has(item, &quoted[..width]) && has(item, &quoted[quoted.len() - width..]),
                        "seed {seed}"
                    );
                }
            }
        }
    }
    assert_eq!(statuses.len(), 4);
}
