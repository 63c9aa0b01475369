//! Paths to the values of a record: `text`, `meta.title`, `messages[role=user].content`.

use super::tree::{Kind, ROOT, Tree};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum PathStep {
    /// `.name`
    Name(String),
    /// `[]`
    Each,
    /// `[2]`
    Index(usize),
    /// `[name=value]`
    Where(String, String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    /// As it was given. A top-level member of this very name wins over `steps`.
    pub(super) path: String,
    /// Empty if the path is just a name, or is not well formed and so can only be a name.
    pub(super) steps: Vec<PathStep>,
    /// Whether it is one of several names in any case, of which a record gives the first that it has.
    pub(super) is_alternative: bool,
}

impl Field {
    pub fn new(path: &str) -> Self {
        Self {
            path: path.into(),
            steps: parse(path).filter(|it| it.len() > 1).unwrap_or_default(),
            is_alternative: false,
        }
    }

    pub fn alternative(name: &str) -> Self {
        Self { is_alternative: true, ..Self::new(name) }
    }

    pub fn path(&self) -> &str {
        &self.path
    }

    /// Returns whether it can reach into the top-level member of this name.
    #[inline]
    pub fn starts_at(&self, name: &[u8]) -> bool {
        self.path.as_bytes() == name
            || self.is_alternative && self.path.as_bytes().eq_ignore_ascii_case(name)
            || matches!(self.steps.first(), Some(PathStep::Name(first)) if first.as_bytes() == name)
    }

    /// Hands `each` the values at which it ends, and returns whether the record has the field.
    #[inline]
    pub(super) fn find(&self, tree: &Tree, each: &mut dyn FnMut(usize)) -> bool {
        let in_any_case = || tree.children(ROOT).find(|&it| self.starts_at(tree.name(it)));
        let is_loose = self.is_alternative && tree.node(ROOT).kind == Kind::Object;
        match tree.member(ROOT, self.path.as_bytes()).or_else(|| is_loose.then(in_any_case)?) {
            Some(node) => {
                each(node);
                true
            }
            None => !self.steps.is_empty() && follow(tree, ROOT, &self.steps, each),
        }
    }
}

/// A null or an empty list on the way has the field, with nothing in it. So has a list of which any
/// element has it, be that element selected or not: only a wrong path is to be an error.
fn follow(tree: &Tree, node: usize, steps: &[PathStep], each: &mut dyn FnMut(usize)) -> bool {
    let Some((step, rest)) = steps.split_first() else {
        each(node);
        return true;
    };
    match (tree.node(node).kind, step) {
        (Kind::Null, _) => true,
        (_, PathStep::Name(name)) => {
            tree.member(node, name.as_bytes()).is_some_and(|child| follow(tree, child, rest, each))
        }
        (Kind::List, _) => {
            let mut found = tree.children(node).next().is_none();
            for (index, child) in tree.children(node).enumerate() {
                let selected = match step {
                    PathStep::Index(wanted) => index == *wanted,
                    PathStep::Where(name, value) => tree
                        .member(child, name.as_bytes())
                        .is_some_and(|member| tree.text(member) == value.as_bytes()),
                    _ => true,
                };
                if selected {
                    found |= follow(tree, child, rest, each);
                } else {
                    found = found || follow(tree, child, rest, &mut |_| {});
                }
            }
            found
        }
        _ => false,
    }
}

fn parse(mut path: &str) -> Option<Vec<PathStep>> {
    let mut steps = Vec::new();
    loop {
        let (name, rest) = path.split_at(path.find(['.', '[']).unwrap_or(path.len()));
        steps.push(PathStep::Name(Some(name).filter(|name| !name.is_empty())?.into()));
        path = rest;
        while let Some(rest) = path.strip_prefix('[') {
            let (inside, rest) = rest.split_once(']')?;
            steps.push(match inside.split_once('=') {
                Some((name, value)) => {
                    let unquote = |quote| value.strip_prefix(quote)?.strip_suffix(quote);
                    let value = unquote('"').or_else(|| unquote('\'')).unwrap_or(value);
                    PathStep::Where(name.into(), value.into())
                }
                None if inside.is_empty() || inside == "*" => PathStep::Each,
                None => PathStep::Index(inside.parse().ok()?),
            });
            path = rest;
        }
        if path.is_empty() {
            return Some(steps);
        }
        path = path.strip_prefix('.')?;
    }
}
