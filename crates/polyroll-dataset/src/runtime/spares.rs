//! Buffers that outlive the tasks that use them.

use std::sync::Mutex;

use super::lock;

/// There are as many as were ever in use at once.
#[derive(Default)]
pub struct Spares<T>(Mutex<Vec<T>>);

impl<T> IntoIterator for Spares<T> {
    type Item = T;
    type IntoIter = std::vec::IntoIter<T>;

    fn into_iter(self) -> Self::IntoIter {
        std::mem::take(&mut *lock(&self.0)).into_iter()
    }
}

impl<T: Default> Spares<T> {
    pub fn take(&self) -> T {
        lock(&self.0).pop().unwrap_or_default()
    }

    pub fn give_back(&self, spare: T) {
        lock(&self.0).push(spare);
    }

    /// Lends one to `work`.
    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        let mut spare = self.take();
        let result = work(&mut spare);
        self.give_back(spare);
        result
    }
}
