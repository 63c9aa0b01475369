//! Work on several machines that share a file system. It knows no step.
//!
//! The [`Driver`] orders one [`Round`] after another, which a [`Cluster`] carries out. Each [`Task`]
//! of a round does the same [`Work`] on another part of the data. It *reports* a little to the
//! driver, and sends the bulk through [`Channel`]s to later tasks. What it sends depends on its input
//! alone, so any task may run twice.
//!
//! The files are divided into [`Group`]s, and keys into *buckets*. Each step's `cluster` module lists
//! its rounds, of which the last sends its decisions. One more round then writes each output.

mod channel;
mod driver;
mod groups;
mod journal;
mod task;
mod write;

pub use channel::Input;
pub(crate) use channel::{Channel, Filled, Raw, Received, Selected, bytes};
pub(crate) use driver::{Assignment, Driver, Work};
pub use driver::{Cluster, Order, Round, Run};
pub(crate) use groups::{Group, learnt};
pub(crate) use task::Task;
pub use task::{Block, Lent, Sent};

/// The most groups, and the most buckets. A round of so many by so many is the most that an object
/// store carries well.
pub const MAX_PARTS: usize = 1024;
