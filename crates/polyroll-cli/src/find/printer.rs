//! Prints what a search tells, in grep's form or as JSON.

use std::io::{self, Write};

use polyroll_corpus::input::Input;
use polyroll_corpus::lines::{FindEvent, Report};

use crate::inputs::warn_about;
use crate::line_output::Output;
use crate::terminal;

pub(super) struct Printer {
    pub(super) output: Output,
    pub(super) report: Report,
    /// Whether lines and counts follow their file's name.
    pub(super) named: bool,
    pub(super) quiet: bool,
    /// Whether the files to name are those with no selected line.
    pub(super) without: bool,
    pub(super) found: bool,
    pub(super) failed: bool,
}

impl Printer {
    pub(super) fn print(&mut self, input: &Input, event: FindEvent) -> io::Result<()> {
        match event {
            FindEvent::Line { number, text } => {
                self.label(input, number, b":")?;
                self.output.lines(text)
            }
            FindEvent::Context { number, text } => {
                self.label(input, number, b"-")?;
                self.output.lines(text)
            }
            FindEvent::Part { number, text } => {
                let in_context = matches!(self.report, Report::Lines { invert: true, .. });
                self.label(input, number, if in_context { b"-" } else { b":" })?;
                self.output.text(text)?;
                self.output.write_all(b"\n")
            }
            FindEvent::Gap => self.output.write_all(b"--\n"),
            FindEvent::Occurrence { range, pattern } => {
                let output = &mut self.output;
                output.write_all(b"{\"path\":")?;
                output.json_string(input.path().as_os_str().as_encoded_bytes())?;
                output.write_all(b",\"start\":")?;
                output.number(range.start)?;
                output.write_all(b",\"end\":")?;
                output.number(range.end)?;
                output.write_all(b",\"pattern\":")?;
                output.json_string(pattern)?;
                output.write_all(b"}\n")
            }
            FindEvent::End { count } => {
                self.found |= count > 0;
                match self.report {
                    Report::Count { .. } => {
                        self.label(input, None, b":")?;
                        writeln!(self.output, "{count}")
                    }
                    // An error is how a sink ends the search.
                    Report::Any { .. } if count > 0 && self.quiet => Err(io::Error::other("found")),
                    Report::Any { .. } if (count == 0) == self.without => {
                        self.output.text(grep_name(input))?;
                        writeln!(self.output)
                    }
                    _ => Ok(()),
                }
            }
            FindEvent::Misreading(misreading) => {
                warn_about(input, misreading);
                Ok(())
            }
            FindEvent::Failed(error) => {
                self.failed = true;
                self.output.flush()?;
                terminal::error(error);
                Ok(())
            }
            _ => self.output.flush(),
        }
    }

    #[inline]
    fn label(&mut self, input: &Input, number: Option<u64>, separator: &[u8; 1]) -> io::Result<()> {
        if self.named {
            self.output.text(grep_name(input))?;
            self.output.write_all(separator)?;
        }
        if let Some(number) = number {
            self.output.number(number)?;
            self.output.write_all(separator)?;
        }
        Ok(())
    }
}

/// What grep calls the input.
fn grep_name(input: &Input) -> &[u8] {
    if input.is_stdin() { b"(standard input)" } else { input.path().as_os_str().as_encoded_bytes() }
}
