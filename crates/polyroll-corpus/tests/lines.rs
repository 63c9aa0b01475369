//! `lines` under bases that force collisions, which the command line cannot choose.

use std::collections::HashSet;
use std::io::Write;

use polyroll::{MODULUS, Scheme};
use polyroll_corpus::input::{Encoding, Input};
use polyroll_corpus::lines::{
    FindEvent, FindOptions, FinderBuilder, Report, Tally, UniqEvent, uniq,
};
use tempfile::NamedTempFile;

fn file(text: &[u8]) -> (NamedTempFile, [Input; 1]) {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(text).unwrap();
    let input = Input::new(file.path());
    (file, [input])
}

fn check_uniq(scheme: &Scheme, text: &[u8]) {
    let (_file, inputs) = file(text);
    let (lines, mut seen) = (text.split_inclusive(|&byte| byte == b'\n'), HashSet::new());
    let firsts: Vec<_> = lines.clone().filter(|&line| seen.insert(line)).collect();
    let mut printed = Vec::new();
    let sink = |event: UniqEvent| match event {
        UniqEvent::Lines(lines) => printed.write_all(lines),
        _ => Ok(()),
    };
    uniq(scheme, &inputs, Encoding::default(), sink).unwrap();
    assert!(printed == firsts.concat());

    let lines: Vec<_> = lines.map(|line| &line[..line.len() - 1]).collect();
    let tally = Tally::positions(scheme, &inputs, Encoding::default()).unwrap();
    assert!(tally.groups().map(|group| group.line).eq(firsts.iter().map(|l| &l[..l.len() - 1])));
    assert_eq!(tally.groups().map(|group| group.count).sum::<u64>(), lines.len() as u64);
    assert!(
        tally.groups().all(|group| group.at.iter().all(|&at| lines[at as usize] == group.line))
    );
}

#[test]
fn lines_with_one_fingerprint_stay_distinct() {
    let mut rng = fastrand::Rng::with_seed(1);
    let text: Vec<u8> = (0..60_000).map(|_| b"\0aabb\n"[rng.usize(..6)]).chain([b'\n']).collect();
    for base in [1, MODULUS - 1, 0x1234_5678_9abc] {
        check_uniq(&Scheme::with_base(base).unwrap(), &text);
    }
}

#[test]
fn lines_larger_than_a_block_are_kept_and_compared() {
    let long = |last: &str| "a".repeat(5 << 20) + last + "\n";
    let text = ["short\n".into(), long("b"), "\n".into(), long(""), long("b"), "short\n".into()];
    check_uniq(&Scheme::from_seed(2), text.concat().as_bytes());
}

#[test]
fn a_file_that_shrinks_is_an_error_and_not_a_wrong_count() {
    let (file, inputs) = file(&b"line\n".repeat(1 << 20));
    let mut patterns = FinderBuilder::new(FindOptions::default());
    patterns.add(b"line").unwrap();
    let (finder, mut failures) =
        (patterns.build(&Scheme::from_seed(3), Report::Count { invert: false }), Vec::new());
    let sink = |_: &Input, event: FindEvent| {
        match event {
            FindEvent::Failed(error) => failures.push(error.to_string()),
            FindEvent::End { count } => panic!("counted {count}"),
            _ => file.as_file().set_len(1 << 20)?,
        }
        Ok(())
    };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
    pool.install(|| finder.run(&inputs, Encoding::default(), sink)).unwrap();
    assert!(matches!(&failures[..], [message] if message.contains("shrank")), "{failures:?}");
}
