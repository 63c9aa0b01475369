//! Grouping equal strings.

use alloc::vec::Vec;

use crate::{Scheme, Symbol};

impl<const N: usize> Scheme<N> {
    /// Returns the positions of the strings, in classes of equal ones.
    ///
    /// Classes come in order of first appearance, each in rising order. Strings with one fingerprint
    /// are compared, so the answer is exact under any base. For m strings it takes two passes over
    /// their symbols and O(m log m) time; collisions can add a factor of log m to the passes.
    ///
    /// ```
    /// let classes = polyroll::Scheme::random().classes(&["to", "be", "or", "to", "be"]);
    /// assert_eq!(classes, [vec![0, 3], vec![1, 4], vec![2]]);
    /// ```
    pub fn classes<S: Symbol>(&self, strings: &[impl AsRef<[S]>]) -> Vec<Vec<usize>> {
        let string = |position: usize| strings[position].as_ref();
        let mut entries: Vec<_> = (0..strings.len()).map(|i| (self.hash(string(i)), i)).collect();
        entries.sort_unstable();
        let mut classes: Vec<Vec<usize>> = Vec::new();
        for alike in entries.chunk_by(|a, b| a.0 == b.0) {
            let mut members: Vec<usize> = alike.iter().map(|entry| entry.1).collect();
            if members[1..].iter().all(|&i| string(i) == string(members[0])) {
                classes.push(members);
            } else {
                members.sort_by_key(|&i| string(i));
                classes.extend(members.chunk_by(|&a, &b| string(a) == string(b)).map(Vec::from));
            }
        }
        classes.sort_unstable_by_key(|class| class[0]);
        classes
    }
}
