//! `polyroll find`, against GNU grep and brute force.

use std::io::Write;
use std::process::Command;

use fastrand::Rng;
use serde_json::json;

use super::{PATIENCE, gzip, random_lines, utf16};
use crate::Sandbox;

/// The status and output of `grep -raF`.
fn grep(sandbox: &Sandbox, arguments: &[&str]) -> (i32, Vec<u8>) {
    let mut grep = Command::new("grep");
    grep.arg("-raF").args(arguments).env("LC_ALL", "C.UTF-8").current_dir(sandbox.path());
    let output = grep.output().expect("these tests need GNU grep");
    (output.status.code().unwrap(), output.stdout)
}

#[track_caller]
fn agrees_with_grep(sandbox: &Sandbox, arguments: &[&str]) {
    let run = sandbox.run(&[&["find"], arguments].concat());
    assert!((run.status, run.stdout) == grep(sandbox, arguments), "{arguments:?}");
}

/// The start, end and pattern of each occurrence.
fn occurrences(sandbox: &Sandbox, arguments: &[&str]) -> Vec<(usize, usize, String)> {
    let rows = sandbox.run(&[&["find", "--json"], arguments].concat()).json();
    let fields = rows.iter().map(|row| json!([row["start"], row["end"], row["pattern"]]));
    fields.map(|fields| serde_json::from_value(fields).unwrap()).collect()
}

#[test]
fn every_combination_of_flags_agrees_with_grep() {
    let (sandbox, mut rng) = (Sandbox::new(), Rng::with_seed(1));
    let letters = ["s", "S", "ſ", "я", "Я", "ɐ", "Ɐ", "\0"];
    sandbox.write("a", random_lines(&mut rng, &letters, 400, 6));
    sandbox.write("dir/b", random_lines(&mut rng, &letters, 300, 3) + "sя").write("empty", "");
    sandbox.write("p", "sя\nЯɐs\nſſſ\nsя\nⱯⱯ");
    for chosen in 0..64 {
        let flags = ["-c", "-v", "-x", "-n", "-l", "-i"].into_iter().enumerate();
        let flags: Vec<_> = flags.filter(|(i, _)| chosen >> i & 1 == 1).map(|f| f.1).collect();
        for rest in [&["-f", "p", "a"][..], &["-e", "S", "-f", "p", "a", "empty", "dir"]] {
            agrees_with_grep(&sandbox, &[&flags, rest].concat());
        }
        agrees_with_grep(&sandbox, &[&flags[..], &["-f", "empty", "dir"]].concat());
    }
    agrees_with_grep(&sandbox, &["ss\nяя", "a"]);
    agrees_with_grep(&sandbox, &["-ii", "-i", "-e", "-s", "-c", "a", "-"]);
}

#[test]
fn letters_have_the_cases_that_grep_gives_them() {
    let sandbox = Sandbox::new();
    let letters = "kK\u{212a}ßẞİiIıσςΣµμΜǅǆǄᾀᾈᾳᾼθϑϴωΩ\u{2126}𐐀𐐨";
    sandbox.write("t", letters.chars().flat_map(|c| [c, '\n']).collect::<String>());
    letters.chars().for_each(|c| agrees_with_grep(&sandbox, &["-i", &c.to_string(), "t"]));
}

#[test]
fn large_inputs_agree_with_grep_however_they_are_read() {
    let (sandbox, mut rng) = (Sandbox::new(), Rng::with_seed(2));
    // Lines that end on, just before and just after every multiple of a chunk's size.
    let edges =
        [1 << 18, (1 << 18) - 1, (1 << 18) + 2, 3 << 18].map(|n| "a".repeat(n - 3) + "bb\n");
    let mut text = (edges.concat() + &random_lines(&mut rng, &["a", "b"], 60_000, 30)).into_bytes();
    text.extend(b"\xff\xc3 abb \0 \xe2\x82");
    sandbox.write("t", &text).write("t.gz", gzip(&text));
    for flags in ["-n", "-nv", "-c", "-in"] {
        let expected = grep(&sandbox, &[flags, "abb", "t"]).1;
        for (path, threads) in [("t", "1"), ("t", "5"), ("t.gz", "2"), ("-", "3")] {
            let run = sandbox.pipe(&["find", flags, "abb", path, "--threads", threads], &text);
            assert!(run.stdout == expected, "{flags} {path} {threads}");
        }
    }
}

