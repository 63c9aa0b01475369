//! Files that describe a dataset and are no part of it: its card, licence, state and caches.

mod card;
mod yaml;

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use crate::format::json::Json;
use crate::format::{
    self, Buffers, Column, Content, Field, Format, Opened, Request, Selection, by_name, schemas,
};
use crate::io::{InputFile, ListedFile, Rereading};
use crate::runtime::{Context, Error};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SideFile {
    /// `README*`, whose front matter Hugging Face reads.
    Card,
    Licence,
    /// `dataset_info*.json`.
    Info,
    State,
    /// Nothing in it depends on the rows.
    Constant,
    /// It is made from the rows: a cache, or the footers of all tables.
    Derived,
    /// The tables' schema.
    Schema,
}

impl SideFile {
    pub(super) fn by_name(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy();
        let is_plain = |stem: &str| {
            name.get(..stem.len()).is_some_and(|it| it.eq_ignore_ascii_case(stem))
                && matches!(name.as_bytes().get(stem.len()), None | Some(b'.' | b'-' | b'_'))
                && by_name(path) == Format::Plain
        };
        let between = |start, end| name.starts_with(start) && name.ends_with(end);
        match &*name {
            "state.json" => Some(Self::State),
            "dataset_dict.json" | "_SUCCESS" => Some(Self::Constant),
            "_metadata" => Some(Self::Derived),
            "_common_metadata" => Some(Self::Schema),
            _ if between("dataset_info", ".json") => Some(Self::Info),
            _ if between("cache-", ".arrow") => Some(Self::Derived),
            _ if is_plain("README") => Some(Self::Card),
            _ => is_plain("LICENSE").then_some(Self::Licence),
        }
    }
}

