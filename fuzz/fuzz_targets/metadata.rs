//! What describes a dataset: a Thrift struct survives being written again, and a card or a JSON
//! description is revised without a panic and keeps its prose.

#![no_main]

#[allow(dead_code, reason = "the writer's helpers are not fuzzed")]
#[path = "../../crates/polyroll-dataset/src/format/parquet/thrift.rs"]
mod thrift;

use std::fs;

use libfuzzer_sys::fuzz_target;
use polyroll_corpus::{Action, Cleaning, Options, Output, dedup};
use polyroll_fuzz::case::use_one_thread;
use thrift::Struct;

fuzz_target!(init: use_one_thread(), |bytes: &[u8]| check(bytes));

/// Values are decoded only on request, so each is asked for as every type.
fn descend(fields: &Struct) {
    for (&id, value) in &fields.0 {
        let _ = (value.as_signed(), value.as_bytes());
        value.as_struct().into_iter().chain(fields.structs(id)).for_each(|it| descend(&it));
    }
}

fn check(bytes: &[u8]) {
    if let Some((parsed, _)) = Struct::parse(&bytes.to_vec().into()) {
        let written = parsed.to_bytes();
        assert_eq!(Struct::parse(&written.clone().into()), Some((parsed.clone(), written.len())));
        descend(&parsed);
    }
    let Ok(text) = str::from_utf8(bytes) else { return };
    let directory = tempfile::tempdir().unwrap();
    let [set, out] = ["set", "out"].map(|name| directory.path().join(name));
    let card = format!("---\ndataset_info:\n{text}\n---\nprose\n");
    fs::create_dir(&set).unwrap();
    for (name, content) in
        [("README.md", &card[..]), ("dataset_info.json", text), ("a.jsonl", "{\"text\":\"\"}")]
    {
        fs::write(set.join(name), content).unwrap();
    }
    let (mut options, mut cleaning) = (Options::default(), Cleaning::default());
    (options.memory, cleaning.action) = (Some(1 << 20), Action::Annotate);
    dedup(&[set], None, &options, cleaning, Output::Directory { path: &out, force: false })
        .unwrap();
    assert!(fs::read_to_string(out.join("README.md")).unwrap().ends_with("\n---\nprose\n"));
    let is_json = |text: &str| serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok();
    assert!(is_json(&fs::read_to_string(out.join("dataset_info.json")).unwrap()) || !is_json(text));
}
