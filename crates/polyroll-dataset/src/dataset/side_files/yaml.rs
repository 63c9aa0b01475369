//! Checks the YAML of a card, and frees it of aliases.

use std::collections::HashMap;

use saphyr_parser::{Event, Parser, ScalarStyle};

use crate::format::json::Json;

/// The most bytes that are copied in spelling out aliases. Aliases within aliased values can double
/// them on each line.
const MAX_COPIED: usize = 16 << 20;

pub(super) fn parses(yaml: &str) -> bool {
    Parser::new_from_str(yaml).all(|event| event.is_ok())
}

/// A list or a mapping whose end has not been reached.
struct Open {
    /// Where it starts in the flow style.
    start: usize,
    /// 0 if it has none.
    anchor: usize,
    is_mapping: bool,
    /// Its elements, or its keys and values, so far.
    count: usize,
}

/// Replaces each alias by the value that it stands for, in flow style. All else keeps its bytes.
pub(super) fn without_aliases(yaml: &str) -> Option<String> {
    // The parser counts characters.
    let offsets = Vec::from_iter(yaml.char_indices().map(|it| it.0).chain([yaml.len()]));
    // The whole document is written in flow style, and an anchored value is a range of that.
    let (mut flow, mut anchored) = (String::new(), HashMap::new());
    let (mut open, mut out, mut copied) = (Vec::<Open>::new(), String::new(), 0);
    for event in Parser::new_from_str(yaml) {
        let (event, span) = event.ok()?;
        let is_end = matches!(event, Event::SequenceEnd | Event::MappingEnd);
        if let Some(parent) = open.last_mut().filter(|_| !is_end) {
            flow += match parent.count {
                0 => "",
                count if parent.is_mapping && count % 2 == 1 => ": ",
                _ => ", ",
            };
            parent.count += 1;
        }
        let start = flow.len();
        match event {
            Event::Scalar(text, style, anchor, _) => {
                flow += &scalar(&text, style);
                anchored.insert(anchor, start..flow.len());
            }
            Event::SequenceStart(anchor, _) | Event::MappingStart(anchor, _) => {
                let is_mapping = matches!(event, Event::MappingStart(..));
                flow.push(if is_mapping { '{' } else { '[' });
                open.push(Open { start, anchor, is_mapping, count: 0 });
            }
            Event::SequenceEnd | Event::MappingEnd => {
                let closed = open.pop()?;
                flow.push(if closed.is_mapping { '}' } else { ']' });
                anchored.insert(closed.anchor, closed.start..flow.len());
            }
            Event::Alias(anchor) => {
                flow.extend_from_within(anchored.get(&anchor)?.clone());
                out += yaml.get(copied..*offsets.get(span.start.index())?)?;
                out += &flow[start..];
                copied = *offsets.get(span.end.index())?;
            }
            _ => {}
        }
        if flow.len() > yaml.len() + MAX_COPIED {
            return None;
        }
    }
    Some(out + &yaml[copied..])
}

/// A plain scalar stays plain if it can, since quotation marks would make a number a string.
fn scalar(text: &str, style: ScalarStyle) -> String {
    let is_safe = || !text.contains([',', '[', ']', '{', '}', '?', '\n']);
    match style {
        ScalarStyle::Plain if text.is_empty() => "null".into(),
        ScalarStyle::Plain if is_safe() => text.into(),
        _ => Json::from(text).print(false),
    }
}
