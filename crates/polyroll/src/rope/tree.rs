//! A tree of leaves of about a kilobyte, balanced by height, whose nodes can be shared.
//!
//! Every change is a [`splice`](Tree::splice) or a [`join`](Tree::join). Both copy a node before
//! they change it if another tree has it too.

use alloc::collections::BTreeSet;
use alloc::sync::Arc;
use core::ops::Range;
use core::{array, mem};

use crate::field::{mul, mul_add};
use crate::{Scheme, Symbol};

/// The fewest bytes in a leaf that is not the whole tree. It bounds the share of the branches.
const MIN_LEAF: usize = 512;

/// The most bytes in a leaf, which an edit copies and hashes.
const MAX_LEAF: usize = 1536;
const _: () = assert!(2 * MIN_LEAF <= MAX_LEAF);

/// A node with its summary, which so lies in its parent: a sibling's is read without a cache miss.
#[derive(Clone)]
pub(super) struct Tree<S, const N: usize> {
    pub(super) len: usize,
    /// h(s) at each base.
    values: [u64; N],
    /// x^`len` at each base.
    powers: [u64; N],
    /// 0 for a leaf. Those of siblings differ by at most 1.
    height: u8,
    node: Node<S, N>,
}

#[derive(Clone)]
enum Node<S, const N: usize> {
    Leaf(Arc<[S]>),
    Branch(Arc<[Tree<S, N>; 2]>),
}

impl<S, const N: usize> Default for Tree<S, N> {
    fn default() -> Self {
        Self { len: 0, values: [0; N], powers: [1; N], height: 0, node: Node::Leaf(Arc::default()) }
    }
}

impl<S: Symbol, const N: usize> Tree<S, N> {
    pub(super) fn new(scheme: &Scheme<N>, text: &[S]) -> Self {
        if size_of_val(text) > MAX_LEAF {
            let (left, right) = text.split_at(text.len() / 2);
            return Self::branch([Self::new(scheme, left), Self::new(scheme, right)]);
        }
        let node = Node::Leaf(text.into());
        let powers = scheme.each(|_, base| base.pow(text.len() as u64));
        Self { len: text.len(), values: scheme.hash(text).values, powers, height: 0, node }
    }

    fn branch(children: [Self; 2]) -> Self {
        let node = Node::Branch(Arc::new(children));
        let mut tree = Self { len: 0, values: [0; N], powers: [1; N], height: 0, node };
        tree.summarize();
        tree
    }

    /// Brings a branch's summary up to date with its children's.
    #[inline]
    fn summarize(&mut self) {
        if let Node::Branch(children) = &self.node {
            let [left, right] = &**children;
            self.len = left.len + right.len;
            self.values =
                array::from_fn(|i| mul_add(left.values[i], right.powers[i], right.values[i]));
            self.powers = array::from_fn(|i| mul(left.powers[i], right.powers[i]));
            self.height = 1 + left.height.max(right.height);
        }
    }

    fn into_children(self) -> [Self; 2] {
        let Node::Branch(children) = self.node else { unreachable!("a higher tree is a branch") };
        Arc::unwrap_or_clone(children)
    }

    fn is_small(&self) -> bool {
        self.len < MIN_LEAF / size_of::<S>()
    }

    /// Puts `text` in place of a range, which is in bounds.
    pub(super) fn splice(&mut self, scheme: &Scheme<N>, range: Range<usize>, text: &[S]) {
        let Range { start, end } = range;
        if range.len() == self.len {
            *self = Self::new(scheme, text);
            return;
        }
        let [left, right] = match &mut self.node {
            Node::Leaf(old) => {
                *self = Self::new(scheme, &[&old[..start], text, &old[end..]].concat());
                return;
            }
            Node::Branch(children) => Arc::make_mut(children),
        };
        let middle = left.len;
        if start >= middle {
            right.splice(scheme, start - middle..end - middle, text);
        } else {
            left.splice(scheme, start..end.min(middle), text);
            if end > middle {
                right.splice(scheme, 0..end - middle, &[]);
            }
        }
        if left.height.abs_diff(right.height) <= 1 && !left.is_small() && !right.is_small() {
            self.summarize();
        } else {
            *self = Self::join(scheme, mem::take(left), mem::take(right));
        }
    }

