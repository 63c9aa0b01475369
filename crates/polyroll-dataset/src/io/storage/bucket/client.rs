//! The requests to one bucket.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::client::{HttpConnector, ReqwestConnector};
use object_store::{
    BackoffConfig, Certificate, ClientOptions, HeaderMap, HeaderValue, RetryConfig,
};

use super::config::{Config, Source};
use super::failure::Failure;
use super::keys::Keys;
use super::transport::{Shared, Transport};
use crate::io::storage::url::Url;
use crate::runtime::{Error, lock};

const RETRIES: RetryConfig = RetryConfig {
    backoff: BackoffConfig {
        init_backoff: Duration::from_millis(100),
        max_backoff: Duration::from_secs(10),
        base: 3.0,
    },
    max_retries: 12,
    // The count ends them. One attempt at a large part may take minutes.
    retry_timeout: Duration::from_secs(24 * 3600),
};

/// What all buckets of a job are reached by.
pub(super) struct Endpoint {
    config: Config,
    transport: Shared,
    keys: Arc<Keys>,
}

impl Endpoint {
    pub(super) fn new(config: Config) -> Result<Self, Error> {
        // Another may be there already, and is as good.
        #[expect(deprecated, reason = "the other provider takes minutes to build")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let is_plain = config.endpoint.as_ref().is_some_and(|url| url.scheme() == "http");
        let mut options = ClientOptions::new()
            .with_allow_http(is_plain)
            .with_no_system_certificates(is_plain || config.certificates.is_some())
            .with_timeout_disabled();
        if let Some(path) = config.certificates.as_ref().filter(|_| !is_plain) {
            let bytes = std::fs::read(path).map_err(|error| Error::io(path, error))?;
            let all = Certificate::from_pem_bundle(&bytes).ok().filter(|all| !all.is_empty());
            let cause = "AWS_CA_BUNDLE names this, but it holds no certificate";
            let all = all.ok_or_else(|| Error::usage(cause).in_file(path))?;
            options = all.into_iter().fold(options, ClientOptions::with_root_certificate);
        }
        let network = ReqwestConnector::default().connect(&options).map_err(|error| {
            let cause = super::failure::causes(&error).last().map(ToString::to_string);
            Error::usage(format!("no connection can be made: {}", cause.unwrap_or_default()))
        })?;
        let keys = Arc::new(Keys::new(config.keys.clone(), &config.region));
        Ok(Self { config, transport: Transport::over(network), keys })
    }

    /// Returns whether there are keys without asking any service.
    pub(super) fn has_own_keys(&self) -> bool {
        matches!(self.config.keys, Source::Given { .. } | Source::Process { .. })
    }

    fn address(&self, region: &str) -> String {
        match &self.config.endpoint {
            Some(url) => url.as_str().trim_end_matches('/').into(),
            None if region.starts_with("cn-") => format!("https://s3.{region}.amazonaws.com.cn"),
            None => format!("https://s3.{region}.amazonaws.com"),
        }
    }
}

/// The crate's clients for a bucket in one region.
#[derive(Clone)]
pub(super) struct Stores {
    region: String,
    pub(super) usual: AmazonS3,
    /// Its requests succeed only if the object is absent. The crate has no such option for the last
    /// request of an upload in parts.
    pub(super) if_absent: AmazonS3,
}

pub(super) struct Client {
    endpoint: Arc<Endpoint>,
    bucket: String,
    is_signed: bool,
    /// For the region that the bucket is known to be in.
    stores: Mutex<Option<Arc<Stores>>>,
}

impl Client {
    pub(super) fn new(endpoint: Arc<Endpoint>, bucket: &str, is_signed: bool) -> Self {
        Self { endpoint, bucket: bucket.into(), is_signed, stores: Mutex::default() }
    }

    fn build(&self, region: &str) -> Result<Arc<Stores>, Failure> {
        let Endpoint { config, transport, keys } = &*self.endpoint;
        let mut address = self.endpoint.address(region);
        if config.is_virtual {
            address = address.replacen("://", &format!("://{}.", self.bucket), 1);
        }
        // The crate would panic on an address that is none.
        if reqwest::Url::parse(&address).is_err() {
            return Err(Failure::Other(format!("{address} is no address")));
        }
        let builder = AmazonS3Builder::new()
            .with_bucket_name(&self.bucket)
            .with_region(region)
            .with_endpoint(address)
            .with_virtual_hosted_style_request(config.is_virtual)
            .with_credentials(Arc::clone(keys) as _)
            .with_skip_signature(!self.is_signed)
            .with_disable_bulk_delete(true)
            .with_retry(RETRIES)
            .with_http_connector(transport.clone());
        let mut headers = HeaderMap::new();
        headers.insert("if-none-match", HeaderValue::from_static("*"));
        let options = ClientOptions::new().with_default_headers(headers);
        let if_absent = builder.clone().with_client_options(options).build()?;
        Ok(Arc::new(Stores { region: region.into(), usual: builder.build()?, if_absent }))
    }

    fn stores(&self) -> Result<Arc<Stores>, Failure> {
        let mut stores = lock(&self.stores);
        let known = stores.clone().map_or_else(|| self.build(&self.endpoint.config.region), Ok)?;
        Ok(Arc::clone(stores.insert(known)))
    }

    /// Makes a request, and once more if the answer is that the bucket lies in another region.
    pub(super) async fn ask<T, F: Future<Output = object_store::Result<T>>>(
        &self,
        request: impl Fn(Arc<Stores>) -> F,
    ) -> Result<T, Failure> {
        let stores = self.stores()?;
        match request(Arc::clone(&stores)).await.map_err(Failure::from) {
            Err(Failure::Refused { status: 301 | 307 | 400, region: Some(region), .. })
                if region != stores.region =>
            {
                let moved = self.build(&region)?;
                *lock(&self.stores) = Some(Arc::clone(&moved));
                Ok(request(moved).await?)
            }
            answer => answer,
        }
    }

    pub(super) fn explain(&self, failure: &Failure, url: &Url) -> Error {
        let region = lock(&self.stores).as_ref().map(|it| it.region.clone());
        let address =
            self.endpoint.address(region.as_ref().unwrap_or(&self.endpoint.config.region));
        failure.explain(&address, self.is_signed).in_file(&url.path())
    }
}

impl Url {
    /// Returns its key for the crate, which would escape some characters of a plain string.
    pub(super) fn location(&self) -> object_store::Result<object_store::path::Path> {
        // The crate would drop this slash, and so name another object.
        if self.key.starts_with('/') {
            return Err(Failure::Other("a key cannot start with a slash".into()).into());
        }
        Ok(object_store::path::Path::parse(&self.key)?)
    }

    pub(super) fn with_key(&self, key: impl Into<String>) -> Self {
        Self { bucket: self.bucket.clone(), key: key.into() }
    }

    /// Returns how the keys under it start.
    pub(super) fn prefix(&self) -> String {
        if self.key.is_empty() { String::new() } else { format!("{}/", self.key) }
    }
}