/// The files that a side file may describe.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Described<'a> {
    /// All under a directory that was named.
    Under(Option<&'a Path>),
    /// Those directly in a directory.
    In(Option<&'a Path>),
}

/// Returns whether a JSON file with the name of a side file has records with one of the fields.
pub(super) fn is_data(context: &Context, selection: &Selection, entry: &ListedFile) -> bool {
    let file = InputFile::new(entry.clone(), Rereading::Never);
    // Returns whether it has several records, if it has any. What is broken has none.
    let has_several = |selection: &Selection| {
        let request =
            Request { file: &file, selection, context, stage: None, known: None, by_string: false };
        let Opened { layout, content, .. } = format::open(request).ok()?;
        let Content::Records(mut reader) = content else { return None };
        let (mut buffers, mut count) = (Buffers::default(), 0);
        while count < 2
            && let Some(part) = reader.next(1 << 16, &mut buffers).ok()?
        {
            count = part.records().end;
        }
        let is_list = layout.is_array || layout.format == Format::JsonLines;
        (is_list && count > 0).then_some(layout.is_array || count > 1)
    };
    let selection = Selection { format: None, named: true, ..selection.clone() };
    // A real side file may be on one line, and have a member such as `description`.
    let fields = ["features", "splits", "_data_files"].map(Field::new).into();
    has_several(&selection)
        .is_some_and(|several| several || has_several(&Selection { fields, ..selection }).is_none())
}

/// Tells which entries are side files. `is_data` is asked about those that are JSON, and
/// `holds_records` whether any of some files has records.
pub(super) fn identify(
    entries: &[ListedFile],
    is_data: &dyn Fn(&ListedFile) -> bool,
    holds_records: &dyn Fn(&[&ListedFile]) -> Result<bool, Error>,
) -> Result<Vec<Option<SideFile>>, Error> {
    let candidate = |entry: &ListedFile| {
        SideFile::by_name(entry.input.path()).filter(|kind| {
            let is_json = matches!(kind, SideFile::Info | SideFile::State);
            !(entry.named || is_json && is_data(entry))
        })
    };
    let mut kinds: Vec<_> = entries.iter().map(candidate).collect();
    if kinds.iter().all(Option::is_none) {
        return Ok(kinds);
    }
    let mut files_by_scope = HashMap::<_, Vec<&ListedFile>>::new();
    let is_other = |(entry, kind): &(&ListedFile, &Option<_>)| {
        kind.is_none() && !(entry.named && SideFile::by_name(entry.input.path()).is_some())
    };
    for (entry, _) in entries.iter().zip(&kinds).filter(is_other) {
        for scope in [
            Described::Under(entry.root()),
            Described::In(entry.root().and(entry.input.path().parent())),
        ] {
            files_by_scope.entry(scope).or_default().push(entry);
        }
    }
    let mut answers = HashMap::new();
    for (entry, kind) in entries.iter().zip(&mut kinds).filter(|it| it.1.is_some()) {
        let mut holds = |scope| match answers.get(&scope) {
            Some(&known) => Ok(known),
            None => holds_records(files_by_scope.get(&scope).map_or(&[], Vec::as_slice))
                .inspect(|&it| _ = answers.insert(scope, it)),
        };
        let is_prose = matches!(kind, Some(SideFile::Card | SideFile::Licence));
        let is_side = holds(Described::Under(entry.root()))?
            && (!is_prose
                || entry.depth == 1
                || holds(Described::In(entry.input.path().parent()))?);
        *kind = kind.filter(|_| is_side);
    }
    Ok(kinds)
}

/// How the files under a directory have changed.
#[derive(Default)]
pub(super) struct Changes {
    /// Whether any byte or row may have changed.
    pub(super) any: bool,
    /// The columns that were set, for each way in which a file of records has them.
    columns: Vec<Vec<Column>>,
    /// The ends of names, before and after.
    pub(super) renamed: BTreeSet<(String, String)>,
}

impl Changes {
    /// Notes the columns that were set in one file of records.
    pub(super) fn add_columns(&mut self, columns: &[Column]) {
        if !self.columns.iter().any(|known| known == columns) {
            self.columns.push(columns.to_vec());
        }
    }

    /// Returns the columns that were set, or `None` if the files differ in them.
    fn columns(&self) -> Option<&[Column]> {
        (self.columns.len() <= 1).then(|| self.columns.first().map_or(&[][..], Vec::as_slice))
    }
}

/// What becomes of a side file.
pub(super) enum Treatment {
    Copy,
    Omit,
    /// It is replaced by what this function makes of its text, or copied if that gives `None`. An
    /// error is a warning, and the file is copied too.
    Revise(fn(&str, &Changes) -> Result<Option<String>, Error>),
}

impl SideFile {
    pub(super) fn treatment(self, changes: &Changes) -> Treatment {
        match self {
            _ if !changes.any => Treatment::Copy,
            Self::Card => Treatment::Revise(card::revise),
            Self::Info => Treatment::Revise(|text, it| Ok(revise_info(text, it))),
            Self::State => Treatment::Revise(|text, _| Ok(revise_state(text))),
            Self::Derived => Treatment::Omit,
            Self::Schema if changes.columns() != Some(&[]) => Treatment::Omit,
            Self::Schema | Self::Licence | Self::Constant => Treatment::Copy,
        }
    }
}

/// What a description of a Hugging Face dataset says of its size.
const SIZES: [&str; 6] = [
    "splits",
    "download_checksums",
    "download_size",
    "post_processing_size",
    "dataset_size",
    "size_in_bytes",
];

fn revise_json(text: &str, revise: impl FnOnce(&mut Json)) -> Option<String> {
    let old = Json::parse(text.as_bytes())?;
    let mut new = old.clone();
    revise(&mut new);
    (new != old).then(|| new.print(true) + "\n")
}

/// The file is one description, or one for each configuration.
fn revise_info(text: &str, changes: &Changes) -> Option<String> {
    let revise = |info: &mut Json| {
        SIZES.iter().for_each(|key| info.remove(key));
        match changes.columns() {
            Some(columns) => schemas::set_features(info, columns),
            None => info.remove("features"),
        }
    };
    revise_json(text, |top| {
        let is_one = ["features", "splits", "description"].iter().any(|key| top.get(key).is_some());
        match top {
            Json::Object(all) if !is_one => all.iter_mut().for_each(|(_, info)| revise(info)),
            one => revise(one),
        }
    })
}

/// The fingerprint stands for the old rows. Without one, `datasets` makes a new one.
fn revise_state(text: &str) -> Option<String> {
    revise_json(text, |state| {
        state.get_mut("_fingerprint").into_iter().for_each(|old| *old = Json::null())
    })
}
