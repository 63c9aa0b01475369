//! What is no error in a file, but what its user must hear of.

use serde::{Deserialize, Serialize};

use crate::runtime::Message;

/// The files with one remark are counted in one warning, which names the first few.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Remark {
    /// An Arrow stream stops without its end marker.
    UnendedStream,
}

impl Remark {
    /// Returns what follows the count: the start for one file and for several, and the rest.
    pub(crate) fn words(self) -> ([&'static str; 2], Message) {
        match self {
            Self::UnendedStream => (
                ["Arrow stream has", "Arrow streams have"],
                " no end marker, and may have been cut short".into(),
            ),
        }
    }
}
