//! JSON that is to be changed and written again: the metadata of tables and datasets.
//!
//! Members keep their order, which is that of the columns, and numbers their spelling. With
//! serde_json that takes features which would also change it for every crate that depends on this.

use super::{parse, write_string};
use crate::format::tree::{Kind, ROOT, Tree};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Json {
    /// Null, a truth value or a number, as it is spelt.
    Atom(String),
    Text(String),
    List(Vec<Json>),
    Object(Vec<(String, Json)>),
}

impl From<&str> for Json {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl Json {
    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut tree = Tree::default();
        parse(text, |_| true, &mut tree).ok().map(|()| Self::of(&tree, ROOT))
    }

    fn of(tree: &Tree, node: usize) -> Self {
        let string = |bytes| String::from_utf8_lossy(bytes).into_owned();
        let children = tree.children(node);
        match tree.node(node).kind {
            Kind::Null => Self::null(),
            Kind::Scalar => Self::Atom(string(tree.text(node))),
            Kind::List => Self::List(children.map(|it| Self::of(tree, it)).collect()),
            Kind::Object => Self::Object(
                children.map(|it| (string(tree.name(it)), Self::of(tree, it))).collect(),
            ),
            _ => Self::Text(string(tree.text(node))),
        }
    }

    pub fn null() -> Self {
        Self::Atom("null".into())
    }

    pub fn object<'n>(members: impl IntoIterator<Item = (&'n str, Self)>) -> Self {
        Self::Object(members.into_iter().map(|(name, value)| (name.into(), value)).collect())
    }

    pub fn get(&self, name: &str) -> Option<&Self> {
        let Self::Object(members) = self else { return None };
        members.iter().find(|member| member.0 == name).map(|member| &member.1)
    }

    pub fn get_mut(&mut self, name: &str) -> Option<&mut Self> {
        let Self::Object(members) = self else { return None };
        members.iter_mut().find(|member| member.0 == name).map(|member| &mut member.1)
    }

    /// Replaces the member of this name where it stands, or else adds it.
    pub fn set(&mut self, name: &str, value: Self) {
        if let Some(old) = self.get_mut(name) {
            *old = value;
        } else if let Self::Object(members) = self {
            members.push((name.into(), value));
        }
    }

    pub fn remove(&mut self, name: &str) {
        if let Self::Object(members) = self {
            members.retain(|member| member.0 != name);
        }
    }

    /// Writes it on one line, or with `indent` over many.
    pub fn print(&self, indent: bool) -> String {
        let mut out = Vec::new();
        self.write(indent.then_some(0), &mut out);
        String::from_utf8_lossy(&out).into_owned()
    }

    fn write(&self, depth: Option<usize>, out: &mut Vec<u8>) {
        let (brackets, parts): (_, Vec<_>) = match self {
            Self::Atom(text) => return out.extend_from_slice(text.as_bytes()),
            Self::Text(text) => return write_string(text.as_bytes(), out),
            Self::List(elements) => (b"[]", elements.iter().map(|it| (None, it)).collect()),
            Self::Object(members) => {
                (b"{}", members.iter().map(|it| (Some(&it.0), &it.1)).collect())
            }
        };
        let new_line = |depth: Option<usize>, out: &mut Vec<u8>| {
            out.extend(
                depth.iter().flat_map(|depth| format!("\n{:1$}", "", 2 * depth).into_bytes()),
            );
        };
        let inner = depth.map(|depth| depth + 1);
        out.push(brackets[0]);
        for (index, (name, value)) in parts.iter().enumerate() {
            out.extend((index > 0).then_some(b','));
            new_line(inner, out);
            if let Some(name) = name {
                write_string(name.as_bytes(), out);
                out.extend(b": ");
            }
            value.write(inner, out);
        }
        new_line(depth.filter(|_| !parts.is_empty()), out);
        out.push(brackets[1]);
    }
}
