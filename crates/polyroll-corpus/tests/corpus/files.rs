use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use polyroll_corpus::report::Detail;
use polyroll_corpus::{Cleaning, ErrorKind, Monitor, Options, Output, Stage, dedup, repeats};
use serde_json::json;

use crate::oracle::{self, Case};
use crate::{gzip, options, with_threads, zstd};

/// One of the ways to save a text.
#[derive(Clone, Copy)]
struct Form(u64);

impl Form {
    fn encode(self, text: &str) -> Vec<u8> {
        let marked = format!("\u{feff}{text}");
        match self.0 % 4 {
            0 => text.into(),
            1 => marked.into(),
            2 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            _ => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        }
    }

    fn write(self, path: &Path, text: &str) {
        let compress = [<[u8]>::to_vec, gzip, zstd][self.0 as usize / 4 % 3];
        fs::write(path, compress(&self.encode(text))).unwrap();
    }

    /// Reads only the first member of an archive, as some programs do.
    fn holds(self, path: &Path, text: &str) -> bool {
        let (raw, mut bytes) = (fs::read(path).unwrap(), Vec::new());
        match self.0 / 4 % 3 {
            0 => bytes = raw,
            1 => drop(flate2::read::GzDecoder::new(&raw[..]).read_to_end(&mut bytes).unwrap()),
            _ => drop(
                zstd::Decoder::new(&raw[..])
                    .unwrap()
                    .single_frame()
                    .read_to_end(&mut bytes)
                    .unwrap(),
            ),
        }
        bytes == self.encode(text)
    }
}

fn jsonl<'a>(records: impl Iterator<Item = (usize, &'a String)>) -> String {
    records.map(|(id, text)| format!("{}\r\n", json!({"id": id, "text": text}))).collect()
}

/// Saves the first `plain` documents as files and the rest as records, and checks both commands.
fn check(case: &Case, plain: usize, form: Form) {
    let dir = tempfile::tempdir().unwrap();
    let (root, out) = (dir.path().join("in"), dir.path().join("out"));
    fs::create_dir(&root).unwrap();
    for (number, text) in case.ours[..plain].iter().enumerate() {
        form.write(&root.join(format!("{number}.txt")), text);
    }
    form.write(&root.join("z.jsonl"), &jsonl(case.ours.iter().enumerate().skip(plain)));
    let against = case.theirs.as_ref().map(|theirs| {
        form.write(&dir.path().join("set.ndjson"), &jsonl(theirs.iter().enumerate()));
        [dir.path().join("set.ndjson")]
    });
    let against = against.as_ref().map(|paths| &paths[..]);

    let (paths, wanted, mut spans) = ([root], case.spans(), Vec::new());
    let found = repeats(&paths, against, &case.options).unwrap();
    let listed = found.for_each_span(|span| {
        let first = span.path.file_stem().unwrap().to_str().unwrap().parse().unwrap_or(plain);
        let (range, source) = (span.start as usize..span.end as usize, span.source);
        spans.push((first + span.record as usize, range, source.map(|it| it.record as usize)));
        Ok(())
    });
    assert!(listed.is_ok() && spans == wanted, "spans differ with {:?}", case.options);

    let mut detail = Detail::default();
    (detail.map_cells, detail.passages) = (usize::from(u8::MAX), 2);
    let report = found.report(detail).unwrap();
    assert_eq!(report.repeated.bytes, wanted.iter().map(|span| span.1.len() as u64).sum::<u64>());
    for file in &report.files {
        let mean = file.map.iter().sum::<f32>() / file.map.len() as f32;
        let share = file.repeated.bytes as f32 / file.input.bytes as f32;
        assert!((mean - share).abs() < 0.1, "{mean} and {share}");
    }
    for quote in report.passages.iter().flat_map(|it| &it.quotes).filter(|it| !it.against) {
        let first = quote.path.file_stem().unwrap().to_str().unwrap().parse().unwrap_or(plain);
        assert!(
            case.ours[first + quote.record as usize]
                .contains(&(quote.before.clone() + &quote.text))
        );
    }

    let output = Output::Directory { path: &out, force: false };
    let summary = dedup(&paths, against, &case.options, case.cleaning, output).unwrap();
    let left = oracle::clean(&case.ours, &wanted, case.cleaning);
    for (number, text) in left[..plain].iter().enumerate() {
        let path = out.join(format!("{number}.txt"));
        assert!(text.as_ref().map_or_else(|| !path.exists(), |text| form.holds(&path, text)));
    }
    let kept = left.iter().enumerate().skip(plain).filter_map(|(id, it)| Some((id, it.as_ref()?)));
    assert!(form.holds(&out.join("z.jsonl"), &jsonl(kept)));
    assert_eq!(summary.output().documents, left.iter().flatten().count() as u64);
    assert_eq!(
        summary.output().bytes,
        left.iter().flatten().map(|it| it.len() as u64).sum::<u64>()
    );
}

#[test]
fn small_files_in_every_form_agree_with_brute_force() {
    for seed in 0..144 {
        with_threads(1 + seed as usize % 2, || {
            check(&Case::random(seed, 7, 60), 3, Form(seed / 3))
        });
    }
}

