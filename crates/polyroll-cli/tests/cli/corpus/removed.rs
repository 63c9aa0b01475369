//! `--removed`: where it may write, and when. pytest reads each format back.

use std::os::unix::fs::symlink;

use super::{gzip, jsonl};
use crate::Sandbox;

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .write("set/a.jsonl", jsonl(&["rain is due", "snow"]))
        .write("set/deep/b.jsonl", jsonl(&["Rain is due!", "hail"]))
        .write("set/README.md", "A card");
    sandbox
}

#[test]
fn every_command_writes_just_the_files_that_lose_records() {
    for command in [
        "similar",
        "dedup -l 7 --action drop",
        "dedup -l 99 --similar 0.8",
        "dedup -l 7 --min-remaining 4",
    ] {
        let sandbox = sandbox();
        sandbox.call(&format!("{command} set -o out --removed gone")).text();
        assert_eq!(sandbox.names("gone"), ["deep"], "{command}");
        assert_eq!(sandbox.read("gone/deep/b.jsonl"), jsonl(&["Rain is due!"]).as_bytes());
        assert_eq!(sandbox.read("out/deep/b.jsonl"), jsonl(&["hail"]).as_bytes());
    }
    let sandbox = sandbox();
    sandbox.write("test.txt", "hail");
    sandbox.call("contamination set --against test.txt --min-words 1 -o out --removed gone");
    assert_eq!(sandbox.read("gone/deep/b.jsonl"), jsonl(&["hail"]).as_bytes());
}

#[test]
fn an_earlier_file_is_an_error_and_goes_with_force() {
    let sandbox = sandbox();
    sandbox.write("gone/a.jsonl", "earlier").write("gone/README.md", "my notes");
    sandbox.call("similar set -o out --removed gone").fails_with(&["gone/a.jsonl", "--force"]);
    assert!(sandbox.names("out").is_empty());
    sandbox.call("similar set -o out --removed gone --force").text();
    assert_eq!(sandbox.names("gone"), ["README.md", "deep"]);
    assert_eq!(sandbox.read("gone/README.md"), b"my notes");
    // The file now belongs to the other side, and is only copied.
    sandbox.call("similar set --against set/deep/b.jsonl -o out --removed gone --force").text();
    assert!(sandbox.names("gone/deep").is_empty());
    assert_eq!(sandbox.read("gone/a.jsonl"), jsonl(&["rain is due"]).as_bytes());
}

#[test]
fn the_directory_is_never_read() {
    let sandbox = sandbox();
    let run = || {
        sandbox
            .call("dedup set -l 7 --action drop -o out --removed set/gone --follow --force --json")
            .json()
    };
    let first = run();
    symlink("gone/deep/b.jsonl", sandbox.path().join("set/link.jsonl")).unwrap();
    assert_eq!(run(), first);
    for inputs in [
        "set/gone",
        "set/gone/deep/b.jsonl",
        "set/link.jsonl",
        "set/a.jsonl --against set/gone/deep",
    ] {
        let line = format!("similar {inputs} -o other --removed set/gone --force");
        sandbox.call(&line).fails_with(&["--removed", "never read"]);
    }
    assert_eq!(sandbox.read("set/gone/deep/b.jsonl"), jsonl(&["Rain is due!"]).as_bytes());
}

#[test]
fn a_bad_directory_is_refused_before_anything_is_read() {
    let sandbox = sandbox();
    // Reading would end at this line, with another message.
    sandbox.write("set/0.jsonl", "{broken\n").write("old/notes", "").write("linked/notes", "");
    let link = |target: &str, name: &str| symlink(target, sandbox.path().join(name)).unwrap();
    link("old", "alias");
    link("new", "dangling");
    link("../old", "linked/deep");
    std::fs::create_dir(sandbox.path().join("hard")).unwrap();
    std::fs::hard_link(sandbox.path().join("set/a.jsonl"), sandbox.path().join("hard/a.jsonl"))
        .unwrap();
    let before = sandbox.names(".");
    for (flags, words) in [
        ("--removed gone", "--output"),
        ("-o new --removed gs://bucket/gone", "URL"),
        ("-o new --removed -", "--removed needs a directory"),
        ("-o new --removed=", "--removed"),
        ("-o new --removed old/notes", "which --removed needs"),
        ("-o new --removed ./new/", "overlap"),
        ("-o new --removed new/gone", "overlap"),
        ("-o new/out --removed new", "overlap"),
        ("-o old --removed alias/gone", "overlap"),
        ("-o old --removed set/../old", "overlap"),
        ("-o old --removed linked", "overlap"),
        ("-o linked --removed old", "overlap"),
        ("-o new --removed dangling/", "leads nowhere"),
        ("-o new --removed set --force", "never read"),
        ("-o new --removed hard --force", "overwrite an input"),
    ] {
        sandbox.call(&format!("similar set {flags}")).fails_with(&[words]);
    }
    assert_eq!((sandbox.names("."), sandbox.names("old")), (before, vec!["notes".into()]));
}

#[test]
fn a_stream_can_have_its_removed_records_if_the_input_has_a_name() {
    let (sandbox, text) = (Sandbox::new(), jsonl(&["rain", "Rain"]));
    sandbox.write("a.jsonl.gz", gzip(&text));
    let line = "similar a.jsonl.gz -o - --removed gone --compress none";
    assert_eq!(sandbox.call(line).text(), jsonl(&["rain"]));
    assert_eq!(sandbox.read("gone/a.jsonl"), jsonl(&["Rain"]).as_bytes());
    let again = sandbox.call(line);
    again.fails_with(&["gone/a.jsonl", "--force"]);
    assert!(again.stdout.is_empty());
    sandbox.call(&format!("{line} --force")).text();

    let piped = sandbox.pipe(&["similar", "-o", "-", "--removed", "gone"], text.as_bytes());
    piped.fails_with(&["standard input", "--removed"]);
    let script =
        "mkfifo b.jsonl; gzip -dc a.jsonl.gz > b.jsonl & $0 similar b.jsonl -o - --removed gone";
    assert_eq!(sandbox.shell(script).text(), jsonl(&["rain"]));
    assert_eq!(sandbox.read("gone/b.jsonl"), jsonl(&["Rain"]).as_bytes());
}

#[test]
fn no_output_appears_without_the_records_that_it_lacks() {
    let sandbox = Sandbox::new();
    sandbox.write("a.jsonl", jsonl(&["rain"; 1000]));
    // The output is within this limit on a file's size, and the removed records are not.
    let run = sandbox.shell("trap '' XFSZ; ulimit -f 4; $0 similar a.jsonl -o out --removed gone");
    run.fails_with(&["gone/a.jsonl"]);
    assert!(sandbox.names("out").is_empty() && sandbox.names("gone").is_empty());
}

#[test]
fn many_files_are_written_with_few_descriptors() {
    let sandbox = Sandbox::new();
    for number in 0..200 {
        sandbox.write(&format!("set/{number:03}.jsonl"), jsonl(&[&number.to_string(), "rain"]));
    }
    sandbox.shell("ulimit -n 32; $0 similar set -o out --removed gone --threads 2").text();
    assert_eq!((sandbox.names("out").len(), sandbox.names("gone").len()), (200, 199));
}
