//! Objects that appear whole or not at all.
//!
//! A small output waits in memory, and is sent by one request. A large one is sent in parts while it
//! is made, and appears with a last request. If that is never made, the parts are thrown away.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::AmazonS3;
use object_store::multipart::{MultipartStore, PartId};
use object_store::{
    Attribute, Attributes, GetOptions, ObjectStore, ObjectStoreExt, PutMultipartOptions,
    PutOptions, PutPayload,
};
use tokio::sync::Semaphore;

use super::Bucket;
use super::client::Client;
use super::failure::Failure;
use super::objects::usual_stamp;
use super::session::{Running, Session};
use crate::io::storage::directory::exists;
use crate::io::storage::url::Url;
use crate::io::storage::{Content, NewFile, Publisher, Receipt, random};
use crate::runtime::{Error, Flag, message};

/// The limits of S3. Some stores also need all parts but the last to have one size.
const MOST_PARTS: u64 = 10_000;
const PART_LENS: std::ops::RangeInclusive<u64> = 5 << 20..=5 << 30;

/// How long a job that has failed waits for the store to throw its parts away.
const ABORTING: Duration = Duration::from_secs(5);

/// The metadata by which an upload knows its own object.
const MARK: Attribute = Attribute::Metadata(std::borrow::Cow::Borrowed("polyroll-upload"));

/// What all uploads of a job share.
pub(super) struct Limits {
    /// The most bytes of parts on their way, and a permit for each of them.
    pub(super) window: usize,
    pub(super) bytes: Arc<Semaphore>,
    pub(super) requests: Arc<Semaphore>,
}

/// Returns the size of the parts of an object of at most so many bytes.
fn part_len(most_bytes: u64, window: usize) -> usize {
    let usual = (window as u64 / 8).min(32 << 20);
    usual.max(most_bytes.div_ceil(MOST_PARTS)).clamp(*PART_LENS.start(), *PART_LENS.end()) as usize
}

impl Client {
    /// Returns that of an object, if it is there. One that no upload here has made has the mark 0.
    pub(super) async fn receipt(&self, url: &Url) -> Result<Option<Receipt>, Failure> {
        let options = &GetOptions { head: true, ..GetOptions::default() };
        let found = self
            .ask(|it| async move { it.usual.get_opts(&url.location()?, options.clone()).await });
        let object = match found.await {
            Err(failure) if failure.is_absence() => return Ok(None),
            found => found?,
        };
        let mark = object.attributes.get(&MARK).and_then(|it| it.parse().ok());
        Ok(Some(Receipt { size: object.meta.size, mark: mark.unwrap_or(0), foreseen: None }))
    }
}

/// Where an upload goes.
struct Target {
    client: Arc<Client>,
    url: Url,
    replaces: bool,
    /// A random number.
    mark: u64,
}

impl Target {
    fn attributes(&self) -> Attributes {
        Attributes::from_iter([(MARK, self.mark.to_string())])
    }

    fn explain(&self, failure: Failure) -> Error {
        self.client.explain(&failure, &self.url)
    }

    async fn begin(&self) -> Result<String, Error> {
        let options = &PutMultipartOptions { attributes: self.attributes(), ..Default::default() };
        let id = self.client.ask(|it| async move {
            it.usual.create_multipart_opts(&self.url.location()?, options.clone()).await
        });
        id.await.map_err(|failure| self.explain(failure))
    }

    async fn abort(&self, id: &String) {
        let request = |it: Arc<super::client::Stores>| async move {
            it.usual.abort_multipart(&self.url.location()?, id).await
        };
        // The job's own error matters more, and a bucket can have a rule that removes what is left.
        drop(self.client.ask(request).await);
    }

    /// Makes the `request` with which the object appears, from the parts of any upload of this `id`.
    async fn publish<F: Future<Output = object_store::Result<()>>>(
        &self,
        id: Option<&String>,
        request: impl Fn(AmazonS3) -> F,
    ) -> Result<(), Error> {
        let ask = |replaces: bool| {
            let request = &request;
            self.client
                .ask(move |it| request(if replaces { &it.usual } else { &it.if_absent }.clone()))
        };
        let Err(failure) = ask(self.replaces).await else { return Ok(()) };
        let is_unsupported = failure.has_status(501) && !self.replaces;
        if !(is_unsupported || failure.has_status(412) || failure.is_absence()) {
            return Err(self.explain(failure));
        }
        let there = self.client.receipt(&self.url).await;
        match there.map(|it| it.map(|it| it.mark == self.mark)) {
            // An earlier attempt has succeeded, and its answer or its task was lost.
            Ok(Some(true)) => {
                if let Some(id) = id {
                    self.abort(id).await;
                }
                Ok(())
            }
            // The store cannot be told not to replace. Looking first is the best that it allows.
            Ok(None) if is_unsupported => ask(true).await.map_err(|it| self.explain(it)),
            Ok(Some(false)) if is_unsupported => Err(exists(&self.url.path())),
            _ if failure.has_status(412) => Err(exists(&self.url.path())),
            _ => Err(self.explain(failure)),
        }
    }

