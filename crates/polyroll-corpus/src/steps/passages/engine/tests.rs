//! Holds the engine against brute force, at budgets that send shards each of its ways.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fastrand::Rng;
use polyroll_dataset::runtime::Monitor;
use rayon::prelude::*;

use super::passages::Passage;
use super::*;

/// Cancels after some number of polls.
struct CancelAfter(AtomicU64);

impl Monitor for CancelAfter {
    fn progress(&self, _: Stage, done: u64, total: u64) {
        assert!(done <= total);
    }

    fn cancelled(&self) -> bool {
        self.0.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_err()
    }
}

pub(super) type Corpus = Vec<(Unit, Vec<Vec<u8>>)>;

struct Settings {
    min_len: usize,
    rule: Rule,
    context: Context,
}

fn settings(min_len: usize, rule: Rule, memory: u64) -> Settings {
    let scheme = Scheme::from_seed(min_len as u64 ^ memory);
    let monitor = Arc::new(CancelAfter(u64::MAX.into()));
    let context = Context::new(Some(memory), None, scheme, Meter::new(Some(monitor))).unwrap();
    Settings { min_len, rule, context }
}

fn run(Settings { min_len, rule, context }: Settings, corpus: &Corpus) -> Result<Found, Error> {
    let against = rule == Rule::Against;
    let engine = Engine::new(&context, &plan(&context.scheme, min_len, rule)?);
    for side in [Side::Theirs, Side::Ours] {
        if against && side == Side::Ours {
            engine.start_ours()?;
        }
        let units = corpus.par_iter().rev().filter(|(unit, _)| unit.side == side);
        units.try_for_each(|(unit, documents)| {
            let mut feed = engine.feed(*unit);
            for document in documents {
                match document.len() % 2 {
                    0 => feed.push(document)?,
                    _ => assert_eq!(feed.read(&mut &document[..])?, document.len() as u64),
                }
            }
            feed.finish()
        })?;
    }
    engine.finish()
}

/// The spans of each unit by brute force.
pub(super) fn oracle(corpus: &Corpus, len: usize, rule: Rule) -> HashMap<Unit, Vec<UnitSpan>> {
    let windows = |side| {
        corpus.iter().filter(move |(unit, _)| unit.side == side).flat_map(
            move |(unit, documents)| {
                documents.iter().zip(0..).flat_map(move |(text, document)| {
                    let place = move |offset| DocumentOffset { unit: *unit, document, offset };
                    text.windows(len).zip((0..).map(place))
                })
            },
        )
    };
    let mut seen: HashMap<&[u8], (DocumentOffset, bool)> = HashMap::new();
    for (window, place) in windows(if rule == Rule::Against { Side::Theirs } else { Side::Ours }) {
        seen.entry(window).and_modify(|seen| seen.1 = true).or_insert((place, false));
    }
    let mut spans: HashMap<_, Vec<UnitSpan>> =
        corpus.iter().map(|(unit, _)| (*unit, vec![])).collect();
    for (window, place @ DocumentOffset { unit, document, offset }) in windows(Side::Ours) {
        let Some(&(first, twice)) = seen.get(window) else { continue };
        let counts = match rule {
            Rule::All => twice,
            Rule::Later => DocumentOffset { offset: first.offset + len as u64, ..first } <= place,
            Rule::Against => true,
        };
        let (spans, end) = (spans.get_mut(&unit).unwrap(), offset + len as u64);
        match spans.last_mut() {
            _ if !counts => {}
            Some(last) if last.document == document && last.end >= offset => last.end = end,
            _ => {
                let source = (rule == Rule::Against).then_some(first);
                spans.push(UnitSpan { document, start: offset, end, source });
            }
        }
    }
    spans
}

