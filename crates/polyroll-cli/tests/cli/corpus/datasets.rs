//! Formats as people save them, directories as they are downloaded, and what must not be silent.

use serde_json::json;

use super::{gzip, jsonl};
use crate::Sandbox;

/// Cleans a table of a copy of `abcdefgh`, and returns the output.
fn cleaned(name: &str, table: &str, flags: &str) -> String {
    let sandbox = Sandbox::new();
    sandbox.write("set.txt", "abcdefgh").write(name, table);
    sandbox.call(&format!("dedup {name} --against set.txt -l 8 -o - {flags}")).text().into()
}

#[test]
fn a_table_changes_only_in_the_cells_that_are_cut() {
    let cases = [
        ("id;Text\r\n1;x,abcdefgh\r\n\r\n2;\"abcdefgh\"\"\"", "id;Text\r\n1;x,\r\n\r\n2;\"\"\"\""),
        ("sep=;\ntext;id\nabcdefgh;1\n", "sep=;\ntext;id\n;1\n"),
        ("Text\n\nid,text\n1,abcdefgh,,\n", "Text\n\nid,text\n1,,,\n"),
        ("id,text\r1,\"a\rabcdefgh\"\r2,abcdefgh\r", "id,text\r1,\"a\r\"\r2,\r"),
        ("text\nabcdefgh\nabcdefgh \n", "text\n\"\"\n\" \"\n"),
        ("text\nyes, abcdefgh\n", "text\nyes, \n"),
        ("id,text\n1,abcdefgh\" disk\n", "id,text\n1,\"\"\" disk\"\n"),
        ("text,,\n,,\nid,text,n\n1,abcdefgh,2\n", "text,,\n,,\nid,text,n\n1,,2\n"),
        (",Title,\nid,text,n\n1,abcdefgh\n", ",Title,\nid,text,n\n1,\n"),
        ("By,Bob\nOn,Monday\n,\nid,text\n1,abcdefgh\n", "By,Bob\nOn,Monday\n,\nid,text\n1,\n"),
        ("Title\ntext\n1abcdefgh\n", "Title\ntext\n1\n"),
        ("TEXT,text\nabcdefgh,abcdefgh\n", "TEXT,text\nabcdefgh,\n"),
    ];
    for (before, after) in cases {
        assert_eq!(cleaned("a.csv", before, "--field text"), after);
    }
}

#[test]
fn a_value_is_not_taken_for_a_header() {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", ",kind,body\n0,text,abcd\n1,image,abcd\n");
    sandbox.call("repeats a.csv --format csv").fails_with(&["\"kind\", \"body\"", "--field"]);
    assert_eq!(cleaned("a.csv", "is it abcdefgh,1,2\n", "--field 1"), "is it ,1,2\n");
    assert_eq!(cleaned("a.csv", "2,好\n1,abcdefgh\n", "--field 2"), "2,好\n1,\n");
    assert_eq!(cleaned("a.csv", "So; abcdefgh\n", "--field 1"), "So; \n");
    assert_eq!(cleaned("a.tsv", "So,abcdefgh\n", "--field 1"), "So,\n");
    assert_eq!(cleaned("a.csv", "0,1\nabcdefgh,abcdefgh\n", "--field 1"), "0,1\nabcdefgh,\n");
}

#[test]
fn an_annotation_fills_a_short_row_and_replaces_its_column() {
    let annotated = |table| cleaned("a.csv", table, "--field text --action annotate");
    let once = annotated("text,n\nabcdefgh\nx,1,\n");
    assert_eq!(once, "text,n,repeats\nabcdefgh,,\"[[0,8]]\"\nx,1,\"[]\"\n");
    assert_eq!(annotated(&once), once);
}

#[test]
fn a_tsv_with_uneven_tabs_is_read_without_quoting_if_any_of_its_marks_does_not_parse() {
    let filler = "1\tsome text\n".repeat(200_000);
    let table = |last: &str| format!("id\ttext\n0\t\"abcd\"\"efgh\"\n{filler}{last}");
    for (last, flags, stays) in [
        ("", "-l 9", false),
        ("2\t\"So\", she said\n", "-l 9", false),
        ("2\t\"So\", she said\t\n", "-l 9", true),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("set.txt", "abcd\"efgh");
        let line = format!(
            "dedup --format tsv --against-format plain --against set.txt --action drop -o - {flags}"
        );
        let run = sandbox.pipe(&Vec::from_iter(line.split(' ')), table(last).as_bytes());
        assert_eq!(run.text().contains("abcd"), stays);
        assert!(run.text().ends_with(&format!("{filler}{last}")));
    }
}

