//! What a caller can choose, and the steps that follow from it.

use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;

use polyroll::boilerplate::{KeptLines, Rule};
use polyroll_dataset::Settings;
use polyroll_dataset::decisions::{Sparing, TextUnit};
use polyroll_dataset::io::Rereading;
use polyroll_dataset::io::fold::Fold;
use polyroll_dataset::runtime::{Error, Flag, Message, Rewording, message};

use crate::commands::row::Row;
use crate::flags;
use crate::options::Options;
use crate::steps::boilerplate::BoilerplateStep;
use crate::steps::copies::{CopyStep, Matching};
use crate::steps::leaks::{Checking, LeakStep};
use crate::steps::passages::{Cleaning, PassageStep};
use crate::steps::settle::{Purpose, Settling};
use crate::steps::{Action, Step};

/// The settings of each step. `None` turns one off.
///
/// ```
/// let mut recipe = polyroll_corpus::clean::Recipe::default();
/// recipe.boilerplate = Some(6.try_into()?);
/// recipe.min_len = None;
/// # Ok::<(), std::num::TryFromIntError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Recipe {
    /// What leaks an item, if there are benchmarks.
    pub checking: Checking,
    /// Which records are copies: by default those that are 0.8 similar to an earlier one.
    pub similar: Option<Matching>,
    /// The earlier records that must have a line for it to be boilerplate: 20 by default.
    pub boilerplate: Option<NonZeroU32>,
    /// The lines that neither cut takes.
    pub keep_lines: KeptLines,
    /// The bytes of the shortest passage that is cut: 500 by default.
    pub min_len: Option<NonZeroUsize>,
    /// What a passage is made of.
    pub whole: TextUnit,
    /// A record that loses text is dropped if fewer bytes are left, white space at the ends aside. It
    /// is 50 by default.
    pub min_remaining: u64,
    /// Whether to work out the [`trials`](super::Cleaned::trials) too. They take one more search for
    /// passages.
    pub tries_others: bool,
    /// The directory of a [catalog](crate::catalog), whose records count as kept and as earlier than all
    /// others. [`write`](super::write()) adds to it what the first two steps leave.
    pub catalog: Option<PathBuf>,
}

impl Default for Recipe {
    fn default() -> Self {
        Self {
            checking: Checking::default(),
            similar: Some(Matching::default()),
            boilerplate: Some(Rule::default().earlier),
            keep_lines: KeptLines::default(),
            min_len: NonZeroUsize::new(500),
            whole: TextUnit::Lines,
            min_remaining: 50,
            tries_others: false,
            catalog: None,
        }
    }
}

fn no_cuts() -> Message {
    message![flags::BOILERPLATE, " off and ", flags::MIN_LEN, " off"]
}

/// The other side is the benchmarks here, and there is no choice of actions.
const REWORDINGS: &[Rewording] = {
    const fn flag(flag: Flag, instead: fn() -> Message) -> Rewording {
        Rewording { flag, value: "", instead }
    }
    &[
        flag(Flag::Against, || Flag::Other("benchmarks").into()),
        flag(Flag::AgainstField, || Flag::Other("benchmark-field").into()),
        flag(Flag::AgainstFormat, || Flag::Other("benchmark-format").into()),
        flag(Flag::AgainstGlob, || Flag::Other("benchmark-glob").into()),
        flag(Flag::AgainstIdField, || Flag::Other("benchmark-id-field").into()),
        flag(Flag::AgainstRecords, || Flag::Other("benchmark-records").into()),
        Rewording { flag: Flag::Action, value: " drop or annotate", instead: no_cuts },
        Rewording {
            flag: Flag::Action,
            value: " drop keeps each whole, or leaves it out",
            instead: || no_cuts().and(" keep each whole"),
        },
        Rewording { flag: Flag::Action, value: " drop", instead: no_cuts },
    ]
};

/// Returns an error with the options that it names as `clean` has them.
pub(crate) fn reword(error: Error) -> Error {
    error.reworded(REWORDINGS)
}

/// Those that are on.
pub(crate) struct Steps {
    /// It runs only if there are benchmarks.
    pub(super) leaks: LeakStep,
    pub(super) copies: Option<CopyStep>,
    pub(super) boilerplate: Option<BoilerplateStep>,
    pub(super) passages: Option<PassageStep>,
    pub(super) settling: Settling,
}

impl Steps {
    pub(crate) fn new(options: &Options, recipe: &Recipe) -> Self {
        let (kept, drop) = (&recipe.keep_lines, Some(Action::Drop));
        let passages = |min_len: NonZeroUsize| PassageStep {
            scheme: options.scheme.clone(),
            min_len: min_len.get(),
            copies: None,
            fold: Fold::default(),
            cleaning: Some(Cleaning { whole: Some(recipe.whole), ..Cleaning::default() }),
            takes_single_strings: true,
        };
        let sparing = Sparing { kept: kept.clone(), min_remaining: recipe.min_remaining };
        Self {
            leaks: options.leaks(recipe.checking, drop),
            copies: recipe.similar.as_ref().map(|matching| options.copies(matching, drop)),
            boilerplate: recipe
                .boilerplate
                .map(|earlier| BoilerplateStep { earlier, kept: kept.clone() }),
            passages: recipe.min_len.map(passages),
            settling: Settling { purpose: Purpose::Clean, sparing },
        }
    }

    /// A preview is read as if it were to be written, so that it refuses and spares the same files.
    pub(crate) fn row<'o>(&self, options: &'o Options) -> Row<'o> {
        fn boxed(step: &(impl Step + Clone + 'static)) -> Box<dyn Step> {
            Box::new(step.clone())
        }
        let steps = [
            Some(boxed(&self.leaks)),
            self.copies.as_ref().map(boxed),
            self.boilerplate.as_ref().map(boxed),
            self.passages.as_ref().map(boxed),
        ];
        let row = Row::new(options, steps.into_iter().flatten().collect(), Rereading::ToRewrite);
        let prepare = |settings: &mut Settings| {
            (settings.has_private_other_side, settings.names_directories) = (true, true);
        };
        Row { settling: self.settling.clone(), rewordings: REWORDINGS, prepare, ..row }
    }
}
