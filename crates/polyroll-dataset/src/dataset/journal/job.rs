//! What a journal was begun for: its version, the options and the state of each input.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::folder::damaged;
use crate::dataset::Dataset;
use crate::io::ListedFile;
use crate::io::storage::Stamp;
use crate::runtime::{Error, Flag, Message, Side, message};

const VERSION: u64 = 1;

/// All that decides a job's outputs, besides its inputs.
#[derive(Clone, Default)]
pub struct Choices {
    pub command: String,
    /// Each option that the command has, with its value unless it is off. So one that a later release
    /// adds, and that is off by default, leaves older journals valid.
    pub options: Vec<(Flag, Option<String>)>,
    /// The id of each batch that its catalog has.
    pub batches: Vec<u64>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Job {
    version: u64,
    pub(super) id: String,
    command: String,
    options: BTreeMap<String, String>,
    pub(super) batches: Vec<u64>,
    inputs: Vec<InputState>,
}

#[derive(PartialEq, Serialize, Deserialize)]
struct InputState {
    /// As it was reached, since logs and annotations give it so.
    path: String,
    /// Of its output. A file of the other side has none.
    name: Option<String>,
    #[serde(flatten)]
    stamp: Stamp,
}

/// Returns a path as text that no other path gives.
pub fn spelt(path: &Path) -> String {
    let escaped = || format!("\0{}", path.as_os_str().as_encoded_bytes().escape_ascii());
    path.to_str().map_or_else(escaped, Into::into)
}

/// Returns the error for a job that is not the one for which a journal was begun.
pub fn differs(difference: impl Into<Message>) -> Error {
    let advice =
        message![". Run the same command on the same files, or start anew with ", Flag::Force];
    Error::usage(message!["the run cannot be resumed, since ", difference, advice])
}

impl Job {
    pub(super) fn of(dataset: &Dataset, choices: &Choices, id: String) -> Result<Self, Error> {
        let state = |entry: &ListedFile, is_written: bool| {
            let (path, cause) = (entry.input.path(), " needs files that can be read again");
            let version = entry.version();
            let version =
                version.ok_or_else(|| Error::usage(message![Flag::Resume, cause]).in_file(path))?;
            let name = is_written.then(|| spelt(&entry.output_name()));
            Ok(InputState { path: spelt(path), name, stamp: version.stamp })
        };
        let searched = dataset.outputs(0..dataset.files.len()).map(|file| {
            state(dataset.files[file].entry.outermost(), dataset.side(file) == Side::Ours)
        });
        let extras = dataset.extras.iter().map(|extra| state(&extra.file.entry, true));
        let options =
            choices.options.iter().filter_map(|(flag, it)| Some((flag.name().into(), it.clone()?)));
        Ok(Self {
            version: VERSION,
            id,
            command: choices.command.clone(),
            options: options.collect(),
            batches: choices.batches.clone(),
            inputs: searched.chain(extras).collect::<Result<_, Error>>()?,
        })
    }

    /// Takes the bytes of the file at `path`.
    pub(super) fn parse(bytes: &[u8], path: &Path) -> Result<Self, Error> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        let Versioned { version } =
            serde_json::from_slice(bytes).map_err(|it| damaged(path, it))?;
        if version != VERSION {
            let cause =
                format!("the journal has version {version}, and this release reads {VERSION}");
            let advice = message!["use a later release, or start anew with ", Flag::Force];
            return Err(Error::data(cause).advise(advice).in_file(path));
        }
        let job: Self = serde_json::from_slice(bytes).map_err(|error| damaged(path, error))?;
        let is_sound = !job.id.is_empty() && job.id.bytes().all(|it| it.is_ascii_hexdigit());
        if is_sound { Ok(job) } else { Err(damaged(path, "its id is no number")) }
    }

    /// Says how `now`, which was made of these `choices`, is another job than this one.
    pub(super) fn difference(&self, now: &Self, choices: &Choices) -> Option<Message> {
        if self.command != now.command {
            return Some(
                format!("it was one of {}, and not of {}", self.command, now.command).into(),
            );
        }
        let shown = |value: Option<&String>| value.map_or("off".into(), String::clone);
        for (flag, value) in &choices.options {
            let then = self.options.get(flag.name());
            if then != value.as_ref() {
                let values = format!(" was {} and is now {}", shown(then), shown(value.as_ref()));
                return Some(message![*flag, values]);
            }
        }
        if let Some(name) = self.options.keys().find(|name| !now.options.contains_key(*name)) {
            return Some(format!("it had the option {name}, which this release lacks").into());
        }
        let index = (0..self.inputs.len().max(now.inputs.len()))
            .find(|&index| self.inputs.get(index) != now.inputs.get(index))?;
        let [before, after] = [self, now].map(|job| {
            HashMap::<_, _>::from_iter(job.inputs.iter().map(|it| (&it.path, it.stamp)))
        });
        let gone = self.inputs.iter().find(|it| !after.contains_key(&it.path));
        let new = now.inputs.iter().find(|it| before.get(&it.path) != Some(&it.stamp));
        let (input, change) = match (gone, new) {
            (Some(gone), _) => (gone, "is no longer an input"),
            (_, Some(new)) if before.contains_key(&new.path) => (new, "has changed"),
            (_, Some(new)) => (new, "was no input"),
            _ => (
                now.inputs.get(index).or(self.inputs.get(index))?,
                "has another place among the inputs",
            ),
        };
        Some(format!("{} {change}", input.path.trim_start_matches('\0')).into())
    }
}
