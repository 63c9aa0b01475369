//! Adds the annotation to the Arrow schema that Arrow's writers keep in a table's metadata.
//!
//! Readers ignore that schema unless it lists every column, and then lose time zones, dictionaries
//! and large strings. It is a FlatBuffer, whose references all point forward. So a new message
//! and list of fields go in front of the old bytes and refer to the old fields, which need not be
//! understood. The layouts are those of Arrow's `Message.fbs` and `Schema.fbs`.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use crate::format::ANNOTATION;

pub(super) const KEY: &str = "ARROW:schema";
const CONTINUATION: [u8; 4] = [0xff; 4];
const HEADER_SCHEMA: u32 = 1;
const TYPE_INT: u32 = 2;
const TYPE_LIST: u32 = 12;

/// Returns the schema with the annotation as field number `slot`, or `None` if it is unreadable.
pub(super) fn annotate(encoded: &str, slot: usize) -> Option<String> {
    let framed = BASE64_STANDARD.decode(encoded).ok()?;
    let old = Old(framed.strip_prefix(&CONTINUATION).unwrap_or(&framed).get(4..)?);
    let message = old.follow(0)?;
    let version = old.short(old.slot(message, 0)?)?;
    let schema = old.follow(old.slot(message, 2)?)?;
    let endianness = old.slot(schema, 0).and_then(|at| old.short(at)).unwrap_or(0);
    let list = old.follow(old.slot(schema, 1)?)?;
    let fields = (0..old.word(list)? as usize).map(|index| old.follow(list + 4 + 4 * index));
    let fields: Vec<_> = fields.collect::<Option<_>>()?;
    let pairs = old.slot(schema, 2).and_then(|at| old.follow(at));
    if slot > fields.len() {
        return None;
    }

    let mut new = New(vec![0; 4]);
    let [_, _, to_schema] = new.table(0, [Some(version.into()), Some(HEADER_SCHEMA), Some(0)]);
    let [_, to_list, to_pairs] =
        new.table(to_schema, [Some(endianness.into()), Some(0), pairs.map(|_| 0)]);
    let to_fields = new.list(to_list, fields.len().max(slot + 1));
    let to_pair = new.field(to_fields + 4 * slot, ANNOTATION, TYPE_LIST);
    let to_number = new.field(to_pair, "element", TYPE_LIST);
    new.field(to_number, "element", TYPE_INT);

    let base = new.align(8);
    for (index, field) in fields.iter().enumerate().filter(|field| field.0 != slot) {
        new.link(to_fields + 4 * index, base + field);
    }
    if let Some(pairs) = pairs {
        new.link(to_pairs, base + pairs);
    }
    new.0.extend(old.0);
    let len = u32::try_from(new.align(8)).ok()?.to_le_bytes();
    Some(BASE64_STANDARD.encode([&CONTINUATION[..], &len, &new.0].concat()))
}

struct Old<'a>(&'a [u8]);

impl Old<'_> {
    fn short(&self, at: usize) -> Option<u16> {
        Some(u16::from_le_bytes(*self.0.get(at..)?.first_chunk()?))
    }

    fn word(&self, at: usize) -> Option<u32> {
        Some(u32::from_le_bytes(*self.0.get(at..)?.first_chunk()?))
    }

    fn follow(&self, at: usize) -> Option<usize> {
        at.checked_add(self.word(at)? as usize).filter(|&target| target < self.0.len())
    }

    /// Returns where a table has its slot number `index`, unless that is absent.
    fn slot(&self, table: usize, index: usize) -> Option<usize> {
        let layout = usize::try_from(table as i64 - i64::from(self.word(table)? as i32)).ok()?;
        let entry = Some(4 + 2 * index).filter(|&entry| Some(entry as u16) < self.short(layout))?;
        self.short(layout + entry).filter(|&at| at != 0).map(|at| table + usize::from(at))
    }
}

/// Each method appends an object and sets the reference at `from` to it.
struct New(Vec<u8>);

impl New {
    fn align(&mut self, to: usize) -> usize {
        self.0.resize(self.0.len().next_multiple_of(to), 0);
        self.0.len()
    }

    fn link(&mut self, from: usize, to: usize) {
        self.0[from..from + 4].copy_from_slice(&((to - from) as u32).to_le_bytes());
    }

    fn start(&mut self, from: usize, first_word: usize) -> usize {
        let at = self.align(4);
        self.link(from, at);
        self.0.extend((first_word as u32).to_le_bytes());
        at + 4
    }

    /// Returns where the slots stand. Each takes four bytes, of which a small value uses the first.
    fn table<const N: usize>(&mut self, from: usize, slots: [Option<u32>; N]) -> [usize; N] {
        let layout = self.align(4);
        let entries = slots.iter().zip(1..).map(|(slot, number)| slot.map_or(0, |_| 4 * number));
        let sizes = [4 + 2 * N as u16, 4 + 4 * N as u16];
        self.0.extend(sizes.into_iter().chain(entries).flat_map(u16::to_le_bytes));
        let back = self.align(4) - layout;
        let first = self.start(from, back);
        self.0.extend(slots.iter().flat_map(|slot| slot.unwrap_or(0).to_le_bytes()));
        std::array::from_fn(|index| first + 4 * index)
    }

    /// Returns where the first reference stands.
    fn list(&mut self, from: usize, len: usize) -> usize {
        let first = self.start(from, len);
        self.0.resize(first + 4 * len, 0);
        first
    }

    /// Appends a nullable list or 64-bit integer, and returns where a list refers to its child.
    fn field(&mut self, from: usize, name: &str, kind: u32) -> usize {
        let slots = [Some(0), Some(1), Some(kind), Some(0), None, Some(0)];
        let [to_name, _, _, to_type, _, to_children] = self.table(from, slots);
        self.start(to_name, name.len());
        self.0.extend(name.bytes().chain([0]));
        if kind == TYPE_INT {
            let (width, signed) = (64, 1);
            self.table(to_type, [Some(width), Some(signed)]);
        } else {
            self.table(to_type, []);
        }
        self.list(to_children, usize::from(kind == TYPE_LIST))
    }
}
