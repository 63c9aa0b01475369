//! Hashing a text that arrives in pieces.

use crate::{Fingerprint, Scheme, Symbol};

/// The fingerprint of all that it has been given so far. Made by [`Scheme::stream`].
///
/// ```
/// let scheme = polyroll::Scheme::random();
/// let mut stream = scheme.stream();
/// stream.update(b"abra");
/// std::io::copy(&mut &b"cadabra"[..], &mut stream)?;
/// assert_eq!(stream.fingerprint(), scheme.hash(b"abracadabra"));
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Stream<const N: usize = 1> {
    scheme: Scheme<N>,
    so_far: Fingerprint<N>,
}

impl<const N: usize> Scheme<N> {
    /// Starts to hash a text that arrives in pieces.
    pub fn stream(&self) -> Stream<N> {
        Stream { scheme: self.clone(), so_far: Fingerprint::default() }
    }
}

impl<const N: usize> Stream<N> {
    /// Appends symbols. Pieces of some kilobytes run at the speed of [`Scheme::hash`].
    pub fn update<S: Symbol>(&mut self, symbols: &[S]) -> &mut Self {
        self.so_far = self.scheme.concat(self.so_far, self.scheme.hash(symbols));
        self
    }

    /// Returns the fingerprint of everything so far. More may be appended afterwards.
    pub fn fingerprint(&self) -> Fingerprint<N> {
        self.so_far
    }
}

#[cfg(feature = "std")]
impl<const N: usize> std::io::Write for Stream<N> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}
