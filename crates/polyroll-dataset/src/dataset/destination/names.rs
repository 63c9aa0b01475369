//! The outputs' names, and the checks on them that come before anything is written.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::dataset::{Dataset, Manifest};
use crate::format::by_name;
use crate::io::storage::Directory;
use crate::io::{Compress, InputFile, without_compression};
use crate::runtime::{Error, Flag, Side, message};

/// Returns an output's path below the directory.
pub(super) fn of(file: &InputFile, compress: Option<Compress>) -> PathBuf {
    let name = file.entry.outermost().output_name();
    let Some(compress) = compress else { return name };
    let old = name.file_name().unwrap_or_default().as_bytes();
    let stem = Some(without_compression(old)).filter(|stem| !stem.is_empty()).unwrap_or(old);
    name.with_file_name(OsStr::from_bytes(&[stem, compress.suffix().as_bytes()].concat()))
}

/// Returns a name's extension with that of its compression, before and after, if they differ.
pub(super) fn ends(path: &Path, compress: Compress) -> Option<(String, String)> {
    let name = path.file_name()?.to_str()?;
    let stem = &name[..without_compression(name.as_bytes()).len()];
    let dot = stem.rfind('.')?;
    Some((name[dot..].to_owned(), format!("{}{}", &stem[dot..], compress.suffix())))
        .filter(|(old, new)| old != new)
}

/// Returns the compression that was chosen for a file. Before the scan, its name must tell.
pub(super) fn compress(
    dataset: &Dataset,
    file: usize,
    manifests: Option<&[Manifest]>,
) -> Option<Compress> {
    let guess = || {
        dataset
            .selection(dataset.side(file))
            .format
            .unwrap_or_else(|| by_name(dataset.files[file].path()))
    };
    match manifests {
        Some(manifests) => dataset.compress(file, &manifests[file]),
        None => dataset
            .settings
            .compress
            .filter(|_| !guess().is_table() && dataset.files[file].entry.member.is_none()),
    }
}

/// One output of a job.
pub(in crate::dataset) struct Named<'d> {
    /// That of its first file. The files that are not searched count on after all others.
    pub number: usize,
    pub name: PathBuf,
    input: &'d InputFile<'d>,
    is_side_file: bool,
}

/// Returns all outputs in order. Before the scan there are no `manifests`.
pub(in crate::dataset) fn all<'d>(
    dataset: &'d Dataset,
    manifests: Option<&'d [Manifest]>,
) -> impl Iterator<Item = Named<'d>> {
    let named = |number, input, compress, is_side_file| Named {
        number,
        name: of(input, compress),
        input,
        is_side_file,
    };
    let ours = dataset.outputs(dataset.of(Side::Ours));
    let ours =
        ours.map(move |it| named(it, &dataset.files[it], compress(dataset, it, manifests), false));
    ours.chain((dataset.files.len()..).zip(&dataset.extras).map(move |(number, extra)| {
        named(number, &extra.file, dataset.compress_extra(extra, manifests), extra.is_side_file())
    }))
}

/// Fails unless every input can be written under `directory` at no cost to another file, and
/// returns the names. With `force`, earlier outputs do not count.
pub(super) fn check(
    dataset: &Dataset,
    manifests: Option<&[Manifest]>,
    directory: &Directory,
    force: bool,
) -> Result<Vec<PathBuf>, Error> {
    if !dataset.is_resumed() {
        directory.check()?;
    }
    let is_for_removed = directory.flag == Flag::Removed;
    let outputs = all(dataset, manifests).filter(|it| !(is_for_removed && it.is_side_file));
    let (inputs, names): (Vec<_>, Vec<_>) = outputs.map(|it| (it.input, it.name)).unzip();
    if inputs.iter().any(|file| file.entry.input.is_stdin()) {
        let remedy = match dataset.settings.removed {
            Some(_) => message![Flag::Removed, " needs a file"],
            None => message!["use ", Flag::Output, " -"],
        };
        return Err(Error::usage(message![
            "standard input has no name to be written under: ",
            remedy
        ]));
    }
    if let Some((first, second, is_by_case)) = clash(&names, || directory.ignores_case()) {
        let [a, b] =
            [first, second].map(|index| inputs[index].entry.outermost().input.path().display());
        let advice = match is_by_case {
            true => "this file system does not tell upper from lower case",
            false if inputs[second].entry.outermost().output_directory.is_some() => {
                "each directory goes under its last name: rename one, or name a link to it"
            }
            false => "name a directory above both",
        };
        let error = Error::usage(format!("both {a} and {b} would be written here")).advise(advice);
        return Err(error.in_file(&directory.path.join(&names[first])));
    }
    let inputs = dataset.files.iter().chain(dataset.extras.iter().map(|extra| &extra.file));
    directory.check_names(&names, inputs.map(|file| file.entry.identity), force).map(|()| names)
}

/// Returns two names that would be one file, and whether that is by their case alone.
fn clash(names: &[PathBuf], ignores_case: impl FnOnce() -> bool) -> Option<(usize, usize, bool)> {
    let find = |names: &[PathBuf]| {
        let owners: HashMap<&Path, _> =
            names.iter().map(PathBuf::as_path).zip(0..names.len()).rev().collect();
        // One input's file may also stand where another needs a directory.
        let other = |index: usize| {
            names[index].ancestors().find_map(|it| owners.get(it).filter(|&&it| it != index))
        };
        (0..names.len()).find_map(|index| Some((*other(index)?, index)))
    };
    let lower =
        |name: &PathBuf| name.to_str().map_or_else(|| name.clone(), |it| it.to_lowercase().into());
    match find(names) {
        Some((first, second)) => Some((first, second, false)),
        None => find(&Vec::from_iter(names.iter().map(lower)))
            .filter(|_| ignores_case())
            .map(|it| (it.0, it.1, true)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_differ_in_case_clash_only_where_the_file_system_ignores_it() {
        let names = |names: &[&str]| Vec::from_iter(names.iter().map(PathBuf::from));
        let files = names(&["b", "net/É_mark.h", "net/é_MARK.h"]);
        assert_eq!(clash(&files, || true), Some((1, 2, true)));
        assert_eq!(clash(&files, || false), None);
        assert_eq!(clash(&names(&["Data", "data/a"]), || true), Some((0, 1, true)));
        assert_eq!(clash(&names(&["Data/a", "data/b"]), || unreachable!()), None);
    }
}
