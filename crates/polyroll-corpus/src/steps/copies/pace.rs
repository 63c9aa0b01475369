//! How far the visit has come, by its work and not by its records, and the warning that it is dense.
//!
//! Where records that are not similar share their rarest shingles, a search takes time in proportion
//! to the index. With half of the records visited, only a quarter of that work is done.

use polyroll::similar::stages::Effort;
use polyroll_dataset::runtime::{Error, Flag, Meter, Stage, message};

/// The effort that grows with the index must have reached this for a warning: a few seconds.
pub(super) const DENSE_EFFORT: u64 = 2_000_000_000;

/// The total that progress is given in.
const WHOLE: u64 = 1 << 20;

/// Returns whether most of an effort grows with the index, and that part has reached `dense_effort`.
pub(super) fn is_dense(effort: Effort, dense_effort: u64) -> bool {
    effort.growing >= dense_effort && effort.growing / 2 > effort.fixed
}

pub(super) fn warn_of_density(meter: &Meter) {
    meter.warn(message![
        "many records that are not similar are made of the same few phrases, so the time grows \
         with the square of their number; it helps to select only the text that varies, with ",
        Flag::Field,
        ", or to use a higher threshold or longer shingles"
    ]);
}

/// What share of a visit is done.
#[derive(Clone, Copy)]
pub(super) struct Done {
    /// Of the records to be looked up.
    pub(super) records: f64,
    /// Of the pairs of such a record and one that it must be held against.
    pub(super) pairs: f64,
}

pub(super) struct Pace<'a> {
    meter: &'a Meter,
    dense_effort: u64,
    effort: Effort,
    has_warned: bool,
    reported: u64,
}

impl<'a> Pace<'a> {
    pub(super) fn new(meter: &'a Meter, dense_effort: u64) -> Self {
        Self { meter, dense_effort, effort: Effort::default(), has_warned: false, reported: 0 }
    }

    pub(super) fn add(&mut self, effort: Effort) {
        self.effort.fixed += effort.fixed;
        self.effort.growing += effort.growing;
    }

    /// Reports progress, and fails if the job is cancelled.
    pub(super) fn report(&mut self, done: Done) -> Result<(), Error> {
        let (fixed, growing) = (self.effort.fixed as f64, self.effort.growing as f64);
        let whole = |effort: f64, share: f64| if share > 0.0 { effort / share } else { effort };
        let total = whole(fixed, done.records) + whole(growing, done.pairs);
        let share = if total > 0.0 { (fixed + growing) / total } else { done.records };
        if is_dense(self.effort, self.dense_effort)
            && share < 0.5
            && !std::mem::replace(&mut self.has_warned, true)
        {
            warn_of_density(self.meter);
        }
        self.reported = self.reported.max((share.min(1.0) * WHOLE as f64) as u64);
        self.meter.reach(Stage::Comparing, self.reported, WHOLE);
        self.meter.check()
    }
}
