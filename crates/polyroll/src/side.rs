//! The two sides of a comparison.

/// Theirs come before ours. Only a search against other texts has any of theirs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Side {
    /// Text to compare with.
    Theirs,
    /// Text to find something in.
    Ours,
}
