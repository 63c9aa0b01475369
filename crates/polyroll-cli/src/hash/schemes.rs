//! What the command needs of a scheme, whether the library's own or a textbook's.

use polyroll::{Fingerprint, MODULUS, Scheme, Symbol, textbook};

pub(super) trait Hashing: Sync {
    type Fingerprint: Copy + Default + Send;

    fn hash<S: Symbol>(&self, text: &[S]) -> Self::Fingerprint;
    fn concat(&self, head: Self::Fingerprint, tail: Self::Fingerprint) -> Self::Fingerprint;
    /// One answer for each base.
    fn answers(&self, fingerprint: Self::Fingerprint) -> impl Iterator<Item = Answer>;
}

/// A line of output, less the file's name.
pub(super) struct Answer {
    pub(super) len: u64,
    pub(super) value: u64,
    pub(super) base: u64,
    pub(super) modulus: u128,
    /// A textbook scheme has none.
    pub(super) digest: Option<u64>,
}

impl Hashing for Scheme {
    type Fingerprint = Fingerprint;

    fn hash<S: Symbol>(&self, text: &[S]) -> Fingerprint {
        Scheme::hash(self, text)
    }

    fn concat(&self, head: Fingerprint, tail: Fingerprint) -> Fingerprint {
        Scheme::concat(self, head, tail)
    }

    fn answers(&self, fingerprint: Fingerprint) -> impl Iterator<Item = Answer> {
        std::iter::once(Answer {
            len: fingerprint.len(),
            value: fingerprint.value(),
            base: self.base(),
            modulus: MODULUS.into(),
            digest: Some(self.digest(fingerprint)),
        })
    }
}

impl<const N: usize> Hashing for textbook::Scheme<N> {
    type Fingerprint = textbook::Fingerprint<N>;

    fn hash<S: Symbol>(&self, text: &[S]) -> Self::Fingerprint {
        textbook::Scheme::hash(self, text)
    }

    fn concat(&self, head: Self::Fingerprint, tail: Self::Fingerprint) -> Self::Fingerprint {
        textbook::Scheme::concat(self, head, tail)
    }

    fn answers(&self, fingerprint: Self::Fingerprint) -> impl Iterator<Item = Answer> {
        (0..N).map(move |i| Answer {
            len: fingerprint.len(),
            value: fingerprint.values()[i],
            base: self.bases()[i],
            modulus: self.moduli()[i].get(),
            digest: None,
        })
    }
}