#[test]
fn a_stray_quotation_mark_in_csv_costs_one_row_or_meets_the_limit() {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", "id,text\n1,\"two\nlines\"\n2,\"open\n3,kept\n4,\"shut\"\n5,a,b\n");
    sandbox.call("dedup a.csv --field text -o -").fails_with(&["a.csv: line 4", "--skip-broken"]);
    let run = sandbox.call("dedup a.csv --field text -o - --skip-broken");
    assert_eq!(run.text(), "id,text\n1,\"two\nlines\"\n3,kept\n4,\"shut\"\n");
    assert!(run.stderr.contains("warning: 2 broken records"), "{run:?}");

    let run = sandbox.write("a.csv", "id,text\n1,two\nlines\n").call("repeats a.csv --field text");
    run.fails_with(&["line 3", "ends before the text"]);

    // Each of these rows would lead a parser to the end of the file.
    sandbox.write("b.csv", format!("id,n,text\n{}", "x\",a,\"\n".repeat(300_000)));
    assert!(
        sandbox.call("repeats b.csv --field text --skip-broken").stderr.contains("300000 broken")
    );
    let endless =
        r#"ulimit -d 393216; (echo text; echo '"'; yes) | "$0" repeats --json --format csv"#;
    sandbox.shell(endless).fails_with(&["line 2", "limit of 256 MiB", "quotation mark"]);
}

