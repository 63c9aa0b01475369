use serde_json::{Value, json};

use super::words;
use crate::Sandbox;

fn answer(operation: &str, text: impl AsRef<[u8]>) -> Value {
    let line = format!("string {operation} --json");
    Sandbox::new().pipe(&words(&line), text.as_ref()).json().remove(0)
}

#[test]
fn each_operation_answers_in_characters_and_for_the_empty_string() {
    let longest = |start, end| json!({"start": start, "end": end});
    for (operation, banana, empty) in [
        ("z", json!({"z": [6, 0, 0, 0, 0, 0]}), json!({"z": []})),
        ("suffixes", json!({"order": [5, 3, 1, 0, 4, 2]}), json!({"order": []})),
        ("distinct", json!({"count": 15}), json!({"count": 0})),
        ("distinct --len 2", json!({"count": 3}), json!({"count": 0})),
        ("common", json!({"len": 3, "a": 1, "b": 3}), json!({"len": 0, "a": 0, "b": 0})),
        (
            "rotations --all",
            json!({"least": 5, "order": [5, 3, 1, 0, 4, 2]}),
            json!({"least": 0, "order": []}),
        ),
        (
            "palindromes --all",
            json!({"count": 10, "longest": longest(1, 6), "lengths": [1, 0, 1, 0, 3, 0, 5, 0, 3, 0, 1]}),
            json!({"count": 0, "longest": longest(0, 0), "lengths": []}),
        ),
    ] {
        assert_eq!(answer(operation, "banana\n"), banana);
        assert_eq!(answer(operation, "\u{feff}банана\r\n"), banana);
        assert_eq!(answer(operation, ""), empty);
    }
}

#[test]
fn only_one_final_line_end_is_dropped() {
    for (text, len) in [("a\n\n", 2), ("a\r\n\r\n", 3), ("a\r", 2), ("\n", 0)] {
        assert_eq!(answer("z", text)["z"].as_array().unwrap().len(), len);
    }
}

#[test]
fn bytes_need_not_be_text() {
    assert_eq!(answer("z --bytes", b"\xff\x00\xff")["z"], json!([3, 0, 1]));
    assert_eq!(answer("z --bytes --encoding none", "\u{feff}")["z"], json!([3, 0, 0]));
    let run = Sandbox::new().write("a", b"ok\n\xff").run(&words("string z a"));
    run.fails_with(&["a: line 2", "--encoding", "--bytes"]);
}

#[test]
fn two_strings_come_from_files_or_flags_and_share_one_kind_of_symbol() {
    let sandbox = Sandbox::new();
    sandbox.write("a", "яяabc").write("b", "-abc");
    for sources in ["a b", "a -", "a --text -abc", "--text яяabc --text -abc"] {
        let run = sandbox.pipe(&words(&format!("string common {sources}")), b"-abc");
        assert_eq!(run.text(), "length 3, at 2 and 1: \"abc\"\n");
    }
    assert_eq!(sandbox.run(&words("string common a a --json")).json()[0]["len"], 5);
}

#[test]
fn ranges_follow_a_file_a_flag_or_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("s", "банана").write("q", "\u{feff}1 4 3 6\r\n\r\n 0,6,\t6 6\r\n");
    for source in ["s", "--text банана", "--threads 1"] {
        let run = |rest| {
            sandbox.pipe(&words(&format!("string compare {source} {rest}")), "банана".as_bytes())
        };
        assert_eq!(run("3.. 1..").text(), "less, common prefix 3\n");
        assert_eq!(run("--queries q").text(), "equal, common prefix 3\ngreater, common prefix 0\n");
    }
}

#[test]
fn a_bad_query_is_named_by_its_line_before_anything_is_printed() {
    for (line, named) in
        [("0 9 0 1", "0..9"), ("2 1 0 1", "2..1"), ("0 1 2", "four"), ("0 1 0 1 2", "four")]
    {
        let sandbox = Sandbox::new();
        sandbox.write("q", format!("0 1 0 1\n\n{line}\n"));
        let run = sandbox.run(&words("string compare --text abc --queries q"));
        run.fails_with(&["q: line 3", named]);
        assert!(run.stdout.is_empty());
    }
}

#[test]
fn wrong_sources_are_refused() {
    let refuses =
        |line, named| Sandbox::new().write("s", "abc").run(&words(line)).fails_with(named);
    refuses("string z s --text a", &["one string", "--text"]);
    refuses("string z missing", &["missing"]);
    refuses("string common - -", &["standard input"]);
    refuses("string compare --queries -", &["standard input"]);
    refuses("string compare s", &["two ranges"]);
    refuses("string compare s 0..1", &["two ranges"]);
    refuses("string compare s 0..1 1-2", &["1-2", "START..END"]);
    refuses("string compare s 0..1 0..1 --queries s", &["not both"]);
}

#[test]
fn a_quoted_passage_is_escaped_and_short() {
    let run = Sandbox::new().pipe(&words("string palindromes"), "\x1b".repeat(99).as_bytes());
    assert_eq!(run.text(), format!("count: 4950\nlongest: 0..99 \"{}\"…\n", r"\u{1b}".repeat(60)));
}

#[test]
fn substrings_of_no_length_are_refused() {
    let run = Sandbox::new().run(&["string", "distinct", "--text", "ab", "--len", "0"]);
    run.fails_with(&["--len", "at least 1"]);
}
