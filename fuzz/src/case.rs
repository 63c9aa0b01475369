//! Documents and settings, made from a fuzzer's bytes.

use std::fmt;

use arbitrary::{Arbitrary, Result, Unstructured};
use polyroll::{Kernel, MODULUS, Scheme};
use polyroll_corpus::{Action, Cleaning, Copies, Error, Options, Output};

/// Keeps the engine on the fuzzer's thread, so that an input always takes the same path.
pub fn use_one_thread() {
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().unwrap();
}

/// Returns what `dedup` writes for a file with this content.
pub fn rewrite(
    content: &[u8],
    options: &Options,
    cleaning: Cleaning,
) -> std::result::Result<Vec<u8>, Error> {
    let (file, mut out) = (tempfile::NamedTempFile::new().unwrap(), Vec::new());
    std::fs::write(&file, content).unwrap();
    polyroll_corpus::dedup(
        &[file.path().into()],
        None,
        options,
        cleaning,
        Output::Stream(&mut out),
    )?;
    Ok(out)
}

/// Texts that are rich in repeats, which mutation alone would seldom make.
///
/// Each byte stands for itself, except that `0xfe` starts a document, `0xfd` and an index give an
/// awkward character, and `0xff` with a distance and a length copies earlier text.
pub struct Documents(pub Vec<Vec<u8>>);

impl Arbitrary<'_> for Documents {
    fn arbitrary(bytes: &mut Unstructured) -> Result<Self> {
        const MAX_BYTES: usize = 2000;
        const AWKWARD: [&str; 12] =
            ["\r\n", "\u{85}", "\u{a0}", "\u{3000}", "é", "É", "İ", "Ⱥ", "\u{212a}", "Σ", "ς", "𐐀"];
        let (mut text, mut bounds) = (Vec::new(), vec![0]);
        while !bytes.is_empty() && text.len() < MAX_BYTES {
            match bytes.arbitrary()? {
                0xfd => text.extend(bytes.choose(&AWKWARD)?.bytes()),
                0xfe => bounds.push(text.len()),
                0xff if !text.is_empty() => {
                    let from = text.len() - bytes.int_in_range(1..=text.len())?;
                    for at in from..from + usize::from(bytes.arbitrary::<u8>()?) {
                        text.push(text[at]);
                    }
                }
                byte => text.push(byte),
            }
        }
        bounds.push(text.len());
        Ok(Self(bounds.windows(2).map(|pair| text[pair[0]..pair[1]].into()).collect()))
    }
}

impl fmt::Debug for Documents {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|text| write!(f, "b\"{}\" ", text.escape_ascii()))
    }
}

/// What counts as a repeat, and the scheme that looks for it.
#[derive(Arbitrary, Debug)]
pub struct Search {
    /// One less than the length of a window.
    extra_len: u8,
    all_copies: bool,
    base: u8,
    kernel: u8,
}

impl Search {
    /// Returns options that do not fold. Half of their bases force collisions.
    pub fn options(&self) -> Options {
        let scheme = match self.base % 4 {
            0 => Scheme::with_base(1).unwrap(),
            1 => Scheme::with_base(MODULUS - 1).unwrap(),
            _ => Scheme::from_seed(self.base.into()),
        };
        let kernels: Vec<_> = Kernel::available().collect();
        let mut options = Options::default();
        options.scheme = scheme.with_kernel(kernels[usize::from(self.kernel) % kernels.len()]);
        options.min_len = usize::from(self.extra_len) + 1;
        options.copies = Some(if self.all_copies { Copies::All } else { Copies::Later });
        // A small budget has small shards, which are quicker for small inputs.
        options.memory = Some(1 << 20);
        options
    }
}

/// A search, and what `dedup` does with its spans.
#[derive(Arbitrary, Debug)]
pub struct Settings {
    search: Search,
    fold_case: bool,
    fold_space: bool,
    drop: bool,
    words: bool,
    min_remaining: u8,
}

impl Settings {
    /// Returns the options of the search.
    pub fn options(&self) -> Options {
        let mut options = self.search.options();
        (options.fold.case, options.fold.space) = (self.fold_case, self.fold_space);
        options
    }

    /// Returns a cleaning that cuts or drops.
    pub fn cleaning(&self) -> Cleaning {
        let mut cleaning = Cleaning::default();
        cleaning.action = if self.drop { Action::Drop } else { Action::Cut };
        cleaning.words = self.words;
        cleaning.min_remaining = self.min_remaining.saturating_sub(192).into();
        cleaning
    }
}
