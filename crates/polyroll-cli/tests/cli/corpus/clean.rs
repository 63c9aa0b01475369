//! `polyroll clean` and `--log`: flags, messages and files. The library's tests have the rules.

use serde_json::{Value, json};

use super::{gzip, jsonl};
use crate::Sandbox;

/// Words that no other number has.
fn prose(number: usize, words: usize) -> String {
    Vec::from_iter((0..words).map(|word| format!("w{number}x{word}"))).join(" ")
}

fn page(number: usize) -> String {
    format!("Home\n{}\nContact", prose(number, 40))
}

fn pages(count: usize) -> String {
    let all = Vec::from_iter((0..count).map(page));
    jsonl(&Vec::from_iter(all.iter().map(String::as_str)))
}

fn lines(bytes: &[u8]) -> Vec<Value> {
    String::from_utf8_lossy(bytes).lines().map(|it| serde_json::from_str(it).unwrap()).collect()
}

#[test]
fn a_bad_setting_is_named_before_anything_is_read() {
    let sandbox = Sandbox::new();
    // Reading would end at this line, with another message.
    sandbox.write("a.jsonl", "{broken\n").write("b.jsonl", "{broken\n");
    for (flags, words) in [
        ("--boilerplate -1", "--boilerplate"),
        ("--boilerplate 4294967296", "--boilerplate"),
        ("--min-len 0", "--min-len"),
        ("--min-len 999999999999", "--min-len"),
        ("--min-remaining -1", "--min-remaining"),
        ("--similar 0", "--similar"),
        ("--similar off --keep longest", "--keep"),
        ("--similar 0.5 --identical", "--identical"),
        ("--whole words", "--whole"),
        ("--keep-lines absent.txt", "--keep-lines"),
        ("--keep-lines -", "--keep-lines"),
        ("--leak-threshold 0.2", "--benchmarks"),
        ("--benchmark-field q", "--benchmarks"),
        ("--benchmarks a.jsonl", "--benchmarks"),
        ("--benchmarks b.jsonl --benchmark-glob [", "--benchmark-glob"),
        ("--against b.jsonl", "--against"),
        ("--log log", "--output"),
        ("-o out --log log --html ./log", "--log"),
        ("--keep-lines b.jsonl --html b.jsonl", "--keep-lines"),
    ] {
        sandbox.call(&format!("clean a.jsonl {flags}")).fails_with(&[words]);
    }
    for flags in ["--whole lines --words", "--whole lines --action drop", "--whole pages"] {
        sandbox.call(&format!("dedup a.jsonl -o out {flags}")).fails_with(&["--whole"]);
    }
    assert_eq!(sandbox.names("."), ["a.jsonl", "b.jsonl"]);
}

#[test]
fn messages_name_the_flags_that_clean_has() {
    let sandbox = Sandbox::new();
    sandbox.write("a.jsonl", pages(1)).write("quiz.jsonl", "{\"other\":\"a b c d e f\"}\n");
    sandbox.call("clean a.jsonl --benchmarks quiz.jsonl").fails_with(&["--benchmark-field"]);
    let list = |number| format!("[\n\"Home\",\n\"{}\"\n]", prose(number, 20));
    sandbox.write("b.jsonl", jsonl(&[&list(0), &list(1)]));
    let run = sandbox.call("clean b.jsonl --boilerplate 1 -o out");
    assert!(run.stderr.contains("--boilerplate off and --min-len off keep each"), "{}", run.stderr);
}

#[test]
fn a_pipe_is_cleaned_to_a_pipe_and_the_log_goes_beside_it() {
    let (sandbox, input) = (Sandbox::new(), gzip(pages(3)));
    let arguments = ["clean", "--boilerplate", "2", "-o", "-", "--compress", "none", "--json"];
    let run = sandbox.pipe(&arguments, &input);
    assert_eq!(run.text(), jsonl(&[&page(0), &page(1), &prose(2, 40)]));
    let [entry, summary] = &lines(run.stderr.as_bytes())[..] else { panic!("{}", run.stderr) };
    let (len, reason) = (page(2).len(), "boilerplate");
    let cuts = json!([
        {"start": 0, "end": 5, "reason": reason},
        {"start": len - 8, "end": len, "reason": reason},
    ]);
    assert_eq!(
        *entry,
        json!({"path": "-", "record": 2, "bytes": len, "reason": "cut", "match": null, "cuts": cuts})
    );
    assert_eq!(summary["steps"][reason], json!({"records": 1, "documents": 1, "bytes": 13}));
    assert_eq!(summary["cut"], summary["steps"][reason]);
}

