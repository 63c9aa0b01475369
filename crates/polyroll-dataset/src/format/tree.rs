//! The values of one record, in one shape for every format.

use std::io::Write;
use std::ops::Range;

use super::json::write_string;
use crate::io::space;
use crate::runtime::Error;

/// What a value is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Null,
    Text,
    /// A column whose type says that it is JSON; or a value of one, if it is read as it stands.
    #[cfg(feature = "parquet")]
    JsonText,
    /// Bytes that are text only if a field's path ends at them, since they may be an image.
    #[cfg(feature = "parquet")]
    Bytes,
    /// A number, a truth value or the like. Its text is its JSON.
    Scalar,
    List,
    Object,
}

impl Kind {
    /// Whether a path that ends above such a value selects it.
    pub(super) fn is_text(self) -> bool {
        #[cfg(feature = "parquet")]
        if self == Self::JsonText {
            return true;
        }
        self == Self::Text
    }
}

/// How a value is reached from its parent.
#[derive(Clone, Debug)]
pub(super) enum Key {
    /// A range of the tree's text.
    Name(Range<usize>),
    Index(usize),
}

#[derive(Clone, Debug)]
pub(super) struct Node {
    pub(super) kind: Kind,
    key: Key,
    parent: usize,
    /// The node after its last descendant.
    end: usize,
    text: Range<usize>,
    pub(super) origin: NodeOrigin,
}

/// Where a format finds a value again: a range of a record's bytes, or in a table a leaf column and
/// an index among that column's values. A format reads it as it wrote it.
#[derive(Clone, Copy, Debug)]
pub(super) struct NodeOrigin(usize, usize);

impl NodeOrigin {
    /// For a value that is never cut.
    pub(super) const NONE: Self = Self(usize::MAX, 0);

    pub(super) fn in_text(range: Range<usize>) -> Self {
        Self(range.start, range.end)
    }

    pub(super) fn range(self) -> Range<usize> {
        self.0..self.1
    }
}

#[cfg(feature = "parquet")]
impl NodeOrigin {
    pub(super) fn in_leaf(leaf: usize, index: usize) -> Self {
        Self(leaf, index)
    }

    pub(super) fn leaf_and_index(self) -> (usize, usize) {
        (self.0, self.1)
    }
}

/// The nodes in the order of the record, each before its descendants. The first is the record.
/// A format leaves out the values that no field can reach.
#[derive(Default)]
pub(super) struct Tree {
    nodes: Vec<Node>,
    /// The list or object that is being filled.
    open: usize,
    /// The names and texts are its first `used` bytes. It never shrinks, so it is zeroed only once.
    text: Vec<u8>,
    used: usize,
    /// In the order of their nodes.
    #[cfg(feature = "parquet")]
    pub(super) embedded: Vec<Embedded>,
}

/// A string within a column's value that is JSON.
#[cfg(feature = "parquet")]
pub(super) struct Embedded {
    pub(super) node: usize,
    /// The column's value, as a range of the tree's text.
    pub(super) whole: Range<usize>,
    /// The string with its quotation marks, as a range of the column's value.
    pub(super) quoted: Range<usize>,
}

pub(super) const ROOT: usize = 0;

impl Tree {
    pub(super) fn clear(&mut self) {
        self.nodes.clear();
        #[cfg(feature = "parquet")]
        self.embedded.clear();
        (self.open, self.used) = (ROOT, 0);
    }

    /// Returns the bytes that it has taken for text and for nodes.
    pub(super) fn capacity(&self) -> usize {
        self.text.capacity() + self.nodes.capacity() * size_of::<Node>()
    }

    /// Returns `len` free bytes, of which [`commit`](Self::commit) then takes the first few.
    #[inline]
    pub(super) fn spare(&mut self, len: usize) -> Result<&mut [u8], Error> {
        space(&mut self.text, self.used, len)
    }

    #[inline]
    pub(super) fn commit(&mut self, len: usize) -> Range<usize> {
        self.used += len;
        self.used - len..self.used
    }

    #[inline]
    pub(super) fn store(&mut self, bytes: &[u8]) -> Result<Range<usize>, Error> {
        self.spare(bytes.len())?.copy_from_slice(bytes);
        Ok(self.commit(bytes.len()))
    }

    /// Adds a value to the open list or object. A list or object is then open until it is closed.
    #[inline]
    pub(super) fn push(
        &mut self,
        key: Key,
        kind: Kind,
        text: Range<usize>,
        origin: NodeOrigin,
    ) -> Result<usize, Error> {
        let node = self.nodes.len();
        self.nodes.try_reserve(1)?;
        self.nodes.push(Node { kind, key, parent: self.open, end: node + 1, text, origin });
        if matches!(kind, Kind::List | Kind::Object) {
            self.open = node;
        }
        Ok(node)
    }

