//! Numbers and names as a person reads them.

use std::path::Path;

use polyroll_corpus::excerpt::Place;

use crate::terminal::Escaped;

/// Returns a path that is safe to print.
pub(super) fn name(path: &Path) -> String {
    match path.to_string_lossy() {
        name if name == "-" => "(standard input)".into(),
        name if name.is_empty() => "(a list or a table)".into(),
        name => Escaped(&name).to_string(),
    }
}

pub(super) fn place(place: &Place) -> String {
    record(&place.path, place.record, place.id.as_deref())
}

/// Names a record as the JSON does: by its number from 0 unless it is a whole file, and by its id.
pub(super) fn record(path: &Path, number: Option<u64>, id: Option<&str>) -> String {
    name(path) + &number_and_id(number, id)
}

pub(super) fn number_and_id(number: Option<u64>, id: Option<&str>) -> String {
    const ID_CHARACTERS: usize = 100;
    let id = id.filter(|&id| id != "null").map(|id| match id.char_indices().nth(ID_CHARACTERS) {
        Some((end, _)) => format!(", id {}…", Escaped(&id[..end])),
        None => format!(", id {}", Escaped(id)),
    });
    let number = number.map(|number| format!(", record {number}"));
    number.unwrap_or_default() + &id.unwrap_or_default()
}

/// Returns `1,234,567`.
pub(crate) fn grouped(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// Returns `1 file` or `2,000 files`.
pub(crate) fn count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

/// Returns an exact size below 10,000 bytes, and three digits from there on.
pub(crate) fn size(bytes: u64) -> String {
    if bytes < 10_000 {
        return format!("{} B", grouped(bytes));
    }
    let (mut value, mut units) = (bytes as f64 / 1e3, ["MB", "GB", "TB", "PB", "EB"].into_iter());
    let mut unit = "kB";
    while value >= 999.5
        && let Some(next) = units.next()
    {
        (value, unit) = (value / 1e3, next);
    }
    format!("{value:.*} {unit}", usize::from(value < 99.95) + usize::from(value < 9.995))
}

/// Returns a percentage that is 0 or 100 only if the share is.
pub(crate) fn share(part: u64, whole: u64) -> String {
    match 100.0 * part as f64 / whole as f64 {
        _ if part == 0 => "0%".into(),
        _ if part == whole => "100%".into(),
        ..0.05 => "<0.1%".into(),
        percent => format!("{:.1}%", percent.min(99.9)),
    }
}

/// Returns a sentence, after a space, on the files that were not searched, if there are any.
pub(super) fn unsearched(files: u64) -> String {
    match files {
        0 => String::new(),
        1 => " 1 file was not searched.".into(),
        many => format!(" {} files were not searched.", grouped(many)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_never_misleads() {
        let sizes = [9_999, 10_000, 999_499, 999_500, 1_370_000_000, u64::MAX].map(size);
        assert_eq!(sizes, ["9,999 B", "10.0 kB", "999 kB", "1.00 MB", "1.37 GB", "18.4 EB"]);
        let shares = [0, 1, 33_333, 99_999, 100_000].map(|part| share(part, 100_000));
        assert_eq!(shares, ["0%", "<0.1%", "33.3%", "99.9%", "100%"]);
    }
}