#[test]
fn documents_longer_than_a_block_agree_with_brute_force() {
    for seed in 0..4 {
        let mut case = Case::random(seed, 3, 70_000);
        (case.options.fold.case, case.options.fold.space) = (seed % 2 == 0, seed % 3 == 0);
        (case.cleaning.action, case.cleaning.words) = (Default::default(), seed < 2);
        check(&case, 2, Form(seed * 5));
    }
}

/// Records of random letters, each of which ends with the start of the one half the file before.
fn large_file(path: &Path, form: Form) -> String {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut letters =
        |len| std::iter::repeat_with(|| rng.lowercase()).take(len).collect::<String>();
    let fresh: Vec<_> =
        (0..4000).map(|n| format!("<{}>", letters(if n == 7 { 5 << 20 } else { 2000 }))).collect();
    let copy = |n: usize| if n >= 2000 { &fresh[n - 2000][..200] } else { "" };
    let texts: Vec<_> = (0..4000).map(|n| fresh[n].clone() + copy(n)).collect();
    form.write(path, &jsonl(texts.iter().enumerate()));
    jsonl(fresh.iter().enumerate())
}

#[test]
fn a_file_of_many_chunks_keeps_its_order_on_any_threads_and_budget() {
    for (threads, memory, form) in
        [(1, None, Form(0)), (3, None, Form(4)), (2, Some(8 << 20), Form(0))]
    {
        let dir = tempfile::tempdir().unwrap();
        let (paths, out) = ([dir.path().join("a.jsonl")], dir.path().join("out"));
        let (wanted, mut options) = (large_file(&paths[0], form), options(100));
        options.memory = memory;
        let output = Output::Directory { path: &out, force: false };
        with_threads(threads, || dedup(&paths, None, &options, Cleaning::default(), output))
            .unwrap();
        assert!(form.holds(&out.join("a.jsonl"), &wanted));
    }
}

#[test]
fn of_several_broken_records_the_first_is_named() {
    let dir = tempfile::tempdir().unwrap();
    let sound = format!("{}\n", json!({"text": "a".repeat(1000)})).repeat(5000);
    fs::write(dir.path().join("a.jsonl"), format!("{sound}\n{{\n{sound}[]\n")).unwrap();
    fs::write(dir.path().join("b.jsonl"), "{").unwrap();
    let error = with_threads(4, || repeats(&[dir.path().into()], None, &options(100))).unwrap_err();
    assert_eq!((error.path(), error.line()), (Some(&*dir.path().join("a.jsonl")), Some(5002)));
}

/// Does something once, when the first file is being written.
struct Meddler(Mutex<Option<Box<dyn FnOnce() + Send>>>);

impl Monitor for Meddler {
    fn progress(&self, stage: Stage, _: u64, _: u64) {
        if let Some(meddle) = self.0.lock().unwrap().take_if(|_| stage == Stage::Writing) {
            meddle();
        }
    }
}

#[test]
fn an_input_that_changes_between_the_passes_is_an_error() {
    let record = |text: &str| format!("{}\n", json!({"text": text}));
    for name in ["b.jsonl", "b.txt"] {
        for changed in [record("wxyz1abcd"), record("a"), record("abcd1abcd").repeat(2), "{".into()]
        {
            let dir = tempfile::tempdir().unwrap();
            let paths: [PathBuf; 2] = ["a.txt", name].map(|name| dir.path().join(name));
            let (out, victim) = (dir.path().join("out"), paths[1].clone());
            fs::write(&paths[0], "first").unwrap();
            fs::write(&victim, record("abcd1abcd")).unwrap();
            let meddle = move || {
                let time = fs::metadata(&victim).unwrap().modified().unwrap();
                fs::write(&victim, changed).unwrap();
                fs::File::open(&victim).unwrap().set_modified(time).unwrap();
            };
            let mut options: Options = options(4);
            options.monitor = Some(Arc::new(Meddler(Mutex::new(Some(Box::new(meddle))))));
            let output = Output::Directory { path: &out, force: false };
            let error = dedup(&paths, None, &options, Cleaning::default(), output).unwrap_err();
            assert_eq!((error.kind(), error.path()), (ErrorKind::Io, Some(&*paths[1])), "{error}");
            assert_eq!(fs::read_dir(&out).unwrap().count(), 1);
        }
    }
}

#[test]
fn a_map_shows_which_part_of_a_file_repeats() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("a.jsonl");
    fs::write(
        &path,
        jsonl(["abcdefgh", "", "ijklmnab", "cdefghop"].map(String::from).iter().enumerate()),
    )
    .unwrap();
    let mut detail = Detail::default();
    detail.map_cells = 6;
    let report = repeats(&[path], None, &options(4)).unwrap().report(detail).unwrap();
    assert_eq!(report.files[0].map, [0.5, 1.0, 0.0, 0.0, 1.0, 0.5]);
    assert_eq!(report.lengths, [0, 0, 2]);
    let lines: Vec<_> = report.passages[0].quotes.iter().map(|quote| quote.line).collect();
    assert_eq!(lines, [1, 4]);
}

#[test]
fn no_paths_are_no_files_on_either_side() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "abcd1abcd").unwrap();
    let repeated = |paths: &[PathBuf], against| {
        let found = repeats(paths, against, &options(4)).unwrap();
        found.report(Detail::default()).unwrap().repeated.bytes
    };
    let paths = [file.path().into()];
    assert_eq!((repeated(&paths, None), repeated(&paths, Some(&[]))), (8, 0));
    assert_eq!(repeated(&[], None), 0);
}
