//! What lies between `object_store` and the network.
//!
//! It reads each answer whole, and makes a [`Failure`] of all that goes wrong. The crate then tries
//! again after a cut connection too, with the same back-off as after a 503. That is safe for every
//! request here, since an upload can tell that it has succeeded before.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures_util::StreamExt;
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
};
use tokio::time::timeout;

use super::failure::{Failure, causes};

/// How long an endpoint may be silent, and how long one that has never answered.
const PATIENCE: Duration = Duration::from_secs(30);
const FIRST_PATIENCE: Duration = Duration::from_secs(8);

/// An endpoint that has never answered is given up on at its first failure after this time.
const FIRST_RETRIES: Duration = Duration::from_secs(3);

/// The time that a request has besides, for the bytes that it sends.
const LEAST_BYTES_A_SECOND: u64 = 32 << 10;

/// No more is set aside for an answer before its bytes have come.
const MOST_RESERVED: usize = 16 << 20;

#[derive(Debug)]
pub(super) struct Transport {
    network: HttpClient,
    first_request: OnceLock<Instant>,
    has_answered: AtomicBool,
}

impl Transport {
    pub(super) fn over(network: HttpClient) -> Shared {
        let (first_request, has_answered) = Default::default();
        Shared(HttpClient::new(Self { network, first_request, has_answered }))
    }

    async fn exchange(&self, request: HttpRequest) -> Result<HttpResponse, Failure> {
        let lost = |error: HttpError| {
            Failure::Unanswered(causes(&error).last().map(ToString::to_string).unwrap_or_default())
        };
        let silent = |_| Failure::Unanswered("the request has timed out".into());
        let sending = request.body().content_length() as u64 / LEAST_BYTES_A_SECOND;
        let patience = if self.has_answered.load(Relaxed) { PATIENCE } else { FIRST_PATIENCE };
        let [is_head, is_post] = ["HEAD", "POST"].map(|method| request.method() == method);
        let answer =
            timeout(patience + Duration::from_secs(sending), self.network.execute(request));
        let (head, body) = answer.await.map_err(silent)?.map_err(lost)?.into_parts();
        self.has_answered.store(true, Relaxed);

        let header = |name| head.headers.get(name).and_then(|value| value.to_str().ok());
        let len = header("content-length").and_then(|it| it.parse().ok()).filter(|_| !is_head);
        let mut bytes = Vec::with_capacity(len.unwrap_or(0).min(MOST_RESERVED));
        let mut pieces = body.bytes_stream();
        while let Some(piece) = timeout(PATIENCE, pieces.next()).await.map_err(silent)? {
            bytes.extend_from_slice(&piece.map_err(lost)?);
        }
        // The end of an upload can fail after its status has been sent.
        if is_post && head.status.is_success() && memchr::memmem::find(&bytes, b"<Error>").is_some()
        {
            return Err(Failure::refusal(500, None, &bytes));
        } else if !head.status.is_success() {
            return Err(Failure::refusal(
                head.status.as_u16(),
                header("x-amz-bucket-region"),
                &bytes,
            ));
        }
        Ok(HttpResponse::from_parts(head, bytes.into()))
    }
}

#[async_trait::async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let first_request = *self.first_request.get_or_init(Instant::now);
        self.exchange(request).await.map_err(|failure| {
            let is_there =
                self.has_answered.load(Relaxed) || first_request.elapsed() < FIRST_RETRIES;
            let is_lost = matches!(failure, Failure::Unanswered(_));
            // The crate always repeats a request after an error of the first kind, and never after
            // one of the second.
            match is_lost && is_there || failure.is_passing() {
                true => HttpError::new(HttpErrorKind::Request, failure),
                false => HttpError::new(HttpErrorKind::Unknown, failure),
            }
        })
    }
}

/// Gives every store the same connections.
#[derive(Clone, Debug)]
pub(super) struct Shared(HttpClient);

impl HttpConnector for Shared {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(self.0.clone())
    }
}