    /// Takes time proportional to the difference of the heights, or to the height if one is small.
    pub(super) fn join(scheme: &Scheme<N>, mut left: Self, mut right: Self) -> Self {
        match (&left.node, &right.node) {
            _ if left.len == 0 => right,
            _ if right.len == 0 => left,
            (Node::Leaf(text), _) if left.is_small() => {
                right.splice(scheme, 0..0, text);
                right
            }
            (_, Node::Leaf(text)) if right.is_small() => {
                left.splice(scheme, left.len..left.len, text);
                left
            }
            _ => Self::graft(left, right),
        }
    }

    /// Hangs the lower tree from the higher one's edge, and rotates on the way back up.
    fn graft(left: Self, right: Self) -> Self {
        if left.height.abs_diff(right.height) <= 1 {
            return Self::branch([left, right]);
        }
        // Pairs are written with the higher tree's side first, so one case serves its mirror too.
        let mirrored = right.height > left.height;
        let order = |[a, b]: [Self; 2]| if mirrored { [b, a] } else { [a, b] };
        let branch = |pair| Self::branch(order(pair));
        let [high, low] = order([left, right]);
        let [outer, inner] = order(high.into_children());
        let [first, second] = order([inner, low]);
        let grown = Self::graft(first, second);
        if grown.height <= outer.height + 1 {
            return branch([outer, grown]);
        }
        let [near, far] = order(grown.into_children());
        if near.height <= far.height {
            return branch([branch([outer, near]), far]);
        }
        let [nearest, next] = order(near.into_children());
        branch([branch([outer, nearest]), branch([next, far])])
    }

    /// The leaf that has the symbol at `at`, or the last one, and the offset in it. `pass` is given
    /// the trees before that leaf, in order.
    #[inline]
    fn descend(&self, mut at: usize, mut pass: impl FnMut(&Self)) -> (&[S], usize) {
        let mut tree = self;
        loop {
            match &tree.node {
                Node::Leaf(text) => return (text, at),
                Node::Branch(children) if at < children[0].len => tree = &children[0],
                Node::Branch(children) => {
                    pass(&children[0]);
                    (tree, at) = (&children[1], at - children[0].len);
                }
            }
        }
    }

    /// The symbols of a range, which is in bounds and not empty, that share a leaf with its first
    /// if `FORWARD`, else with its last.
    pub(super) fn piece<const FORWARD: bool>(&self, range: &Range<usize>) -> &[S] {
        let (leaf, at) = self.descend(if FORWARD { range.start } else { range.end - 1 }, |_| {});
        match FORWARD {
            true => &leaf[at..leaf.len().min(at + range.len())],
            false => &leaf[(at + 1).saturating_sub(range.len())..=at],
        }
    }

    /// h(s) of the first `len` symbols, at each base.
    pub(super) fn prefix(&self, scheme: &Scheme<N>, len: usize) -> [u64; N] {
        if len == self.len {
            return self.values;
        }
        let mut values = [0; N];
        let (leaf, at) = self.descend(len, |tree| {
            values = array::from_fn(|i| mul_add(values[i], tree.powers[i], tree.values[i]));
        });
        scheme.each(|i, base| mul_add(values[i], base.pow(at as u64), base.hash(&leaf[..at])))
    }

    /// The bytes of the nodes, but for the shared ones in `seen`, which gains this tree's.
    pub(super) fn memory_usage(&self, seen: &mut BTreeSet<usize>) -> usize {
        fn size<T: ?Sized>(node: &Arc<T>, seen: &mut BTreeSet<usize>) -> Option<usize> {
            let new = Arc::strong_count(node) == 1 || seen.insert(Arc::as_ptr(node).addr());
            new.then(|| 2 * size_of::<usize>() + size_of_val(&**node))
        }
        match &self.node {
            Node::Leaf(text) => size(text, seen).unwrap_or(0),
            Node::Branch(children) => size(children, seen).map_or(0, |own| {
                children.iter().fold(own, |sum, child| sum + child.memory_usage(seen))
            }),
        }
    }

    /// Panics unless the whole tree is balanced, and its leaves are of the right sizes.
    #[cfg(test)]
    pub(super) fn check(&self) {
        match &self.node {
            Node::Leaf(text) => assert!(self.height == 0 && size_of_val(&**text) <= MAX_LEAF),
            Node::Branch(children) => {
                let [left, right] = &**children;
                assert!(left.height.abs_diff(right.height) <= 1);
                assert_eq!(self.height, 1 + left.height.max(right.height));
                assert!(!left.is_small() && !right.is_small());
                children.iter().for_each(Self::check);
            }
        }
    }
}
