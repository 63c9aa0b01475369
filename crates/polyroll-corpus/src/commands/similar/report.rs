//! What a person needs in order to trust a search: how much goes, from where, and what differs.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::path::PathBuf;

use polyroll_dataset::Quotation;
use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::runtime::{Error, Side};

use super::copies::Copies;
use super::differences;
use crate::commands::excerpt::{Excerpt, Place};
use crate::steps::copies::findings::Finding;

/// What [`Copies::report`] gives.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The whole corpus.
    pub total: Share,
    /// Its files.
    pub file_count: u64,
    /// The files of both sides that were not searched, side files aside.
    pub unsearched_file_count: u64,
    /// Its records that have no shingle, and so are similar to nothing.
    pub empty_records: u64,
    /// The files with most copies, most first.
    pub files: Vec<FileShare>,
    /// The files that have any copy.
    pub copied_file_count: u64,
    /// For each whole percent from 0 to 100, the copies whose similarity rounds down to it.
    pub similarities: Vec<u64>,
    /// The kept records with most copies, most first.
    pub groups: Vec<Group>,
    /// The kept records that have any copy.
    pub group_count: u64,
}

/// Some records, and those of them that are copies. Bytes are those of their text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Share {
    /// The records.
    pub records: u64,
    /// Their bytes.
    pub bytes: u64,
    /// The copies.
    pub copies: u64,
    /// Their bytes.
    pub copied_bytes: u64,
}

/// The copies in one file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FileShare {
    /// The file, which is `-` for standard input.
    pub path: PathBuf,
    /// Its records and copies.
    pub share: Share,
}

/// A kept record and its copies.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Group {
    /// The kept record.
    pub kept: Place,
    /// The number of its copies.
    pub copies: u64,
    /// Their bytes of text.
    pub copied_bytes: u64,
    /// The first of its least similar copies.
    pub example: Place,
    /// The similarity of that.
    pub similarity: f64,
    /// The first few places where the words of the two differ, each in the kept record and in the
    /// copy. If the first megabyte has none, it is how they start.
    pub excerpts: Vec<[Excerpt; 2]>,
}

/// A group before its text is read.
struct Tally {
    kept: RecordId,
    kept_id: Option<String>,
    copies: u64,
    bytes: u64,
    example: RecordId,
    example_id: Option<String>,
    similarity: f64,
}

pub(super) fn build(copies: &Copies, most: usize) -> Result<Report, Error> {
    let Copies { scanned, found } = copies;
    let whole = |file: usize| {
        let manifest = &scanned.manifests[file];
        Share { records: manifest.sound_records(), bytes: manifest.bytes, ..Share::default() }
    };
    let (mut files, mut similarities) = (BTreeMap::new(), vec![0; 101]);
    // The largest groups so far, in the order of the report.
    let (mut tallies, mut group_count) = (BTreeMap::new(), 0);
    found.findings.for_each(|finding| {
        match finding {
            Finding::Copy { copy, bytes, overlap, .. } => {
                let share = files.entry(copy.record.file).or_insert_with_key(|&file| whole(file));
                (share.copies, share.copied_bytes) = (share.copies + 1, share.copied_bytes + bytes);
                similarities[(100 * overlap.shared / overlap.all) as usize] += 1;
            }
            Finding::Kept { kept, copies: count, bytes, example, overlap } => {
                let tally = Tally {
                    kept: kept.record,
                    kept_id: copies.id(kept).map(String::from),
                    copies: count,
                    bytes,
                    example: example.record,
                    example_id: copies.id(example).map(String::from),
                    similarity: overlap.similarity(),
                };
                group_count += 1;
                tallies.insert((Reverse((count, bytes)), kept.record), tally);
                if tallies.len() > most {
                    tallies.pop_last();
                }
            }
        }
        Ok(())
    })?;
    let ours = scanned.dataset.of(Side::Ours);
    let total = Share {
        records: ours.clone().map(|file| whole(file).records).sum(),
        bytes: ours.clone().map(|file| whole(file).bytes).sum(),
        copies: files.values().map(|share| share.copies).sum(),
        copied_bytes: files.values().map(|share| share.copied_bytes).sum(),
    };
    let copied_file_count = files.len() as u64;
    let (mut files, tallies) = (Vec::from_iter(files), Vec::from_iter(tallies.into_values()));
    files.sort_by_key(|(_, share)| Reverse((share.copies, share.copied_bytes)));

    let places = tallies.iter().flat_map(|it| [it.kept, it.example]);
    let quotation = |record| Quotation {
        record,
        strings: 0..usize::MAX,
        bytes: 0..differences::MOST_BYTES as u64,
    };
    let texts = scanned.quote(&Vec::from_iter(places.map(quotation)))?;
    let group = |(tally, texts): (Tally, &[Vec<u8>])| {
        Ok(Group {
            kept: Place::new(scanned, tally.kept, tally.kept_id.as_deref()),
            copies: tally.copies,
            copied_bytes: tally.bytes,
            example: Place::new(scanned, tally.example, tally.example_id.as_deref()),
            similarity: tally.similarity,
            excerpts: differences::between(found.splitter, [&texts[0], &texts[1]])?,
        })
    };
    let file = |(file, share)| FileShare { path: scanned.path(file).into(), share };
    Ok(Report {
        total,
        file_count: scanned.searched_files(),
        unsearched_file_count: scanned.unsearched_files(),
        empty_records: found.empty_records,
        files: files.into_iter().take(most).map(file).collect(),
        copied_file_count,
        similarities,
        groups: tallies
            .into_iter()
            .zip(texts.chunks(2))
            .map(group)
            .collect::<Result<_, Error>>()?,
        group_count,
    })
}
