//! The edits of some rows, sorted by column.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use super::{Additions, Enums, Rows, parse};
use crate::format::json::embedded;
use crate::format::record::{Body, Parsed};
use crate::format::tree::{Kind, ROOT};
use crate::format::{Edit, Edits, Selection, Value, left};
use crate::runtime::{Error, Flag, message};

/// The ranges that go from a leaf's values, each with its value's index, in order.
type Cuts = Vec<(usize, Range<usize>)>;

#[derive(Default)]
pub(in crate::format) struct Changes {
    /// The rows that are left out, in order.
    pub dropped: Vec<u64>,
    /// By leaf.
    cuts: BTreeMap<usize, Cuts>,
    /// For each added column, its value in each row that stays.
    pub added: Vec<Vec<Value>>,
}

impl Changes {
    /// Asks the editor about each row. `categories` learn which of their leaves' values stay.
    pub fn decide(
        rows: &mut dyn Rows,
        selection: &Selection,
        edits: &mut dyn Edits<'_>,
        additions: &Additions,
        categories: &mut BTreeMap<usize, Categories>,
    ) -> Result<Self, Error> {
        let mut changes =
            Self { added: vec![Vec::new(); additions.columns.len()], ..Self::default() };
        let (mut parsed, untouched) = (Parsed::default(), Edit::default());
        let mut editor = edits.until(rows.numbers().end)?;
        for row in rows.numbers() {
            let (is_wanted, mut annotation) = (editor.wants(row), None);
            // A row that does not change still keeps its categories alive.
            let is_parsed = is_wanted || !categories.is_empty();
            if edits.is_inverted() {
                let mut is_removed = false;
                if is_parsed {
                    parse(rows, row, selection, &mut parsed, |record| {
                        is_removed = match record {
                            Ok(record) => is_wanted && editor.edit(record)?.dropped,
                            Err(_) => true,
                        };
                        Ok(())
                    })?;
                }
                // The tree has the values of a broken row too, whose categories must stay.
                let edit = Edit { dropped: !is_removed, ..Edit::default() };
                changes.note(row, &parsed, &edit, &additions.enums, categories)?;
            } else if is_parsed {
                parse(rows, row, selection, &mut parsed, |record| {
                    let Ok(record) = record else {
                        changes.dropped.push(row);
                        return Ok(());
                    };
                    let edit = if is_wanted { editor.edit(record)? } else { &untouched };
                    annotation.clone_from(&edit.annotation);
                    let Body::Fields(parsed) = record.body else { unreachable!("it has fields") };
                    changes
                        .note(row, parsed, edit, &additions.enums, categories)
                        .map_err(|error| error.on_row(row + 1))
                })?;
            }
            if changes.dropped.last() != Some(&row) {
                let values = additions.values(row, annotation);
                changes.added.iter_mut().zip(values).for_each(|(column, value)| column.push(value));
            }
        }
        // Fields can name the values of one leaf in another order than the row's.
        changes.cuts.values_mut().for_each(|cuts| cuts.sort_by_key(|cut| (cut.0, cut.1.start)));
        Ok(changes)
    }

    /// Records the edit of one row.
    fn note(
        &mut self,
        row: u64,
        Parsed { tree, strings, .. }: &Parsed,
        edit: &Edit,
        enums: &Enums,
        categories: &mut BTreeMap<usize, Categories>,
    ) -> Result<(), Error> {
        let mut cut_nodes = HashMap::new();
        if edit.dropped {
            self.dropped.try_reserve(1)?;
            self.dropped.push(row);
        }
        for (string, cuts) in edit.cut_strings().filter(|_| !edit.dropped) {
            let node = tree.node(strings[string]);
            let (leaf, index) = node.origin.leaf_and_index();
            let refusal = match enums {
                Enums::Leaves(enums) if enums.get(leaf) == Some(&true) => {
                    Some("a cut would break a column of type Enum")
                }
                Enums::Unknown => Some(
                    "a cut could break a column of type Enum, as the file's Arrow schema cannot be read",
                ),
                _ => (node.kind == Kind::JsonText)
                    .then_some("a cut would break a column of type JSON"),
            };
            if let Some(cause) = refusal {
                let advice = message!["use ", Flag::Action, " drop or annotate"];
                return Err(Error::data(cause).advise(advice));
            }
            let all = self.cuts.entry(leaf).or_default();
            all.try_reserve(cuts.len())?;
            let ranges =
                embedded::in_value(tree, strings[string], cuts.iter().map(|it| it.1.clone()));
            all.extend(ranges.map(|range| (index, range)));
            cut_nodes.extend((!categories.is_empty()).then_some((strings[string], cuts)));
        }
        // A category is lost unless some row that stays has it, after its cuts.
        if categories.is_empty() {
            return Ok(());
        }
        for node in tree.under(ROOT) {
            let (kind, leaf) = (tree.node(node).kind, tree.node(node).origin.leaf_and_index().0);
            if let Some(categories) =
                categories.get_mut(&leaf).filter(|_| kind.is_text() || kind == Kind::Bytes)
            {
                let cuts = cut_nodes.get(&node).copied().unwrap_or_default();
                categories.mark(tree.text(node), Use::Lost);
                if !edit.dropped {
                    categories.mark(&left(cuts, tree.text(node)), Use::Kept);
                }
            }
        }
        Ok(())
    }

    pub fn cuts_of(&self, leaf: usize) -> &[(usize, Range<usize>)] {
        self.cuts.get(&leaf).map_or(&[], Vec::as_slice)
    }

    /// Returns those of a leaf's cuts that are in the value of this index.
    pub fn in_value(cuts: &[(usize, Range<usize>)], index: usize) -> &[(usize, Range<usize>)] {
        let rest = &cuts[cuts.partition_point(|cut| cut.0 < index)..];
        &rest[..rest.iter().take_while(|cut| cut.0 == index).count()]
    }
}

/// What the rows have made of a category. Of several uses, the greatest counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Use {
    /// No row has had it.
    Never,
    /// Each row that had it is cut or left out.
    Lost,
    Kept,
}

/// The dictionary of a categorical column of text. Its order may have a meaning, and so stays. Text
/// that is cut or dropped must not live on in it.
///
/// Each value has its position in the order, and its use.
#[derive(Default)]
pub(in crate::format) struct Categories(HashMap<Vec<u8>, (usize, Use)>);

impl Categories {
    /// Adds a value of the old dictionary.
    pub fn offer(&mut self, value: &[u8]) {
        self.mark(value, Use::Never);
    }

    fn mark(&mut self, value: &[u8], how: Use) {
        match self.0.get_mut(value) {
            Some(known) => known.1 = known.1.max(how),
            None => drop(self.0.insert(value.to_vec(), (self.0.len(), how))),
        }
    }

    /// Returns whether rows had a value, and none of them keeps it.
    pub fn is_lost(&self, value: &[u8]) -> bool {
        self.0.get(value).is_some_and(|&(_, how)| how == Use::Lost)
    }

    /// Returns the new dictionary.
    pub fn finish(self) -> Vec<Vec<u8>> {
        let mut values =
            Vec::from_iter(self.0.into_iter().filter(|(_, (_, how))| *how != Use::Lost));
        values.sort_unstable_by_key(|(_, (order, _))| *order);
        values.into_iter().map(|(value, _)| value).collect()
    }
}
