//! What a cleaning has left of the corpus `sites`. The performance page defines the scores.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::harness::json_lines;

/// How often a line must be chrome to count as a menu.
const MENU_COPIES: usize = 100;
/// The characters that make a line of content prose.
const PROSE_LEN: usize = 100;

/// Shares from 0 to 1.
pub struct Score {
    pub menus_left: f64,
    pub prose_kept: f64,
    pub broken_words: f64,
    pub empty_records: f64,
}

/// How often a line occurs.
#[derive(Default)]
struct Copies {
    as_chrome: usize,
    as_content: usize,
    left: usize,
}

pub fn text(record: &Value) -> &str {
    record["text"].as_str().unwrap_or_default()
}

impl Score {
    pub fn of(sites: &Path, cleaned: &Path) -> Result<Self> {
        let read = |path| json_lines(path)?.collect::<Result<Vec<_>>>();
        let (pages, left) = (read(sites)?, read(cleaned)?);
        let mut lines = HashMap::<&str, Copies>::new();
        for page in &pages {
            let chrome = page["chrome"].as_array().context("a page has no list of its chrome")?;
            let chrome = HashSet::<u64>::from_iter(chrome.iter().filter_map(Value::as_u64));
            for (line, number) in text(page).split('\n').zip(0..) {
                let copies = lines.entry(line).or_default();
                match chrome.contains(&number) {
                    true => copies.as_chrome += 1,
                    false => copies.as_content += 1,
                }
            }
        }
        for line in left.iter().flat_map(|page| text(page).split('\n')) {
            lines.entry(line).or_default().left += 1;
        }

        let (mut menus, mut menus_left, mut prose, mut prose_kept) = (0, 0, 0, 0);
        for (line, copies) in &lines {
            let len = line.chars().count();
            if copies.as_content == 0 && copies.as_chrome >= MENU_COPIES {
                menus += len * copies.as_chrome;
                menus_left += len * copies.left;
            } else if copies.as_content > 0 && len >= PROSE_LEN {
                prose += len;
                prose_kept += len * copies.left.min(1);
            }
        }

        let by_url = HashMap::<_, _>::from_iter(pages.iter().map(|page| (&page["url"], page)));
        let words = |page| HashSet::<&str>::from_iter(text(page).split_whitespace());
        let broken =
            left.iter().filter(|&page| !words(page).is_subset(&words(by_url[&page["url"]])));
        let empty = left.iter().filter(|page| text(page).trim().is_empty());
        let share = |part: usize, whole: usize| part as f64 / whole as f64;
        Ok(Self {
            menus_left: share(menus_left, menus),
            prose_kept: share(prose_kept, prose),
            broken_words: share(broken.count(), left.len()),
            empty_records: share(empty.count(), left.len()),
        })
    }
}
