//! The options of single steps, as messages name them.

use polyroll_dataset::runtime::Flag;

pub(crate) const BOILERPLATE: Flag = Flag::Other("boilerplate");
pub(crate) const CATALOG: Flag = Flag::Other("catalog");
pub(crate) const COMMON: Flag = Flag::Other("common");
pub(crate) const COPIES: Flag = Flag::Other("copies");
pub(crate) const IDENTICAL: Flag = Flag::Other("identical");
pub(crate) const KEEP: Flag = Flag::Other("keep");
pub(crate) const KEEP_LINES: Flag = Flag::Other("keep-lines");
pub(crate) const MIN_LEN: Flag = Flag::Other("min-len");
pub(crate) const MIN_WORDS: Flag = Flag::Other("min-words");
pub(crate) const NGRAM: Flag = Flag::Other("ngram");
pub(crate) const PUNCTUATION: Flag = Flag::Other("punctuation");
pub(crate) const SIMILAR: Flag = Flag::Other("similar");
pub(crate) const WHOLE: Flag = Flag::Other("whole");
pub(crate) const WORDS: Flag = Flag::Other("words");
