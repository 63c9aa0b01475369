//! Fetches the keys that requests are signed with, and again before they expire.

use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{DateTime, TimeDelta, Utc};
use object_store::aws::{AmazonS3Builder, AwsCredential, AwsCredentialProvider};
use object_store::{ClientOptions, CredentialProvider, RetryConfig};
use serde::Deserialize;

use super::config::Source;
use super::failure::Failure;

/// Keys are renewed when they have less than this left.
const MARGIN: TimeDelta = TimeDelta::minutes(5);

/// A program may give the same keys until they expire, and is not to be run for every request.
const LEAST_USE: Duration = Duration::from_secs(20);

/// The keys of one source. No error of it has a secret in it.
pub(super) struct Keys {
    source: Source,
    region: String,
    service: tokio::sync::OnceCell<AwsCredentialProvider>,
    printed: tokio::sync::Mutex<Option<Printed>>,
}

/// What a `credential_process` prints.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Printed {
    access_key_id: String,
    secret_access_key: String,
    session_token: Option<String>,
    expiration: Option<String>,
    #[serde(skip, default = "Instant::now")]
    fetched: Instant,
}

impl Printed {
    fn is_fresh(&self) -> bool {
        let end = self.expiration.as_deref().map(DateTime::parse_from_rfc3339);
        self.fetched.elapsed() < LEAST_USE
            || end.is_none_or(|end| end.is_ok_and(|end| Utc::now() + MARGIN < end))
    }

    fn by(name: &str, arguments: &[String]) -> Result<Self, String> {
        let mut command = Command::new(&arguments[0]);
        let output = command.args(&arguments[1..]).stdin(Stdio::null()).output();
        let output =
            output.map_err(|it| format!("{name} is to give the keys, but cannot be run: {it}"))?;
        let printed =
            serde_json::from_slice(&output.stdout).ok().filter(|_| output.status.success());
        printed.ok_or_else(|| {
            format!("{name} has given no keys ({}): run it to see why", output.status)
        })
    }
}

impl Keys {
    pub(super) fn new(source: Source, region: &str) -> Self {
        let (service, printed) = Default::default();
        Self { source, region: region.into(), service, printed }
    }

    /// Returns what asks the service with these options, and gives up soon where there is none.
    fn service(&self, options: &[(&str, String)]) -> object_store::Result<AwsCredentialProvider> {
        let mut builder = AmazonS3Builder::new()
            .with_bucket_name("unused")
            .with_region(&self.region)
            .with_client_options(ClientOptions::new().with_timeout(Duration::from_secs(3)))
            .with_retry(RetryConfig { max_retries: 2, ..RetryConfig::default() });
        for (name, value) in options {
            builder = builder.with_config(name.parse()?, value);
        }
        Ok(Arc::clone(builder.build()?.credentials()))
    }

    async fn fetch(&self) -> Result<Arc<AwsCredential>, Failure> {
        let keys = |id: &String, secret: &String, token: &Option<String>| {
            let (key_id, secret_key, token) = (id.clone(), secret.clone(), token.clone());
            Arc::new(AwsCredential { key_id, secret_key, token })
        };
        match &self.source {
            Source::Given { id, secret, token } => Ok(keys(id, secret, token)),
            Source::Process { name, arguments } => {
                let mut printed = self.printed.lock().await;
                let it = match printed.take().filter(Printed::is_fresh) {
                    Some(fresh) => printed.insert(fresh),
                    None => printed.insert(
                        tokio::task::block_in_place(|| Printed::by(name, arguments))
                            .map_err(Failure::NoKeys)?,
                    ),
                };
                Ok(keys(&it.access_key_id, &it.secret_access_key, &it.session_token))
            }
            Source::Service(options) => {
                let service = self.service.get_or_try_init(|| async { self.service(options) });
                let fetched = async { service.await?.get_credential().await };
                fetched.await.map_err(|_| {
                    let role = match options.first() {
                        None | Some(("aws_metadata_endpoint", _)) => "the machine".into(),
                        Some((name, _)) => name.to_uppercase(),
                    };
                    Failure::NoKeys(format!("no keys are set, and {role} gives no role"))
                })
            }
            Source::Nowhere(cause) => Err(Failure::NoKeys((*cause).into())),
        }
    }
}

#[async_trait::async_trait]
impl CredentialProvider for Keys {
    type Credential = AwsCredential;

    async fn get_credential(&self) -> object_store::Result<Arc<AwsCredential>> {
        let keys = self.fetch().await?;
        // Signing would panic on what no header can hold.
        let mut bytes = keys.key_id.bytes().chain(keys.token.iter().flat_map(|it| it.bytes()));
        if bytes.all(|byte| byte.is_ascii_graphic()) {
            return Ok(keys);
        }
        let cause = "the key's id or its token has a space or an unusual character";
        Err(Failure::NoKeys(cause.into()).into())
    }
}

impl std::fmt::Debug for Keys {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Keys")
    }
}
