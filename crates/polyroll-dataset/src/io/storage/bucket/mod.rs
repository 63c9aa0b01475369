//! The objects in buckets of S3, and of stores like it.
//!
//! A [`Session`] has a [`Client`] for each bucket, made from the [`config`] and its [`keys`], which
//! reaches the network by a [`transport`]. With those, [`objects`] lists, [`download`] reads by way
//! of the [`cache`], and [`upload`] writes.

mod cache;
mod client;
mod config;
mod download;
mod failure;
mod keys;
mod objects;
mod session;
mod transport;
mod upload;

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use futures_util::{StreamExt, stream};

pub(super) use session::Session;

use super::directory::{OVERWRITES_INPUT, not_a_directory};
use super::url::{Url, check_url};
use super::{Identity, Obstacle, Publisher, Receipt, Stamp, Storage, Storages, Version};
use crate::io::file::changed;
use crate::io::table_logs::{self, LOG_DIRECTORIES};
use crate::io::walk::{ListedFile, TEMPORARY, Walk, Walked};
use crate::runtime::{Error, Flag, lock};
use client::Client;
use download::{Listing, Object, ObjectFile};
use failure::Failure;
use objects::{Found, Named};
use session::MOST_REQUESTS;
use upload::Uploads;

/// All buckets, as a job reaches them for its inputs or for its outputs.
#[derive(Clone)]
pub(super) struct Bucket {
    pub(super) storages: Storages,
    pub(super) is_for_outputs: bool,
}

/// Runs some futures side by side, and returns their results in order.
fn all<T: Send + 'static>(
    session: &Session,
    futures: Vec<impl Future<Output = T> + Send + 'static>,
) -> Result<Vec<T>, Error> {
    session.run(async move { Ok(stream::iter(futures).buffered(MOST_REQUESTS).collect().await) })
}

impl Bucket {
    fn session(&self) -> Result<Arc<Session>, Error> {
        self.storages.session()
    }

    /// Returns the URL that a path is, and the client for it.
    fn reach(&self, path: &Path) -> Result<(Arc<Client>, Url), Error> {
        check_url(path)?;
        let url = Url::of(path).expect("this storage is chosen for such paths");
        let client = self.session()?.client(&url.bucket, self.is_for_outputs);
        url.location().map_err(|error| client.explain(&error.into(), &url))?;
        Ok((client, url))
    }

    fn list(&self, paths: &[PathBuf], walk: &Walk, walked: &mut Walked) -> Result<(), Error> {
        let session = self.session()?;
        let roots = paths.iter().map(|path| self.reach(path)).collect::<Result<Vec<_>, _>>()?;
        let requests = roots.iter().zip(paths).map(|((client, url), path)| {
            let is_directory = path.as_os_str().as_encoded_bytes().ends_with(b"/");
            Arc::clone(client).look_up(url.clone(), is_directory)
        });
        let seeks_tables = walk.is_for_datasets && !walk.has_globs();
        let above = seeks_tables.then(|| session.start(tables_above(roots.clone())));
        let answers = all(&session, requests.collect())?;
        if let Some(above) =
            above.filter(|_| answers.iter().any(|it| matches!(it, Ok(Named::Directory(_)))))
        {
            walked.tables.extend(above.wait(&session.meter)?);
        }

        let (mut listing, mut depths) =
            (Listing { session, roots: Vec::new(), objects: Vec::new() }, Vec::new());
        for ((client, root), named) in roots.into_iter().zip(answers) {
            let found = match named? {
                Named::File(stamp, is_directory_too) => {
                    if is_directory_too {
                        let cause = "only this object is read: for those under it, add a slash";
                        listing.session.meter.warn(format!("{}: {cause}", root.path().display()));
                    }
                    vec![(root.key.clone(), stamp)]
                }
                Named::Directory(mut found) => {
                    walked.tables.extend(tables(&root, &found));
                    walked.directories.push(root.path());
                    found.retain(|(key, _)| is_wanted(&root, key, walk, walked));
                    found
                }
            };
            let is_file = found.first().is_some_and(|it| it.0 == root.key);
            for (key, stamp) in found {
                depths.push(if is_file {
                    0
                } else {
                    key[root.prefix().len()..].split('/').count()
                });
                listing.objects.push(Object::new(Arc::clone(&client), root.with_key(key), stamp));
            }
            listing.roots.push((root, !is_file));
        }
        let listing = Arc::new(listing);
        if !self.is_for_outputs {
            lock(&listing.session.listings).push(Arc::downgrade(&listing));
        }
        let file =
            |(index, depth)| Ok(ObjectFile { listing: Arc::clone(&listing), index }.listed(depth));
        walked.entries.extend(depths.into_iter().enumerate().map(file));
        Ok(())
    }
}

