//! What one would attach to a model's card: the verdicts by benchmark, and the evidence.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::PathBuf;

use polyroll::contamination::{Best, Finding, Items, Status};
use polyroll::words::Splitter;
use polyroll_dataset::Quotation;
use polyroll_dataset::runtime::{Error, Side};

use super::findings::Findings;
use crate::commands::excerpt::{Excerpt, Place, Words};
use crate::steps::leaks::Found;
use crate::steps::leaks::search::MatchName;

/// The bytes of an item and of a match that are looked at, and those before the match.
const MOST_BYTES: u64 = 64 << 10;
const LEAD: u64 = 200;
/// The words that are shown around a match.
const CONTEXT: usize = 15;

/// What [`Findings::report`] gives.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The items of all benchmarks.
    pub total: Counts,
    /// Each file of the benchmarks that has items, in order.
    pub benchmarks: Vec<Benchmark>,
    /// For each whole percent from 0 to 100, the dirty and partial items whose best record covers
    /// that much of them, rounded down.
    pub coverage: Vec<u64>,
    /// The same for the dirty items alone.
    pub dirty_coverage: Vec<u64>,
    /// The words of the longest n-gram that is sought. It is above [`Rule::ngram`](super::Rule::ngram)
    /// only for items of Thai, Lao, Khmer or Myanmar.
    pub longest_ngram: usize,
    /// The items of which one record covers most, the dirty ones first.
    pub worst: Vec<Evidence>,
    /// The files of the corpus with most records that leak, most first.
    pub files: Vec<FileLeaks>,
    /// The files of the corpus.
    pub file_count: u64,
    /// The files of both sides that were not searched, side files aside.
    pub unsearched_file_count: u64,
    /// Their records.
    pub records: u64,
    /// Their bytes of text.
    pub bytes: u64,
    /// The records that leak an item.
    pub leaking_records: u64,
}

/// Items by their [`Status`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// All of them.
    pub items: u64,
    /// Those that a record leaks.
    pub dirty: u64,
    /// Those that are covered in part.
    pub partial: u64,
    /// Those of which nothing was found.
    pub clean: u64,
    /// Those of which nothing was sought.
    pub unchecked: u64,
}

impl Counts {
    fn add(&mut self, status: Status) {
        self.items += 1;
        *match status {
            Status::Dirty => &mut self.dirty,
            Status::Partial => &mut self.partial,
            Status::Clean => &mut self.clean,
            Status::Unchecked => &mut self.unchecked,
        } += 1;
    }
}

/// One file of items.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Benchmark {
    /// The file, which is `-` for standard input.
    pub path: PathBuf,
    /// The fields that its items start in, with `[]` for any index.
    pub fields: Vec<String>,
    /// Its items.
    pub counts: Counts,
}

/// A file of the corpus that leaks.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FileLeaks {
    /// The file, which is `-` for standard input.
    pub path: PathBuf,
    /// Its records.
    pub records: u64,
    /// Those that leak an item.
    pub leaking_records: u64,
}

/// An item beside its best record.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Evidence {
    /// The item.
    pub item: Place,
    /// Its best record.
    pub record: Place,
    /// The item's own words.
    pub words: u64,
    /// Those that this record covers.
    pub covered: u64,
    /// All records that leak the item.
    pub leaks: u64,
    /// The item and the record, with the words of their shared n-grams marked.
    pub excerpts: [Excerpt; 2],
    /// Whether all that the record covers is in one string, and near enough to be marked.
    pub is_whole: bool,
}

