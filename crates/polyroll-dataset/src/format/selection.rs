//! What one side takes from its files.

use super::record::Parsed;
use super::tree::{Kind, ROOT, Tree};
use super::{Field, Format};
use crate::io::Encoding;
use crate::runtime::{Error, Flag, Message, Side, message};

/// One side's format and fields.
#[derive(Clone, Debug)]
pub struct Selection {
    pub side: Side,
    /// `None` if each file's name and first bytes give its format.
    pub format: Option<Format>,
    /// The fields with the text. There is at least one, and no two are equal.
    pub fields: Vec<Field>,
    pub id: Option<Field>,
    /// A further field, whose value each record gives whatever its type.
    pub value: Option<Field>,
    /// The path to the lists whose elements are the records of a JSON file that is one object.
    pub records: Option<Field>,
    /// Whether the numbers, truth values and binary values under the fields are selected too, for
    /// [`Record::values`](super::Record::values). A path may then end at one.
    pub takes_scalars: bool,
    /// Whether JSON arrays, CSV, TSV, WET, and JSON Lines under another name are taken for records
    /// without a `format` that says so.
    pub named: bool,
    /// Whether a file that could hold records, but has none of the fields, is an error.
    pub required: bool,
    /// Whether a file is refused, or at least not searched, if no reader can get at its text.
    pub refuses_unread: bool,
    pub encoding: Encoding,
    pub skip_broken: bool,
}

/// Why a record gives no strings.
pub(super) enum Refusal {
    /// The fault is this record's own, so it may be skipped.
    Broken(Error),
    Fatal(Error),
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
}

impl Refusal {
    /// Returns the error of a broken record that is to be skipped, and fails with any other.
    pub(super) fn skip(self, selection: &Selection, line: u64) -> Result<Error, Error> {
        match self {
            Self::Broken(error) if selection.skip_broken => Ok(error.on_line(line)),
            Self::Broken(error) => Err(error
                .on_line(line)
                .advise(message![Flag::SkipBroken, " leaves such records out"])),
            Self::Fatal(error) => Err(error.on_line(line)),
        }
    }
}

impl Selection {
    /// Returns a selection of these fields, with nothing else asked for.
    pub fn new(side: Side, fields: Vec<Field>) -> Self {
        let (format, id, value, records, encoding) = Default::default();
        let [takes_scalars, named, required, refuses_unread, skip_broken] = [false; 5];
        Self {
            side,
            format,
            fields,
            id,
            value,
            records,
            takes_scalars,
            named,
            required,
            refuses_unread,
            encoding,
            skip_broken,
        }
    }

    /// Returns whether tar and zip files are taken for directories.
    pub(crate) fn reads_archives(&self) -> bool {
        self.format.map_or(self.named, |format| format != Format::Plain)
    }

    /// Returns whether the top-level member of this name is needed.
    #[inline]
    pub fn needs(&self, name: &[u8]) -> bool {
        self.all_fields().any(|field| field.starts_at(name))
    }

    /// Returns the fields with the text, the id and the value.
    #[inline]
    pub(super) fn all_fields(&self) -> impl Iterator<Item = &Field> {
        self.fields.iter().chain(&self.id).chain(&self.value)
    }

    /// Returns whether its fields are alternatives, of which each record gives one.
    pub fn has_alternatives(&self) -> bool {
        self.fields[0].is_alternative
    }

    pub(super) fn is_in(&self, tree: &Tree) -> bool {
        self.fields.iter().any(|field| field.find(tree, &mut |_| {}))
    }

    /// Picks the strings, the id and the value from a record's tree. Returns whether it has any of
    /// the fields.
    pub(super) fn pick(&self, parsed: &mut Parsed) -> Result<bool, Refusal> {
        parsed.reset();
        let Parsed { tree, strings, with_scalars, id, value, nested, fields_with_text, .. } =
            parsed;
        // The scalars, each with the number of strings before it.
        let (mut found, mut scalars) = (false, Vec::new());
        for (number, field) in self.fields.iter().enumerate() {
            if found && field.is_alternative {
                break;
            }
            let before = strings.len() + scalars.len();
            found |= field.find(tree, &mut |node| match tree.node(node).kind {
                Kind::Scalar => scalars.push((strings.len(), node)),
                Kind::List | Kind::Object => {
                    *nested = true;
                    for node in tree.under(node) {
                        match tree.node(node).kind {
                            kind if kind.is_text() => strings.push(node),
                            Kind::Null | Kind::List | Kind::Object => {}
                            _ if self.takes_scalars => scalars.push((strings.len(), node)),
                            _ => {}
                        }
                    }
                }
                _ => strings.push(node),
            });
            *nested |=
                !field.steps.is_empty() && tree.member(ROOT, field.path.as_bytes()).is_none();
            *fields_with_text |=
                u64::from(strings.len() + scalars.len() > before) << number.min(63);
        }
        if !self.takes_scalars && !scalars.is_empty() {
            return Err(self.refuse_scalar(
                tree,
                scalars[0].1,
                strings.is_empty() && scalars.len() > 1,
            ));
        }
        let mut taken = 0;
        for &(position, node) in &scalars {
            with_scalars.extend(strings[taken..position].iter().chain([&node]));
            taken = position;
        }
        if !scalars.is_empty() {
            with_scalars.extend(&strings[taken..]);
        }
        // Fields may overlap.
        for nodes in [strings, with_scalars] {
            if self.fields.len() > 1 && !nodes.is_sorted_by(|a, b| a < b) {
                let mut seen = vec![false; tree.under(ROOT).end];
                nodes.retain(|&node| !std::mem::replace(&mut seen[node], true));
            }
        }
        for (field, first) in [(&self.id, id), (&self.value, value)] {
            if let Some(field) = field {
                field.find(tree, &mut |node| *first = first.or(Some(node)));
            }
        }
        Ok(found)
    }

    /// Refuses a record in which a path ends at a scalar. If it ends at several and at no string,
    /// `are_all_scalars`, the field is at fault, and skipping such records would leave none.
    #[cold]
    fn refuse_scalar(&self, tree: &Tree, node: usize, are_all_scalars: bool) -> Refusal {
        let mut path = Vec::new();
        tree.write_path(node, !are_all_scalars, &mut path);
        let path = String::from_utf8_lossy(&path);
        if !are_all_scalars || self.skip_broken {
            return Refusal::Broken(self.not_text("field", &path));
        }
        let cause = format!("the field {path:?} is not a string, and only text is searched");
        let error = Error::data(cause).advise("token ids must be decoded first");
        Refusal::Fatal(error.advise(self.advice("field")))
    }

    fn advice(&self, noun: &str) -> Message {
        message![format!("name the text's {noun} with "), Flag::Field.on(self.side)]
    }

    pub(super) fn not_text(&self, noun: &str, path: &str) -> Error {
        Error::data(format!("the {noun} {path:?} is not a string")).advise(self.advice(noun))
    }

    /// The error for a record or a table that has none of the fields, but has these.
    pub(super) fn missing(&self, noun: &str, names: &[String]) -> Error {
        let wanted: Vec<_> = self.fields.iter().map(|field| format!("{:?}", field.path)).collect();
        let mut shown: Vec<_> = names.iter().take(20).map(|it| format!("\"{it:.60}\"")).collect();
        shown.extend((names.len() > shown.len()).then(|| "…".into()));
        let only = if shown.is_empty() { "" } else { ", only " };
        let cause = format!("no {noun} {}{only}{}", wanted.join(" or "), shown.join(", "));
        Error::data(cause).advise(self.advice(noun))
    }
}
