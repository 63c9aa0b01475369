//! The library's behaviour on files and on documents in memory.

mod documents;
mod files;
mod input;
mod oracle;
mod records;
mod words;

use std::io::Write;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

fn options(min_len: usize) -> polyroll_corpus::Options {
    let mut options = polyroll_corpus::Options::default();
    options.min_len = min_len;
    options
}

fn with_threads<T: Send>(count: usize, work: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(count).build().unwrap().install(work)
}