#[test]
fn a_file_that_a_cut_could_break_takes_no_part_in_the_cuts() {
    let (sandbox, late_nul) = (Sandbox::new(), format!("{}{}\0", page(1), "\n".repeat(1 << 17)));
    sandbox.write("set/0.xml", page(0)).write("set/1.txt", &late_nul).write("set/2.txt", page(2));
    sandbox.write("set/3.txt", page(3)).write("set/4.xml", page(4)).write("set/5.xml", page(4));
    let run = sandbox.call("clean set --boilerplate 1 -o out");
    assert!(run.stderr.contains("4 files that a cut could break stay"), "{}", run.stderr);
    assert_eq!(sandbox.names("out"), ["0.xml", "1.txt", "2.txt", "3.txt", "4.xml"]);
    let left =
        Vec::from_iter(sandbox.names("out").iter().map(|it| sandbox.read(&format!("out/{it}"))));
    assert_eq!(left, [page(0), late_nul, page(2), prose(3, 40), page(4)].map(String::into_bytes));
}

#[test]
fn only_a_record_s_one_string_outside_lists_is_cut() {
    let sandbox = Sandbox::new();
    let records = [
        json!({"a": {"b": page(0)}}),
        json!({"a": {"b": page(1)}}),
        json!({"a": [{"b": page(2)}]}),
        json!({"a": {"b": page(3), "c": "title"}}),
        json!({"a": {"b": page(4), "c": null}}),
    ];
    sandbox.write("a.jsonl", records.each_ref().map(|it| format!("{it}\n")).concat());
    let run = sandbox.call("clean a.jsonl --field a --boilerplate 1 --json");
    assert_eq!(Vec::from_iter(run.json().iter().map(|it| it["record"].clone())), [1, 4]);
    assert!(run.stderr.contains("2 records stay uncut"), "{}", run.stderr);
}

#[test]
fn with_every_step_off_the_corpus_is_copied() {
    let sandbox = Sandbox::new();
    sandbox.write("a.jsonl", pages(2).repeat(30)).write("empty/.hidden", "");
    sandbox.call("clean a.jsonl --similar off --boilerplate off --min-len off -o out").text();
    assert_eq!(sandbox.read("out/a.jsonl"), sandbox.read("a.jsonl"));
    assert!(sandbox.call("clean empty --html r.html").text().starts_with("0% of the text"));
}

#[test]
fn the_warning_is_for_a_line_that_is_cut_from_over_half_of_ten() {
    for (count, earlier, warns) in [(10, 4, true), (10, 5, false), (9, 1, false), (11, 5, true)] {
        let sandbox = Sandbox::new();
        sandbox.write("a.jsonl", pages(count));
        let run = sandbox.call(&format!("clean a.jsonl --boilerplate {earlier} --json"));
        assert_eq!(run.stderr.contains("--keep-lines"), warns, "{count} {earlier}");
    }
}

#[test]
fn a_user_s_text_cannot_command_the_terminal() {
    let (sandbox, menu) = (Sandbox::new(), "\x1b[2Jmenu\u{202e}\x07\r");
    let texts = Vec::from_iter((0..12).map(|it| format!("{menu}x\n{menu}{}", prose(it / 2, 20))));
    sandbox.write("\x1b.jsonl", jsonl(&Vec::from_iter(texts.iter().map(String::as_str))));
    for flags in ["", " --json", " --similar off"] {
        let run = sandbox.call(&format!("clean \x1b.jsonl --boilerplate 1{flags}"));
        let all = format!("{}{}", run.text(), run.stderr);
        assert!(
            all.contains(".jsonl") && !all.contains(['\x1b', '\x07', '\r', '\u{202e}']),
            "{all}"
        );
    }
}

#[test]
fn the_log_names_broken_records_too() {
    let sandbox = Sandbox::new();
    sandbox.write("a.jsonl", format!("{{oops\n{}{{]\n{}", pages(1), pages(1)));
    for command in ["clean", "similar", "dedup --similar 1"] {
        sandbox.call(&format!("{command} a.jsonl --skip-broken -o out --log log --force")).text();
        let log = lines(&sandbox.read("log"));
        let found = Vec::from_iter(log.iter().map(|it| json!([it["record"], it["reason"]])));
        assert_eq!(
            json!(found),
            json!([[0, "broken"], [2, "broken"], [3, "similar"]]),
            "{command}"
        );
    }
}

#[test]
fn the_log_and_the_report_name_a_match_by_its_id() {
    let sandbox = Sandbox::new();
    let record = |id: Value, number| format!("{}\n", json!({"key": id, "text": prose(number, 9)}));
    sandbox.write(
        "a.jsonl",
        [record(json!("u"), 0), record(json!(2), 0), record(Value::Null, 1)].concat(),
    );
    sandbox.write("quiz.jsonl", record(json!("q7"), 1));
    let line = "clean a.jsonl --id-field key --benchmarks quiz.jsonl --benchmark-id-field key";
    let log = sandbox.call(&format!("{line} --json")).json();
    let found = Vec::from_iter(log.iter().map(|it| json!([it["id"], it["match"]["id"]])));
    assert_eq!(json!(found), json!([[2, "u"], [null, "q7"]]));
    assert!(sandbox.call(line).text().contains("leaks quiz.jsonl, record 0, id \"q7\""));
}

