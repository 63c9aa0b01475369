//! The digests by which a catalog knows files.

use std::collections::BTreeMap;
use std::sync::Mutex;

use polyroll::catalog::Value;
use polyroll::{Fingerprint, WideScheme};
use polyroll_dataset::decisions::Decisions;
use polyroll_dataset::format::{FieldValue, Record};
use polyroll_dataset::runtime::{Error, Side, lock};
use polyroll_dataset::{Dataset, Manifest, Pass, Receiver, Scanner, Scope, Unit};

use super::format::block::{put_scalar, values};
use super::format::description::Digest;
use crate::steps::copies::scalars::canonical_number;

/// Short strings are gathered up to this length before they are hashed.
const GATHERED: usize = 32 << 10;

/// Replaces `scalars` with those of a record, as a block stores them.
pub(super) fn write_scalars(record: Record, scalars: &mut Vec<u8>) {
    scalars.clear();
    for (index, value) in record.values().enumerate() {
        if let FieldValue::Scalar(json) = value {
            put_scalar(scalars, index, canonical_number(json).as_deref().unwrap_or(json));
        }
    }
}

pub(super) fn digest(fingerprint: Fingerprint<2>) -> Digest {
    [fingerprint.len(), fingerprint.values()[0], fingerprint.values()[1]]
}

struct Digester<'a> {
    scheme: &'a WideScheme,
    /// What each unit has of each file.
    parts: Mutex<BTreeMap<(usize, Unit), Fingerprint<2>>>,
}

struct Digesting<'a> {
    digester: &'a Digester<'a>,
    unit: Unit,
    file: usize,
    /// Of the file so far, and the bytes that follow that.
    fingerprint: Fingerprint<2>,
    gathered: Vec<u8>,
    scalars: Vec<u8>,
}

impl Scanner for Digester<'_> {
    fn open(&self, unit: Unit) -> Box<dyn Receiver + '_> {
        let (fingerprint, (gathered, scalars)) = (self.scheme.hash(b""), Default::default());
        let file = unit.file as usize;
        Box::new(Digesting { digester: self, unit, file, fingerprint, gathered, scalars })
    }
}

impl Digesting<'_> {
    fn add(&mut self, bytes: &[u8]) {
        if self.gathered.len() + bytes.len() <= GATHERED {
            return self.gathered.extend_from_slice(bytes);
        }
        let scheme = self.digester.scheme;
        let more = scheme.concat(scheme.hash(&self.gathered), scheme.hash(bytes));
        self.fingerprint = scheme.concat(self.fingerprint, more);
        self.gathered.clear();
    }

    fn close_file(&mut self) {
        let scheme = self.digester.scheme;
        let head = std::mem::replace(&mut self.fingerprint, scheme.hash(b""));
        let whole = scheme.concat(head, scheme.hash(&self.gathered));
        lock(&self.digester.parts).insert((self.file, self.unit), whole);
        self.gathered.clear();
    }
}

impl Receiver for Digesting<'_> {
    fn record(&mut self, file: usize, record: Record) -> Result<(), Error> {
        if file != self.file {
            self.close_file();
            self.file = file;
        }
        let mut scalars = std::mem::take(&mut self.scalars);
        write_scalars(record, &mut scalars);
        self.add(&[2]);
        self.add(&record.number.to_le_bytes());
        for value in values(record.strings(), &scalars) {
            let (Value::Text(bytes) | Value::Scalar(bytes)) = value;
            self.add(&[matches!(value, Value::Scalar(_)).into()]);
            self.add(&(bytes.len() as u64).to_le_bytes());
            self.add(bytes);
        }
        self.scalars = scalars;
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> Result<(), Error> {
        self.close_file();
        Ok(())
    }
}

/// Reads one side, and returns the manifest and the digest of each of its files.
pub(super) fn digests(
    dataset: &Dataset,
    side: Side,
    scheme: &WideScheme,
) -> Result<(Vec<Manifest>, Vec<Digest>), Error> {
    let (digester, files) = (Digester { scheme, parts: Mutex::default() }, dataset.of(side));
    let pass = Pass::new(dataset.settings(), Scope::Records);
    dataset.start_reading();
    let manifests = dataset.scan(side, &pass, &Decisions::default(), &digester)?;
    let mut all = vec![scheme.hash(b""); files.len()];
    for (&(file, _), &part) in lock(&digester.parts).iter() {
        all[file - files.start] = scheme.concat(all[file - files.start], part);
    }
    Ok((manifests, all.into_iter().map(digest).collect()))
}
