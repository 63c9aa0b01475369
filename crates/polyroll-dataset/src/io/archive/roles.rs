//! What each member of an archive is to a job: a file of its own, part of a sample, or neither.

use std::collections::HashMap;
use std::io::{self, Read};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Member;
use crate::io::walk::Choice;
use crate::io::{Encoding, Unpacked};

/// The bytes of a member in which a NUL is looked for.
const HEAD: u64 = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Role {
    /// It is read as a file in a directory would be.
    File,
    /// It is read too, and stands for its whole WebDataset sample.
    SampleText,
    /// It stays or goes with the member of this index: the text of its sample, or a hard link's target.
    Follows(usize),
    /// A directory, a symbolic link or the like, which has no text and is copied.
    NoFile,
    /// It is neither read nor written, as the globs ask.
    Omitted,
    /// The same, since it lies in a directory named `_temporary`.
    Temporary,
    // These are copied, and counted as not searched.
    Binary,
    Hidden,
    Replaced,
    InSampleWithoutText,
    /// It is named as a file of records, and yet follows the member of this index.
    RecordsInSample(usize),
}

impl Role {
    pub(crate) fn why_unsearched(self) -> Option<&'static str> {
        match self {
            Self::Binary => Some("it is neither text nor records"),
            Self::Hidden => Some("it is hidden"),
            Self::Replaced => Some("a later member has the same name"),
            Self::InSampleWithoutText => Some("its sample has no .txt or .json member"),
            Self::RecordsInSample(_) => Some("another member is the text of its sample"),
            _ => None,
        }
    }

    /// Returns whether the member is among the files of a dataset, unless it is a side file.
    pub(crate) fn is_listed(self) -> bool {
        matches!(self, Self::File | Self::SampleText) || self.why_unsearched().is_some()
    }

    /// Returns the member that this one stays or goes with.
    pub(crate) fn leader(self) -> Option<usize> {
        if let Self::Follows(it) | Self::RecordsInSample(it) = self { Some(it) } else { None }
    }
}

/// A member whose role is still just `File`, `Binary` or `NoFile`.
pub(super) struct Found {
    pub(super) member: Member,
    /// The name of the target, if it is a hard link.
    pub(super) link: Option<Vec<u8>>,
}

/// What it takes from the layers above to tell text and records from other members.
#[derive(Clone, Copy)]
pub(crate) struct Recognizer {
    pub(crate) encoding: Encoding,
    /// Returns whether a name is that of a format of records, which `.json` need not be.
    pub(crate) names_records: fn(&Path) -> bool,
}

/// Tells `File` from `Binary` by the first of a member's bytes.
pub(super) fn by_content(
    recognizer: Recognizer,
    name: &Path,
    mut content: impl Read,
) -> io::Result<Role> {
    // A reader of records gives a better error than this could.
    if (recognizer.names_records)(name) {
        return Ok(Role::File);
    }
    let mut head = Vec::new();
    content.by_ref().take(4096).read_to_end(&mut head)?;
    let is_table =
        [&b"PAR1"[..], b"ARROW1", &[0xff; 4]].iter().any(|magic| head.starts_with(magic));
    let is_compressed = Unpacked::new(&head[..], name).is_ok_and(|it| it.compression.is_some());
    if is_compressed || !is_table && !head.contains(&0) {
        // bzip2 gives nothing before it has a whole block.
        content.take(if is_compressed { 1 << 20 } else { HEAD }).read_to_end(&mut head)?;
    }
    // Text in UTF-16 and compressed text have NULs too, but not once they are decoded. The head may
    // end in the middle of either, which is no fault.
    let mut text = Vec::new();
    let decoded = Unpacked::new(&head[..], name).and_then(|it| it.decode(recognizer.encoding));
    let is_utf32 = decoded.map(|decoded| drop(decoded.take(HEAD).read_to_end(&mut text))).is_err();
    Ok(if is_table || is_utf32 || !text.contains(&0) { Role::File } else { Role::Binary })
}

/// Gives each member its role. `choose` says what a walk would make of a file of this name.
pub(super) fn assign(
    found: Vec<Found>,
    recognizer: Recognizer,
    has_samples: bool,
    choose: impl Fn(&Path) -> Choice,
) -> Vec<Member> {
    let (mut members, links): (Vec<_>, Vec<_>) =
        found.into_iter().map(|it| (it.member, it.link)).unzip();
    let choices = Vec::from_iter(members.iter().map(|member| choose(member.name())));
    if has_samples {
        // macOS puts a hidden member before each other one, which must not end a sample.
        let is_candidate =
            |&it: &usize| members[it].role != Role::NoFile && choices[it] != Choice::Hidden;
        let files = Vec::from_iter((0..members.len()).filter(is_candidate));
        let samples =
            files.chunk_by(|&a, &b| sample_key(&members[a].name) == sample_key(&members[b].name));
        for sample in Vec::from_iter(samples.filter(|sample| sample.len() > 1)) {
            join_sample(recognizer, &mut members, sample);
        }
    }
    let mut latest = HashMap::new();
    for (index, (link, choice)) in links.into_iter().zip(choices).enumerate() {
        let role = members[index].role;
        members[index].role = match choice {
            _ if role.leader().is_some() => role,
            Choice::Temporary => Role::Temporary,
            _ if role == Role::NoFile => {
                link.and_then(|it| latest.get(&it)).map_or(role, |&it| Role::Follows(it))
            }
            Choice::Hidden => Role::Hidden,
            Choice::Excluded => Role::Omitted,
            Choice::Included => role,
        };
        // Whoever unpacks the archive gets only the last file of a name. An earlier one must not be
        // taken for the first copy of that. Samples are read in order, each in its own right.
        if role != Role::NoFile
            && let Some(earlier) = latest.insert(members[index].name.clone(), index)
            && members[earlier].role == Role::File
        {
            members[earlier].role = Role::Replaced;
        }
    }
    members
}

/// Returns a member's path up to the first dot of its file name.
fn sample_key(name: &[u8]) -> &[u8] {
    let start = name.iter().rposition(|&byte| byte == b'/').map_or(0, |slash| slash + 1);
    &name[..name[start..]
        .iter()
        .position(|&byte| byte == b'.')
        .map_or(name.len(), |dot| start + dot)]
}

/// Makes one sample of some neighbours with one key, if any of them is binary.
fn join_sample(recognizer: Recognizer, members: &mut [Member], sample: &[usize]) {
    if sample.iter().all(|&it| members[it].role != Role::Binary) {
        return;
    }
    let with_end = |end: &str| {
        let is_one = |&&it: &&usize| {
            members[it].role == Role::File
                && members[it].name.to_ascii_lowercase().ends_with(end.as_bytes())
        };
        // `0.txt` is taken before `0.alt.txt`.
        sample.iter().filter(is_one).min_by_key(|&&it| members[it].name.len()).copied()
    };
    let text = with_end(".txt").or_else(|| with_end(".json"));
    for &index in sample {
        let member = &mut members[index];
        member.role = match (text, (recognizer.names_records)(member.name())) {
            (Some(text), _) if text == index => Role::SampleText,
            (Some(text), true) => Role::RecordsInSample(text),
            (Some(text), false) => Role::Follows(text),
            // Such as `train.jsonl` beside `train.idx`.
            (None, true) => member.role,
            (None, false) => Role::InSampleWithoutText,
        };
    }
}