#[test]
fn a_log_replaces_only_an_earlier_log_and_is_never_read() {
    let sandbox = Sandbox::new();
    sandbox
        .write("set/a.jsonl", pages(1).repeat(2))
        .write("set/b.jsonl", pages(2))
        .write("notes", "mine");
    let run = |flags: &str| sandbox.call(&format!("clean set -o out {flags}"));
    for (flags, words) in [
        ("--log set/b.jsonl --force", "earlier log"),
        ("--log notes --force", "earlier log"),
        ("--log /dev/null --force", "earlier log"),
        ("--log set", "an input"),
        ("--log out/log.jsonl", "beside"),
        ("--log out", "beside"),
        ("--removed gone --log gone/log", "--removed"),
        ("--log -", "name of a file"),
        ("--log gs://bucket/log", "URL"),
    ] {
        run(flags).fails_with(&[words]);
    }
    assert_eq!(sandbox.names("."), ["notes", "set"]);
    run("--log set/log.jsonl").text();
    let first = sandbox.read("set/log.jsonl");
    sandbox.call("clean set -o other --log set/log.jsonl").fails_with(&["log.jsonl", "--force"]);
    sandbox
        .call("clean set/log.jsonl -o other --log set/log.jsonl --force")
        .fails_with(&["an input"]);
    run("--log set/log.jsonl --force").text();
    assert_eq!((sandbox.read("set/log.jsonl"), lines(&first).len()), (first.clone(), 2));
    assert_eq!(sandbox.names("out"), ["a.jsonl", "b.jsonl"]);
}

#[test]
fn dedup_takes_whole_units_after_folding_and_joining() {
    let sandbox = Sandbox::new();
    let first = "Rain is due. It is 3 degrees.\nTake a coat.\n\nThe end";
    sandbox
        .write("a.txt", first)
        .write("b.txt", "So. RAIN  is due. It is 4 degrees.\nTake a coat.\n\nThe ender");
    let left = |flags: &str| {
        sandbox.call(&format!("dedup a.txt b.txt -l 9 -o out --force --whole {flags}")).text();
        assert_eq!(sandbox.read("out/a.txt"), first.as_bytes());
        String::from_utf8(sandbox.read("out/b.txt")).unwrap()
    };
    assert_eq!(left("lines"), "So. RAIN  is due. It is 4 degrees.\n\nThe ender");
    assert_eq!(left("paragraphs"), String::from_utf8(sandbox.read("b.txt")).unwrap());
    assert_eq!(left("sentences --fold case,space"), "So. It is 4 degrees.\n\nThe ender");
    assert_eq!(left("sentences --fold case,space --join 1"), "So.\n\nThe ender");
    assert_eq!(left("words"), "So. RAIN 4 ender");
}

#[test]
fn a_preview_gives_the_warnings_of_a_run_that_writes() {
    let sandbox = Sandbox::new();
    let list = |number| format!("[\n\"Home\",\n\"{}\"\n]", prose(number, 20));
    sandbox.write("set/a.jsonl", jsonl(&[&list(100), &list(101), "Menu\nBar", "Bar"]));
    sandbox.write("set/test.jsonl", pages(12)).write("set/train.jsonl", pages(12));
    sandbox.write("set/quiz.csv", format!("question\n{}\n", prose(200, 9)));
    let line = "clean set --boilerplate 1 --min-remaining 0 --benchmarks set/quiz.csv";
    let (preview, run) = (sandbox.call(line), sandbox.call(&format!("{line} -o out")));
    let [preview, run] = [&preview, &run].map(|it| {
        std::collections::BTreeSet::from_iter(it.stderr.lines().filter(|it| it.contains("warning")))
    });
    assert_eq!(preview, run);
    for words in ["held JSON", "(12 of 12)", "down to nothing", "copied uncleaned"] {
        assert!(preview.iter().any(|it| it.contains(words)), "{words}: {preview:?}");
    }
}

#[test]
fn the_kept_lines_are_utf_8_or_in_the_corpus_s_encoding() {
    let sandbox = Sandbox::new();
    for name in ["set/a.txt", "set/b.txt"] {
        sandbox.write(name, [b"Caf\xe9\n", name.as_bytes()].concat());
    }
    for (list, cuts) in [(&b"Caf\xe9"[..], 0), ("Café".as_bytes(), 0), (b"Cafe", 1)] {
        sandbox.write("list", list);
        let run =
            sandbox.call("clean set --encoding latin1 --boilerplate 1 --keep-lines list --json");
        assert_eq!(run.json().len(), cuts);
    }
}