pub(super) fn build(findings: &Findings, most: usize) -> Result<Report, Error> {
    let Findings { scanned, found: Found { benchmarks, searched, .. }, .. } = findings;
    let (mut total, mut coverage, mut touched) = (Counts::default(), vec![0; 101], Vec::new());
    let (mut all, mut listed, mut dirty_coverage) = (findings.all(), Vec::new(), vec![0; 101]);
    for (file, items) in benchmarks.files() {
        let mut counts = Counts::default();
        for (item, finding) in items.clone().zip(&mut all) {
            total.add(finding.status());
            counts.add(finding.status());
            if let Some(best) = finding.best {
                let percent = (100 * best.covered / finding.words) as usize;
                coverage[percent] += 1;
                dirty_coverage[percent] += u64::from(finding.status() == Status::Dirty);
                touched.push((item, best, finding));
            }
        }
        listed.push(Benchmark {
            path: scanned.path(file).into(),
            fields: benchmarks.fields_of(items),
            counts,
        });
    }
    touched.sort_by_key(|(_, best, it)| {
        Reverse((it.leaks > 0, (best.covered << 32) / it.words, best.covered))
    });
    touched.truncate(most);

    let mut files = Vec::from_iter(searched.files.iter().map(|(&file, &count)| (file, count)));
    files.sort_by_key(|&(_, count)| Reverse(count));
    let file = |(file, leaking_records)| FileLeaks {
        path: scanned.path(file).into(),
        records: scanned.manifests[file].sound_records(),
        leaking_records,
    };
    let ours = &scanned.manifests[scanned.dataset.of(Side::Ours)];
    Ok(Report {
        total,
        benchmarks: listed,
        coverage,
        dirty_coverage,
        longest_ngram: benchmarks.items.longest(),
        worst: evidence(findings, &touched)?,
        files: files.into_iter().take(most).map(file).collect(),
        file_count: scanned.searched_files(),
        unsearched_file_count: scanned.unsearched_files(),
        records: ours.iter().map(|it| it.sound_records()).sum(),
        bytes: ours.iter().map(|it| it.bytes).sum(),
        leaking_records: searched.files.values().sum(),
    })
}

fn evidence(
    findings: &Findings,
    worst: &[(usize, &Best<MatchName>, Finding<MatchName>)],
) -> Result<Vec<Evidence>, Error> {
    let Findings { scanned, found: Found { benchmarks, .. }, rule } = findings;
    let quotations = Vec::from_iter(worst.iter().flat_map(|(item, best, _)| {
        let (source, start) = (&benchmarks.sources[*item], best.bytes.start.saturating_sub(LEAD));
        let strings = source.strings.start as usize..source.strings.end as usize;
        [
            Quotation { record: source.record, strings, bytes: 0..MOST_BYTES },
            Quotation {
                record: best.record.record,
                strings: best.string..best.string + 1,
                bytes: start..(best.bytes.end + 2 * LEAD).min(start + MOST_BYTES),
            },
        ]
    }));
    let (texts, splitter) =
        (scanned.quote(&quotations)?, Splitter::new().with_punctuation(rule.punctuation));
    let pairs = worst.iter().zip(quotations.chunks(2).zip(texts.chunks(2)));
    let all = pairs.map(|((number, best, finding), (quotations, texts))| {
        let [item, record] = [Words::new(splitter, &texts[0])?, Words::new(splitter, &texts[1])?];
        let [in_item, in_record] = shared(&benchmarks.items, *number, item.places.len(), &record);
        let mut excerpts = [item.around(&in_item, 4 * CONTEXT), record.around(&in_record, CONTEXT)];
        excerpts[1].has_before |= quotations[1].bytes.start > 0;
        excerpts[1].has_after |=
            quotations[1].bytes.start + texts[1].len() as u64 == quotations[1].bytes.end;
        Ok(Evidence {
            item: Place::new(
                scanned,
                quotations[0].record,
                findings.id(Side::Theirs, &benchmarks.sources[*number].id),
            ),
            record: Place::new(
                scanned,
                quotations[1].record,
                findings.id(Side::Ours, &best.record.id),
            ),
            words: finding.words,
            covered: best.covered,
            leaks: finding.leaks,
            excerpts,
            is_whole: in_item.iter().filter(|&&it| it).count() as u64 >= best.covered,
        })
    });
    all.collect()
}

/// Returns which of an item's first `quoted` words, and which of a record's, lie in an n-gram that
/// they share. The index says what the n-grams are, since their length and labels depend on the item.
fn shared(items: &Items, item: usize, quoted: usize, record: &Words) -> [Vec<bool>; 2] {
    let mut grams = HashMap::<Vec<&[u8]>, Vec<_>>::new();
    for (gram, words) in items.ngrams(item).filter(|it| it.1.end <= quoted) {
        grams.entry(gram.split_inclusive(|&byte| byte == b' ').collect()).or_default().push(words);
    }
    let (words, mut found) = (record.list(), HashSet::new());
    let [mut in_item, mut in_record] = [quoted, words.len()].map(|len| vec![false; len]);
    for width in BTreeSet::from_iter(grams.keys().map(Vec::len)) {
        for (start, gram) in words.windows(width).enumerate() {
            let Some(occurrences) = grams.get(gram) else { continue };
            in_record[start..start + width].fill(true);
            if found.insert(gram) {
                occurrences.iter().for_each(|words| in_item[words.clone()].fill(true));
            }
        }
    }
    [in_item, in_record]
}
