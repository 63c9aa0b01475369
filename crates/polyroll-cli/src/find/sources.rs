//! The inputs of the commands that read lines.

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use polyroll_corpus::input::{Encoding, Input, walk};

use crate::terminal;

#[derive(clap::Args)]
pub(crate) struct Sources {
    /// In directories, read only what matches GLOB, or with !GLOB what does not; may be repeated
    #[arg(long = "glob", value_name = "GLOB")]
    globs: Vec<String>,
    /// Decode from LABEL, such as latin1; `none` reads raw bytes [default: by byte-order mark]
    #[arg(long, value_name = "LABEL")]
    encoding: Option<Encoding>,
}

impl Sources {
    pub(crate) fn encoding(&self) -> Encoding {
        self.encoding.unwrap_or_default()
    }

    /// The inputs to read, and whether any was left out with an error, which has been printed.
    pub(crate) fn inputs(&self, paths: &[PathBuf]) -> anyhow::Result<(Vec<Input>, bool)> {
        let identity = |file: fs::Metadata| file.is_file().then(|| (file.dev(), file.ino()));
        let of_stream = |stream: BorrowedFd| File::from(stream.try_clone_to_owned()?).metadata();
        let output = of_stream(io::stdout().as_fd()).ok().and_then(identity);
        // Reading what is being written might never end.
        let is_output = |input: &Input| {
            let metadata = || match input.is_stdin() {
                true => of_stream(io::stdin().as_fd()),
                false => input.path().metadata(),
            };
            output.is_some() && metadata().ok().and_then(identity) == output
        };
        let reached = walk(paths, &self.globs)?;
        let count = reached.len();
        let mut inputs = Vec::with_capacity(count);
        for input in reached {
            match input {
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
