//! Where the files of a row of steps are written, on one machine and in rounds.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use polyroll_dataset::decisions::Decisions;
use polyroll_dataset::io::Rereading;
use polyroll_dataset::runtime::Error;
use polyroll_dataset::{Output, Rewriter, Scanned, Settings};

use super::cluster_tests::Here;
use super::row::Row;
use crate::cluster::{Driver, Run, Task};
use crate::options::Options;
use crate::steps::copies::CopyStep;
use crate::steps::{Action, Records, Step};

/// Drops copies, and has each directory written under its name.
struct NamingStep(CopyStep);

impl Step for NamingStep {
    fn prepare(&self, settings: &mut Settings, has_other_side: bool) -> Result<(), Error> {
        settings.names_directories = true;
        self.0.prepare(settings, has_other_side)
    }

    fn decide<'a>(&self, records: Records<'_, 'a>) -> Result<(Scanned<'a>, Decisions), Error> {
        self.0.decide(records)
    }

    fn drive(&self, driver: &mut Driver) -> Result<(), Error> {
        self.0.drive(driver)
    }

    fn perform(&self, task: &mut Task) -> Option<Result<Vec<u8>, Error>> {
        self.0.perform(task)
    }
}

/// By path, the text of each file.
type Tree = BTreeMap<String, String>;

fn tree<const N: usize>(files: [(&str, &str); N]) -> Tree {
    files.map(|(name, text)| (name.into(), text.into())).into()
}

fn read_tree(root: &Path) -> Tree {
    let mut files = Tree::new();
    for entry in fs::read_dir(root).into_iter().flatten().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        if entry.path().is_dir() {
            let below = read_tree(&entry.path()).into_iter();
            files.extend(below.map(|(path, text)| (format!("{name}/{path}"), text)));
        } else {
            files.insert(name, fs::read_to_string(entry.path()).unwrap());
        }
    }
    files
}

fn directory_with(files: Tree) -> tempfile::TempDir {
    let root = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = root.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    root
}

/// Returns the outputs of these paths under `root`.
fn written(root: &Path, paths: &[&str]) -> Result<Tree, String> {
    written_and_removed(root, paths).map(|[written, _]| written)
}

/// Returns the outputs and the removed records, which must be the same in rounds whose tasks run twice.
fn written_and_removed(root: &Path, paths: &[&str]) -> Result<[Tree; 2], String> {
    let paths: Vec<PathBuf> = paths.iter().map(|it| root.join(it)).collect();
    let [here, in_rounds] = [false, true].map(|is_in_rounds| {
        let target = tempfile::tempdir().unwrap();
        let [path, removed] = &["out", "gone"].map(|it| target.path().join(it));
        let options =
            Options { removed: Some(removed.clone()), skip_broken: true, ..Options::default() };
        let row = || {
            let step = NamingStep(options.copies(&Default::default(), Some(Action::Drop)));
            Row::of(&options, step, Rereading::ToRewrite)
        };
        if is_in_rounds {
            let (output, groups) = (Some(path.as_path()), Some(4));
            let run = Run { paths: &paths, against: None, output, force: false, groups, slots: 1 };
            let mut cluster =
                Here::new(|round, it, inputs| row().perform("write", round, it, inputs));
            let mut driver = row().driver(run, &mut cluster)?;
            row().drive(&mut driver).and_then(|()| driver.write("write"))?;
        } else {
            let output = Output::Directory { path, force: false };
            let (scanned, decisions) = row().decide(&row().open(&paths, None, Some(&output))?)?;
            Rewriter::new(&scanned, &decisions)?.write(output)?;
        }
        Ok::<_, Error>([read_tree(path), read_tree(removed)])
    });
    assert_eq!(here.as_ref().ok(), in_rounds.as_ref().ok());
    here.map_err(|error| error.to_string())
}

const RAIN: &str = "{\"text\": \"rain\"}\n";
const SNOW: &str = "{\"text\": \"snow\"}\n";

#[test]
fn several_directories_go_under_their_last_names_and_the_earlier_has_priority() {
    let both = [RAIN, SNOW].concat();
    let root = directory_with(tree([
        ("a/0.jsonl", &both),
        ("a/README.md", "Of a"),
        ("x/z/deep/0.jsonl", SNOW),
        ("x/z/README.md", "Of z"),
        ("alone.txt", "hail"),
    ]));
    symlink("x/z", root.path().join("link")).unwrap();
    for (spelling, name) in
        [("x/z", "z"), ("x/z/", "z"), ("x/z/.", "z"), ("x/z/deep/..", "z"), ("link/", "link")]
    {
        let wanted = tree([
            ("a/0.jsonl", RAIN),
            ("a/README.md", "Of a"),
            (&format!("{name}/deep/0.jsonl"), SNOW),
            (&format!("{name}/README.md"), "Of z"),
            ("alone.txt", "hail"),
        ]);
        assert_eq!(written(root.path(), &[spelling, "alone.txt", "a"]), Ok(wanted));
    }
    let wanted = tree([("0.jsonl", &both), ("README.md", "Of a"), ("alone.txt", "hail")]);
    assert_eq!(written(root.path(), &["a", "alone.txt", "x/../a"]), Ok(wanted));
}

#[test]
fn directories_with_one_last_name_are_refused_only_if_their_files_clash() {
    let files = [("a/set/0.jsonl", RAIN), ("b/set/1.jsonl", SNOW), ("c/set/0.jsonl", SNOW)];
    let root = directory_with(tree(files));
    let wanted = tree([("set/0.jsonl", RAIN), ("set/1.jsonl", SNOW)]);
    assert_eq!(written(root.path(), &["a/set", "b/set"]), Ok(wanted));
    let error = written(root.path(), &["a/set", "c/set"]).unwrap_err();
    for part in ["a/set/0.jsonl", "c/set/0.jsonl", "its last name"] {
        assert!(error.contains(part), "{error}");
    }
}

#[test]
fn removed_records_go_under_the_names_of_their_outputs() {
    // The large file is read in slices, and written by one task.
    let line = |id: usize| format!("{{\"id\": {id}, \"text\": \"w{}\"}}\n", id % 2000);
    let lines = |ids: std::ops::Range<usize>| String::from_iter(ids.map(line));
    let root = directory_with(tree([
        ("a/large.jsonl", &[&lines(0..4000), "{broken\n", &lines(4000..5000)].concat()),
        ("a/README.md", "Of a"),
        ("b/0.jsonl", RAIN),
        ("b/1.txt", "Rain!"),
    ]));
    let written =
        tree([("a/large.jsonl", &lines(0..2000)), ("a/README.md", "Of a"), ("b/0.jsonl", RAIN)]);
    let removed = tree([
        ("a/large.jsonl", &[&lines(2000..4000), "{broken\n", &lines(4000..5000)].concat()),
        ("b/1.txt", "Rain!"),
    ]);
    assert_eq!(written_and_removed(root.path(), &["a", "b"]), Ok([written, removed]));
}
