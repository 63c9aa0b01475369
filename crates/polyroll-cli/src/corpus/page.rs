//! A report as one web page, with no script and nothing to fetch.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use askama::Template;

use super::dataset::Dataset;
use super::figures::name;
use crate::terminal::Escaped;

/// How every page begins.
const SIGNATURE: &[u8] = b"<!doctype html>\n<!-- polyroll ";

/// A place to which the page may be written.
pub(super) struct Page {
    pub(super) path: PathBuf,
    /// The device and the inode of what was there before the job.
    old: Option<(u64, u64)>,
}

fn identity(path: &Path) -> Option<(u64, u64)> {
    fs::metadata(path).ok().map(|it| (it.dev(), it.ino()))
}

impl Page {
    /// Fails now, before a long search, if the page has nowhere to go or would replace an input.
    /// It has no place in the job's `catalog` either.
    pub(super) fn prepare(
        path: PathBuf,
        dataset: &Dataset,
        catalog: Option<&Path>,
    ) -> Result<Self> {
        polyroll_corpus::input::refuse_url(&path)?;
        let page = Self { old: identity(&path), path };
        let name = page.path.display();
        ensure!(page.path != Path::new("-"), "--html takes the name of a file");
        let parent = std::path::absolute(&page.path).ok().and_then(|it| identity(it.parent()?));
        let is_in_catalog = parent.is_some() && parent == catalog.and_then(identity);
        ensure!(!is_in_catalog, "--html {name}: a catalog's directory is to hold nothing else");
        let Ok(old) = fs::metadata(&page.path) else {
            return page.draft().with_context(|| format!("--html {name}")).map(drop).and(Ok(page));
        };
        ensure!(!old.is_dir(), "--html {name}: this is a directory");
        let same = |path: &Path| {
            let path = if path == Path::new("-") { Path::new("/dev/stdin") } else { path };
            identity(path) == page.old
        };
        if old.is_file() {
            // An earlier page within a directory is passed over, and then replaced.
            let mut is_input = dataset.paths.iter().chain(&dataset.against).any(|path| same(path));
            if !page.is_ours() {
                is_input |= dataset.reached()?.iter().any(|input| same(input.path()));
            }
            ensure!(!is_input, "--html {name}: the page would overwrite an input");
        }
        Ok(page)
    }

    fn is_ours(&self) -> bool {
        let mut start = [0; SIGNATURE.len()];
        File::open(&self.path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && start == SIGNATURE
    }

    fn draft(&self) -> std::io::Result<tempfile::NamedTempFile> {
        let directory = self.path.parent().unwrap_or(Path::new("."));
        // Unlike `tempfile_in`, this keeps the draft's name out of an error.
        tempfile::Builder::new().make_in(directory, |path| File::create_new(path))
    }

    pub(super) fn write(&self, view: &impl Template) -> Result<()> {
        let (html, now) = (view.render()?, identity(&self.path));
        ensure!(
            now.is_none() || now == self.old || self.is_ours(),
            "--html {}: the page would overwrite an output, so it is not written",
            self.path.display()
        );
        let write = || {
            // A device, a pipe or a link must stay what it is.
            if fs::symlink_metadata(&self.path).is_ok_and(|old| !old.is_file()) {
                return fs::write(&self.path, &html);
            }
            let mut draft = self.draft()?;
            draft.as_file_mut().write_all(html.as_bytes())?;
            polyroll_corpus::input::sync(draft.as_file())?;
            Ok(draft.persist(&self.path).map(drop)?)
        };
        write().with_context(|| format!("--html {}", self.path.display()))
    }
}

/// Names the inputs of a job.
pub(super) fn inputs(dataset: &Dataset) -> String {
    let list = |paths: &[PathBuf]| {
        let mut names: Vec<_> = paths.iter().take(3).map(|path| name(path)).collect();
        names.extend((paths.len() > 3).then(|| format!("and {} more", paths.len() - 3)));
        names.join(", ")
    };
    let mut inputs = list(&dataset.paths);
    if !dataset.against.is_empty() {
        inputs = format!("{inputs} against {}", list(&dataset.against));
    }
    inputs
}

pub(super) fn percent(part: u64, whole: u64) -> String {
    format!("{:.2}", 100.0 * part as f64 / whole.max(1) as f64)
}

/// Keeps lines and tabs, and spells out the other control characters.
pub(super) fn visible(text: &str) -> String {
    let line = |line: &str| {
        line.split('\t').map(|it| Escaped(it).to_string()).collect::<Vec<_>>().join("\t")
    };
    text.replace("\r\n", "\n").split('\n').map(line).collect::<Vec<_>>().join("\n")
}

/// Returns the greatest count of a plot's labelled bins.
pub(super) fn tallest(bins: &[(String, u64)]) -> u64 {
    bins.iter().map(|bin| bin.1).max().unwrap_or(0)
}