/// Units of fresh text, periodic text, and exact and damaged copies of one template and of the rest.
pub(super) fn corpus(rng: &mut Rng, len: usize, rule: Rule, unit_len: usize) -> Corpus {
    let mut seen: Vec<u8> = (0..3 * len + 9).map(|_| rng.u8(..)).collect();
    let mut unit = |file: u32| {
        let (mut documents, end) =
            (vec![Vec::new()], seen.len() + rng.usize(unit_len / 2..unit_len));
        let document_odds = rng.choice([2, 50, u32::MAX]).unwrap();
        while seen.len() < end {
            let (size, from) = (rng.usize(1..4 * len + 9), rng.usize(..seen.len()));
            let mut piece: Vec<u8> = match rng.u8(..8) {
                0 | 1 => (0..size).map(|_| rng.u8(..)).collect(),
                2 => seen[..rng.usize(1..len + 2)].iter().cycle().take(size).copied().collect(),
                3 => seen[from..].iter().take(size).copied().collect(),
                _ => seen[..2 * len].to_vec(),
            };
            for _ in 0..rng.u8(..3) {
                *rng.choice(&mut piece).unwrap() = rng.u8(..);
            }
            seen.extend(&piece);
            documents.last_mut().unwrap().extend(piece);
            while rng.u32(..document_odds) == 0 {
                documents.push(Vec::new());
            }
        }
        let side = if rule == Rule::Against && file < 2 { Side::Theirs } else { Side::Ours };
        (Unit { side, file: file / 2, part: file % 2 }, documents)
    };
    (0..5).map(&mut unit).collect()
}

fn check(corpus: &Corpus, len: usize, rule: Rule, runs: &[(u64, usize)]) {
    let wanted = oracle(corpus, len, rule);
    for &(memory, threads) in runs {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let found = pool.install(|| run(settings(len, rule, memory), corpus)).unwrap();
        for (unit, wanted) in &wanted {
            let spans: Vec<_> = found.spans(*unit).map(Result::unwrap).collect();
            assert!(spans == *wanted, "{rule:?} {len} {memory} {threads} {unit:?}");
        }
        if rule != Rule::Against {
            check_passages(corpus, &pool.install(|| found.passages(5)).unwrap(), len);
        }
    }
}

/// Each passage is at its places, and has as many copies as it says.
fn check_passages(corpus: &Corpus, passages: &[Passage], len: usize) {
    assert!(!passages.is_empty());
    for passage in passages {
        let text = |place: &DocumentOffset| {
            let documents = &corpus.iter().find(|(unit, _)| *unit == place.unit).unwrap().1;
            &documents[place.document as usize][place.offset as usize..][..passage.len as usize]
        };
        let first = text(&passage.places[0]);
        assert!(first.len() >= len && passage.places.iter().all(|place| text(place) == first));
        let documents = corpus.iter().flat_map(|(_, documents)| documents);
        let copies: usize = documents.map(|d| memchr::memmem::find_iter(d, first).count()).sum();
        assert!((2..=copies as u64).contains(&passage.copies));
    }
}

const RULES: [Rule; 3] = [Rule::All, Rule::Later, Rule::Against];

#[test]
fn spans_and_sources_are_the_same_at_any_budget_and_thread_count() {
    let mut rng = Rng::with_seed(1);
    for (len, rule) in [1, 20, 100].into_iter().flat_map(|len| RULES.map(|rule| (len, rule))) {
        let corpus = corpus(&mut rng, len, rule, 70_000);
        check(&corpus, len, rule, &[(0, 1), (1 << 20, 3), (6 << 20, 2), (1 << 30, 2)]);
    }
}

#[test]
fn a_bucket_that_outgrows_the_budget_is_split() {
    let mut rng = Rng::with_seed(2);
    for rule in RULES {
        let corpus = corpus(&mut rng, 30, rule, 350_000);
        check(&corpus, 30, rule, &[(0, 2)]);
    }
}

#[test]
fn documents_may_end_anywhere_around_a_shard_end() {
    for len in [1, 9] {
        let stride = (64 << 10) - (3 * len - 1);
        for end in stride - 2..stride + len + 2 {
            let text: Vec<u8> = (0..end).map(|i| (i % 251) as u8).collect();
            let unit = |part| Unit { side: Side::Ours, file: 0, part };
            let tail = text[end - len..].to_vec();
            let corpus = vec![(unit(0), vec![text]), (unit(1), vec![tail, vec![0; 3 * len]])];
            check(&corpus, len, Rule::Later, &[(0, 1)]);
        }
    }
}

