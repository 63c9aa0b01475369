//! The manual's rules for `clean`'s cuts, carried out slowly and without the product's code.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

#[derive(Clone, Debug)]
pub(super) struct Rules {
    pub(super) earlier: Option<usize>,
    pub(super) min_len: Option<usize>,
    pub(super) by_paragraphs: bool,
    pub(super) kept: &'static str,
    pub(super) min_remaining: usize,
}

/// A line with text, or fenced code.
struct Line<'a> {
    text: &'a str,
    range: Range<usize>,
    /// The lines of the string that it takes up, blank ones included.
    rows: Range<usize>,
}

fn lines(text: &str) -> Vec<Line<'_>> {
    let (mut all, mut offset, mut is_fenced) = (Vec::<Line>::new(), 0, false);
    for (number, row) in text.split_inclusive('\n').enumerate() {
        let (start, own) = (offset + row.len() - row.trim_start().len(), row.trim());
        offset += row.len();
        if !own.is_empty() {
            let opening = if is_fenced { all.pop() } else { None };
            let (from, first) =
                opening.map_or((start, number), |it| (it.range.start, it.rows.start));
            let range = from..start + own.len();
            all.push(Line { text: &text[range.clone()], range, rows: first..number + 1 });
            let is_alone = !own.trim_start_matches('`').contains('`');
            is_fenced ^= own.starts_with("```") && (is_fenced || is_alone);
        }
    }
    all
}

/// Returns for each line whether it goes. `earlier` has the lines of each earlier record.
fn boilerplate(lines: &[Line], earlier: &[HashSet<&str>], rules: &Rules) -> Vec<bool> {
    let kind = |line: &Line| match earlier.iter().filter(|it| it.contains(line.text)).count() {
        _ if !line.text.chars().any(char::is_alphanumeric) => 'n',
        count if rules.earlier.is_some_and(|least| count >= least) => 'c',
        _ => 'o',
    };
    let kinds = Vec::from_iter(lines.iter().map(kind));
    let may_go = |&at: &usize| kinds[at] != 'o' && lines[at].text != rules.kept;
    let bytes = |range: Range<usize>, wanted: &str| -> usize {
        range.filter(|&at| wanted.contains(kinds[at])).map(|at| lines[at].text.len()).sum()
    };
    let goes = |at: usize| {
        let first = (0..=at).rev().take_while(may_go).filter(|&it| kinds[it] == 'c').last()?;
        let last = (at..lines.len()).take_while(may_go).filter(|&it| kinds[it] == 'c').last()?;
        let least_own = bytes(0..first, "o").min(bytes(last..lines.len(), "o"));
        Some(bytes(first..last + 1, "cn") >= 100 || least_own < 200)
    };
    (0..lines.len()).map(|at| goes(at) == Some(true)).collect()
}

/// Returns for each line whether it goes. `seen` has where each window so far first starts, in all
/// texts end to end, and this text starts at `offset`.
fn passages<'t>(
    text: &'t str,
    lines: &[Line],
    seen: &mut HashMap<&'t [u8], usize>,
    offset: usize,
    rules: &Rules,
) -> Vec<bool> {
    let (mut covered, mut going) = (vec![false; text.len()], vec![false; lines.len()]);
    let Some(len) = rules.min_len else { return going };
    for (start, window) in text.as_bytes().windows(len).enumerate() {
        // A copy counts only once the first has ended.
        if *seen.entry(window).or_insert(offset + start) + len <= offset + start {
            covered[start..start + len].fill(true);
        }
    }
    let numbers = Vec::from_iter(0..lines.len());
    let is_one =
        |&a: &usize, &b: &usize| rules.by_paragraphs && lines[a].rows.end == lines[b].rows.start;
    let units = Vec::from_iter(numbers.chunk_by(is_one));
    for first in 0..units.len() {
        for last in first..units.len() {
            let own = units[first][0]..units[last][units[last].len() - 1] + 1;
            let range = lines[own.start].range.start..lines[own.end - 1].range.end;
            if covered[range.clone()].contains(&false)
                || own.clone().any(|it| lines[it].text == rules.kept)
            {
                break;
            } else if range.len() >= len {
                going[own].fill(true);
            }
        }
    }
    going
}

/// What becomes of a record that no step before the cuts drops.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Fate {
    /// Each with whether it is boilerplate.
    pub(super) cuts: Vec<(Range<usize>, bool)>,
    /// `None` if it is short.
    pub(super) left: Option<String>,
}

fn fate(text: &str, lines: &[Line], blocks: &[bool], passages: &[bool], rules: &Rules) -> Fate {
    let rows = Vec::from_iter(text.split_inclusive('\n'));
    let offset = |row: usize| rows[..row].concat().len();
    let (numbers, goes) =
        (Vec::from_iter(0..lines.len()), |&at: &usize| blocks[at] || passages[at]);
    let mut cuts = Vec::new();
    for run in numbers.chunk_by(|a, b| goes(a) == goes(b)).filter(|run| goes(&run[0])) {
        let (first, last) = (&lines[run[0]], &lines[run[run.len() - 1]]);
        let is_after_blank = first.rows.start == 0 || rows[first.rows.start - 1].trim().is_empty();
        let cut = match lines.get(run[run.len() - 1] + 1) {
            None => lines[..run[0]].last().map_or(0, |it| it.range.end)..last.range.end,
            Some(next) if is_after_blank => offset(first.rows.start)..offset(next.rows.start),
            Some(_) => offset(first.rows.start)..offset(last.rows.end),
        };
        cuts.push((cut, run.iter().any(|&at| blocks[at])));
    }
    let mut left = text.to_owned();
    cuts.iter().rev().for_each(|(cut, _)| left.replace_range(cut.clone(), ""));
    Fate {
        left: (cuts.is_empty() || left.trim().len() >= rules.min_remaining).then_some(left),
        cuts,
    }
}

pub(super) fn cut(texts: &[&str], rules: &Rules) -> Vec<Fate> {
    let (mut earlier, mut seen, mut offset) = (Vec::new(), HashMap::new(), 0);
    let of_text = |&text: &_| {
        let lines = lines(text);
        let (blocks, passages) = (
            boilerplate(&lines, &earlier, rules),
            passages(text, &lines, &mut seen, offset, rules),
        );
        offset += text.len();
        earlier.push(lines.iter().map(|line| line.text).collect());
        fate(text, &lines, &blocks, &passages, rules)
    };
    texts.iter().map(of_text).collect()
}
