//! Holds decisions against plain vectors, and their cuts against a mask of bytes.

use std::sync::Arc;

use fastrand::Rng;

use super::*;
use crate::format::{Field, Selection};
use crate::io::Rereading;
use crate::runtime::{Context, Scratch, Side};
use crate::{Dataset, Pass, Receiver, Rewriter, Scanned, Scanner, Scope, Settings, Unit};

fn terms(reason: &str) -> Terms {
    Terms { reason: reason.into(), ..Terms::default() }
}

fn record(terms: Terms, store: &Store, decisions: &[Decision]) -> Decisions {
    let mut recorder = Recorder::new(terms, store);
    decisions.iter().for_each(|decision| recorder.push(decision).unwrap());
    recorder.finish().unwrap()
}

/// Decisions of every kind on the records of three files, of which the second has none.
fn random(rng: &mut Rng) -> Vec<Decision> {
    let records =
        [0, 2].into_iter().flat_map(|file| (0..9000).map(move |it| RecordId::new(file, it)));
    let decide = |record| {
        let stretch = Stretch { string: 0, range: rng.u64(..9)..rng.u64(9..) };
        let change = match rng.u8(..6) {
            0 => Change::Drop,
            1 => Change::Cut(stretch),
            2 => Change::Mark(stretch),
            3 => Change::Annotate(vec![Datum::Path(rng.usize(5..7)), Datum::Float(rng.f64())]),
            _ => return None,
        };
        Some(Decision {
            record,
            change,
            matched: rng.bool().then(|| Matched::new(RecordId::new(9, rng.u64(..)), "7")),
        })
    };
    records.filter_map(decide).collect()
}

fn read(decisions: &Decisions, start: RecordId) -> Vec<(String, Decision)> {
    let mut reader = decisions.read_from(start);
    let all = (start.file..3).flat_map(|file| reader.until(RecordId::new(file, u64::MAX)).unwrap());
    all.map(|it| (it.terms.reason.clone(), it.decision)).collect()
}

#[test]
fn decisions_survive_spilling_serialising_and_merging_in_any_order() {
    let (mut rng, scratch) = (Rng::with_seed(1), Scratch::new(std::env::temp_dir()));
    for allowance in [0, 40_000, usize::MAX] {
        let (store, steps) =
            (Store::new(&scratch, allowance), [random(&mut rng), random(&mut rng)]);
        let mut parts = Vec::new();
        for (reason, decisions) in ["a", "b"].into_iter().zip(&steps) {
            parts.extend(decisions.chunks(5000).map(|it| record(terms(reason), &store, it)));
        }
        if allowance == 0 {
            assert!(parts[0].blocks().all(|block| block.bytes.in_memory().is_none()));
            parts.swap(0, 2);
        }
        let all = Decisions::from_iter(parts).into_blobs().and_then(Decisions::from_blobs).unwrap();
        assert_eq!(all.overview, Overview { may_drop: true, named_files: [5, 6].into() });
        for start in [RecordId::new(0, 0), RecordId::new(0, rng.u64(..9000)), RecordId::new(1, 0)] {
            let found = read(&all, start);
            assert!(found.is_sorted_by_key(|it| it.1.record));
            for (reason, decisions) in ["a", "b"].into_iter().zip(&steps) {
                let own = found.iter().filter(|it| it.0 == reason).map(|it| &it.1);
                assert!(own.eq(decisions.iter().filter(|it| it.record >= start)));
            }
        }
    }
}

#[test]
fn the_slices_of_a_file_join_once_they_are_shifted() {
    let drop =
        |number| Decision { record: RecordId::new(0, number), change: Change::Drop, matched: None };
    let slice =
        |before| record(terms("a"), &Store::in_memory(), &[drop(0), drop(4)]).shifted(before);
    let all = Decisions::from_iter([slice(0), slice(10)]);
    let numbers = read(&all, RecordId::new(0, 1)).into_iter().map(|it| it.1.record.record);
    assert_eq!((Vec::from_iter(numbers), all.sections.len()), (vec![4, 10, 14], 1));
}

