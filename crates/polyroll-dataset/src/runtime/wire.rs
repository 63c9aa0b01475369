//! Values as bytes, for another process of the same version or for a temporary file.

use serde::{Deserialize, Serialize, Serializer};

use super::Error;

pub fn encode(value: &impl Serialize) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    append(value, &mut bytes).map(|()| bytes)
}

pub fn append(value: &impl Serialize, bytes: &mut Vec<u8>) -> Result<(), Error> {
    *bytes = postcard::to_extend(value, std::mem::take(bytes))
        .map_err(|error| Error::data(format!("cannot pass a job's state on: {error}")))?;
    Ok(())
}

pub fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, Error> {
    postcard::from_bytes(bytes).map_err(corrupt)
}

/// Decodes values that lie end to end. It ends after an error.
pub fn items<'a, T: Deserialize<'a>>(
    mut bytes: &'a [u8],
) -> impl Iterator<Item = Result<T, Error>> {
    std::iter::from_fn(move || {
        let all = Some(std::mem::take(&mut bytes)).filter(|all| !all.is_empty())?;
        let next = postcard::take_from_bytes(all).inspect(|(_, rest)| bytes = rest);
        Some(next.map(|(item, _)| item).map_err(corrupt))
    })
}

/// For `serialize_with`: serde would otherwise write a slice byte by byte.
pub fn as_bytes<S: Serializer>(bytes: &[u8], to: S) -> Result<S::Ok, S::Error> {
    to.serialize_bytes(bytes)
}

fn corrupt(error: postcard::Error) -> Error {
    Error::data(format!("a job's state is corrupt: {error}"))
}
