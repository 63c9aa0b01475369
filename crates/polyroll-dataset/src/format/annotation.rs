//! Tells an earlier run's annotation, which may be replaced in silence, from a user's own data.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::tree::{Kind, ROOT, Tree};
use super::{Type, json};

/// Sees the values that an annotation replaces in one file, on any thread.
#[derive(Default)]
pub(super) struct Replacements {
    any_other: AtomicBool,
}

impl Replacements {
    /// Notes a value that an annotation of type `kind` replaces. Nothing is lost with a null.
    pub(super) fn note(&self, tree: &Tree, node: usize, kind: &Type) {
        if tree.node(node).kind != Kind::Null && !has_shape(tree, node, kind) {
            self.any_other.store(true, Relaxed);
        }
    }

    /// Does the same for a cell or a header, in which an annotation is written as JSON.
    pub(super) fn note_text(&self, text: &[u8], kind: &Type) {
        let mut tree = Tree::default();
        if json::parse(text, |_| true, &mut tree).is_ok() {
            self.note(&tree, ROOT, kind);
        } else if !text.trim_ascii().is_empty() {
            self.any_other.store(true, Relaxed);
        }
    }

    /// Returns whether a value lacked the annotation's shape.
    pub(super) fn any_other(&self) -> bool {
        self.any_other.load(Relaxed)
    }
}

fn has_shape(tree: &Tree, node: usize, kind: &Type) -> bool {
    let is_bool = matches!(tree.text(node), b"true" | b"false");
    match (tree.node(node).kind, kind) {
        (Kind::Text, Type::Text) => true,
        (Kind::Scalar, Type::Bool) => is_bool,
        // Other programs may have written an integer with a point, or a float without.
        (Kind::Scalar, Type::Int | Type::Float) => !is_bool,
        (Kind::List, Type::List(element)) => {
            tree.children(node).all(|child| has_shape(tree, child, element))
        }
        (Kind::Object, Type::Struct(members)) => {
            tree.children(node).count() == members.len()
                && members.iter().all(|member| {
                    let child = tree.member(node, member.name.as_bytes());
                    child.is_some_and(|child| has_shape(tree, child, &member.kind))
                })
        }
        _ => false,
    }
}