    async fn remove(&self) -> Result<(), Error> {
        // Most are not there, and a key may have no right to delete.
        let remove = async {
            if self.client.head(&self.url).await?.is_some() {
                self.client
                    .ask(|it| async move { it.usual.delete(&self.url.location()?).await })
                    .await?;
            }
            Ok(())
        };
        remove.await.map_err(|failure| self.explain(failure))
    }
}

/// An output that has not appeared yet.
struct Upload {
    session: Arc<Session>,
    target: Arc<Target>,
    part_len: usize,
    /// What has not been sent, and the number of all bytes.
    buffer: Vec<u8>,
    len: u64,
    /// While the store holds parts of it.
    id: Option<Arc<String>>,
    sent: Vec<PartId>,
    sending: VecDeque<Running<Result<PartId, Error>>>,
}

impl Upload {
    fn send_part(&mut self) -> Result<(), Error> {
        let (session, target) = (&self.session, Arc::clone(&self.target));
        // A part that has failed ends the output early.
        while let Some(part) =
            self.sending.front().map(|it| it.poll(Duration::ZERO)).transpose()?.flatten()
        {
            self.sending.pop_front();
            self.sent.push(part?);
        }
        let number = self.sent.len() + self.sending.len();
        if number as u64 == MOST_PARTS {
            let cause = format!("it needs over {MOST_PARTS} parts: split its input, or raise ");
            return Err(Error::data(message![cause, Flag::Memory]).in_file(&target.url.path()));
        }
        let id = match &self.id {
            Some(id) => Arc::clone(id),
            None => {
                let target = Arc::clone(&target);
                // Even a job that is cancelled must hear the id, or it could not abort.
                let begun = session.start(async move { target.begin().await });
                let id =
                    begun.wait(&session.meter).or_else(|it| begun.poll(ABORTING)?.ok_or(it))??;
                Arc::clone(self.id.insert(Arc::new(id)))
            }
        };
        let (bytes, len) = (Arc::clone(&session.uploads.bytes), self.buffer.len());
        let permits = len.min(session.uploads.window) as u32;
        let room = session.run(async move { Ok(bytes.acquire_many_owned(permits).await) })?;
        let payload = PutPayload::from(std::mem::take(&mut self.buffer));
        self.sending.push_back(session.start(async move {
            let (Target { client, url, .. }, id, payload, _room) = (&*target, &id, &payload, room);
            let part = client.ask(|it| async move {
                it.usual.put_part(&url.location()?, id, number, payload.clone()).await
            });
            part.await.map_err(|failure| target.explain(failure))
        }));
        Ok(())
    }

    /// Waits for any parts, and starts the request with which the object appears.
    fn publish(&mut self) -> Result<Running<Result<(), Error>>, Error> {
        while let Some(part) = self.sending.pop_front() {
            self.sent.push(part.wait(&self.session.meter)??);
        }
        let (target, id) = (Arc::clone(&self.target), self.id.clone());
        let parts = std::mem::take(&mut self.sent);
        let payload = PutPayload::from(std::mem::take(&mut self.buffer));
        Ok(in_turn(&self.session, async move {
            let (target, id, parts, payload) = (&*target, &id, &parts, &payload);
            let request = |store: AmazonS3| async move {
                let location = target.url.location()?;
                let options = PutOptions { attributes: target.attributes(), ..Default::default() };
                match id {
                    Some(id) => store.complete_multipart(&location, id, parts.clone()).await,
                    None => store.put_opts(&location, payload.clone(), options).await,
                }
                .map(drop)
            };
            target.publish(id.as_deref(), request).await
        }))
    }
}

