//! Runs the binary as a user would.

mod corpus;
mod grid;
mod lines;
mod resources;
mod strings;

use std::io::Write;
use std::path::Path;
use std::process::{Command, Output, Stdio};

/// A directory of files, in which the command runs.
struct Sandbox(tempfile::TempDir);

/// What a run printed, and its status.
#[derive(Debug)]
struct Run {
    status: i32,
    stdout: Vec<u8>,
    stderr: String,
}

impl Sandbox {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        let path = self.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
        self
    }

    fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path().join(name)).unwrap()
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_polyroll"));
        command.args(arguments).current_dir(self.path());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    fn run(&self, arguments: &[&str]) -> Run {
        self.pipe(arguments, b"")
    }

    /// Runs with `input` on standard input.
    fn pipe(&self, arguments: &[&str], input: &[u8]) -> Run {
        let mut child = self.command(arguments).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let output = std::thread::scope(|scope| {
            // The command need not read it all.
            scope.spawn(move || stdin.write_all(input).ok());
            child.wait_with_output().unwrap()
        });
        Run::new(output)
    }

    /// Runs a script in which `$0` is the binary.
    fn shell(&self, script: &str) -> Run {
        let mut bash = Command::new("bash");
        bash.args(["-c", script, env!("CARGO_BIN_EXE_polyroll")]).current_dir(self.path());
        Run::new(bash.output().unwrap())
    }
}

impl Run {
    fn new(output: Output) -> Self {
        let stderr = String::from_utf8(output.stderr).unwrap();
        Self { status: output.status.code().expect(&stderr), stdout: output.stdout, stderr }
    }

    /// The output of a run that must have succeeded.
    #[track_caller]
    fn text(&self) -> &str {
        assert_eq!(self.status, 0, "{}", self.stderr);
        str::from_utf8(&self.stdout).unwrap()
    }

    #[track_caller]
    fn json(&self) -> Vec<serde_json::Value> {
        self.text().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Checks for status 2 and a message with all of these words.
    #[track_caller]
    fn fails_with(&self, words: &[&str]) {
        assert_eq!(self.status, 2, "{self:?}");
        for word in words {
            assert!(self.stderr.contains(word), "no {word:?} in {:?}", self.stderr);
        }
    }
}

#[test]
fn completions_and_manual_pages_come_from_the_arguments() {
    let sandbox = Sandbox::new();
    assert!(sandbox.run(&["completions", "bash"]).text().contains("--threads"));
    sandbox.run(&["man", "man1"]).text();
    assert!(String::from_utf8(sandbox.read("man1/polyroll-repeats.1")).unwrap().contains("seed"));
}

#[test]
fn a_bad_thread_count_or_kernel_is_named() {
    let sandbox = Sandbox::new();
    sandbox.write("a", "text").run(&["hash", "a", "--threads", "0"]).fails_with(&["--threads"]);
    let output = sandbox.command(&["hash", "a"]).env("POLYROLL_KERNEL", "mmx").output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8(output.stderr).unwrap().contains("POLYROLL_KERNEL"));
}

#[test]
fn a_directory_that_gives_no_file_gets_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.write("bare/.hidden", "a\n").write("full/deep/a.txt", "a\n");
    for command in [&["hash"][..], &["find", "a"], &["uniq"]] {
        let stderr = |paths: &[&str]| sandbox.run(&[command, paths].concat()).stderr;
        assert!(stderr(&["full", "bare"]).starts_with("polyroll: warning: bare: no file"));
        assert!(stderr(&["full", "--glob", "*.rs"]).contains("full: no file matches --glob"));
        assert_eq!(stderr(&["full/", "./full/deep", "."]), "");
    }
}

#[test]
fn json_escapes_what_a_terminal_would_act_on() {
    let (sandbox, text) = (Sandbox::new(), "é\u{9b}\x7f…\u{202e}\u{2066}z");
    sandbox.write(text, text);
    for (command, key) in
        [(&["hash"][..], "path"), (&["find", text], "pattern"), (&["uniq"], "line")]
    {
        let run = sandbox.run(&[command, &["--json", text]].concat());
        assert!(run.text().contains(r#""é\u009b\u007f…\u202e\u2066z""#), "{}", run.text());
        assert_eq!(run.json()[0][key], text);
    }
}
