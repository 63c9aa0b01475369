//! `find` and `uniq`.

mod find;
mod uniq;

use std::io::{BufRead, BufReader, Write};
use std::sync::mpsc;
use std::time::Duration;

use fastrand::Rng;

use crate::Sandbox;

/// How long to wait for what should come at once, before failing instead of hanging.
const PATIENCE: Duration = Duration::from_secs(60);

/// `count` lines of up to `longest` of these letters.
fn random_lines(rng: &mut Rng, letters: &[&str], count: usize, longest: usize) -> String {
    let mut text = String::new();
    for _ in 0..count {
        (0..rng.usize(..=longest)).for_each(|_| text += letters[rng.usize(..letters.len())]);
        text.push('\n');
    }
    text
}

fn gzip(text: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// Sends each piece of input and waits for its line of output, with the pipe still open.
fn converse(arguments: &[&str], exchanges: &[(&str, &str)]) {
    let sandbox = Sandbox::new();
    let mut child = sandbox.command(arguments).spawn().unwrap();
    let (mut stdin, stdout) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
    let (sender, printed) = mpsc::channel();
    std::thread::spawn(move || BufReader::new(stdout).lines().try_for_each(|l| sender.send(l)));
    for (input, output) in exchanges {
        stdin.write_all(input.as_bytes()).unwrap();
        assert_eq!(printed.recv_timeout(PATIENCE).unwrap().unwrap(), *output);
    }
    drop(stdin);
    assert!(child.wait().unwrap().success());
}

#[test]
fn lines_are_printed_as_they_arrive() {
    converse(&["find", "-n", "b"], &[("a\nb\nc", "2:b"), ("b\n", "3:cb")]);
    converse(&["uniq"], &[("a\n", "a"), ("a\nb\n", "b")]);
}

#[test]
fn a_missing_or_broken_file_is_named_and_the_others_are_read() {
    let sandbox = Sandbox::new();
    sandbox.write("good", "a\n").write("cut.gz", &gzip("b\n".repeat(99))[..12]);
    for (command, output) in
        [(&["find", "a"][..], "good:a\n"), (&["uniq"], "a\n"), (&["uniq", "-u"], "a\n")]
    {
        for bad in ["missing", "cut.gz"] {
            let run = sandbox.run(&[command, &[bad, "good"]].concat());
            run.fails_with(&[bad]);
            assert_eq!(run.stdout, output.as_bytes());
        }
    }
}

#[test]
fn a_closed_pipe_ends_quietly_and_other_failures_to_write_do_not() {
    let sandbox = Sandbox::new();
    sandbox.write("text", (0..300_000).map(|n| format!("a{n}\n")).collect::<String>());
    for arguments in [&["find", "a", "text"][..], &["uniq", "text"], &["uniq", "-c", "text"]] {
        let mut child = sandbox.command(arguments).spawn().unwrap();
        drop(child.stdout.take());
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &b""[..]));

        if let Ok(full) = std::fs::File::options().write(true).open("/dev/full") {
            let output = sandbox.command(arguments).stdout(full).output().unwrap();
            assert_eq!(output.status.code(), Some(2));
            assert!(String::from_utf8(output.stderr).unwrap().contains("standard output"));
        }
    }
}

#[test]
fn the_output_file_is_not_read() {
    let sandbox = Sandbox::new();
    sandbox.write("dir/a", "x\n");
    let file = std::fs::File::create(sandbox.path().join("dir/out")).unwrap();
    let output = sandbox.command(&["find", "x", "dir"]).stdout(file).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8(output.stderr).unwrap().contains("dir/out: it is also the output"));
    assert_eq!(sandbox.read("dir/out"), b"dir/a:x\n");
}

#[test]
fn unmarked_utf16_and_lone_crs_get_one_warning() {
    let sandbox = Sandbox::new();
    let units = || "a шалаш\n".encode_utf16().cycle().take(400_000);
    sandbox.write("le", Vec::from_iter(units().flat_map(u16::to_le_bytes)));
    sandbox.write("be", gzip(Vec::from_iter(units().flat_map(u16::to_be_bytes))));
    sandbox
        .write("cr", "a\rb\r")
        .write("progress", "1%\r2%\na\n")
        .write("list", "a b\0cd\0e\0fg\0");
    sandbox.write("binary", b"a\0\0\0\x01\0\n\0").write("marked", utf16("a b\n"));
    for command in [&["find", "-c", "a"][..], &["uniq"], &["uniq", "-c"]] {
        let run = |arguments: &[&str]| sandbox.run(&[command, arguments].concat());
        for (name, advice) in
            [("le", "--encoding utf-16le"), ("be", "--encoding utf-16be"), ("cr", "CR")]
        {
            let (warned, raw) = (run(&[name]), run(&[name, "--encoding", "none"]));
            assert!(warned.stderr.starts_with(&format!("polyroll: warning: {name}: ")));
            assert!(warned.stderr.contains(advice) && warned.stderr.lines().count() == 1);
            assert_eq!((warned.status, warned.stdout, raw.stderr), (0, raw.stdout, "".into()));
        }
        assert_eq!(run(&["le", "--encoding", "utf-16le"]).stderr, "");
        assert_eq!(run(&["progress", "list", "binary", "marked"]).stderr, "");
    }
    assert!(sandbox.run(&["find", "-f", "le", "marked"]).stderr.contains("--encoding utf-16le"));
}