#[test]
fn the_most_wasteful_passage_comes_first_and_whole() {
    let mut rng = Rng::with_seed(3);
    let mut word = |len| (0..len).map(|_| rng.alphabetic() as u8).collect::<Vec<_>>();
    let (common, long) = (word(300), word(200_000));
    let mut documents: Vec<_> =
        (0..50u8).map(|i| [&word(70), &[i][..], &common, &[i]].concat()).collect();
    documents.extend([b'[', b'('].map(|edge| [&[edge][..], &long, &[edge]].concat()));
    let corpus = vec![(Unit { side: Side::Ours, file: 0, part: 0 }, documents)];
    for memory in [0, 1 << 30] {
        let passages =
            run(settings(50, Rule::Later, memory), &corpus).unwrap().passages(9).unwrap();
        let summary = |p: &Passage| (p.len, p.copies, p.places[1].document, p.places[1].offset);
        let found: Vec<_> = passages.iter().map(summary).collect();
        assert_eq!(found, [(200_000, 2, 51, 1), (300, 50, 1, 71)]);
    }
}

#[test]
fn a_short_span_does_not_hide_a_long_one_with_the_same_start() {
    let unit = |side, file| Unit { side, file, part: 0 };
    let secret = b"The secret answer is forty-two.".to_vec();
    let ours = vec![b"The secret!".to_vec(), secret.clone()];
    let corpus = vec![(unit(Side::Theirs, 0), vec![secret]), (unit(Side::Ours, 1), ours)];
    let passages = run(settings(10, Rule::Against, 1 << 30), &corpus).unwrap().passages(9).unwrap();
    let found: Vec<_> = passages.iter().map(|p| (p.len, p.copies, p.places[1].document)).collect();
    assert_eq!(found, [(31, 2, 1), (10, 2, 0)]);
}

#[test]
fn self_similar_text_has_real_passages() {
    let word = (0..1u32 << 20).map(|i| b'a' + i.count_ones() as u8 % 2).collect();
    let corpus = vec![(Unit { side: Side::Ours, file: 0, part: 0 }, vec![word])];
    let found = run(settings(40, Rule::All, 1 << 30), &corpus).unwrap();
    check_passages(&corpus, &found.passages(3).unwrap(), 40);
}

#[test]
fn a_missing_temporary_directory_and_a_cancellation_are_faults() {
    let corpus = corpus(&mut Rng::with_seed(4), 50, Rule::All, 100_000);
    let dir = tempfile::tempdir().unwrap();
    let mut absent = settings(50, Rule::All, 0);
    absent.context.scratch = Scratch::new(dir.path().join("absent"));
    assert_eq!(run(absent, &corpus).err().unwrap().option(), Some("temp-dir"));
    for (memory, polls) in [(0, 2), (0, 20), (1 << 30, 100)] {
        let mut cancelling = settings(50, Rule::All, memory);
        cancelling.context.meter = Arc::new(Meter::new(Some(Arc::new(CancelAfter(polls.into())))));
        assert_eq!(run(cancelling, &corpus).err().unwrap().kind(), ErrorKind::Cancelled);
    }
}

#[test]
fn a_panic_on_another_thread_reaches_the_caller() {
    let Settings { context, .. } = settings(50, Rule::All, 1 << 30);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
    let search = || {
        let mut engine = Engine::new(&context, &plan(&context.scheme, 50, Rule::All).unwrap());
        Arc::get_mut(&mut engine.intake).unwrap().handler =
            Some(Box::new(|_, _, _| panic!("here")));
        let mut feed = engine.feed(Unit { side: Side::Ours, file: 0, part: 0 });
        feed.push(b"text").and_then(|()| feed.finish()).unwrap();
        engine.finish().is_ok()
    };
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| pool.install(search)));
    assert_eq!(outcome.unwrap_err().downcast_ref(), Some(&"here"));
}