#[test]
fn json_has_every_occurrence_even_where_they_crowd() {
    let (sandbox, mut rng) = (Sandbox::new(), Rng::with_seed(3));
    let text = "a".repeat(180_000) + &random_lines(&mut rng, &["a", "b", "c"], 9000, 40);
    let patterns = ["a", "aa", "aaa", "abc"];
    sandbox.write("t", &text).write("p", "aaa\na\nabc\naa\na\n");
    let mut expected = String::new();
    for start in 0..text.len() {
        for pattern in patterns.iter().filter(|&pattern| text[start..].starts_with(pattern)) {
            let end = start + pattern.len();
            expected +=
                &format!(r#"{{"path":"t","start":{start},"end":{end},"pattern":"{pattern}"}}"#);
            expected.push('\n');
        }
    }
    assert!(sandbox.run(&["find", "--json", "-f", "p", "t"]).text() == expected);
}

#[test]
fn json_gives_original_offsets_and_each_spelling() {
    let sandbox = Sandbox::new();
    sandbox.write("t", "\u{feff}ɐſı Si\r\nsi\r\n");
    let found = occurrences(&sandbox, &["-i", "-e", "si", "-e", "SI", "-e", "si", "t"]);
    let expected = [(2, 6), (7, 9), (11, 13)].map(|(a, b)| ["si", "SI"].map(|p| (a, b, p.into())));
    assert_eq!(found, expected.concat());
    assert_eq!(occurrences(&sandbox, &["-x", "si", "t"]), [(11, 13, "si".into())]);
}

#[test]
fn rotations_are_of_characters_and_count_once_for_each_pattern() {
    let sandbox = Sandbox::new();
    sandbox.write("t", "отк\nкто\nОТКО\n");
    let found = occurrences(&sandbox, &["--cyclic", "-e", "кот", "-e", "тко", "t"]);
    assert_eq!(found, [(0, 6, "кот".into()), (0, 6, "тко".into())]);
    assert_eq!(sandbox.run(&["find", "--cyclic", "-in", "кот", "t"]).text(), "1:отк\n3:ОТКО\n");
    assert_eq!(sandbox.run(&["find", "--cyclic", "-ix", "кот", "t"]).text(), "отк\n");
}

#[test]
fn crlf_ends_a_line_and_is_printed_as_it_came() {
    let sandbox = Sandbox::new();
    sandbox.write("t", "a\r\na\rb\nab\r\n");
    assert_eq!(sandbox.run(&["find", "-x", "a", "t"]).text(), "a\r\n");
    assert_eq!(sandbox.run(&["find", "a\r", "t"]).text(), "a\rb\n");
}

#[test]
fn pattern_files_are_decoded_and_their_blank_lines_skipped() {
    let sandbox = Sandbox::new();
    sandbox.write("t", utf16("ёж\nа б\nкот\n")).write("p.gz", gzip(utf16("кот\r\n\r\n \r\nёж")));
    let run = sandbox.run(&["find", "-f", "p.gz", "t"]);
    assert_eq!(run.text(), "ёж\nкот\n");
    assert_eq!(run.stderr, "polyroll: warning: p.gz: line 2: skipped 2 blank lines\n");
    sandbox.write("latin", b"caf\xe9\ntea\n");
    assert_eq!(sandbox.run(&["find", "é", "latin", "--encoding", "latin1"]).text(), "café\n");
}

#[test]
fn a_pattern_file_that_was_probably_misread_gets_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.write("t", b"caf\xe9\n").write("p", b"a\rb\r\ncaf\xe9\r\n");
    let run = sandbox.run(&["find", "-f", "p", "t"]);
    assert_eq!(run.stdout, b"caf\xe9\n");
    assert!(run.stderr.contains("p: line 2: not UTF-8") && run.stderr.contains("p: line 1: a CR"));
    assert!(!sandbox.run(&["find", "-f", "p", "t", "--encoding", "none"]).stderr.contains("UTF-8"));
}

#[test]
fn bad_arguments_are_named() {
    let sandbox = Sandbox::new();
    sandbox.run(&["find"]).fails_with(&["no pattern", "-f"]);
    sandbox.run(&["find", ""]).fails_with(&["empty"]);
    sandbox.run(&["find", "-e", "a\n\nb"]).fails_with(&["empty"]);
    sandbox.run(&["find", "-f", "missing"]).fails_with(&["missing"]);
    for flag in ["-c", "-v", "-l"] {
        sandbox.run(&["find", "--json", flag, "a"]).fails_with(&["--json", flag]);
    }
}

