//! What each member of an archive is to a job: a file of its own, part of a sample, or neither.

use std::collections::HashMap;
use std::io::{self, Read};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Member;
use crate::io::walk::Choice;
use crate::io::{Encoding, Unpacked, without_compression};

/// The bytes of a member in which a NUL is looked for.
const HEAD: u64 = 64 << 10;

/// The most bytes of a member that is taken for a sample's label, as a `.cls` is.
const LABEL: u64 = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Role {
    /// It is read as a file in a directory would be.
    File,
    /// It is read too, and stands for its whole WebDataset sample.
    SampleText,
    /// It stays or goes with the member of this index: the text of its sample, or a hard link's target.
    Follows(usize),
    /// A directory or the like, which has no text and is copied.
    NoFile,
    /// It is copied too, and never followed.
    SymbolicLink,
    /// It is neither read nor written, as the globs ask.
    Omitted,
    /// The same, since it lies in a directory named `_temporary`.
    Temporary,
    // These are copied, and counted as not searched.
    Binary,
    Hidden,
    Replaced,
    InSampleWithoutText,
    /// It has text of its own, and yet follows the member of this index.
    MoreText(usize),
}

impl Role {
    pub(crate) fn why_unsearched(self) -> Option<&'static str> {
        match self {
            Self::Binary => Some("it is neither text nor records"),
            Self::Hidden => Some("it is hidden"),
            Self::Replaced => Some("a later member has the same name"),
            Self::InSampleWithoutText => Some("its sample has no .txt or .json member"),
            Self::MoreText(_) => Some("another member is the text of its sample"),
            _ => None,
        }
    }

    /// Returns whether the member is among the files of a dataset, unless it is a side file.
    pub(crate) fn is_listed(self) -> bool {
        matches!(self, Self::File | Self::SampleText) || self.why_unsearched().is_some()
    }

    pub(crate) fn is_left_out(self) -> bool {
        matches!(self, Self::Omitted | Self::Temporary)
    }

    fn has_content(self) -> bool {
        !matches!(self, Self::NoFile | Self::SymbolicLink)
    }

    /// Returns the member that this one stays or goes with.
    pub(crate) fn leader(self) -> Option<usize> {
        if let Self::Follows(it) | Self::MoreText(it) = self { Some(it) } else { None }
    }
}

/// A member whose role says so far only what kind of entry it is.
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
    let starts = [&b"PAR1"[..], b"ARROW1", &[0xff; 4], b"WARC/"];
    let has_records = starts.iter().any(|start| head.starts_with(start));
    let is_compressed = Unpacked::new(&head[..], name).is_ok_and(|it| it.compression.is_some());
    if is_compressed || !has_records && !head.contains(&0) {
        // bzip2 gives nothing before it has a whole block.
        content.take(if is_compressed { 1 << 20 } else { HEAD }).read_to_end(&mut head)?;
    }
    // Text in UTF-16 and compressed text have NULs too, but not once they are decoded. The head may
    // end in the middle of either, which is no fault.
    let mut text = Vec::new();
    let decoded = Unpacked::new(&head[..], name).and_then(|it| it.decode(recognizer.encoding));
    let is_utf32 = decoded.map(|decoded| drop(decoded.take(HEAD).read_to_end(&mut text))).is_err();
    let is_text = is_utf32 || text.starts_with(b"WARC/") || !text.contains(&0);
    Ok(if has_records || is_text { Role::File } else { Role::Binary })
}

/// Gives each member its role. `choose` says what a walk would make of a file of this name.
pub(super) fn assign(
    found: Vec<Found>,
    recognizer: Recognizer,
    has_samples: bool,
    choose: impl Fn(&Path) -> Choice,
) -> Vec<Member> {
    let mut members = with_links_resolved(found);
    let choices = Vec::from_iter(members.iter().map(|member| choose(member.name())));
    if has_samples {
        // macOS puts a hidden member before each other one, which must not end a sample.
        let is_candidate =
            |&it: &usize| members[it].role.has_content() && choices[it] != Choice::Hidden;
        let files = Vec::from_iter((0..members.len()).filter(is_candidate));
        let samples =
            files.chunk_by(|&a, &b| sample_key(&members[a].name) == sample_key(&members[b].name));
        for sample in Vec::from_iter(samples.filter(|sample| sample.len() > 1)) {
            join_sample(recognizer, &mut members, sample);
        }
    }
    let mut latest = HashMap::new();
    for (index, choice) in choices.into_iter().enumerate() {
        let Member { role, link, .. } = members[index];
        members[index].role = match choice {
            _ if role.leader().is_some() => role,
            Choice::Temporary => Role::Temporary,
            _ if !role.has_content() => role,
            Choice::Hidden => Role::Hidden,
            Choice::Excluded => Role::Omitted,
            // A file under two names is read once, unless either is part of a sample.
            Choice::Included => link
                .filter(|&it| members[it].role == role && matches!(role, Role::File | Role::Binary))
                .map_or(role, Role::Follows),
        };
        // Whoever unpacks the archive gets only the last file of a name. An earlier one must not be
        // taken for the first copy of that. Samples are read in order, each in its own right.
        if role.has_content()
            && let Some(earlier) = latest.insert(members[index].name.clone(), index)
            && members[earlier].role == Role::File
        {
            members[earlier].role = Role::Replaced;
        }
    }
    members
}

/// Gives each hard link the content of its target.
fn with_links_resolved(found: Vec<Found>) -> Vec<Member> {
    if found.iter().all(|it| it.link.is_none()) {
        return found.into_iter().map(|it| it.member).collect();
    }
    let (mut members, mut latest) = (Vec::<Member>::new(), HashMap::<_, usize>::new());
    for Found { mut member, link } in found {
        if let Some(&index) = link.and_then(|it| latest.get(&it)).filter(|_| member.size == 0) {
            let target = &members[index];
            (member.role, member.size) = (target.role, target.size);
            member.link = target.link.or(Some(index));
        }
        if member.role.has_content() {
            latest.insert(member.name.clone(), members.len());
        }
        members.push(member);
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
    let ends_with = |member: &Member, end: &str| {
        without_compression(&member.name.to_ascii_lowercase()).ends_with(end.as_bytes())
    };
    let with_end = |end| {
        let is_one = |&&it: &&usize| members[it].role == Role::File && ends_with(&members[it], end);
        // `0.txt` is taken before `0.alt.txt`.
        sample.iter().filter(is_one).min_by_key(|&&it| members[it].name.len()).copied()
    };
    let text = with_end(".txt").or_else(|| with_end(".json"));
    for &index in sample {
        let member = &mut members[index];
        let names_records = (recognizer.names_records)(member.name());
        // Nearly every sample has a label or some metadata, which nobody expects to be searched.
        let usual = if ends_with(member, ".json") { HEAD } else { LABEL };
        let has_text = names_records
            || ends_with(member, ".txt")
            || member.role == Role::File && member.size > usual;
        member.role = match text {
            Some(text) if text == index => Role::SampleText,
            Some(text) if has_text => Role::MoreText(text),
            Some(text) => Role::Follows(text),
            // Such as `train.jsonl` beside `train.idx`.
            None if names_records => member.role,
            None => Role::InSampleWithoutText,
        };
    }
}
