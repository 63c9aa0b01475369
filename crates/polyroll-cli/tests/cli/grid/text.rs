use serde_json::json;

use super::find;
use crate::Sandbox;

#[test]
fn results_are_printed_for_people_and_as_json() {
    let sandbox = Sandbox::new();
    sandbox.write("g", "xabba\nycddc\nzcddc\nwabba\n").write("n", "dd");
    let text = |arguments: &[&str]| sandbox.run(&[&["grid"], arguments].concat()).text().to_owned();
    let json = |arguments: &[&str]| sandbox.run(&[&["grid", "--json"], arguments].concat()).json();
    assert_eq!(text(&["find", "n", "g"]), "row 1, col 2\nrow 2, col 2\n");
    assert_eq!(text(&["symmetric", "g"]), "4×4 at row 0, col 1\n");
    assert_eq!(text(&["repeated", "g"]), "1×1 at row 0, col 2 and at row 0, col 3\n");
    assert_eq!(json(&["repeated", "g"]), [json!({"size": 1, "a": [0, 2], "b": [0, 3]})]);
    assert_eq!(json(&["symmetric", "g"]), [json!({"row": 0, "col": 1, "size": 4})]);
    // Twenty cells, three squares of two down the middle, and the square of four.
    let counted = json(&["symmetric", "g", "--symmetry", "left-right", "--count", "--seed", "1"]);
    assert_eq!(counted, [json!({"row": 0, "col": 1, "size": 4, "count": 24})]);
}

#[test]
fn distinct_cells_have_no_repeat_and_a_larger_needle_is_not_found() {
    let sandbox = Sandbox::new();
    let run = sandbox.pipe(&["grid", "repeated", "--json"], b"ab\ncd\n");
    assert_eq!(run.json(), [json!({"size": 0, "a": null, "b": null})]);
    assert_eq!(find(sandbox.write("n", "aaa").write("h", "aa\naa\n"), &["n", "h"]), []);
}

#[test]
fn line_ends_and_encodings_do_not_change_the_cells() {
    let utf16 = "\u{feff}éab\r\nüé.\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let forms: [Vec<u8>; 5] = [
        "éab\nüé.".into(),
        "éab\r\nüé.\r\n\r\n\r\n".into(),
        "éab\rüé.\r".into(),
        "\u{feff}éab\nüé.\n".into(),
        utf16,
    ];
    let sandbox = Sandbox::new();
    for form in forms {
        assert_eq!(find(sandbox.write("n", "ab\né.").write("h", form), &["n", "h"]), [(0, 1)]);
    }
    sandbox.write("n", b"\xe9").write("h", b"ab\nc\xe9\n");
    sandbox.run(&["grid", "repeated", "h"]).fails_with(&["h: line 2", "--encoding"]);
    for encoding in ["latin1", "none"] {
        assert_eq!(find(&sandbox, &["n", "h", "--encoding", encoding]), [(1, 1)]);
    }
}

#[test]
fn a_last_line_of_spaces_is_a_row_only_if_it_is_as_wide_as_the_others() {
    let sandbox = Sandbox::new();
    sandbox.write("n", " ").write("h", "ab\n  \n   \n \n");
    assert_eq!(find(&sandbox, &["n", "h"]), [(1, 0), (1, 1)]);
}

#[test]
fn fields_are_found_whatever_separates_them() {
    let sandbox = Sandbox::new();
    sandbox.write("n", "20 3\n50 6\n");
    for haystack in [
        "1;20;3\n4;50;6\n;;\n",
        "  1  20   3 \n  4  50   6\n \n",
        "1\t20\t3\n4\t50\t6",
        "1, 20, 3\n4, 50, 6\n",
        "1,20,3,\n4,50,6\n",
        "1,20,3,\n4,50,6,\n",
        "\"1\",\"20\",\"3\"\n\"4\",\"50\",\"6\"\n",
        ",20,3,\n4,50,6,7\n",
        "1,20,3,,5\n,50,6,7,8\n",
    ] {
        let found = find(sandbox.write("h", haystack), &["n", "h", "--cells", "fields"]);
        assert_eq!(found, [(0, 1)], "{haystack:?}");
    }
    assert_eq!(find(sandbox.write("h", "120 3\n450 6"), &["n", "h", "--cells", "fields"]), []);
}

#[test]
fn a_csv_file_read_by_characters_gets_a_hint() {
    let run = Sandbox::new().write("m.CSV", "1,2\n3,4\n").run(&["grid", "repeated", "m.CSV"]);
    assert!(run.status == 0 && run.stderr.contains("--cells fields"), "{run:?}");
}

#[test]
fn text_that_begins_like_an_image_is_text() {
    let sandbox = Sandbox::new();
    for haystack in ["BM\nQx\n", "P1\nQx\n", "P7\nQx\n", "GIF89a\nQx....\n"] {
        assert_eq!(find(sandbox.write("n", "Qx").write("h", haystack), &["n", "h"]), [(1, 0)]);
    }
    sandbox.write("n", "0 1").write("h", "P1 2 1\n1 0 1\n");
    assert_eq!(find(&sandbox, &["n", "h", "--cells", "fields"]), [(1, 1)]);
}

#[test]
fn a_bad_grid_is_named_with_its_cause() {
    let sandbox = Sandbox::new();
    let cases: [(&str, &[&str]); 7] = [
        ("", &["empty"]),
        ("\r\n\r\n", &["empty"]),
        ("ab\nab\nabc\n", &["line 3", "ragged"]),
        ("ab\n\nab\n", &["line 2", "ragged"]),
        ("\nab\n", &["line 1", "ragged"]),
        ("1 2\n10 2\n", &["line 2", "--cells fields"]),
        ("a\0b\0", &["neither text nor", "--encoding"]),
    ];
    for (text, words) in cases {
        let run = sandbox.write("my grid", text).run(&["grid", "symmetric", "my grid"]);
        run.fails_with(&[&["my grid"], words].concat());
    }
    sandbox.run(&["grid", "repeated", "missing"]).fails_with(&["missing"]);
    sandbox.pipe(&["grid", "repeated"], b"ab\nc").fails_with(&["standard input", "line 2"]);
    sandbox.pipe(&["grid", "find", "-", "-"], b"a").fails_with(&["standard input", "both"]);
}

#[test]
fn tabs_alone_separate_as_commas_do() {
    let sandbox = Sandbox::new();
    for grid in ["a,,b\na,b,\n", "a,,b,\na,b,,\n", "a,,b\r\na,b,\r\n,,\r\n"] {
        sandbox.write("commas", grid).write("tabs", grid.replace(',', "\t"));
        assert_eq!(find(&sandbox, &["commas", "tabs", "--cells", "fields"]), [(0, 0)]);
        assert_eq!(find(&sandbox, &["tabs", "commas", "--cells", "fields"]), [(0, 0)]);
    }
    sandbox.write("aligned", "a\t\tb\nc d\n").write("n", "b\nd\n");
    assert_eq!(find(&sandbox, &["n", "aligned", "--cells", "fields"]), [(0, 1)]);
}
