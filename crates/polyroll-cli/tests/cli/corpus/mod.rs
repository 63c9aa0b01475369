//! `repeats` and `dedup`.

mod clean;
mod datasets;
mod dedup;
mod faults;
mod removed;
mod repeats;

use std::io::Write;

fn jsonl(texts: &[&str]) -> String {
    texts.iter().map(|text| format!("{}\n", serde_json::json!({"text": text}))).collect()
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

impl crate::Sandbox {
    /// Runs a command line whose arguments hold no spaces.
    fn call(&self, line: &str) -> crate::Run {
        self.run(&line.split(' ').collect::<Vec<_>>())
    }

    /// The names in a directory, hidden ones too. One that is absent has none.
    fn names(&self, directory: &str) -> Vec<String> {
        let entries = std::fs::read_dir(self.path().join(directory)).into_iter().flatten();
        let mut names: Vec<_> =
            entries.map(|it| it.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }
}
