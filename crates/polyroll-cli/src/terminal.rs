//! Standard output and error, and text that is safe to show there.

use std::fmt::{self, Display, Write as _};
use std::io::{self, BufWriter, Write};

/// Buffered standard output. The caller flushes it, so that a full disk is reported.
pub(crate) fn stdout() -> BufWriter<Stdout> {
    BufWriter::with_capacity(1 << 16, Stdout)
}

/// Standard output, whose errors say that they are its own.
pub(crate) struct Stdout;

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        io::stdout().write(bytes).map_err(named)
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush().map_err(named)
    }
}

fn named(error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("standard output: {error}"))
}

/// Whether a character could move the cursor, send a terminal a command, or reorder the line.
fn needs_escape(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Writes a JSON string that is safe to show, with U+FFFD for what is not UTF-8.
pub(crate) fn json_string(out: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    let text = String::from_utf8_lossy(bytes);
    // These begin the characters that JSON itself would leave as they are.
    if memchr::memchr3(0x7f, 0xc2, 0xe2, bytes).is_none() {
        return Ok(serde_json::to_writer(out, &text)?);
    }
    json(out, &serde_json::to_string(&text)?)
}

/// Writes JSON that has no white space between its values, so that it is safe to show.
pub(crate) fn json(out: &mut impl Write, json: &str) -> io::Result<()> {
    // A test of all bytes with no early exit becomes vector code.
    if json.bytes().fold(true, |all, byte| all & (b' '..0x7f).contains(&byte)) {
        return out.write_all(json.as_bytes());
    }
    let mut done = 0;
    for (at, c) in json.char_indices().filter(|&(_, c)| needs_escape(c)) {
        write!(out, "{}\\u{:04x}", &json[done..at], u32::from(c))?;
        done = at + c.len_utf8();
    }
    out.write_all(&json.as_bytes()[done..])
}

/// Shows text with escapes in place of the characters that a terminal would act on.
pub(crate) struct Escaped<'a>(pub(crate) &'a str);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| {
            if needs_escape(c) { c.escape_default().fmt(f) } else { f.write_char(c) }
        })
    }
}

pub(crate) fn warn(message: impl Display) {
    error(format_args!("warning: {message}"));
}

pub(crate) fn error(message: impl Display) {
    // There is nowhere left to report a failure to print.
    let _ = writeln!(io::stderr(), "polyroll: {}", Escaped(&message.to_string()));
}

pub(crate) fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    causes.any(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

/// Returns the codes that start and end a style, which are empty unless the output is to have colour.
pub(crate) fn style(code: &str) -> (String, &'static str) {
    let is_wanted = std::env::var_os("NO_COLOR").is_none_or(|it| it.is_empty());
    match is_wanted && io::IsTerminal::is_terminal(&io::stdout()) {
        true => (format!("\x1b[{code}m"), "\x1b[0m"),
        false => Default::default(),
    }
}
