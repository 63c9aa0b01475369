//! `polyroll uniq`, against a map of lines.

use std::collections::HashMap;

use fastrand::Rng;
use serde_json::json;

use super::{gzip, random_lines, utf16};
use crate::Sandbox;

#[test]
fn every_combination_of_flags_agrees_with_a_map() {
    let (sandbox, mut rng) = (Sandbox::new(), Rng::with_seed(1));
    let texts = [(); 2].map(|()| random_lines(&mut rng, &["a", "é", "\0"], 50_000, 14));
    sandbox.write("a", &texts[0]).write("b.gz", gzip(&texts[1]));
    let (mut order, mut copies) = (Vec::new(), HashMap::<_, Vec<_>>::new());
    for (number, line) in texts.iter().flat_map(|text| text.lines()).enumerate() {
        order.extend((!copies.contains_key(line)).then_some(line));
        copies.entry(line).or_default().push(number);
    }
    for flags in ["--", "-c", "-d", "-u", "-cd", "-cu", "-du"] {
        let hidden = |line: &str| flags.contains(if copies[line].len() > 1 { 'u' } else { 'd' });
        let expected =
            order.iter().filter(|line| !hidden(line)).map(|line| match flags.contains('c') {
                true => format!("{:7} {line}\n", copies[line].len()),
                false => format!("{line}\n"),
            });
        let run = sandbox.run(&["uniq", "--threads", "3", flags, "a", "b.gz"]);
        assert!(run.text() == expected.collect::<String>(), "{flags}");
    }
    let groups = order.iter().map(|line| json!({"line": line, "at": copies[line]}));
    assert!(
        sandbox.run(&["uniq", "--groups", "--json", "a", "b.gz"]).json().into_iter().eq(groups)
    );
}

#[test]
fn line_ends_and_encodings_do_not_tell_lines_apart() {
    let sandbox = Sandbox::new();
    sandbox.write("a", "é\r\nb").write("b", utf16("b\r\né\nc")).write("c", b"\xff\n\xfe\n\xff");
    assert_eq!(sandbox.run(&["uniq", "a", "b"]).text(), "é\r\nb\nc\n");
    assert_eq!(sandbox.run(&["uniq", "-cd", "a", "b"]).text(), "      2 é\r\n      2 b\n");
    assert_eq!(sandbox.run(&["uniq", "c"]).stdout, b"\xff\n\xfe\n");
}

#[test]
fn counts_and_groups_have_a_form_for_people_and_one_for_programs() {
    let sandbox = Sandbox::new();
    sandbox.write("t", "x\n\"y\nx\n");
    assert_eq!(sandbox.run(&["uniq", "--groups", "t"]).text(), "1,3:x\n2:\"y\n");
    let lines = [json!({"line": "x"}), json!({"line": "\"y"})];
    assert_eq!(sandbox.run(&["uniq", "--json", "t"]).json(), lines);
    assert_eq!(
        sandbox.run(&["uniq", "--json", "-cd", "t"]).json(),
        [json!({"line": "x", "count": 2})]
    );
    assert_eq!(sandbox.run(&["uniq", "--groups"]).text(), "");
}

#[test]
fn a_file_that_shrinks_is_reported_once() {
    let sandbox = Sandbox::new();
    sandbox.write("a", (0..1_000_000).map(|n| format!("{n:09}\n")).collect::<String>());
    let mut child = sandbox.command(&["uniq", "a", "--threads", "1"]).spawn().unwrap();
    // The full pipe holds the command back, far from the file's end.
    std::io::Read::read_exact(child.stdout.as_mut().unwrap(), &mut [0]).unwrap();
    sandbox.write("a", "");
    let output = child.wait_with_output().unwrap();
    let stderr = String::from_utf8(output.stderr).unwrap();
    assert_eq!((output.status.code(), stderr.matches("shrank").count()), (Some(2), 1), "{stderr}");
}
