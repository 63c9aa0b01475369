//! Finds out which objects there are.

use std::sync::{Arc, LazyLock};

use futures_util::{StreamExt, TryStreamExt, future, stream};
use md5::{Digest, Md5};
use object_store::list::{PaginatedListOptions, PaginatedListStore};
use object_store::{ObjectMeta, ObjectStoreExt};
use polyroll::Scheme;

use super::client::Client;
use super::failure::Failure;
use super::session::MOST_REQUESTS;
use crate::io::storage::Stamp;
use crate::io::storage::url::Url;
use crate::runtime::Error;

/// An object's key, and the state that it is in.
pub(super) type Found = (String, Stamp);

/// What a URL stands for.
pub(super) enum Named {
    /// With whether there are objects under it too.
    File(Stamp, bool),
    /// All objects under it, in byte order of key.
    Directory(Vec<Found>),
}

pub(super) fn stamp(object: &ObjectMeta) -> Stamp {
    // Some stores quote it in one kind of answer and not in another, and a proxy may mark it as weak.
    match object.e_tag.as_deref().map(|it| it.trim_start_matches("W/").trim_matches('"')) {
        Some(tag) => stamp_of_tag(object.size, tag),
        None => {
            let modified = [object.last_modified.timestamp(), 0];
            Stamp { size: object.size, modified, changed: [0; 2] }
        }
    }
}

/// Journals store this, so it is the same in every release.
fn stamp_of_tag(size: u64, tag: &str) -> Stamp {
    static SCHEMES: LazyLock<[Scheme; 2]> = LazyLock::new(|| [1, 2].map(Scheme::from_seed));
    let modified = SCHEMES.each_ref().map(|it| it.hash(tag.as_bytes()).value() as i64);
    Stamp { size, modified, changed: [0; 2] }
}

/// Returns that of an object which is sent by one request. Its ETag is the MD5 of its bytes, except in
/// some stores and under some kinds of encryption.
pub(super) fn usual_stamp(bytes: &[u8]) -> Stamp {
    let tag = format!("{:032x}", u128::from_be_bytes(Md5::digest(bytes).into()));
    stamp_of_tag(bytes.len() as u64, &tag)
}

impl Client {
    /// Returns the state of the object with just this key, if there is one.
    pub(super) async fn head(&self, url: &Url) -> Result<Option<Stamp>, Failure> {
        match self.ask(|it| async move { it.usual.head(&url.location()?).await }).await {
            Err(failure) if failure.is_absence() => Ok(None),
            object => Ok(Some(stamp(&object?))),
        }
    }

    /// Does as [`head`](Self::head) for several objects at once.
    pub(super) async fn heads(&self, urls: Vec<Url>) -> Result<Vec<Option<Stamp>>, Error> {
        let head = |url| async move { self.head(&url).await.map_err(|it| self.explain(&it, &url)) };
        stream::iter(urls).map(head).buffered(MOST_REQUESTS).try_collect().await
    }

    /// Returns the keys under a directory, with those that only mark a folder, or the first page of them.
    pub(super) async fn keys(&self, directory: &Url, all: bool) -> Result<Vec<Found>, Failure> {
        directory.location()?;
        let (prefix, mut found, mut token) = (&directory.prefix(), Vec::new(), None);
        loop {
            let options = &PaginatedListOptions { page_token: token, ..Default::default() };
            let prefix = Some(&prefix[..]).filter(|it| !it.is_empty());
            let page = self
                .ask(|it| async move { it.usual.list_paginated(prefix, options.clone()).await });
            let page = page.await?;
            found.extend(page.result.objects.iter().map(|it| (it.location.to_string(), stamp(it))));
            token = page.page_token.filter(|token| all && !token.is_empty());
            if token.is_none() {
                return Ok(found);
            }
        }
    }

    /// Leaves the objects among a directory's `keys`, and sorts them.
    ///
    /// A folder is marked by an empty object whose key ends in a slash. The crate drops that slash, so
    /// only asking for the key without it tells a marker from an empty file. Some tools leave the slash
    /// out, so an empty object with others under it is a marker too.
    pub(super) async fn without_markers(
        &self,
        directory: &Url,
        mut keys: Vec<Found>,
    ) -> Result<Vec<Found>, Error> {
        keys.retain(|it| it.0.len() > directory.key.len());
        keys.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(b.1.size.cmp(&a.1.size)));
        keys.dedup_by(|next, first| next.0 == first.0);
        let has_any_below = |key: &str| {
            let folder = format!("{key}/");
            keys.get(keys.partition_point(|it| it.0 < folder))
                .is_some_and(|it| it.0.starts_with(&folder))
        };
        let mut is_marker =
            Vec::from_iter(keys.iter().map(|it| it.1.size == 0 && has_any_below(&it.0)))
                .into_iter();
        keys.retain(|_| is_marker.next() == Some(false));
        let empty = keys.iter().filter(|it| it.1.size == 0).map(|it| directory.with_key(&it.0));
        let mut files = self.heads(empty.collect()).await?.into_iter();
        keys.retain_mut(|(_, stamp)| {
            stamp.size > 0 || files.next().flatten().map(|own| *stamp = own).is_some()
        });
        Ok(keys)
    }

    /// Looks a URL up. With `is_directory` it is one even if there is an object of its key.
    pub(super) async fn look_up(
        self: Arc<Self>,
        url: Url,
        is_directory: bool,
    ) -> Result<Named, Error> {
        let is_directory = is_directory || url.key.is_empty();
        let head = async { if is_directory { Ok(None) } else { self.head(&url).await } };
        let is_any_below = |keys: &[Found]| keys.iter().any(|it| it.0.len() > url.key.len());
        // Only the listing says why it has failed. A key may have the right to one and not the other.
        let keys = match future::join(head, self.keys(&url, true)).await {
            (Ok(Some(stamp)), Ok(keys)) if stamp.size == 0 && is_any_below(&keys) => Ok(keys),
            (Ok(Some(stamp)), keys) => {
                return Ok(Named::File(stamp, keys.is_ok_and(|it| is_any_below(&it))));
            }
            (_, Err(failure)) => Err(failure),
            (Err(failure), Ok(keys)) if keys.is_empty() || !failure.has_status(403) => Err(failure),
            (_, Ok(keys)) if keys.is_empty() && !url.key.is_empty() => {
                let absent = Error::io(url.path(), rustix::io::Errno::NOENT.into());
                return Err(absent.reword("there is no such object, and none under it"));
            }
            (_, keys) => keys,
        };
        let keys = keys.map_err(|failure| self.explain(&failure, &url))?;
        self.without_markers(&url, keys).await.map(Named::Directory)
    }
}