/// Returns the tables with logs that these objects of a bucket are part of.
fn tables<'a>(
    bucket: &'a Url,
    found: &'a [Found],
) -> impl Iterator<Item = (PathBuf, &'static str)> {
    let tables = found.iter().filter_map(|it| table_logs::table_of(it.0.as_ref()));
    tables.map(|(table, kind)| (bucket.with_key(table.to_string_lossy()).path(), kind))
}

/// Returns the tables with logs that any of these URLs lies within.
async fn tables_above(roots: Vec<(Arc<Client>, Url)>) -> Vec<(PathBuf, &'static str)> {
    let mut logs = HashMap::new();
    for (client, root) in roots {
        let above = Path::new(&root.key).ancestors().skip(1);
        for log in above.flat_map(|up| LOG_DIRECTORIES.map(|log| up.join(log))) {
            let log = root.with_key(log.to_string_lossy());
            logs.insert(log.path(), (Arc::clone(&client), log));
        }
    }
    let requests = logs.into_values().map(|(client, log)| async move {
        // A key may have no right to look above its own directory.
        let found = client.keys(&log, false).await.unwrap_or_default();
        Vec::from_iter(tables(&log, &found))
    });
    stream::iter(Vec::from_iter(requests)).buffered(MOST_REQUESTS).concat().await
}

/// Returns whether a walk takes an object under `root`, as it would take the same file on a disk.
fn is_wanted(root: &Url, key: &str, walk: &Walk, walked: &mut Walked) -> bool {
    let (root_path, start) = (root.path(), root.prefix().len());
    let slashes = key.match_indices('/').map(|it| it.0).filter(|&end| end > start);
    for end in slashes.chain([key.len()]) {
        let (url, is_directory) = (root.with_key(&key[..end]), end < key.len());
        let path = url.path();
        if walk.excludes(&root_path, &path) || walk.avoided.contains(&url.identity()) {
            return false;
        } else if is_directory && walk.is_for_datasets && path.ends_with(TEMPORARY) {
            walked.temporary.extend((walked.temporary.last() != Some(&path)).then_some(path));
            return false;
        }
    }
    walk.takes_file(&root_path, &root.with_key(key).path())
}

impl Storage for Bucket {
    fn list(&self, paths: &[PathBuf], walk: &Walk, walked: &mut Walked) {
        if let Err(error) = Self::list(self, paths, walk, walked) {
            walked.entries.push(Err(error));
        }
    }

    /// It takes no request, since every read is checked.
    fn find_again(&self, files: &[(&Path, Stamp)]) -> Result<Vec<ListedFile>, Error> {
        let object = |&(path, stamp)| self.reach(path).map(|it| Object::new(it.0, it.1, stamp));
        let objects = files.iter().map(object).collect::<Result<_, _>>()?;
        let listing = Arc::new(Listing { session: self.session()?, roots: Vec::new(), objects });
        let file = |index| ObjectFile { listing: Arc::clone(&listing), index }.listed(0);
        Ok((0..files.len()).map(file).collect())
    }

    fn check_directory(&self, path: &Path, flag: Flag) -> Result<(), Error> {
        let (session, (client, url)) = (self.session()?, self.reach(path)?);
        if !lock(&session.writable).insert(url.path()) {
            return Ok(());
        }
        let writing = Uploads::new(self.clone(), &url.path()).try_writing()?;
        // A key that may not look cannot have made such an object an input either.
        let is_object = session.run(async move {
            Ok(!url.key.is_empty()
                && client.head(&url).await.is_ok_and(|it| it.is_some_and(|it| it.size > 0)))
        })?;
        writing.wait(&session.meter)??;
        if is_object { Err(not_a_directory(path, flag)) } else { Ok(()) }
    }

