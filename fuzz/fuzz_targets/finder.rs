//! `Finder` gives the spans that brute force gives, with every kernel and with forced collisions.

#![no_main]

use libfuzzer_sys::fuzz_target;
use polyroll::repeats::Finder;
use polyroll_fuzz::case::{Documents, Search};
use polyroll_fuzz::oracle;

fuzz_target!(|input: (Search, bool, Documents)| {
    let (search, against, Documents(texts)) = input;
    let mut options = search.options();
    options.copies.take_if(|_| against);
    let (theirs, ours) = texts.split_at(if against { texts.len() / 2 } else { 0 });

    let finder = Finder::new(&options.scheme, options.min_len).unwrap();
    let found = match options.copies {
        None => finder.find_against(ours, theirs),
        Some(copies) => finder.find(ours, copies),
    };
    let found: Vec<_> = found.iter().map(|span| (span.document, span.range())).collect();
    let mut wanted = Vec::new();
    for (document, spans) in (0..).zip(oracle::spans(ours, against.then_some(theirs), &options)) {
        wanted.extend(spans.into_iter().map(|span| (document, span.0)));
    }
    assert_eq!(found, wanted);
});
