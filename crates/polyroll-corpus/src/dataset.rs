//! Numbering.

use crate::runtime::Side;

/// A run of consecutive documents. Units compare in corpus order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Unit {
    pub side: Side,
    pub file: u32,
    pub part: u32,
}
