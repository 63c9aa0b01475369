//! Tells whether one path lies within another, though neither need exist yet.

use std::path::{Path, PathBuf};

use super::url::Url;
use super::{Identity, disk};
use crate::runtime::Error;

/// Where a path leads, whatever links it goes through.
pub(crate) struct Place {
    /// The canonical path of the part that exists, and the rest below that.
    existing: PathBuf,
    missing: PathBuf,
    /// If so, `missing` is all of its URL.
    is_in_bucket: bool,
}

impl Place {
    /// Fails on a link to something that does not exist, since a job could make that.
    pub(crate) fn of(path: &Path) -> Result<Self, Error> {
        if let Some(url) = Url::of(path) {
            return Ok(Self { existing: PathBuf::new(), missing: url.path(), is_in_bucket: true });
        }
        // A slash at its end would have the link followed.
        let path = PathBuf::from_iter(Path::new(".").join(path).components());
        let nearest = path.ancestors().find(|it| it.symlink_metadata().is_ok()).unwrap_or(&path);
        let existing = nearest.canonicalize().map_err(|error| match nearest.is_symlink() {
            true => Error::usage("the link leads nowhere: make its target first").in_file(nearest),
            false => Error::io(nearest, error),
        })?;
        let missing = path.strip_prefix(nearest).unwrap_or(&path).into();
        Ok(Self { existing, missing, is_in_bucket: false })
    }

    /// Returns whether `other` is this place, or lies below it.
    pub(crate) fn holds(&self, other: &Self) -> bool {
        if self.is_in_bucket || other.is_in_bucket {
            return self.is_in_bucket == other.is_in_bucket
                && other.missing.starts_with(&self.missing);
        }
        // A directory that is mounted twice has two canonical paths.
        let identity = Identity::at(&self.existing);
        if self.missing.as_os_str().is_empty() {
            return other.existing.ancestors().any(|it| Identity::at(it) == identity);
        }
        let lower = |place: &Self| PathBuf::from(place.missing.to_string_lossy().to_lowercase());
        Identity::at(&other.existing) == identity
            && (other.missing.starts_with(&self.missing)
                || lower(other).starts_with(lower(self)) && disk::ignores_case(&self.existing))
    }
}
