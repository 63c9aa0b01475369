use serde_json::json;

use super::{gzip, jsonl};
use crate::Sandbox;

#[test]
fn a_span_names_the_document_that_it_matches() {
    let sandbox = Sandbox::new();
    sandbox.write("a \"é\".jsonl", jsonl(&["clean", "Q: 6 x 7? A: 42"]));
    sandbox.write("set", "{\"q\":\"other\"}\n\n{\"q\":\"6 x 7?\"}\n");
    let flags = "--against set --against-format jsonl --against-field q -l 6".split(' ');
    let mut arguments = Vec::from_iter(["repeats", "a \"é\".jsonl"].into_iter().chain(flags));
    let report = sandbox.run(&arguments);
    assert!(report.text().contains("set, record 1") && report.text().contains("set:3 (against)"));
    arguments.push("--json");
    let source = json!({"path": "set", "record": 1});
    let span =
        json!({"path": "a \"é\".jsonl", "record": 1, "start": 3, "end": 9, "source": source});
    assert_eq!(sandbox.run(&arguments).json(), [span]);
}

#[test]
fn the_extension_and_the_first_line_give_the_format() {
    let records = jsonl(&["abcd", "abcd"]);
    let cases = [
        ("a.JSON.GZ", gzip(format!("\n{records}")), true),
        ("a.NDJSON.zst", zstd::encode_all(records.as_bytes(), 1).unwrap(), true),
        ("a.json", format!("{{\"other\":1}}\n{records}").into(), false),
        ("a.json", format!("[\n{records}]").into(), false),
        ("a.txt", records.clone().into(), false),
    ];
    for (name, content, has_records) in cases {
        let spans =
            Sandbox::new().write(name, content).call(&format!("repeats {name} -l 4 --json")).json();
        assert_eq!(spans.last().unwrap()["record"], u64::from(has_records), "{name}");
    }
}

#[test]
fn pipes_are_quoted_and_folded_like_files() {
    let sandbox = Sandbox::new();
    let text = "one\nSame  Words\ntwo\nsame words\n";
    let report = sandbox.pipe(&["repeats", "-l", "10", "--fold", "case,space"], &gzip(text));
    for part in ["| Same  Words", "(standard input):2", "(standard input):4"] {
        assert!(report.text().contains(part), "{}", report.text());
    }
    let script = r#"mkfifo f; printf 1abcd > f & printf 2abcd | "$0" repeats f /dev/stdin -l 4"#;
    assert!(sandbox.shell(script).text().contains("    f:1\n    /dev/stdin:1\n"));
}

#[test]
fn control_characters_stay_text() {
    let sandbox = Sandbox::new();
    sandbox.write("in/\x1b[2J", "1\x1b]0;title\x07\u{202e}2\x1b]0;title\x07\u{202e}3");
    let report = sandbox.call("repeats in -l 8 --html r.html");
    for text in [report.text(), str::from_utf8(&sandbox.read("r.html")).unwrap()] {
        assert!(text.contains("]0;title") && !text.contains(['\x1b', '\x07', '\u{202e}']));
    }
}

#[test]
fn the_page_replaces_an_earlier_one_but_no_input() {
    let sandbox = Sandbox::new();
    sandbox.write("index.html", "abcd1abcd");
    sandbox.call("repeats . --html index.html").fails_with(&["index.html", "input"]);
    sandbox.call("repeats . --html absent/r.html").fails_with(&["absent/r.html"]);
    for _ in 0..2 {
        assert_eq!(sandbox.call("repeats . -l 4 --json --html r.html").json().len(), 2);
    }
    assert_eq!(sandbox.names("."), ["index.html", "r.html"]);
    assert_eq!(sandbox.read("index.html"), b"abcd1abcd");
}

#[test]
fn an_empty_corpus_has_a_report() {
    let sandbox = Sandbox::new();
    let run = sandbox.write("in/.hidden", "x").call("repeats in --html r.html");
    assert!(run.text().starts_with("0% of") && run.stderr.contains("no file"));
}

#[test]
fn bad_options_are_named() {
    let sandbox = Sandbox::new();
    sandbox.write("in/a", "x");
    let cases = [
        ("-l -1", "--min-len"),
        ("-l 18446744073709551615", "--min-len"),
        ("--memory lots", "--memory"),
        ("--fold accents", "--fold"),
        ("--encoding klingon", "--encoding"),
        ("--glob [", "--glob"),
        ("--temp-dir absent", "--temp-dir"),
        ("--against in --copies all", "--copies"),
        ("--against in/../in/a", "both sides"),
    ];
    for (flags, word) in cases {
        sandbox.call(&format!("repeats in {flags}")).fails_with(&[word]);
    }
}

#[test]
fn files_that_would_be_misread_get_advice() {
    let sandbox = Sandbox::new();
    let run = sandbox.write("a.jsonl.LZ4", b"\x04\x22\x4d\x18").call("repeats a.jsonl.LZ4 --json");
    assert!(run.text().is_empty() && run.stderr.contains("a.jsonl.LZ4: read as raw bytes"));
    sandbox.write("a.jsonl.XZ", b"\xfd7zXZ\0").call("repeats a.jsonl.XZ").fails_with(&["xz data"]);
    let wide: Vec<u8> = jsonl(&["text"]).bytes().flat_map(|byte| [byte, 0]).collect();
    sandbox.write("b.jsonl", wide).call("repeats b.jsonl").fails_with(&["b.jsonl", "--encoding"]);
}

#[test]
fn json_that_is_read_as_plain_text_gets_a_warning_on_either_side() {
    let sandbox = Sandbox::new();
    let records = jsonl(&["say \"yes\"", "say \"no\""]);
    sandbox.write("a.jsonl", &records).write("part.001", &records).write("a.txt", &records);
    sandbox.write("list.json", "[\n {\n  \"text\" : \"a\"}]").write("a.c", "{\"a\", \"b\"}");
    let warning = |line| sandbox.shell(&format!("$0 {line}")).stderr;
    assert!(warning("repeats < a.jsonl").contains("use --format jsonl"));
    assert!(warning("repeats < list.json").contains("use --format jsonl"));
    assert!(warning("repeats list.json part.001").contains("list.json: its JSON"));
    assert!(warning("repeats list.json part.001").contains("1 more"));
    assert!(warning("dedup a.jsonl -o - --against part.001").contains("--against-format jsonl"));
    for line in ["repeats a.jsonl a.txt a.c", "repeats part.001 --format plain"] {
        assert_eq!(warning(line), "", "{line}");
    }
    assert_eq!(sandbox.call("dedup part.001 -l 5 -o -").text(), records);
}

#[test]
fn what_is_not_decoded_gets_a_warning_in_every_search() {
    let sandbox = Sandbox::new();
    for (content, kind) in [
        (gzip(b"\xfd7zXZ\0\0\x04"), "xz"),
        (gzip("BZh91AY&SY.."), "bzip2"),
        (b"PAR1\x15\x04".to_vec(), "Parquet"),
        (gzip(gzip("text")), "gzip"),
        (b"t\0w\0o\0 \0w\0o\0r\0d\0s\0".to_vec(), "UTF-16"),
    ] {
        sandbox.write("a", content);
        for command in ["repeats a", "find word a", "uniq a"] {
            let stderr = sandbox.call(command).stderr;
            assert!(stderr.contains(&format!("looks like {kind}")), "{command}: {stderr}");
            assert_eq!(sandbox.call(&format!("{command} --encoding none")).stderr, "");
        }
    }
}
