//! From a file's documents back to their records, fields and ids, without reading it again.
//!
//! Most files have one string a record, in one field, and take no room here. In the others a
//! document takes 16 bytes and its record's id, in blocks that go to the disk past an allowance.

use std::collections::HashMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::format::Record;
use crate::runtime::{Blob, Error, Numbers, Store};

/// A document's record within its block, its place in the record, and the offsets of its field and
/// its id among the block's strings.
const ENTRY: usize = 16;

/// A block is closed once it has this many bytes.
const BLOCK: usize = 1 << 20;

/// What is said of a document besides its place. Each part is empty if it is not to be said.
#[derive(Default)]
pub struct Label {
    pub field: String,
    /// As JSON.
    pub id: String,
}

impl Label {
    pub fn field(&self) -> Option<&str> {
        Some(&self.field[..]).filter(|field| !field.is_empty())
    }

    pub fn id(&self) -> Option<&str> {
        Some(&self.id[..]).filter(|id| !id.is_empty())
    }
}

/// Those of one file.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Labels(Vec<Block>);

#[derive(Clone, Serialize, Deserialize)]
struct Block {
    first_document: u64,
    first_record: u64,
    body: Body,
}

#[derive(Clone, Serialize, Deserialize)]
enum Body {
    /// Each document is the next record, has this field and has no id.
    Uniform(String),
    /// So many entries, and then the strings, each after its length.
    /// A task of a cluster sends those bytes as a block of their own.
    Listed(usize, #[serde(skip)] Arc<Blob>),
}

impl Labels {
    pub fn blobs(&mut self) -> impl Iterator<Item = &mut Blob> {
        self.0.iter_mut().filter_map(|block| match &mut block.body {
            Body::Uniform(_) => None,
            Body::Listed(_, blob) => Some(Arc::get_mut(blob).expect("a task shares no labels")),
        })
    }

    /// Appends those of documents that start at `first_document`.
    pub(super) fn append(&mut self, more: Self, first_document: u64) {
        self.0.extend(
            more.0
                .into_iter()
                .map(|it| Block { first_document: first_document + it.first_document, ..it }),
        );
    }

    /// Returns the block of a document, and its index there. A plain file has no block.
    fn find(&self, document: u64) -> Option<(&Block, u64)> {
        let block =
            &self.0[self.0.partition_point(|it| it.first_document <= document).checked_sub(1)?];
        Some((block, document - block.first_document))
    }

    pub(super) fn locate(&self, document: u64) -> Result<(u64, usize), Error> {
        match self.find(document) {
            None => Ok((document, 0)),
            Some((Block { first_record, body: Body::Uniform(_), .. }, index)) => {
                Ok((first_record + index, 0))
            }
            Some((Block { first_record, body: Body::Listed(_, blob), .. }, index)) => {
                let [record, string, ..] = entry(blob, index)?;
                Ok((first_record + record as u64, string))
            }
        }
    }

    pub(super) fn read(&self, document: u64, label: &mut Label) -> Result<(), Error> {
        label.field.clear();
        label.id.clear();
        match self.find(document).map(|(block, index)| (&block.body, index)) {
            None => {}
            Some((Body::Uniform(field), _)) => label.field.push_str(field),
            Some((Body::Listed(count, blob), index)) => {
                let ([.., field, id], mut buffer) = (entry(blob, index)?, Vec::new());
                for (offset, text) in [(field, &mut label.field), (id, &mut label.id)] {
                    let start = count * ENTRY + offset + 4;
                    let len = Numbers(blob.part(start - 4..start, &mut buffer)?).u32() as usize;
                    text.push_str(&String::from_utf8_lossy(
                        blob.part(start..start + len, &mut buffer)?,
                    ));
                }
            }
        }
        Ok(())
    }
}

fn entry(blob: &Blob, index: u64) -> Result<[usize; 4], Error> {
    let (start, mut buffer) = (index as usize * ENTRY, Vec::new());
    let mut numbers = Numbers(blob.part(start..start + ENTRY, &mut buffer)?);
    Ok([(); 4].map(|()| numbers.u32() as usize))
}

/// Notes the labels of consecutive records.
pub(super) struct Labeller<'a> {
    store: &'a Store,
    /// Whether the side has several fields, or ids.
    varies: bool,
    labels: Labels,
    documents: u64,
    /// The record that would go on the last block, if that is uniform.
    uniform: Option<u64>,
    /// The listed block that is being filled.
    first_record: u64,
    entries: Vec<u8>,
    strings: Vec<u8>,
    offsets: HashMap<Vec<u8>, u32>,
    text: Vec<u8>,
}

impl<'a> Labeller<'a> {
    pub(super) fn new(store: &'a Store, varies: bool) -> Self {
        let (entries, strings, offsets, text) = Default::default();
        let labels = Labels::default();
        Self {
            store,
            varies,
            labels,
            documents: 0,
            uniform: None,
            first_record: 0,
            entries,
            strings,
            offsets,
            text,
        }
    }

    #[inline]
    pub(super) fn add(&mut self, record: Record) -> Result<(), Error> {
        let is_plain = !self.varies && !record.is_nested() && record.len() == 1;
        if is_plain && self.uniform == Some(record.number) {
            self.uniform = Some(record.number + 1);
        } else if is_plain && self.labels.0.is_empty() && self.entries.is_empty() {
            record.write_field(0, &mut self.text);
            let body = Body::Uniform(String::from_utf8_lossy(&self.text).into_owned());
            self.labels.0.push(Block { first_document: 0, first_record: record.number, body });
            self.uniform = Some(record.number + 1);
        } else {
            self.list(record)?;
        }
        self.documents += record.len() as u64;
        Ok(())
    }

    fn list(&mut self, record: Record) -> Result<(), Error> {
        let is_far = record.number - self.first_record > u32::MAX.into();
        if self.entries.len() + self.strings.len() >= BLOCK || is_far {
            self.close()?;
        }
        if self.entries.is_empty() {
            (self.first_record, self.uniform) = (record.number, None);
        }
        self.text.clear();
        record.write_id(&mut self.text);
        let id = self.store_text()?;
        self.entries.try_reserve(record.len() * ENTRY)?;
        for string in 0..record.len() {
            self.text.clear();
            record.write_field(string, &mut self.text);
            let field = match self.offsets.get(&self.text) {
                Some(&known) => known,
                None => self
                    .store_text()
                    .inspect(|&offset| _ = self.offsets.insert(self.text.clone(), offset))?,
            };
            let numbers = [(record.number - self.first_record) as u32, string as u32, field, id];
            self.entries.extend(numbers.into_iter().flat_map(u32::to_le_bytes));
        }
        Ok(())
    }

    fn store_text(&mut self) -> Result<u32, Error> {
        let offset = self.strings.len() as u32;
        u32::try_from(self.strings.len() + self.text.len() + 4)
            .map_err(|_| Error::data("the record's ids or names are too long"))?;
        self.strings.try_reserve(self.text.len() + 4)?;
        self.strings.extend((self.text.len() as u32).to_le_bytes());
        self.strings.extend_from_slice(&self.text);
        Ok(offset)
    }

    fn close(&mut self) -> Result<(), Error> {
        let count = self.entries.len() / ENTRY;
        if count > 0 {
            self.entries.extend_from_slice(&self.strings);
            let body = Body::Listed(count, self.store.put(&self.entries)?.into());
            let first_document = self.documents - count as u64;
            self.labels.0.push(Block { first_document, first_record: self.first_record, body });
        }
        self.entries.clear();
        self.strings.clear();
        self.offsets.clear();
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<Labels, Error> {
        self.close().map(|()| self.labels)
    }
}