#[test]
fn a_missing_block_is_an_error() {
    let mut blobs =
        record(terms("a"), &Store::in_memory(), &random(&mut Rng::with_seed(2))).into_blobs();
    blobs.as_mut().unwrap().pop();
    assert!(Decisions::from_blobs(blobs.unwrap()).is_err());
}

/// Takes no notice of any record.
struct Idle;

impl Scanner for Idle {
    fn open(&self, _: Unit) -> Box<dyn Receiver + '_> {
        Box::new(Self)
    }
}

impl Receiver for Idle {
    fn record(&mut self, _: usize, _: crate::format::Record) -> Result<(), Error> {
        Ok(())
    }

    fn stream(&mut self, _: usize, _: &mut dyn std::io::Read) -> Result<(), Error> {
        unreachable!("a list has no plain file")
    }

    fn finish(self: Box<Self>) -> Result<(), Error> {
        Ok(())
    }
}

fn scanned<'a>(documents: &'a [&'a [u8]]) -> Scanned<'a> {
    let context =
        Context::new(None, None, polyroll::Scheme::from_seed(1), Default::default()).unwrap();
    let side = |side| Selection::new(side, vec![Field::new("text")]);
    let settings = Settings::new(side(Side::Ours), side(Side::Theirs), Rereading::Never);
    let (pass, dataset) = (
        Pass::new(&settings, Scope::Strings),
        Dataset::of_lists(context, settings, documents, None),
    );
    let manifests = dataset.scan(Side::Ours, &pass, &Decisions::default(), &Idle).unwrap();
    Scanned::new(Arc::new(dataset), pass, manifests)
}

#[test]
fn a_byte_goes_if_any_step_cuts_it() {
    let mut rng = Rng::with_seed(3);
    let texts =
        Vec::from_iter((0..300).map(|_| Vec::from_iter((0..60).map(|_| rng.alphabetic() as u8))));
    let (documents, store) = (Vec::from_iter(texts.iter().map(Vec::as_slice)), Store::in_memory());
    let (mut is_cut, mut all) = (vec![[false; 60]; 300], Decisions::default());
    for (join, min_remaining) in [(0, 0), (3, 12), (0, 5)] {
        let mut cuts = Vec::new();
        for (number, mask) in is_cut.iter_mut().enumerate() {
            let mut ends = Vec::from_iter((0..=60).filter(|_| rng.u8(..12) == 0));
            ends.truncate(ends.len() / 2 * 2);
            for (index, pair) in ends.windows(2).enumerate() {
                let range = pair[0] as u64..pair[1] as u64;
                if index % 2 == 0 || pair[1] - pair[0] <= join {
                    mask[pair[0]..pair[1]].fill(true);
                }
                let (record, change) =
                    (RecordId::new(0, number as u64), Change::Cut(Stretch { string: 0, range }));
                cuts.extend((index % 2 == 0).then_some(Decision { record, change, matched: None }));
            }
        }
        let fitting = Fitting { join: join as u64, ..Fitting::default() };
        all.merge(record(Terms { fitting, min_remaining, ..terms("a") }, &store, &cuts));
    }
    let wanted = Vec::from_iter(texts.iter().zip(&is_cut).map(|(text, mask)| {
        let left = Vec::from_iter(text.iter().zip(mask).filter(|it| !it.1).map(|it| *it.0));
        (left.len() >= 12).then(|| left.into())
    }));
    assert!(wanted.iter().flatten().count() > 50 && wanted.contains(&None));
    assert_eq!(
        Rewriter::new(&scanned(&documents), &all).unwrap().edit_list(&documents).unwrap(),
        wanted
    );
}

#[test]
fn a_second_annotation_is_refused_and_not_lost() {
    let step = |name: &str| {
        let annotation = Some(Annotation::Marks(name.into()));
        record(Terms { annotation, ..terms(name) }, &Store::in_memory(), &[])
    };
    let both = Decisions::from_iter([step("a"), step("b")]);
    assert!(Rewriter::new(&scanned(&[]), &step("a")).is_ok());
    assert!(Rewriter::new(&scanned(&[]), &both).is_err());
}
