//! Keeps a dataset card's front matter true, since `load_dataset` holds the data against it.
//!
//! It edits lines, so that all else keeps its bytes. That takes the block style which Hugging Face
//! writes; a `dataset_info` in any other is removed, and readers then infer what it said.

use std::ops::Range;

use super::{Changes, SIZES, yaml};
use crate::format::{Column, schemas};
use crate::runtime::Error;

/// Returns the card without what has become false, or `None` if nothing has. It fails if no front
/// matter can be made that parses.
pub(super) fn revise(card: &str, changes: &Changes) -> Result<Option<String>, Error> {
    let Some(range) = front_matter(card) else { return Ok(None) };
    let old = &card[range.clone()];
    let mut new = revise_yaml(old, changes);
    if new == old {
        return Ok(None);
    } else if !yaml::parses(&new) {
        // An alias has lost its anchor, unless the YAML never parsed.
        let retried = yaml::without_aliases(old).map(|it| revise_yaml(&it, changes));
        new = retried.filter(|it| yaml::parses(it)).ok_or_else(|| {
            Error::data("copied unchanged, as its front matter would not be valid YAML")
                .advise("correct its sizes, columns and paths yourself")
        })?;
    }
    // `datasets` would take empty front matter to run on to the next rule in the text.
    if !new.lines().any(is_content) {
        new += if old.ends_with("\r\n") { "{}\r\n" } else { "{}\n" };
    }
    Ok(Some([&card[..range.start], &new, &card[range.end..]].concat()))
}

/// Returns the range of the lines between the two rules that a card starts with.
fn front_matter(card: &str) -> Option<Range<usize>> {
    let lines: Vec<_> = card.split_inclusive('\n').collect();
    let is_rule = |line: &&str| line.trim_start_matches('\u{feff}').trim_end() == "---";
    let first = lines.iter().position(|line| !line.trim().is_empty())?;
    let start = is_rule(&lines[first]).then_some(first + 1)?;
    let end = start + lines[start..].iter().position(is_rule)?;
    let offset = |line: usize| lines[..line].iter().map(|it| it.len()).sum::<usize>();
    Some(offset(start)..offset(end))
}

fn revise_yaml(yaml: &str, changes: &Changes) -> String {
    let lines: Vec<_> = yaml.split_inclusive('\n').collect();
    let revised = entries(&lines, 0).map(|entry| match key(entry[0], 0) {
        "dataset_info" => revise_info(entry, changes).unwrap_or_default(),
        "configs" => entry.iter().map(|line| rename(line, changes)).collect(),
        _ => entry.concat(),
    });
    revised.collect()
}

fn is_content(line: &str) -> bool {
    !line.trim_start().is_empty() && !line.trim_start().starts_with('#')
}

fn indent(line: &str) -> usize {
    line.len() - line.trim_start_matches(' ').len()
}

/// Returns the column of a line's key, which may follow the dash of a list's element.
fn key_column(line: &str) -> usize {
    let rest = &line[indent(line)..];
    indent(line) + rest.strip_prefix("- ").map_or(0, |after| 2 + indent(after))
}

fn key(line: &str, column: usize) -> &str {
    let key = line.get(column..).and_then(|rest| rest.split_once(':')).map_or("", |parts| parts.0);
    key.trim().trim_matches(['"', '\''])
}

/// Groups lines, each group starting at a key in this column.
fn entries<'l, 't>(lines: &'l [&'t str], column: usize) -> impl Iterator<Item = &'l [&'t str]> {
    lines.chunk_by(move |_, next| !is_content(next) || key_column(next) != column)
}

/// Returns the lines under a key if they are in block style, with the column of their own keys.
fn block<'l, 't>(entry: &'l [&'t str]) -> Option<(&'l [&'t str], usize)> {
    let first = entry[1..].iter().find(|line| is_content(line))?;
    let is_inline = entry[0].split_once(':').is_some_and(|(_, value)| is_content(value));
    let is_keyed = first[key_column(first)..].starts_with(|c: char| c.is_alphabetic() || c == '"');
    (!is_inline && is_keyed).then(|| (&entry[1..], key_column(first)))
}

/// Revises `dataset_info`, which is one description or a list of them. Returns `None` if nothing is
/// left.
fn revise_info(info: &[&str], changes: &Changes) -> Option<String> {
    let (lines, column) = block(info)?;
    let (mut revised, mut dash) = (String::new(), None);
    for entry in entries(lines, column) {
        if !is_content(entry[0]) {
            continue;
        }
        // An element's dash passes to its first key that stays.
        dash = Some(entry[0].get(..column)?).filter(|it| it.contains('-')).or(dash);
        let kept = match key(entry[0], column) {
            key if SIZES.contains(&key) => None,
            "features" => changes.columns().and_then(|columns| revise_features(entry, columns)),
            _ => Some(entry.concat()),
        };
        if let Some(kept) = kept {
            revised += dash.take().unwrap_or(&kept[..column]);
            revised += &kept[column..];
        }
    }
    (!revised.is_empty()).then(|| info[0].to_owned() + &revised)
}

fn revise_features(features: &[&str], columns: &[Column]) -> Option<String> {
    if columns.is_empty() {
        return Some(features.concat());
    }
    let (lines, column) = block(features)?;
    let margin = column.checked_sub(2)?;
    let end = if features[0].ends_with("\r\n") { "\r\n" } else { "\n" };
    let names = |feature: &[&str], name: &str| {
        let line = feature.iter().find(|it| key_column(it) == column && key(it, column) == "name");
        line.and_then(|it| it.split_once(':'))
            .is_some_and(|it| it.1.trim().trim_matches(['"', '\'']) == name)
    };
    let describe = |new: &Column| -> String {
        schemas::card_feature(new).iter().map(|line| format!("{:margin$}{line}{end}", "")).collect()
    };
    let is_start = |line: &str| indent(line) == margin && key_column(line) == column;
    let old: Vec<_> = lines.chunk_by(|_, next| !is_start(next)).collect();
    let replaced = old.iter().map(|it| {
        columns.iter().find(|new| names(it, &new.name)).map_or_else(|| it.concat(), describe)
    });
    let added =
        columns.iter().filter(|new| !old.iter().any(|it| names(it, &new.name))).map(describe);
    Some([features[0].to_owned()].into_iter().chain(replaced).chain(added).collect())
}

/// Gives the paths and globs in a line the ends that the files now have.
fn rename(line: &str, changes: &Changes) -> String {
    let words = line.split_inclusive([' ', ',', ']', '}', '"', '\'', '\r', '\n']).map(|word| {
        let (path, after) =
            word.split_at(word.trim_end_matches([' ', ',', ']', '}', '"', '\'', '\r', '\n']).len());
        let renamed = changes
            .renamed
            .iter()
            .find_map(|(old, new)| Some(format!("{}{new}{after}", path.strip_suffix(old)?)));
        renamed.unwrap_or_else(|| word.into())
    });
    words.collect()
}
