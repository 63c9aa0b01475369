//! The inputs of a command: which they are, and what messages call them.

use std::collections::HashSet;
use std::fmt::Display;
use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use polyroll_corpus::Error;
use polyroll_corpus::input::{self, Encoding, Input};

use crate::terminal;

/// What messages call an input.
pub(crate) fn name(input: &Input) -> String {
    if input.is_stdin() { "standard input".into() } else { input.path().display().to_string() }
}

pub(crate) fn warn_about(input: &Input, message: impl Display) {
    terminal::warn(format_args!("{}: {message}", name(input)));
}

/// Lists the inputs under `paths`, and warns of each directory that gives none.
pub(crate) fn walk(
    paths: &[PathBuf],
    globs: &[String],
) -> Result<Vec<Result<Input, Error>>, Error> {
    let reached = input::walk(paths, globs)?;
    let mut with_files = HashSet::new();
    for input in reached.iter().flatten() {
        input.path().ancestors().skip(1).all(|directory| with_files.insert(directory));
    }
    for path in paths.iter().filter(|path| !with_files.contains(path.as_path()) && path.is_dir()) {
        // Its files may have been reached before, by other names.
        if input::walk(std::slice::from_ref(path), globs)?.is_empty() {
            let cause = match globs {
                [] => "no file to read; hidden entries and symbolic links are skipped",
                _ => "no file matches --glob",
            };
            warn_about(&Input::new(path), cause);
        }
    }
    Ok(reached)
}

/// Returns a test of whether an input is the very file that standard output writes to.
pub(crate) fn is_output() -> impl Fn(&Input) -> bool {
    let identity = |file: fs::Metadata| file.is_file().then(|| (file.dev(), file.ino()));
    let of_stream = |stream: BorrowedFd| File::from(stream.try_clone_to_owned()?).metadata();
    let output = of_stream(io::stdout().as_fd()).ok().and_then(identity);
    move |input| {
        let metadata = || match input.is_stdin() {
            true => of_stream(io::stdin().as_fd()),
            false => input.path().metadata(),
        };
        output.is_some() && metadata().ok().and_then(identity) == output
    }
}

// The options of the commands that read lines.
#[derive(clap::Args)]
pub(crate) struct InputArgs {
    /// In directories, read only what matches GLOB, or with !GLOB what does not; may be repeated
    #[arg(long = "glob", value_name = "GLOB")]
    globs: Vec<String>,
    /// Decode from LABEL, such as latin1; `none` reads raw bytes [default: by byte-order mark]
    #[arg(long, value_name = "LABEL")]
    encoding: Option<Encoding>,
}

impl InputArgs {
    pub(crate) fn encoding(&self) -> Encoding {
        self.encoding.unwrap_or_default()
    }

    /// The inputs to read, and whether any was left out with an error, which has been printed.
    pub(crate) fn inputs(&self, paths: &[PathBuf]) -> anyhow::Result<(Vec<Input>, bool)> {
        let is_output = is_output();
        let reached = walk(paths, &self.globs)?;
        let count = reached.len();
        let mut inputs = Vec::with_capacity(count);
        for input in reached {
            match input {
                // Reading what is being written might never end.
                Ok(input) if is_output(&input) => {
                    terminal::error(format_args!(
                        "{}: it is also the output",
                        input.path().display()
                    ));
                }
                Ok(input) => inputs.push(input),
                Err(error) => terminal::error(error),
            }
        }
        let failed = inputs.len() < count;
        Ok((inputs, failed))
    }
}
