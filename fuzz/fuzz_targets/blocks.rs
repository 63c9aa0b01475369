//! A plain file is read in blocks. Wherever one ends, the file is cut as it would be in memory.

#![no_main]

use libfuzzer_sys::fuzz_target;
use polyroll_corpus::{Format, documents};
use polyroll_fuzz::case::{Documents, Settings, rewrite, use_one_thread};

/// As in polyroll-corpus/src/text/mod.rs.
const BLOCK: usize = 256 << 10;

fuzz_target!(init: use_one_thread(), |input: (Settings, u8, Documents)| {
    let (settings, bytes_in_first_block, Documents(texts)) = input;
    let (mut options, mut cleaning) = (settings.options(), settings.cleaning());
    options.format = Some(Format::Plain);
    // A stream cannot take back what it has written of a document that is then left out.
    cleaning.min_remaining = 0;
    // Padding with spaces is the quickest: they fold to one, and are one span.
    let mut text = vec![b' '; BLOCK - usize::from(bytes_in_first_block)];
    text.extend(texts.concat());

    let written = rewrite(&text, &options, cleaning).unwrap();
    let texts = [text];
    let left = documents::dedup(&texts, None, &options, cleaning).unwrap();
    assert!(written == left[0].as_deref().unwrap_or_default(), "the cuts differ");
});