/// Starts some work once few enough requests are under way.
fn in_turn(
    session: &Session,
    work: impl Future<Output = Result<(), Error>> + Send + 'static,
) -> Running<Result<(), Error>> {
    let requests = Arc::clone(&session.uploads.requests);
    session.start(async move {
        let _turn = requests.acquire().await;
        work.await
    })
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.buffer.len() == self.part_len {
            self.send_part()?;
        }
        let (held, count) = (self.buffer.len(), bytes.len().min(self.part_len - self.buffer.len()));
        if held + count > self.buffer.capacity() {
            let is_large = self.id.is_some() || 2 * (held + count) > self.part_len;
            let capacity = if is_large { self.part_len } else { 2 * (held + count) };
            self.buffer.try_reserve_exact(capacity - held).map_err(Error::from)?;
        }
        self.buffer.extend_from_slice(&bytes[..count]);
        self.len += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        self.sending.clear();
        if let Some(id) = self.id.take() {
            let target = Arc::clone(&self.target);
            drop(self.session.start(async move { target.abort(&id).await }).poll(ABORTING));
        }
    }
}

/// The outputs of one directory that wait for a flush.
pub(super) struct Uploads {
    bucket: Bucket,
    directory: PathBuf,
    waiting: Vec<Upload>,
    unwanted: Vec<Target>,
}

impl Uploads {
    pub(super) fn new(bucket: Bucket, directory: &Path) -> Self {
        Self { bucket, directory: directory.into(), waiting: Vec::new(), unwanted: Vec::new() }
    }

    fn target(&self, file: NewFile) -> Result<Target, Error> {
        let (client, url) = self.bucket.reach(&self.directory.join(file.name))?;
        Ok(Target { client, url, replaces: file.replaces, mark: file.run.unwrap_or_else(random) })
    }

    /// Starts an upload and aborts it, which takes the right to write and leaves no object.
    pub(super) fn try_writing(&self) -> Result<Running<Result<(), Error>>, Error> {
        let (target, directory) = (
            self.target(NewFile::new(".polyroll-check".as_ref(), 0, 0, true))?,
            self.directory.clone(),
        );
        Ok(self.bucket.session()?.start(async move {
            let id = target.begin().await.map_err(|error| error.in_other_file(&directory))?;
            target.abort(&id).await;
            Ok(())
        }))
    }
}

impl Publisher for Uploads {
    fn add(&mut self, file: NewFile, content: Content) -> Result<Option<Receipt>, Error> {
        let session = self.bucket.session()?;
        let (buffer, len, id, sent, sending) = Default::default();
        let part_len = part_len(file.most_bytes, session.uploads.window);
        let target = Arc::new(self.target(file)?);
        let mut upload = Upload { session, target, part_len, buffer, len, id, sent, sending };
        if !content(&mut upload)? {
            return self.omit(file).map(|()| None);
        } else if upload.id.is_some() && !upload.buffer.is_empty() {
            upload.send_part()?;
        }
        upload.buffer.shrink_to_fit();
        let foreseen = (file.is_noted && upload.id.is_none()).then(|| usual_stamp(&upload.buffer));
        let receipt = Receipt { size: upload.len, mark: upload.target.mark, foreseen };
        self.waiting.push(upload);
        Ok(Some(receipt))
    }

    fn omit(&mut self, file: NewFile) -> Result<(), Error> {
        if file.replaces {
            self.unwanted.push(self.target(file)?);
        }
        Ok(())
    }

    fn held_bytes(&self) -> usize {
        self.waiting.iter().map(|upload| upload.buffer.len()).sum()
    }

    fn flush(&mut self) -> Result<(), Error> {
        let (session, mut waiting) = (self.bucket.session()?, std::mem::take(&mut self.waiting));
        let remove = |target: Target| in_turn(&session, async move { target.remove().await });
        let removing = Vec::from_iter(self.unwanted.drain(..).map(remove));
        let publishing = waiting.iter_mut().map(Upload::publish).collect::<Result<Vec<_>, _>>()?;
        for (upload, request) in waiting.iter_mut().zip(publishing) {
            request.wait(&session.meter)??;
            upload.id = None;
        }
        removing.iter().try_for_each(|request| request.wait(&session.meter)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_object_that_s3_takes_fits_its_parts() {
        for bytes in [0, 1, 50_000 << 20, (50_000 << 20) + 1, 1 << 40, 5 << 40] {
            for window in [2 << 20, 256 << 20] {
                let len = part_len(bytes, window) as u64;
                assert!((5 << 20..=5 << 30).contains(&len) && len * 10_000 >= bytes, "{bytes}");
            }
        }
    }
}
