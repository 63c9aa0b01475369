//! Standard output and error, and text that is safe to show there.

use std::fmt::{self, Display, Write as _};
use std::io::{self, BufWriter, Write};

/// Buffered standard output. The caller flushes it, so that a full disk is reported.
pub(crate) fn stdout() -> BufWriter<io::StdoutLock<'static>> {
    BufWriter::with_capacity(1 << 16, io::stdout().lock())
}

/// Shows text with escapes in place of the characters that could move the cursor, send a terminal
/// a command, or reorder the line.
pub(crate) struct Escaped<'a>(pub(crate) &'a str);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| {
            if c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
                c.escape_default().fmt(f)
            } else {
                f.write_char(c)
            }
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
