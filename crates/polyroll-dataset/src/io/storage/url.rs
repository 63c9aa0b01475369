//! Paths of the form `s3://bucket/key`. They travel as any other path does, and are told apart here.

use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use super::Identity;
use crate::runtime::Error;

/// An object, or the directory of all whose keys start with its key and a slash.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Url {
    pub(super) bucket: String,
    /// Without a slash at its end. It is empty for the whole bucket.
    pub(super) key: String,
}

/// Returns the scheme of a URL, and what follows its slashes.
fn split(path: &Path) -> Option<(&[u8], &[u8])> {
    let bytes = path.as_os_str().as_encoded_bytes();
    let len = bytes.iter().position(|it| !it.is_ascii_alphanumeric() && !b"+.-".contains(it))?;
    let (scheme, rest) = (&bytes[..len], bytes[len..].strip_prefix(b":/")?);
    if !scheme.first()?.is_ascii_alphabetic() {
        return None;
    }
    // Python's `Path` makes one slash of the two, so only a directory of that name tells them apart.
    let is_local = || path.iter().next().is_some_and(|first| Path::new(first).exists());
    rest.strip_prefix(b"/").or_else(|| (!is_local()).then_some(rest)).map(|rest| (scheme, rest))
}

impl Url {
    pub(super) fn of(path: &Path) -> Option<Self> {
        let (_, rest) = split(path).filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"s3"))?;
        let rest = String::from_utf8_lossy(rest);
        let (bucket, key) = rest.split_once('/').unwrap_or((&rest, ""));
        Some(Self { bucket: bucket.into(), key: key.trim_end_matches('/').into() })
    }

    pub(super) fn path(&self) -> PathBuf {
        let slash = if self.key.is_empty() { "" } else { "/" };
        format!("s3://{}{slash}{}", self.bucket, self.key).into()
    }

    /// No file on a disk has it, and another URL only by a chance of 2^-128.
    pub(super) fn identity(&self) -> Identity {
        static HASHERS: LazyLock<[RandomState; 2]> = LazyLock::new(Default::default);
        let [a, b] = HASHERS.each_ref().map(|it| it.hash_one((&self.bucket, &self.key)));
        Identity(a, b)
    }
}

/// Returns whether a path is one in a bucket.
pub fn is_in_bucket(path: &Path) -> bool {
    Url::of(path).is_some()
}

/// Returns a path that means the same in any working directory.
pub fn absolute(path: &Path) -> Result<PathBuf, Error> {
    let on_disk = || std::path::absolute(path).map_err(|error| Error::io(path, error));
    Url::of(path).map_or_else(on_disk, |url| Ok(url.path()))
}

/// Returns the one path of something that exists, without links and without `..`.
pub fn canonical(path: &Path) -> std::io::Result<PathBuf> {
    Url::of(path).map_or_else(|| path.canonicalize(), |url| Ok(url.path()))
}

/// Fails if a path is a URL, which would be taken for a local directory such as `s3:`.
pub fn refuse_url(path: &Path) -> Result<(), Error> {
    let error = if is_in_bucket(path) {
        Error::usage("URLs are not supported here").advise("name a place on a disk")
    } else if split(path).is_some() {
        Error::usage("URLs are not supported, but for s3://")
            .advise("copy the files to a disk, or mount their store")
    } else {
        return Ok(());
    };
    Err(error.in_file(path))
}

/// Fails if a path is a URL that this build cannot reach.
pub(crate) fn check_url(path: &Path) -> Result<(), Error> {
    let Some(Url { bucket, .. }) = Url::of(path) else { return refuse_url(path) };
    let is_plain = |it: char| it.is_ascii_alphanumeric() || ".-_".contains(it);
    let error = if !cfg!(feature = "s3") {
        Error::usage("this build was made without the feature `s3`, and so reaches no such URL")
            .advise("add `--features s3` to `cargo install`, or use the Python package's command")
    } else if !bucket.starts_with(char::is_alphanumeric) || !bucket.chars().all(is_plain) {
        // What is wrong with it may be a secret key before an `@`, so it is not repeated.
        return Err(Error::usage("a URL names no bucket: write s3://bucket/prefix"));
    } else if path.to_str().is_none() {
        Error::usage("a key in a bucket must be UTF-8")
    } else {
        return Ok(());
    };
    Err(error.in_file(path))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_has_one_spelling_whatever_its_slashes() {
        let spelt = |text: &str| Url::of(text.as_ref()).map(|it| it.path().into_os_string());
        for text in ["s3://b/a b+%20/c", "s3:/b/a b+%20/c", "S3://b/a b+%20/c/"] {
            assert_eq!(spelt(text).unwrap(), "s3://b/a b+%20/c");
        }
        assert_eq!(spelt("s3://b/").unwrap(), "s3://b");
        for text in ["./s3://b", "s3:b", "gs://b", "s3", "/s3://b", ""] {
            assert_eq!(spelt(text), None, "{text}");
        }
    }
}
