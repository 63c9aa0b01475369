//! Warns of an index that is copied although a file that it describes has changed.

use std::collections::HashMap;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::names;
use crate::dataset::{Dataset, Examples, Manifest, Outcome, counted};
use crate::format::{Format, by_name};
use crate::runtime::{Error, Side};

/// So much of a JSON file is looked through.
const MOST_BYTES: u64 = 64 << 20;

/// `outcomes` are those of our files.
pub(super) fn warn(
    dataset: &Dataset,
    manifests: &[Manifest],
    outcomes: &[Outcome],
) -> Result<(), Error> {
    let (mut changed, mut copied) = (HashMap::<&[u8], Vec<&Path>>::new(), Vec::new());
    for (file, outcome) in dataset.of(Side::Ours).zip(outcomes) {
        let (input, manifest) = (&dataset.files[file], &manifests[file]);
        let is_renamed =
            names::of(input, dataset.compress(file, manifest)) != names::of(input, None);
        let is_one_value = manifest.is_plain() || manifest.is_one_object(input.path());
        if !outcome.is_changed
            && is_one_value
            && by_name(input.path()) == Format::Json
            && manifest.is_searched()
        {
            copied.push(input);
        } else if outcome.is_changed || is_renamed {
            // An index may name a member, or the archive that has changed with it.
            for path in [input.path(), input.entry.outermost().input.path()] {
                let paths =
                    changed.entry(path.file_name().unwrap_or_default().as_bytes()).or_default();
                paths.extend((paths.last() != Some(&path)).then_some(path));
            }
        }
    }
    copied.retain(|it| !changed.is_empty() && it.entry.version().is_some());
    let stale = dataset.context.lanes.map(&copied, |index| {
        let mut text = Vec::new();
        let bytes =
            index.unpacked(&dataset.context, None)?.decode(dataset.settings.ours.encoding)?;
        bytes.take(MOST_BYTES).read_to_end(&mut text)?;
        // A name ends a string, be that a path or a URL.
        let names = text
            .split(|&byte| byte == b'"')
            .filter_map(|it| it.rsplit(|&byte| byte == b'/').next());
        let directory = index.path().parent().unwrap_or(Path::new(""));
        let mut named = names.filter_map(|name| changed.get(name)).flatten();
        Ok(named.find(|path| path.starts_with(directory)).map(|&path| (index.path(), path)))
    })?;
    let stale = Examples::from_iter(stale.into_iter().flatten());
    if let Some(names) =
        stale.list(|(index, file)| format!("{} names {}", index.display(), file.display()))
    {
        let count = counted(
            stale.count,
            "JSON file is copied although it names",
            "JSON files are copied although they name",
        );
        dataset.context.meter.warn(format!(
            "{count} a file that has changed, and may have to be made again: {names}"
        ));
    }
    Ok(())
}
