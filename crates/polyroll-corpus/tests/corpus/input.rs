use std::fs;
use std::io::{Read, Write};
use std::path::PathBuf;

use polyroll_corpus::Error;
use polyroll_corpus::input::{Encoding, Input, walk};

use crate::{gzip, zstd};

fn read(bytes: &[u8], label: &str) -> Result<Vec<u8>, Error> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    Input::new(file.path()).read_to_end(label.parse().unwrap())
}

#[test]
fn every_saved_form_gives_the_same_text() {
    let text = "é1\n😀".repeat(20_000);
    let bytes = text.as_bytes();
    let wide = |order: fn(u16) -> [u8; 2]| -> Vec<u8> {
        "\u{feff}".encode_utf16().chain(text.encode_utf16()).flat_map(order).collect()
    };
    let skippable = b"\x50*M\x18\x03\0\0\0abc".to_vec();
    let forms = [
        bytes.to_vec(),
        [b"\xef\xbb\xbf", bytes].concat(),
        wide(u16::to_le_bytes),
        gzip(&wide(u16::to_be_bytes)),
        [gzip(&bytes[..1]), gzip(b""), gzip(&bytes[1..]), vec![0; 100_000]].concat(),
        [zstd(&bytes[..1]), skippable.clone(), zstd(&bytes[1..])].concat(),
        [skippable.clone(), zstd(bytes), skippable].concat(),
    ];
    for (number, form) in forms.iter().enumerate() {
        assert!(read(form, "utf-8").unwrap() == bytes, "form {number}");
    }
    assert_eq!(read(b"caf\xe9", "latin-1").unwrap(), "café".as_bytes());
    assert_eq!(read(b"\xff\xfea", "none").unwrap(), b"\xff\xfea");
}

#[test]
fn text_that_starts_like_an_archive_is_text() {
    for text in [&b""[..], b"\x1f", b"\x1f\x8bhello", b"(\xb5/", b"P*M\x18 and so on", b"\xef\xbb"]
    {
        assert_eq!(read(text, "utf-8").unwrap(), text);
    }
}

#[test]
fn every_truncation_of_an_archive_is_an_error() {
    for archive in [gzip(b"one\ntwo\nthree"), zstd(b"one\ntwo\nthree")] {
        for len in 4..archive.len() {
            let error = read(&archive[..len], "utf-8").unwrap_err();
            assert!(error.path().is_some() && error.line().is_some(), "{error}");
        }
    }
}

#[test]
fn malformed_text_is_an_error_on_its_line() {
    let cases: [(&[u8], _); 3] = [
        (b"\xff\xfea\0\n\0\0\xd8b\0", "utf-8"),
        (b"\xff\xfea\0\n\0b", "utf-8"),
        (b"a\n\x81", "shift_jis"),
    ];
    for (bytes, label) in cases {
        let error = read(bytes, label).unwrap_err();
        assert_eq!(error.line(), Some(2));
        assert!(error.to_string().contains("--encoding"));
    }
}

#[test]
fn a_pipe_is_not_waited_for() {
    let (pipe, mut writer) = std::io::pipe().unwrap();
    writer.write_all(b"a").unwrap();
    let input = Input::new(format!("/dev/fd/{}", std::os::fd::AsRawFd::as_raw_fd(&pipe)));
    let mut reader = input.open(Encoding::default()).unwrap();
    assert!(reader.as_file().is_none());
    assert_eq!(reader.read(&mut [0; 16]).unwrap(), 1);
}

#[test]
fn directories_are_walked_once_in_byte_order_of_path() {
    let dir = tempfile::tempdir().unwrap();
    let root = dir.path();
    for name in ["a/b.txt", "a.txt", "a-b.md", "a0", ".hidden/c.txt", "a/.d"] {
        fs::create_dir_all(root.join(name).parent().unwrap()).unwrap();
        fs::write(root.join(name), name).unwrap();
    }
    fs::hard_link(root.join("a0"), root.join("z")).unwrap();
    std::os::unix::fs::symlink(root.join(".hidden/c.txt"), root.join("link")).unwrap();
    let names = |paths: &[PathBuf], globs: &[String]| -> Vec<String> {
        let inputs = walk(paths, globs).unwrap().into_iter().map(Result::unwrap);
        inputs.map(|input| input.path().strip_prefix(root).unwrap().display().to_string()).collect()
    };
    let twice = [root.into(), root.join("a.txt"), root.join("link")];
    assert_eq!(names(&twice, &[]), ["a-b.md", "a.txt", "a/b.txt", "a0", "link"]);
    assert_eq!(names(&twice[..1], &["*.txt".into()]), ["a.txt", "a/b.txt"]);
    assert_eq!(names(&twice[..1], &["a/*".into()]), ["a/b.txt"]);
    assert_eq!(names(&twice[..1], &["*.txt".into(), "!a".into()]), ["a.txt"]);
    assert!(walk(&[root.join("absent")], &[]).unwrap()[0].is_err());
    assert!(walk(&twice, &["[".into()]).is_err());
}