#[test]
fn listing_a_pipe_ends_at_its_first_match() {
    let sandbox = Sandbox::new();
    let mut child = sandbox.command(&["find", "-l", "match"]).spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    stdin.write_all(b"a match\n").unwrap();
    let (sender, ended) = std::sync::mpsc::channel();
    std::thread::spawn(move || sender.send(child.wait_with_output().unwrap()));
    assert_eq!(ended.recv_timeout(PATIENCE).unwrap().stdout, b"(standard input)\n");
}

#[test]
fn utf8_patterns_that_an_encoding_changes_get_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.write("text", b"caf\xe9\n");
    let run = |patterns| {
        sandbox.pipe(&["find", "-c", "--encoding", "latin1", "-f", "-", "text"], patterns)
    };
    let garbled = run("café\n".as_bytes());
    assert!(garbled.status == 1 && garbled.stderr.contains("valid UTF-8"), "{garbled:?}");
    for patterns in [&b"caf\xe9\n"[..], b"caf\n", "\u{feff}café\n".as_bytes()] {
        let run = run(patterns);
        assert_eq!((run.text(), run.stderr.as_str()), ("1\n", ""));
    }
}

#[test]
fn the_flags_of_grep_are_understood() {
    let sandbox = Sandbox::new();
    sandbox.write("a", "x\nxy\n").write("b", "x\n");
    let run = |line: &str| sandbox.run(&Vec::from_iter(line.split(' ')));
    assert_eq!(run("find -raFH --line-regexp --regexp x a").text(), "a:x\n");
    assert_eq!(run("find -Hhc x a b").text(), "2\n1\n");
    assert_eq!(run("find -hHc x a").text(), "a:2\n");
    assert_eq!(run("find -hl x a b").text(), "a\nb\n");
    assert_eq!(run("find -qc y missing b a").text(), "");
    assert_eq!([run("find -q z a").status, run("find -q z missing").status], [1, 2]);
    assert!(run("find --help").text().contains("--no-filename"));
    assert_eq!(sandbox.pipe(&["find", "-q", "x", "a", "-"], b"").text(), "");
}

#[test]
fn words_parts_limits_and_context_agree_with_grep_in_any_combination() {
    let (sandbox, mut rng) = (Sandbox::new(), Rng::with_seed(4));
    let letters = ["s", "s", "S", "ſ", "я", "Я", " ", " ", "-", "_", "7"];
    sandbox.write("a", random_lines(&mut rng, &letters, 120, 9)).write("empty", "");
    sandbox.write("b", random_lines(&mut rng, &letters, 40, 3) + "s").write("none", "x\ny\n");
    sandbox.write("p", "s\nss\nsя\ns s\nЯ-\nsя \n");
    let flags = "-w,-w,-o,-o,-L,-l,-c,-v,-x,-n,-n,-i,-h,-H,-q,-m0,-m1,-m4,-m -1,-A0,-A1,-A3,-B1,-B2,\
        -C0,-C2,--context 99999999999999999999,--word-regexp,--only-matching,--max-count=2,\
        --files-without-match,--after-context=2,--before-context=4";
    let flags: Vec<_> = flags.split(',').collect();
    let inputs =
        ["-f p a", "-f p a none empty b", "-e ss -e я b a", "7 b missing a", "-f empty a b"];
    for _ in 0..900 {
        let mut chosen: Vec<_> =
            (0..rng.usize(1..6)).map(|_| rng.choice(&flags).unwrap()).collect();
        chosen.push(&inputs[rng.usize(..9) % inputs.len()]);
        let arguments: Vec<_> = chosen.iter().flat_map(|flag| flag.split(' ')).collect();
        // grep 3.8 selects nothing under -v with a negative limit, though its manual says that
        // this is no limit.
        if !(arguments.contains(&"-1") && arguments.contains(&"-v")) {
            agrees_with_grep(&sandbox, &arguments);
        }
    }
    let unlimited = sandbox.run(&["find", "-m", "-1", "-v", "ss", "a"]);
    assert_eq!((unlimited.status, unlimited.stdout), grep(&sandbox, &["-v", "ss", "a"]));
}

#[test]
fn words_end_where_grep_ends_them() {
    let sandbox = Sandbox::new();
    let around = |c| format!("{c}x\nx{c}\n").into_bytes();
    let mut text: Vec<_> = "aZ_9-é٣²½Ⅷ中ि\u{301}\u{a0}‿’𐐀😀".chars().flat_map(around).collect();
    text.extend(b"\xffx\nx\xc3\n");
    agrees_with_grep(sandbox.write("t", text), &["-nw", "x", "t"]);
}

