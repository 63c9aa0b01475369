use std::time::Duration;

use super::{gzip, jsonl};
use crate::Sandbox;

/// Random letters, of which the last quarter repeats the first. Returns them with what is to stay.
fn text(len: usize) -> (String, String) {
    let mut rng = fastrand::Rng::with_seed(1);
    let fresh = format!("<{}>", String::from_iter((0..len / 4 * 3).map(|_| rng.lowercase())));
    (fresh.clone() + &fresh[..len / 4], fresh)
}

#[test]
fn a_bad_record_is_named_by_file_and_line() {
    let cases = [
        ("{\"text\": \"cut short", "ends within"),
        ("{\"text\": \"a\"} x", "byte 15"),
        ("[\"text\"]", "an object"),
        ("{\"text\": 7}", "not a string"),
        ("{\"content\": \"a\"}", "\"content\""),
    ];
    for (line, cause) in cases {
        let sandbox = Sandbox::new();
        sandbox
            .write("in/a.txt", "sound")
            .write("in/b.jsonl", format!("{}\n{line}\n", jsonl(&["a"])));
        sandbox.call("dedup in -o out").fails_with(&["in/b.jsonl: line 3", cause]);
        assert!(sandbox.names("out").is_empty());
    }
}

#[test]
fn a_truncated_archive_is_named_by_file_and_line() {
    let (sandbox, archive) = (Sandbox::new(), gzip(jsonl(&["a", "b"])));
    sandbox.write("a.jsonl.gz", &archive[..archive.len() - 1]);
    sandbox.call("dedup a.jsonl.gz -o out").fails_with(&["a.jsonl.gz: line 3", "truncated"]);
    assert!(sandbox.names("out").is_empty());
}

#[test]
fn an_endless_record_is_refused_within_a_memory_cap() {
    let script = r#"ulimit -d 393216; "$0" repeats --json --format jsonl --threads 2 < /dev/zero"#;
    Sandbox::new().shell(script).fails_with(&["standard input: line 1", "limit of 256 MiB"]);
}

#[test]
fn a_full_disk_leaves_no_partial_file() {
    let (sandbox, (text, left)) = (Sandbox::new(), text(1 << 20));
    sandbox.write("a.txt", &text).write("out/a.txt", "earlier").write("temp/keep", "");
    let full = |arguments| sandbox.shell(&format!(r#"ulimit -f 100; "$0" {arguments}"#));
    full("dedup a.txt -o out --force").fails_with(&["out/a.txt"]);
    full("dedup -o - --temp-dir temp < a.txt").fails_with(&["temp:", "--temp-dir"]);
    full("repeats a.txt --memory 1M --temp-dir temp").fails_with(&["temp:", "--temp-dir"]);
    assert_eq!([sandbox.names("out"), sandbox.names("temp")], [["a.txt"], ["keep"]]);
    assert_eq!(sandbox.read("out/a.txt"), b"earlier");
    sandbox.call("dedup a.txt -o out --force").text();
    assert!(sandbox.read("out/a.txt") == left.as_bytes());
}

#[test]
#[cfg(target_os = "linux")]
fn a_failed_write_is_an_error_and_a_closed_pipe_is_not() {
    let sandbox = Sandbox::new();
    sandbox.write("a.jsonl", jsonl(&["abcd and more"; 50_000]));
    for arguments in ["repeats a.jsonl -l 4 --json", "dedup a.jsonl -l 4 -o -"] {
        sandbox.shell(&format!(r#""$0" {arguments} > /dev/full"#)).fails_with(&["No space"]);
        let run = sandbox.shell(&format!(r#"set -o pipefail; "$0" {arguments} | head -c 1"#));
        assert_eq!((run.text(), &run.stderr[..]), ("{", ""));
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_signal_leaves_nothing_behind() {
    let (sandbox, (text, left)) = (Sandbox::new(), text(8 << 20));
    let archive = gzip(&text);
    sandbox.write("a.txt.gz", &archive).write("temp/keep", "");
    let arguments = "dedup a.txt.gz -o out --force --threads 1 --memory 4M --temp-dir temp";
    for (signal, busy_in) in [("INT", "out"), ("KILL", "out"), ("KILL", "temp")] {
        let mut child = sandbox.command(&Vec::from_iter(arguments.split(' '))).spawn().unwrap();
        let directory = sandbox.path().canonicalize().unwrap().join(busy_in);
        let descriptors = format!("/proc/{}/fd", child.id());
        let is_busy = || {
            let mut open = std::fs::read_dir(&descriptors).into_iter().flatten().flatten();
            open.any(|fd| fd.path().read_link().is_ok_and(|path| path.starts_with(&directory)))
        };
        while !is_busy() {
            assert!(child.try_wait().unwrap().is_none(), "it opened no file in {busy_in}");
            std::thread::sleep(Duration::from_micros(200));
        }
        sandbox.shell(&format!("kill -{signal} {}", child.id())).text();
        child.wait().unwrap();
        // On a busy machine the signal can come late, and then the output must be whole.
        if !sandbox.names("out").is_empty() {
            assert!(sandbox.shell("gzip -dc out/a.txt.gz && rm out/a.txt.gz").text() == left);
        }
        assert!(sandbox.names("out").is_empty(), "{signal}");
        assert_eq!(sandbox.names("temp"), ["keep"]);
    }
    assert!(sandbox.read("a.txt.gz") == archive);
    sandbox.call(arguments).text();
    assert!(sandbox.shell("gzip -dc out/a.txt.gz").text() == left);
}

#[test]
fn standard_output_may_not_be_an_input() {
    let sandbox = Sandbox::new();
    sandbox.write("a", "abcd1abcd").write("b", "abcd");
    for line in ["a -o - >> a", "a -o - 1<> a", "-o - < a >> a", "b --against a -o - >> a"] {
        sandbox.shell(&format!("$0 dedup -l 4 {line}")).fails_with(&["also the output"]);
        assert_eq!(sandbox.read("a"), b"abcd1abcd");
    }
}
