//! The spelling of a record that has numbers or truth values among its strings, for `--identical`.

use polyroll::similar::stages::Plan;
use polyroll_dataset::format::{FieldValue, Record};
use polyroll_dataset::runtime::Error;

/// Comes before a scalar. A string is spelt after its length, which never starts with this.
const SCALAR_MARK: u8 = 0xff;

/// Appends the record's spelling, and returns the number of its shingles: the whole is one.
pub(super) fn spell(plan: &Plan, record: Record, out: &mut Vec<u8>) -> Result<u32, Error> {
    for value in record.values() {
        if let FieldValue::Text(text) = value {
            plan.spell([text], out)?;
        } else if let FieldValue::Scalar(json) = value {
            out.push(SCALAR_MARK);
            plan.spell([canonical_number(json).as_deref().unwrap_or(json)], out)?;
        }
    }
    Ok(1)
}

/// Returns the one form that all spellings of a JSON number's value have, such as `-15e-1` for
/// `-1.50`. Writers differ in their spellings, and going through a float would merge large ids.
pub(crate) fn canonical_number(json: &[u8]) -> Option<Vec<u8>> {
    let json = str::from_utf8(json).ok()?;
    let (sign, number) = json.split_at(usize::from(json.starts_with('-')));
    let (mantissa, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = [whole, fraction].concat();
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let significant = digits.trim_end_matches('0');
    let zeros = digits.len() - significant.len();
    let exponent =
        exponent.parse::<i64>().ok()?.checked_add(zeros as i64 - fraction.len() as i64)?;
    Some(match significant.trim_start_matches('0') {
        "" => "0".into(),
        significant => format!("{sign}{significant}e{exponent}").into(),
    })
}
