//! Why a request has failed, and how that is said.
//!
//! A store's own error may repeat the request, with the key's id and its token. So nothing is kept of
//! it but its status, its code and a region.

use std::io;

use rustix::io::Errno;

use super::config::is_region;
use crate::runtime::{Error, Flag, Message, message};

#[derive(Clone, Debug, thiserror::Error)]
pub(super) enum Failure {
    /// The answer to a `HEAD` has no code.
    #[error("{status} {code}")]
    Refused { status: u16, code: String, region: Option<String> },
    /// There is no whole answer, for this cause.
    #[error("{0}")]
    Unanswered(String),
    #[error("{0}")]
    NoKeys(String),
    /// The answer makes no sense.
    #[error("{0}")]
    Other(String),
}

/// Returns the text of the first element of this name.
fn element<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    Some(xml.split_once(&format!("<{name}>"))?.1.split_once('<')?.0)
}

pub(super) fn causes<'a>(
    error: &'a (dyn std::error::Error + 'static),
) -> impl Iterator<Item = &'a (dyn std::error::Error + 'static)> {
    std::iter::successors(Some(error), |it| it.source())
}

impl Failure {
    /// `region` is the one that a header of the answer gives.
    pub(super) fn refusal(status: u16, region: Option<&str>, body: &[u8]) -> Self {
        let body = String::from_utf8_lossy(body);
        let is_word = |it: &&str| it.len() < 64 && it.bytes().all(|it| it.is_ascii_alphanumeric());
        let code = element(&body, "Code").filter(is_word).unwrap_or_default().into();
        let region = region.or(element(&body, "Region")).filter(|it| is_region(it));
        Self::Refused { status, code, region: region.map(Into::into) }
    }

    pub(super) fn has_status(&self, wanted: u16) -> bool {
        matches!(self, Self::Refused { status, .. } if *status == wanted)
    }

    /// Returns whether the bucket has no such object.
    pub(super) fn is_absence(&self) -> bool {
        matches!(self, Self::Refused { status: 404, code, .. } if code != "NoSuchBucket")
    }

    /// Returns whether the store asks for the same request again, a little later.
    pub(super) fn is_passing(&self) -> bool {
        let Self::Refused { status, code, .. } = self else { return false };
        matches!(status, 408 | 429 | 500 | 502..)
            || ["RequestTimeout", "ConditionalRequestConflict"].contains(&&code[..])
    }

    /// `endpoint` was asked, with a key if the request `is_signed`.
    pub(super) fn explain(&self, endpoint: &str, is_signed: bool) -> Error {
        let with = |errno: Errno, text: Message| Error::from(io::Error::from(errno)).reword(text);
        let denied = |text: Message| with(Errno::ACCESS, text);
        let (status, code) = match self {
            Self::Refused { status, code, .. } => (*status, &code[..]),
            Self::Unanswered(cause) => {
                return with(Errno::IO, format!("{endpoint} does not answer: {cause}").into());
            }
            Self::NoKeys(cause) => {
                let advice = "set AWS_PROFILE or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or \
                              read a public bucket with ";
                return denied(message![format!("{cause}: {advice}"), Flag::Anonymous]);
            }
            Self::Other(cause) => return with(Errno::IO, cause.clone().into()),
        };
        let answer = format!("{status} {code}").trim_end().to_owned();
        let refused = |why| denied(format!("{endpoint} refuses the key: {why} ({answer})").into());
        match (status, code) {
            (_, "NoSuchBucket") => {
                with(Errno::NOENT, format!("there is no such bucket at {endpoint}").into())
            }
            (404, "" | "NoSuchKey") => with(Errno::NOENT, "there is no such object".into()),
            (_, "InvalidAccessKeyId") => refused("it knows no such access key"),
            (_, "SignatureDoesNotMatch") => refused("the secret is wrong"),
            (_, "ExpiredToken") => refused("its token has expired"),
            (_, "InvalidToken" | "InvalidTokenId") => refused("its token is not valid"),
            (_, "RequestTimeTooSkewed") => refused("this machine's clock is wrong"),
            (_, "InvalidObjectState") => denied("it is archived: restore it first".into()),
            (401 | 403, _) if is_signed => denied(format!("access is denied ({answer})").into()),
            (401 | 403, _) => denied(message![
                format!("access is denied ({answer}), and "),
                Flag::Anonymous,
                " sends no key"
            ]),
            _ if self.is_passing() => {
                with(Errno::IO, format!("{endpoint} keeps answering {answer}").into())
            }
            _ => with(Errno::IO, format!("{endpoint} answers {answer}").into()),
        }
    }
}

impl From<Failure> for object_store::Error {
    fn from(failure: Failure) -> Self {
        Self::Generic { store: "S3", source: failure.into() }
    }
}

impl From<object_store::Error> for Failure {
    fn from(error: object_store::Error) -> Self {
        if let Some(own) = causes(&error).find_map(|it| it.downcast_ref::<Self>()) {
            return own.clone();
        }
        Self::Other(match error {
            object_store::Error::InvalidPath { source } => {
                format!("a key is no path that a file could have: {source}")
            }
            _ => {
                let cause = causes(&error).last().map(ToString::to_string).unwrap_or_default();
                format!(
                    "the answer is not one of S3: {}",
                    String::from_iter(cause.chars().take(200))
                )
            }
        })
    }
}