#[test]
fn a_whole_word_may_start_where_the_last_part_ended() {
    let (sandbox, mut rng) = (Sandbox::new(), Rng::with_seed(7));
    sandbox.write("t", random_lines(&mut rng, &["#", "a", "b", ".", "я"], 2000, 9));
    for patterns in ["#a\n#b", "#a", "a\n..\n.", "#я\nя\n.a.\n#"] {
        agrees_with_grep(sandbox.write("p", patterns), &["-own", "-f", "p", "t"]);
    }
}

#[test]
fn context_and_parts_cross_the_ends_of_chunks() {
    let (sandbox, mut rng) = (Sandbox::new(), Rng::with_seed(5));
    // Lines that are a chunk each, a chunk with more parts than are kept, and many short lines.
    let long = ["b", "c", "c", "c", "b", "c"].map(|end| "c".repeat(300_000) + " aabb" + end + "\n");
    let short = random_lines(&mut rng, &["a", "b", "c", " "], 70_000, 20);
    let text = long.concat() + &"Z ".repeat(540_000) + "\n" + &short;
    sandbox.write("t", &text).write("p", "aabbb\naabbbc\nZ\n");
    let flags = ["-nC2", "-wB30000", "-A9000", "-on", "-oiwA1", "-ovnC1", "-m700 -A20000", "-om3"];
    for flags in flags {
        let arguments = [&flags.split(' ').collect::<Vec<_>>()[..], &["-f", "p"]].concat();
        let expected = grep(&sandbox, &[&arguments[..], &["t"]].concat()).1;
        for (path, threads) in [("t", "1"), ("t", "3"), ("-", "2")] {
            let arguments = [&["find"], &arguments[..], &[path, "--threads", threads]].concat();
            assert!(sandbox.pipe(&arguments, text.as_bytes()).stdout == expected, "{arguments:?}");
        }
    }
}

#[test]
fn a_part_is_the_longest_of_patterns_of_very_different_lengths() {
    let (sandbox, mut rng) = (Sandbox::new(), Rng::with_seed(6));
    let text = random_lines(&mut rng, &["a", "a", "a", "b", " "], 300, 200);
    let mut piece = |_| text[rng.usize(..text.len() - 90)..][..rng.usize(1..90)].to_string() + "\n";
    let pieces: String = (0..400).map(&mut piece).collect();
    let patterns = pieces.lines().filter(|line| line.starts_with(['a', 'b']));
    sandbox.write("t", &text).write("p", Vec::from_iter(patterns).join("\n"));
    agrees_with_grep(&sandbox, &["-on", "-f", "p", "t"]);
    agrees_with_grep(&sandbox, &["-own", "-f", "p", "t"]);
}

#[test]
fn json_follows_the_flags_that_choose_occurrences() {
    let sandbox = Sandbox::new();
    sandbox.write("t", "aa a\nb\naaa\na\n");
    let found = |flags: &str| {
        let all = occurrences(&sandbox, &[flags, "-e", "a", "-e", "aa", "t"]);
        Vec::from_iter(all.into_iter().map(|(start, end, _)| (start, end)))
    };
    assert_eq!(found("-w"), [(0, 2), (3, 4), (11, 12)]);
    assert_eq!(found("-om2"), [(0, 2), (3, 4), (7, 9), (9, 10)]);
    assert_eq!(found("-m1"), [(0, 1), (0, 2), (1, 2), (3, 4)]);
    for flag in ["-L", "-A1", "-B1", "-C1"] {
        sandbox.run(&["find", "--json", flag, "a"]).fails_with(&["--json", &flag[..2]]);
    }
    sandbox.run(&["find", "-A", "-1", "a"]).fails_with(&["--after-context", "number of lines"]);
}

#[test]
fn a_limit_ends_the_reading_of_a_pipe_after_the_context() {
    let sandbox = Sandbox::new();
    let mut child = sandbox.command(&["find", "-m1", "-A1", "a"]).spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    stdin.write_all(b"a\nab\nac\n").unwrap();
    let (sender, ended) = std::sync::mpsc::channel();
    std::thread::spawn(move || sender.send(child.wait_with_output().unwrap()));
    assert_eq!(ended.recv_timeout(PATIENCE).unwrap().stdout, b"a\nab\n");
}
