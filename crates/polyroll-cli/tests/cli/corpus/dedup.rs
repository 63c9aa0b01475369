use serde_json::json;

use super::{gzip, jsonl};
use crate::Sandbox;

#[test]
fn outputs_keep_their_place_and_are_not_read_again() {
    let sandbox = Sandbox::new();
    sandbox
        .write("a/b/c.txt", "abcd1abcd")
        .write("d.jsonl", jsonl(&["2abcd", "abcd"]))
        .write("e", "");
    for _ in 0..2 {
        let summary =
            &sandbox.call("dedup . -o out -l 4 --min-remaining 1 --force --json").json()[0];
        assert_eq!(summary["input"], json!({"records": 4, "documents": 4, "bytes": 18}));
        assert_eq!(summary["cut"], json!({"records": 2, "documents": 2, "bytes": 8}));
        assert_eq!(summary["dropped"], json!({"records": 2, "documents": 2, "bytes": 4}));
        assert_eq!(sandbox.names("out"), ["a", "d.jsonl"]);
        assert_eq!(sandbox.read("out/a/b/c.txt"), b"abcd1");
    }
    sandbox.call("dedup . -o out -l 4 --action drop --force").text();
    assert!(sandbox.names("out/a/b").is_empty(), "a dropped file's earlier output must go");
}

#[test]
fn a_legacy_encoding_is_written_back() {
    let sandbox = Sandbox::new();
    sandbox.write("a.jsonl", b"{\"text\":\"caf\xe9 1 caf\xe9\x80\"}");
    sandbox.call("dedup a.jsonl -o - -l 5").fails_with(&["a.jsonl: line 1", "--encoding"]);
    let run = sandbox.call("dedup a.jsonl -o - -l 5 --encoding windows-1252");
    assert_eq!(run.stdout, b"{\"text\":\"caf\xe9 1 \x80\"}");
}

#[test]
fn plain_text_in_an_unnamed_encoding_is_cut_with_a_warning() {
    let sandbox = Sandbox::new();
    let run = sandbox.write("a.txt", b"caf\xe9 1 caf\xe9").call("dedup a.txt -o - -l 4");
    assert!(run.stdout == b"caf\xe9 1 " && run.stderr.contains("a.txt: not valid UTF-8"));
    assert!(!sandbox.call("dedup a.txt -o - -l 4 --encoding none").stderr.contains("warning"));
}

#[test]
fn a_stream_is_cleaned_from_standard_input() {
    let sandbox = Sandbox::new();
    let pipe = |flags: &str, input: &str| {
        let line = format!("dedup -o - -l 4{flags}");
        sandbox.pipe(&line.split(' ').collect::<Vec<_>>(), input.as_bytes())
    };
    assert_eq!(pipe("", "abcd1abcd").text(), "abcd1");
    assert_eq!(pipe(" --min-remaining 5", "abcd1abcd").text(), "abcd1");
    assert_eq!(pipe(" --min-remaining 6", "abcd1abcd").text(), "");
    let records = jsonl(&["abcd1", "abcd2"]);
    assert_eq!(pipe(" --format jsonl", &records).text(), jsonl(&["abcd1", "2"]));
    let unnamed = pipe("", &records);
    assert!(unnamed.text() == records && unnamed.stderr.contains("--format jsonl"));
}

#[test]
fn what_a_cut_would_break_is_copied_unless_it_is_called_plain() {
    let late_nul = format!("{}\0", "abcd".repeat(100_000));
    let cases = [
        ("a.TSV", "abcdabcd"),
        ("a.xml", "abcdabcd"),
        ("a.json", "[1234,1234]"),
        ("a.c", &late_nul),
    ];
    for (name, text) in cases {
        let sandbox = Sandbox::new();
        let run = sandbox.write(name, text).call(&format!("dedup {name} -o - -l 4"));
        assert!(run.text() == text && run.stderr.contains(&format!("warning: {name}")));
        let run = sandbox.call(&format!("dedup {name} -o - -l 4 --format plain"));
        assert!(run.text().len() < text.len() && !run.stderr.contains("warning"));
    }
}

#[test]
fn a_file_with_nothing_to_cut_keeps_every_byte() {
    let (sandbox, archive) = (Sandbox::new(), [gzip("one"), gzip("two")].concat());
    assert_eq!(sandbox.write("a.gz", &archive).call("dedup a.gz -o -").stdout, archive);
}

#[test]
fn clashes_are_refused_before_anything_is_written() {
    let sandbox = Sandbox::new();
    sandbox.write("one/a", "1").write("two/a/b", "2").write("three/a", "3").write("b.json", "[]");
    sandbox.shell("mkdir soft hard; ln -s ../one/a soft/a; ln one/a hard/a").text();
    let cases = [
        ("one three -o out", "three/a"),
        ("two one -o out", "two/a/b"),
        ("one -o soft --force", "overwrite an input"),
        ("one -o hard --force", "overwrite an input"),
        ("one --against three/a -o three --force", "overwrite an input"),
        ("one -o two --force", "is a directory"),
        ("one -o b.json", "not a directory"),
        ("one two -o -", "one input"),
        ("- -o out", "-o -"),
        ("one -o out --action annotate", "repeats --json"),
        ("b.json -o out --action annotate", "repeats --json"),
    ];
    for (arguments, words) in cases {
        sandbox.call(&format!("dedup {arguments}")).fails_with(&[words]);
    }
    assert!(!sandbox.path().join("out").exists());
    assert_eq!([sandbox.read("one/a"), sandbox.read("three/a")], [b"1", b"3"]);
}

#[test]
fn no_detour_leads_an_output_onto_an_input_or_another_output() {
    let sandbox = Sandbox::new();
    sandbox.write("in/x/a", "abcd1abcd").write("in/y/a", "other").write("out/x/keep", "");
    sandbox.call("dedup in -o new/../in -l 4 --force").fails_with(&["new/../in", "`..`"]);
    sandbox.call("dedup in -o out/../in -l 4 --force").fails_with(&["overwrite an input"]);
    assert_eq!(sandbox.read("in/x/a"), b"abcd1abcd");
    std::os::unix::fs::symlink("x", sandbox.path().join("out/y")).unwrap();
    sandbox.call("dedup in -o out -l 4 --force").fails_with(&["out/y/a", "two inputs"]);
    assert_eq!(sandbox.names("out/x"), ["keep"]);
}