    fn obstacle(
        &self,
        directory: &Path,
        names: &[PathBuf],
        inputs: &HashSet<Identity>,
    ) -> Result<Option<Obstacle>, Error> {
        for name in names {
            let (_, url) = self.reach(&directory.join(name))?;
            if inputs.contains(&url.identity()) {
                return Ok(Some((url.path(), OVERWRITES_INPUT)));
            }
        }
        Ok(None)
    }

    fn versions(&self, directory: &Path, names: &[PathBuf]) -> Result<Vec<Option<Version>>, Error> {
        let (client, root) = self.reach(directory)?;
        let urls = names.iter().map(|name| Ok(self.reach(&directory.join(name))?.1));
        let urls = urls.collect::<Result<Vec<_>, Error>>()?;
        let asked = urls.clone();
        let stamps = self.session()?.run(async move {
            // The directory may hold any number of other objects.
            if asked.len() <= MOST_REQUESTS {
                return client.heads(asked).await;
            }
            let mut keys = match client.keys(&root, true).await {
                // Some other key there is one that the crate cannot list.
                Err(Failure::Other(_)) => return client.heads(asked).await,
                keys => keys.map_err(|failure| client.explain(&failure, &root))?,
            };
            let wanted = HashSet::<_>::from_iter(asked.iter().map(|url| &url.key));
            keys.retain(|it| wanted.contains(&it.0));
            let found = HashMap::<_, _>::from_iter(client.without_markers(&root, keys).await?);
            Ok(asked.iter().map(|url| found.get(&url.key).copied()).collect())
        })?;
        Ok(urls.iter().zip(stamps).map(|(url, it)| Some(Version::of_object(url, it?))).collect())
    }

    fn receipts(&self, directory: &Path, names: &[PathBuf]) -> Result<Vec<Option<Receipt>>, Error> {
        let request = |name| {
            let (client, url) = self.reach(&directory.join(name))?;
            Ok(async move { client.receipt(&url).await.map_err(|it| client.explain(&it, &url)) })
        };
        let requests = names.iter().map(request).collect::<Result<_, Error>>()?;
        all(&*self.session()?, requests)?.into_iter().collect()
    }

    fn publisher(&self, directory: &Path) -> Box<dyn Publisher> {
        Box::new(Uploads::new(self.clone(), directory))
    }
}

impl Session {
    /// Lists the inputs again, and fails if one that has been opened is no longer what it was.
    pub(super) fn check_unchanged(&self) -> Result<(), Error> {
        let listings = Vec::from_iter(lock(&self.listings).iter().filter_map(Weak::upgrade));
        for Listing { roots, objects, .. } in listings.iter().map(|it| &**it) {
            let opened = Vec::from_iter(objects.iter().filter(|it| it.is_opened.load(Relaxed)));
            let requests =
                roots.iter().filter(|_| !opened.is_empty()).map(|(url, is_directory)| {
                    self.client(&url.bucket, false).look_up(url.clone(), *is_directory)
                });
            let mut now = HashMap::new();
            for ((root, _), named) in roots.iter().zip(all(self, requests.collect())?) {
                let found = match named {
                    Ok(Named::File(stamp, _)) => vec![(root.key.clone(), stamp)],
                    Ok(Named::Directory(found)) => found,
                    Err(error) if error.is_not_found() => Vec::new(),
                    Err(error) => return Err(error),
                };
                now.extend(found.into_iter().map(|(key, it)| (root.with_key(key).identity(), it)));
            }
            if let Some(it) =
                opened.iter().find(|it| now.get(&it.url.identity()) != Some(&it.stamp))
            {
                return Err(changed(&it.url.path()));
            }
        }
        Ok(())
    }
}

impl Version {
    fn of_object(url: &Url, stamp: Stamp) -> Self {
        Self { stamp, mode: 0o666, identity: url.identity() }
    }
}
