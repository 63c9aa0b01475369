//! Tells the tables whose log says which of their files count: Delta Lake, Hudi and Iceberg.

use std::fs;
use std::path::Path;

/// Where each kind has its log, below the table's directory.
pub(super) const LOG_DIRECTORIES: [&str; 3] = ["_delta_log", ".hoodie", "metadata"];
const KINDS: [&str; 3] = ["Delta Lake", "Hudi", ICEBERG];

/// Other datasets have a directory `metadata` too, so only a file in it tells.
const ICEBERG: &str = "Iceberg";

fn is_of_iceberg(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().ends_with(b".metadata.json")
}

/// Returns the directory and the kind of the table, if a file with this path is part of a log.
pub(crate) fn table_of(path: &Path) -> Option<(&Path, &'static str)> {
    let kinds = LOG_DIRECTORIES.into_iter().zip(KINDS);
    kinds.filter(|it| it.1 != ICEBERG || is_of_iceberg(path)).find_map(|(log, kind)| {
        Some((path.ancestors().skip(1).find(|it| it.ends_with(log))?.parent()?, kind))
    })
}

/// Returns the kind of table, if a directory on the disk is one.
pub(crate) fn table_at(directory: &Path) -> Option<&'static str> {
    let has_log = |&(log, kind): &(&str, &str)| match directory.join(log) {
        log if kind != ICEBERG => log.is_dir(),
        log => {
            fs::read_dir(log).into_iter().flatten().flatten().any(|it| is_of_iceberg(&it.path()))
        }
    };
    LOG_DIRECTORIES.into_iter().zip(KINDS).find(has_log).map(|it| it.1)
}
