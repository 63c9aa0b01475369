use std::sync::Arc;

use polyroll_corpus::{Action, Cleaning, ErrorKind, Monitor, documents, parse_size};

use crate::options;
use crate::oracle::{self, Case};

#[test]
fn spans_and_cuts_agree_with_brute_force() {
    for seed in 0..600 {
        let case = Case::random(seed, 4, 80);
        let (ours, theirs, wanted) = (&case.ours, case.theirs.as_deref(), case.spans());
        let spans = documents::repeats(ours, theirs, &case.options).unwrap().into_iter();
        let spans: Vec<_> = spans.map(|it| (it.document, it.start..it.end, it.source)).collect();
        assert_eq!(spans, wanted, "{case:?}");
        let left = documents::dedup(ours, theirs, &case.options, case.cleaning).unwrap();
        let left: Vec<_> =
            left.iter().map(|it| Some(str::from_utf8(it.as_ref()?).unwrap().into())).collect();
        assert_eq!(left, oracle::clean(ours, &wanted, case.cleaning), "{case:?}");
    }
}

#[test]
fn whole_words_are_not_joined() {
    let mut cleaning = Cleaning::default();
    cleaning.words = true;
    let texts = ["cart on the mats", "dart on the matter"];
    let left = documents::dedup(&texts, None, &options(8), cleaning).unwrap();
    assert_eq!(left[1].as_deref(), Some(&b"dart matter"[..]));
}

#[test]
fn bytes_that_are_not_utf8_are_characters_of_their_own() {
    let mut options = options(4);
    options.fold = "case,space".parse().unwrap();
    let texts: [&[u8]; 2] = [b"\xa9\xa9A\xe9", b"1\xa9\xa9a\xe9\xa9"];
    let left = documents::dedup(&texts, None, &options, Cleaning::default()).unwrap();
    assert_eq!(left[1].as_deref(), Some(&b"1\xa9"[..]));
    let left = documents::dedup(
        &[b"\xa9\xa9\xa9\xa9", b"\xa9\xa9\xa9\xa9"],
        None,
        &options,
        Cleaning::default(),
    );
    assert_eq!(left.unwrap()[1].as_deref(), Some(&b""[..]));
}

#[test]
fn what_cannot_be_done_is_refused() {
    struct Impatient;
    impl Monitor for Impatient {
        fn cancelled(&self) -> bool {
            true
        }
    }
    let kind = |options| documents::repeats(&["a"], Some(&["b"]), &options).unwrap_err().kind();
    assert_eq!(kind(options(0)), ErrorKind::Usage);
    let (mut both, mut stopped, mut cleaning) = (options(1), options(1), Cleaning::default());
    both.copies = Some(polyroll_corpus::Copies::All);
    assert_eq!(kind(both), ErrorKind::Usage);
    stopped.monitor = Some(Arc::new(Impatient));
    assert_eq!(kind(stopped), ErrorKind::Cancelled);
    cleaning.action = Action::Annotate;
    assert!(documents::dedup(&["a"], None, &options(1), cleaning).is_err());
}

#[test]
fn sizes_are_read_as_people_write_them() {
    for (text, bytes) in [("7", 7), ("256M", 256 << 20), ("1.5 GiB", 3 << 29), ("2kb", 2048)] {
        assert_eq!(parse_size(text).unwrap(), bytes);
    }
    for text in ["", "0", "M", "-1G", "1X", "1.2.3", "1e9", "99999999999T", "1é"] {
        assert!(parse_size(text).is_err(), "{text}");
    }
}