    /// Takes back the last value, which has no parts, and returns its text for use as a name.
    #[cfg(feature = "parquet")]
    pub(super) fn pop(&mut self) -> Range<usize> {
        self.nodes.pop().map_or(0..0, |node| node.text)
    }

    /// Closes the open list or object, and returns it.
    #[inline]
    pub(super) fn close(&mut self) -> &mut Node {
        let end = self.nodes.len();
        let node = &mut self.nodes[self.open];
        (node.end, self.open) = (end, node.parent);
        node
    }

    #[inline]
    pub(super) fn node(&self, node: usize) -> &Node {
        &self.nodes[node]
    }

    #[cfg(feature = "parquet")]
    pub(super) fn node_mut(&mut self, node: usize) -> &mut Node {
        &mut self.nodes[node]
    }

    /// Returns whether the record itself is what is being filled.
    #[cfg(feature = "parquet")]
    pub(super) fn is_at_top(&self) -> bool {
        self.open == ROOT
    }

    /// Returns the number of its nodes.
    #[cfg(feature = "parquet")]
    pub(super) fn len(&self) -> usize {
        self.nodes.len()
    }

    #[inline]
    pub(super) fn text(&self, node: usize) -> &[u8] {
        &self.text[self.nodes[node].text.clone()]
    }

    #[inline]
    pub(super) fn stored(&self, range: Range<usize>) -> &[u8] {
        &self.text[range]
    }

    /// Returns the name of a member of an object.
    #[inline]
    pub(super) fn name(&self, node: usize) -> &[u8] {
        match &self.nodes[node].key {
            Key::Name(name) => &self.text[name.clone()],
            Key::Index(_) => &[],
        }
    }

    /// Returns whether a list lies between the record and a node.
    pub(super) fn is_in_list(&self, node: usize) -> bool {
        let up = |&node: &usize| (node != ROOT).then(|| self.nodes[node].parent);
        std::iter::successors(up(&node), up).any(|above| self.nodes[above].kind == Kind::List)
    }

    /// Returns a node and all that lie under it.
    pub(super) fn under(&self, node: usize) -> Range<usize> {
        node..self.nodes[node].end
    }

    #[inline]
    pub(super) fn children(&self, node: usize) -> impl Iterator<Item = usize> {
        let within = move |child| (child < self.nodes[node].end).then_some(child);
        std::iter::successors(within(node + 1), move |&child| within(self.nodes[child].end))
    }

    /// Of members with one name, the last counts.
    #[inline]
    pub(super) fn member(&self, node: usize, name: &[u8]) -> Option<usize> {
        let members = self.children(node).filter(|&child| self.name(child) == name);
        members.last().filter(|_| self.nodes[node].kind == Kind::Object)
    }

    /// Appends a node's path, such as `messages[2].content`, or else `messages[].content`.
    pub(super) fn write_path(&self, node: usize, numbered: bool, out: &mut Vec<u8>) {
        let Node { key, parent, .. } = &self.nodes[node];
        if node == ROOT {
            return;
        }
        self.write_path(*parent, numbered, out);
        match key {
            Key::Name(name) => {
                out.extend((*parent != ROOT).then_some(b'.'));
                out.extend_from_slice(&self.text[name.clone()]);
            }
            // Writing to a vector cannot fail.
            Key::Index(index) if numbered => drop(write!(out, "[{index}]")),
            Key::Index(_) => out.extend(b"[]"),
        }
    }

    /// Appends a value as strict JSON, in which a number that is not finite is null.
    pub(super) fn write_json(&self, node: usize, out: &mut Vec<u8>) {
        match (self.nodes[node].kind, self.text(node)) {
            (Kind::Null, _) | (Kind::Scalar, b"NaN" | b"Infinity" | b"-Infinity") => {
                out.extend(b"null");
            }
            (Kind::Scalar, text) => out.extend_from_slice(text),
            (kind @ (Kind::List | Kind::Object), _) => {
                let [open, close] = if kind == Kind::List { *b"[]" } else { *b"{}" };
                out.push(open);
                for (index, child) in self.children(node).enumerate() {
                    out.extend((index > 0).then_some(b','));
                    if kind == Kind::Object {
                        write_string(self.name(child), out);
                        out.push(b':');
                    }
                    self.write_json(child, out);
                }
                out.push(close);
            }
            (_, text) => write_string(text, out),
        }
    }

    /// Returns paths that a user might have meant: for each member, those of its first few strings.
    pub(super) fn paths(&self) -> Vec<String> {
        let mut all = Vec::new();
        for member in self.children(ROOT).take(64) {
            let first = all.len();
            let strings = self.under(member).filter(|&node| self.nodes[node].kind.is_text());
            for node in strings.take(64).chain([member]) {
                let mut path = Vec::new();
                self.write_path(node, false, &mut path);
                let path = String::from_utf8_lossy(&path).into_owned();
                let most = if node == member { 1 } else { 4 };
                if all.len() - first < most && !all[first..].contains(&path) {
                    all.push(path);
                }
            }
        }
        all
    }
}
