//! Folding and cutting: any bytes give the spans and the remains that the definitions give.

#![no_main]

use libfuzzer_sys::fuzz_target;
use polyroll_corpus::documents;
use polyroll_fuzz::case::{Documents, Settings, use_one_thread};
use polyroll_fuzz::oracle;

fuzz_target!(init: use_one_thread(), |input: (Settings, bool, Documents)| {
    let (settings, against, Documents(texts)) = input;
    let (mut options, cleaning) = (settings.options(), settings.cleaning());
    let (theirs, ours) = texts.split_at(if against { texts.len() / 2 } else { 0 });
    let theirs = against.then_some(theirs);
    options.copies.take_if(|_| against);

    let wanted = oracle::spans(ours, theirs, &options);
    let mut found = vec![Vec::new(); ours.len()];
    for span in documents::repeats(ours, theirs, &options).unwrap() {
        found[span.document].push((span.start..span.end, span.source));
    }
    assert_eq!(found, wanted);

    let left = documents::dedup(ours, theirs, &options, cleaning).unwrap();
    assert_eq!(left.len(), ours.len());
    for ((text, spans), left) in ours.iter().zip(wanted).zip(left) {
        assert_eq!(left.as_deref(), oracle::clean(text, &spans, cleaning).as_deref());
        assert!(str::from_utf8(text).is_err() || str::from_utf8(&left.unwrap_or_default()).is_ok());
    }
});
