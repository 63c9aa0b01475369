//! From the texts that go to the bytes that are cut, so that the white space which stays looks right.

use alloc::vec::Vec;
use core::ops::Range;

use memchr::{memchr, memrchr};

use super::lines::{after_space, before_space};

/// Returns the cuts that take some lines or sentences out of a text. No two of them touch.
///
/// The `going` ranges are in order of start, and each starts and ends with text. Those with only white
/// space between them go together.
pub fn widen(text: &[u8], going: impl IntoIterator<Item = Range<usize>>) -> Vec<Range<usize>> {
    let (mut going, mut cuts) = (going.into_iter().peekable(), Vec::<Range<usize>>::new());
    let mut push = |cut: Range<usize>| match cuts.last_mut() {
        Some(last) if last.end >= cut.start => last.end = cut.end,
        _ => cuts.push(cut),
    };
    while let Some(Range { mut start, mut end }) = going.next() {
        while let Some(next) = going.next_if(|it| it.start <= after_space(text, end)) {
            end = end.max(next.end);
        }
        let (before, after) = (before_space(text, start), after_space(text, end));
        let starts_line = before == 0 || text[before..start].contains(&b'\n');
        let ends_line = after == text.len() || text[end..after].contains(&b'\n');

        // Sentences at the end of a line take the white space before them, and others that after them.
        if !starts_line {
            let Some(feed) = memchr(b'\n', &text[start..end]) else {
                push(if ends_line { before..end } else { start..after });
                continue;
            };
            push(before..before_space(text, start + feed));
            start = after_space(text, start + feed);
        }
        if ends_line {
            push(of_lines(text, start..end));
        } else {
            if let Some(feed) = memrchr(b'\n', &text[start..end]) {
                push(of_lines(text, start..before_space(text, start + feed)));
                start = after_space(text, start + feed);
            }
            push(start..after);
        }
    }
    cuts
}

/// Returns the cut of the whole lines whose texts run from the start of `texts` to its end.
fn of_lines(text: &[u8], texts: Range<usize>) -> Range<usize> {
    let (before, after) = (before_space(text, texts.start), after_space(text, texts.end));
    if after == text.len() {
        return before..texts.end;
    }
    let (space_before, space_after) = (&text[before..texts.start], &text[texts.end..after]);
    let start = memrchr(b'\n', space_before).map_or(0, |feed| before + feed + 1);
    // Blank lines on both sides would otherwise add up.
    let follows_blank = before == 0 || text[before..start - 1].contains(&b'\n');
    let feed = if follows_blank { memrchr(b'\n', space_after) } else { memchr(b'\n', space_after) };
    start..feed.map_or(after, |feed| texts.end + feed + 1)
}
