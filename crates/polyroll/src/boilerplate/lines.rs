//! The lines of a text, and the white space around them.

use core::ops::Range;

use unicode_properties::{GeneralCategoryGroup as Group, UnicodeGeneralCategory};

use crate::words::decode;

const FENCE: &[u8] = b"```";

/// Returns the length of the White_Space character that `text` starts with, or 0.
#[inline(always)]
fn first_space(text: &[u8]) -> usize {
    match *text {
        [0x21..0x80, ..] => 0,
        [b'\t'..=b'\r' | b' ', ..] => 1,
        [0xc2, 0x85 | 0xa0, ..] => 2,
        [0xe1, 0x9a, 0x80, ..]
        | [0xe2, 0x80, 0x80..=0x8a | 0xa8 | 0xa9 | 0xaf, ..]
        | [0xe2, 0x81, 0x9f, ..]
        | [0xe3, 0x80, 0x80, ..] => 3,
        _ => 0,
    }
}

/// Returns where the white space ends that starts at `offset`.
#[inline(always)]
pub(super) fn after_space(text: &[u8], mut offset: usize) -> usize {
    while let len @ 1.. = first_space(&text[offset..]) {
        offset += len;
    }
    offset
}

/// Returns where the white space starts that ends at `offset`.
#[inline(always)]
pub(super) fn before_space(text: &[u8], mut offset: usize) -> usize {
    while !matches!(text[..offset], [] | [.., 0x21..0x80])
        && let Some(len) =
            (1..=offset.min(3)).find(|&n| first_space(&text[offset - n..offset]) == n)
    {
        offset -= len;
    }
    offset
}

/// Returns a range of `text` without the white space at its ends.
pub fn trim(text: &[u8], range: Range<usize>) -> Range<usize> {
    let start = after_space(&text[..range.end], range.start);
    start..start + before_space(&text[start..], range.end - start)
}

/// Returns the text of the next line from `offset` on that has any, be it part of fenced code.
#[inline(always)]
pub(super) fn next_physical_line(text: &[u8], offset: usize) -> Option<Range<usize>> {
    let start = after_space(text, offset);
    let len = memchr::memchr(b'\n', &text[start..]).unwrap_or(text.len() - start);
    (len > 0).then(|| start..before_space(text, start + len))
}

/// Returns the text of each line that has any, with fenced code taken apart.
pub(super) fn physical_lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let first = next_physical_line(text, 0);
    core::iter::successors(first, |line| next_physical_line(text, line.end)).map(|line| &text[line])
}

/// Returns whether the text of a line opens fenced code, or is such code.
#[inline(always)]
pub fn is_fence(line: &[u8]) -> bool {
    let rest = || line.iter().skip_while(|&&byte| byte == b'`').take_while(|&&byte| byte != b'\n');
    line.starts_with(FENCE) && !rest().any(|&byte| byte == b'`')
}

/// Returns whether the text of a line within fenced code ends that code.
pub(super) fn closes_fence(line: &[u8]) -> bool {
    line.starts_with(FENCE)
}

/// Returns where the text of each line is, if it has any. Fenced code is one line.
#[inline]
pub fn lines(text: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let mut offset = 0;
    core::iter::from_fn(move || {
        let mut line = next_physical_line(text, offset)?;
        let mut is_open = is_fence(&text[line.clone()]);
        while is_open && let Some(next) = next_physical_line(text, line.end) {
            line.end = next.end;
            is_open = !closes_fence(&text[next]);
        }
        offset = line.end;
        Some(line)
    })
}

/// Returns whether the text of a line has no letter, no digit and no byte that is not UTF-8.
#[inline]
pub fn is_neutral(mut line: &[u8]) -> bool {
    while let Some(first) = line.first() {
        let Some((code, len)) = decode(line).filter(|_| !first.is_ascii_alphanumeric()) else {
            return false;
        };
        let group = || char::from_u32(code).map(|it| it.general_category_group());
        if len > 1 && matches!(group(), Some(Group::Letter | Group::Number)) {
            return false;
        }
        line = &line[len..];
    }
    true
}
