//! The pieces of the JSON that the commands for datasets print. They may print millions of lines.

use std::io::{self, Write};
use std::path::Path;

use crate::terminal;

pub(super) fn number(before: &[u8], value: u64, out: &mut impl Write) -> io::Result<()> {
    out.write_all(before)?;
    out.write_all(itoa::Buffer::new().format(value).as_bytes())
}

/// Writes a string's `field`, if it has one.
pub(super) fn field(field: Option<&str>, out: &mut impl Write) -> io::Result<()> {
    field.map_or(Ok(()), |field| {
        out.write_all(b",\"field\":").and_then(|()| terminal::json_string(out, field.as_bytes()))
    })
}

/// Writes a record's `id`, which is JSON already, if it has one.
pub(super) fn id(id: Option<&str>, out: &mut impl Write) -> io::Result<()> {
    id.map_or(Ok(()), |id| out.write_all(b",\"id\":").and_then(|()| terminal::json(out, id)))
}

/// The start of an object with a path and a record. The last path is kept in its escaped form.
#[derive(Default)]
pub(super) struct Opening<'a> {
    path: Option<&'a Path>,
    json: Vec<u8>,
}

impl<'a> Opening<'a> {
    pub(super) fn write(
        &mut self,
        path: &'a Path,
        record: u64,
        out: &mut impl Write,
    ) -> io::Result<()> {
        if !self.path.replace(path).is_some_and(|last| std::ptr::eq(last, path)) {
            self.json = b"{\"path\":".into();
            terminal::json_string(&mut self.json, path.as_os_str().as_encoded_bytes())?;
            self.json.extend(b",\"record\":");
        }
        number(&self.json, record, out)
    }
}
