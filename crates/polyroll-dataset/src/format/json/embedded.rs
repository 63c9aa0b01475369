//! JSON that is a value in a table's column, and is read as what it stands for.

use std::ops::Range;

use super::quoted::Quoted;
use super::scan;
use crate::format::tree::{Embedded, Key, Kind, NodeOrigin, Tree};
use crate::runtime::Error;

/// Adds the value in `json` to a tree. Its strings get the `origin` of the whole. What is not sound
/// JSON stays one string, which cannot be cut.
pub(in crate::format) fn add(
    json: &[u8],
    key: Key,
    origin: NodeOrigin,
    tree: &mut Tree,
) -> Result<(), Error> {
    let (whole, first) = (tree.store(json)?, tree.len());
    if scan::check(json).is_err() {
        return tree.push(key, Kind::JsonText, whole, origin).map(drop);
    }
    scan::append(json, key, tree).map_err(|flaw| flaw.explain(json, "value"))?;
    for node in first..tree.len() {
        let is_missing = tree.node(node).kind == Kind::Scalar && tree.text(node) == b"NaN";
        let value = tree.node_mut(node);
        let quoted = std::mem::replace(&mut value.origin, origin).range();
        match value.kind {
            Kind::Text => tree.embedded.push(Embedded { node, whole: whole.clone(), quoted }),
            _ if is_missing => value.kind = Kind::Null,
            _ => {}
        }
    }
    Ok(())
}

/// Returns the ranges of a column's value that some rising ranges of one of its strings stand for.
pub(in crate::format) fn in_value(
    tree: &Tree,
    node: usize,
    ranges: impl Iterator<Item = Range<usize>>,
) -> impl Iterator<Item = Range<usize>> {
    let string =
        tree.embedded.binary_search_by_key(&node, |it| it.node).map(|it| &tree.embedded[it]);
    let mut offsets = string.ok().map(|Embedded { whole, quoted, .. }| {
        (Quoted::new(tree.stored(whole.clone()), quoted.start + 1), quoted.end - 1)
    });
    ranges.map(move |range| match &mut offsets {
        None => range,
        Some((offsets, end)) if range.end == tree.text(node).len() => {
            offsets.find(range.start)..*end
        }
        Some((offsets, _)) => offsets.find(range.start)..offsets.find(range.end),
    })
}
