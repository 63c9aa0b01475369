//! Standard output for the commands that print their input's lines.

use std::io::{self, BufWriter, IsTerminal, Write};

use polyroll_corpus::lines::content;

use crate::terminal::{self, Escaped, Stdout};

/// Buffered, and usable from any thread. The caller flushes it.
pub(crate) struct Output {
    writer: BufWriter<Stdout>,
    is_terminal: bool,
}

impl Output {
    pub(crate) fn new() -> Self {
        Self {
            is_terminal: io::stdout().is_terminal(),
            writer: BufWriter::with_capacity(1 << 19, Stdout),
        }
    }

    /// Writes the bytes as they are, but on a terminal with control characters other than tabs
    /// escaped.
    pub(crate) fn text(&mut self, text: &[u8]) -> io::Result<()> {
        if !self.is_terminal {
            return self.write_all(text);
        }
        for (i, field) in String::from_utf8_lossy(text).split('\t').enumerate() {
            write!(self.writer, "{}{}", if i == 0 { "" } else { "\t" }, Escaped(field))?;
        }
        Ok(())
    }

    /// Writes lines as [`text`](Self::text) does, and ends the last if it has no end.
    #[inline]
    pub(crate) fn lines(&mut self, lines: &[u8]) -> io::Result<()> {
        if self.is_terminal {
            return lines.split_inclusive(|&byte| byte == b'\n').try_for_each(|line| {
                self.text(content(line))?;
                self.write_all(b"\n")
            });
        }
        self.write_all(lines)?;
        if lines.ends_with(b"\n") { Ok(()) } else { self.write_all(b"\n") }
    }

    pub(crate) fn number(&mut self, number: u64) -> io::Result<()> {
        self.write_all(itoa::Buffer::new().format(number).as_bytes())
    }

    pub(crate) fn json_string(&mut self, text: &[u8]) -> io::Result<()> {
        terminal::json_string(&mut self.writer, text)
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.writer.write_all(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}