#[test]
fn a_json_file_stays_sound_whichever_elements_go() {
    let (goes, stays) = (r#"{"text": "abcdefgh"}"#, r#"{"text": "]\\\"}"}"#);
    for mask in 0..8 {
        let elements = |all: bool| {
            let chosen = (0..3).map(|bit| if mask >> bit & 1 == 1 { goes } else { stays });
            Vec::from_iter(chosen.filter(|it| all || *it == stays)).join(",\n  ")
        };
        let [before, after] = [true, false].map(|all| format!("[\n  {}\n]\n", elements(all)));
        assert_eq!(cleaned("a.json", &before, "--field text --action drop"), after);
    }
    let sandbox = Sandbox::new();
    sandbox.write("set/one.json", "{\n \"text\": \"abcd1abcd\"\n}\n").write("set/none.json", "[]");
    sandbox.call("dedup set --field text -l 4 --action drop -o out").text();
    assert_eq!(sandbox.names("out"), ["none.json"]);
    for (broken, cause) in [
        ("[\"a\",\n\"b\"", "ends too soon"),
        ("[\"a\",\n]", "a value"),
        ("[]\n[]", "after the array"),
    ] {
        sandbox
            .write("a", broken)
            .call("repeats a --format json --skip-broken")
            .fails_with(&["line 2", cause]);
    }
}

#[test]
fn a_wrong_path_is_an_error_and_a_selector_that_finds_nothing_a_warning() {
    let sandbox = Sandbox::new();
    let turns = json!({"turns": [{"role": "user", "say": "hi"}, {"role": "bot", "n": 1}]});
    sandbox.write("a.jsonl", format!("{{\"turns\":[]}}\n{{\"turns\":null}}\n{turns}\n"));
    let run = |flags: &str| sandbox.call(&format!("repeats a.jsonl --json --field {flags}"));
    assert_eq!(run("turns[].say").stderr, "");
    run("turns[].text --skip-broken").fails_with(&["line 3", "\"turns[].say\"", "--field"]);
    run("turns[].n").fails_with(&["line 3", "\"turns[1].n\" is not a string", "--skip-broken"]);
    assert!(run("turns[role=bot].say").stderr.contains("selects no string"));
    assert!(run("turns --id-field url").stderr.contains("--id-field \"url\" is in no record"));
}

#[test]
fn each_string_is_taken_once_and_all_count_towards_what_remains() {
    let sandbox = Sandbox::new();
    sandbox.write("a.jsonl", "{\"a\":[\"abcd\",\" xy \"]}\n{\"a\":[\"abcd1\",\"z\"]}\n");
    let spans = sandbox.call("repeats a.jsonl -l 4 --json --field a[0] --field a").json();
    assert_eq!(spans.len(), 2);
    let left =
        |least| sandbox.call(&format!("dedup a.jsonl -l 4 --field a -o - --min-remaining {least}"));
    assert_eq!([2, 3, 6, 7].map(|least| left(least).text().lines().count()), [2, 1, 1, 0]);
}

#[test]
fn spans_are_joined_before_they_are_cut_or_listed() {
    let sandbox = Sandbox::new();
    sandbox.write("a.jsonl", jsonl(&["abcd+efgh*ijkl", "1abcd23efgh456ijkl7"]));
    let last =
        |flags: &str| sandbox.call(&format!("dedup a.jsonl -l 4 -o - {flags}")).json().remove(1);
    assert_eq!(
        ["1", "2", "3"].map(|gap| last(&format!("--join {gap}"))["text"].clone()),
        ["1234567", "14567", "17"]
    );
    assert_eq!(last("--join 2 --action annotate")["repeats"], json!([[1, 11], [14, 18]]));
}

#[test]
fn another_compression_renames_text_alone() {
    let sandbox = Sandbox::new();
    sandbox
        .write("in/a.jsonl.GZ", gzip(jsonl(&["a"])))
        .write("in/b.csv", "x,y\n")
        .write("in/c.png", "\0");
    sandbox.write("in/README", "card").call("dedup in -o out --compress zstd:1").text();
    assert_eq!(sandbox.names("out"), ["README", "a.jsonl.zst", "b.csv.zst", "c.png"]);
    assert_eq!(zstd::decode_all(&sandbox.read("out/b.csv.zst")[..]).unwrap(), b"x,y\n");
    sandbox.call("dedup out -o back --compress none").text();
    assert_eq!(sandbox.read("back/a.jsonl"), jsonl(&["a"]).as_bytes());
    sandbox
        .write("in/a.jsonl", "")
        .call("dedup in -o new --compress none")
        .fails_with(&["both", "a.jsonl.GZ"]);
    sandbox.call("dedup in -o new --compress gzip:10").fails_with(&["--compress", "1 to 9"]);
}

#[test]
fn side_files_are_those_beside_records_and_go_when_they_become_false() {
    let sandbox = Sandbox::new();
    let files = ["README.md", "data/LICENSE", "data/_SUCCESS", "data/_metadata", "docs/README.md"];
    files.iter().for_each(|name| _ = sandbox.write(&format!("set/{name}"), "abcdefgh"));
    sandbox.write("set/data/a.jsonl", jsonl(&["abcdefgh", "x1234567", "x1234567"]));
    let searched = |paths: &str| {
        let run = sandbox.call(&format!("repeats {paths} -l 8 --json"));
        assert!(
            run.stderr.contains("side files are not searched") && !run.stderr.contains("warning")
        );
        let mut paths =
            Vec::from_iter(run.json().iter().map(|it| it["path"].as_str().unwrap().to_owned()));
        paths.dedup();
        paths
    };
    assert_eq!(searched("set"), ["set/data/a.jsonl", "set/docs/README.md"]);
    assert_eq!(searched("set set/README.md")[0], "set/README.md");
    sandbox.call("dedup set -l 9 -o out").text();
    assert_eq!(sandbox.names("out/data"), ["LICENSE", "_SUCCESS", "_metadata", "a.jsonl"]);
    sandbox.call("dedup set -l 8 -o out --force").text();
    assert_eq!(sandbox.names("out/data"), ["LICENSE", "_SUCCESS", "a.jsonl"]);
    assert_eq!(sandbox.call("repeats set -l 8 --json --format plain").stderr, "");
}

#[test]
fn links_are_counted_followed_once_and_never_into_the_output() {
    let sandbox = Sandbox::new();
    sandbox.write("set/z.txt", "real").write("far/b.txt", "far").write("out/old.txt", "old");
    sandbox
        .shell(
            "cd set; ln -s z.txt a.txt; ln -s ../far far; ln -s . loop; ln -s ../out/old.txt o.txt",
        )
        .text();
    let warning = sandbox.call("repeats set").stderr;
    assert!(warning.contains("warning: 4 symbolic links") && warning.contains("--follow"));
    sandbox.call("dedup set --follow -o out").text();
    assert_eq!(sandbox.names("out"), ["far", "old.txt", "z.txt"]);
    sandbox.shell("mkdir hub; cd hub; ln -s ../far/b.txt a; ln -s ../far/b.txt b").text();
    assert!(sandbox.call("repeats hub").stderr.contains("1 link leads to a file that another"));
    sandbox.write("blobs/info", "{}").write("blobs/rows", jsonl(&["a"]));
    sandbox.shell("mkdir -p snap/a snap/b; for it in a b; do ln -s ../../blobs/info snap/$it/dataset_info.json; done").text();
    let run = sandbox.shell("ln -s ../../blobs/rows snap/a/0.jsonl; $0 dedup snap -o saved");
    assert!(!run.stderr.contains("warning") && sandbox.names("saved/b") == ["dataset_info.json"]);
    sandbox.shell("ln -s absent hub/c").text();
    sandbox.call("repeats hub").fails_with(&["hub/c"]);
    sandbox.call("repeats hub --glob !c").text();
}

#[test]
fn a_file_with_a_late_nul_takes_no_text_from_others() {
    let sandbox = Sandbox::new();
    let binary = format!("abcdefgh{}\0", "-".repeat(100_000));
    sandbox
        .write("set/a.bin", &binary)
        .write("set/b.txt", "abcdefgh")
        .write("set/c.txt", "1abcdefgh");
    sandbox.write("set/a.log", "[\"abcdefgh\"]").call("dedup set -l 8 -o out").text();
    assert_eq!([sandbox.read("out/b.txt"), sandbox.read("out/c.txt")], [&b"abcdefgh"[..], b"1"]);
    assert!(sandbox.read("out/a.bin") == binary.as_bytes());
}

#[test]
fn what_the_other_side_loses_is_said() {
    let sandbox = Sandbox::new();
    let pointer = "version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 1\n";
    sandbox.write("a.txt", "text").write("set/b.txt", "long enough").write("set/c.bin", pointer);
    sandbox.write("set/d.jsonl", jsonl(&["short", "", "A  b  c  d"]));
    let run = |flags: &str| sandbox.call(&format!("repeats a.txt -l 8 --against {flags}"));
    assert!(run("set").stderr.contains("warning: 1 Git LFS pointer under --against"));
    assert!(run("set").stderr.contains("1 document under --against can never match"));
    assert!(
        run("set --fold space").stderr.contains("record 0 of set/d.jsonl, record 2 of set/d.jsonl")
    );
    assert!(
        run("set --glob *.txt").stderr.contains("2 files are under --against hidden by --glob")
    );
    assert_eq!(run("set --glob *.md --against-glob *.txt").stderr, "");
    run("set/c.bin").fails_with(&["set/c.bin", "LFS"]);
    run("set --against-glob *.bin").fails_with(&["no text under --against"]);
    run("set --against-glob [").fails_with(&["--against-glob"]);
    run("set/c.bin --format plain").text();
    sandbox.write("b.parquet", pointer).call("repeats b.parquet").fails_with(&["LFS"]);
}

#[test]
fn heavy_losses_are_said() {
    let sandbox = Sandbox::new();
    let warning = |texts: &[&str], name: &str| {
        sandbox.write(name, jsonl(texts)).call("dedup set -l 4 --action drop -o out --force").stderr
    };
    assert!(!warning(&["same"; 9], "set/train.jsonl").contains("warning"));
    assert!(
        warning(&["same"; 10], "set/train.jsonl")
            .contains("over half of its records: set/train.jsonl (9 of 10)")
    );
    assert!(!warning(&["same"], "set/unused.jsonl").contains("split"));
    assert!(
        warning(&["same"], "set/validation/0.jsonl")
            .contains("beside a train split: set/validation/0.jsonl")
    );
}

#[test]
#[cfg(target_os = "linux")]
fn long_windows_are_decoded_one_at_a_time_within_the_budget() {
    use std::io::Write;

    let sandbox = Sandbox::new();
    let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
    encoder.window_log(26).unwrap();
    (0..70).for_each(|_| encoder.write_all(&[b'\n'; 1 << 20]).unwrap());
    let archive = encoder.finish().unwrap();
    // The padding keeps each file out of a batch with the other.
    let padded = [&archive[..], b"\x50*M\x18\0\0\x50\0", &[0; 5 << 20]].concat();
    sandbox.write("set/a.jsonl.zst", &padded).write("set/b.jsonl.zst", &padded);
    let run =
        sandbox.shell(r#"ulimit -d 120000; "$0" repeats set --json --memory 170M --threads 2"#);
    assert_eq!((run.text(), &run.stderr[..]), ("", ""));
    assert!(sandbox.call("repeats set/a.jsonl.zst --memory 32M").stderr.contains("needs 64 MiB"));
}
