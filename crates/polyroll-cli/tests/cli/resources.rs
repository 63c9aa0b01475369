//! Too little memory, a full disk, and too many threads.

use std::fs::File;

use crate::{Run, Sandbox};

#[test]
#[cfg(target_os = "linux")]
fn work_that_does_not_fit_in_memory_is_an_error_and_smaller_work_is_done() {
    let sandbox = Sandbox::new();
    let within_40_mb =
        |line: &str| sandbox.shell(&format!(r#"ulimit -d 40000; exec "$0" --threads 1 {line}"#));
    let grey =
        |side: usize| [format!("P5 {side} {side} 255\n").into(), vec![7; side * side]].concat();
    let numbers = |count| (0..count).map(|n| format!("{n:09}\n")).collect::<String>();
    sandbox.write("large.pgm", grey(3500)).write("small.pgm", grey(500));
    sandbox.write("large.txt", numbers(1_000_000)).write("small.txt", numbers(20_000));
    sandbox.write("colour", b"P6 1 1 255\n\x07\x07\x07").write("line", "000000001\n");
    for line in [
        "grid symmetric SIZE.pgm --count",
        "grid repeated SIZE.pgm",
        "grid find colour SIZE.pgm",
        "grid find SIZE.pgm SIZE.pgm --mark out.png",
        "grid repeated SIZE.txt",
        "grid repeated SIZE.txt --cells fields",
        "string z SIZE.txt",
        "string palindromes SIZE.txt",
        "string rotations --all SIZE.txt",
        "string suffixes SIZE.txt",
        "string distinct SIZE.txt",
        "string common SIZE.txt line",
        "find -f SIZE.txt line",
        "find -i --json -f SIZE.txt line",
    ] {
        let named = if line.contains("--mark") { "out.png" } else { "large." };
        within_40_mb(&line.replace("SIZE", "large")).fails_with(&[named, "memory"]);
        within_40_mb(&line.replace("SIZE", "small")).text();
    }
}

#[test]
#[cfg(target_os = "linux")]
fn threads_do_not_use_up_a_memory_limit() {
    let sandbox = Sandbox::new();
    sandbox.write("a", "abcd1abcd");
    for limit in ["-d 30000", "-v 250000"] {
        let script = format!(r#"ulimit {limit}; exec "$0" dedup a -o - -l 4 --threads 16"#);
        assert_eq!(sandbox.shell(&script).stdout, b"abcd1", "{limit}");
    }
}

#[test]
fn a_full_disk_is_blamed_on_standard_output() {
    let sandbox = Sandbox::new();
    sandbox.write("a", "abab\n");
    for line in [
        "hash a",
        "string z a",
        "grid repeated a",
        "audit --base 3 --modulus 7",
        "completions bash",
        "repeats a",
        "find a a",
    ] {
        let Ok(full) = File::options().write(true).open("/dev/full") else { return };
        let mut command = sandbox.command(&Vec::from_iter(line.split(' ')));
        let run = Run::new(command.stdout(full).output().unwrap());
        assert_eq!((run.status, run.stderr.matches("standard output").count()), (2, 1), "{run:?}");
    }
}

#[test]
fn any_positive_number_of_threads_is_accepted() {
    for count in ["100000", "99999999999999999999999"] {
        assert_eq!(Sandbox::new().pipe(&["uniq", "--threads", count], b"a\na\n").text(), "a\n");
    }
}
