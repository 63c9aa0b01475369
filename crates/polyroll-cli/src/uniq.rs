//! `polyroll uniq`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use polyroll_corpus::input::Input;
use polyroll_corpus::lines::{Group, Tally, UniqEvent, content, uniq};

use crate::inputs::{InputArgs, warn_about};
use crate::line_output::Output;
use crate::{Global, Status, terminal};

/// Print each distinct line once, in order of first appearance, with no sorting needed
///
/// Lines are compared byte for byte, so no distinct line is ever dropped. LF and CRLF both end a
/// line. Without -c, -d, -u or --groups, each line is printed as soon as it is read.
#[derive(clap::Args)]
#[command(args_override_self = true)]
#[command(after_help = "Example:\n  polyroll uniq -cd urls.txt.gz")]
pub(crate) struct Args {
    /// Files, directories or -, read as one list of lines [default: standard input]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Print before each line how often it occurs
    #[arg(short, long)]
    count: bool,
    /// Print only the lines that occur more than once
    #[arg(short = 'd', long)]
    repeated: bool,
    /// Print only the lines that occur once
    #[arg(short, long)]
    unique: bool,
    /// Print before each line the numbers of its copies: from 1, or with --json from 0
    #[arg(long)]
    groups: bool,
    #[command(flatten)]
    inputs: InputArgs,
}

pub(crate) fn run(args: Args, global: &Global) -> Result<Status> {
    let (inputs, mut failed) = args.inputs.inputs(&args.paths)?;
    if args.count || args.repeated || args.unique || args.groups {
        let read = if args.groups { Tally::positions } else { Tally::counts };
        let tally = read(&global.scheme(), &inputs, args.inputs.encoding())?;
        tally.misreadings().iter().for_each(|(input, misreading)| warn_about(input, misreading));
        tally.failures().iter().for_each(terminal::error);
        failed |= !tally.failures().is_empty();
        args.print(&tally, global.json)?;
    } else {
        failed |= args.stream(&inputs, global)?;
    }
    Ok(if failed { Status::Failed } else { Status::Success })
}

impl Args {
    /// Prints first copies as they come, and returns whether an input failed.
    fn stream(&self, inputs: &[Input], global: &Global) -> Result<bool> {
        let (mut output, mut failed) = (Output::new(), false);
        uniq(&global.scheme(), inputs, self.inputs.encoding(), |event| match event {
            UniqEvent::Lines(lines) if global.json => {
                lines.split_inclusive(|&byte| byte == b'\n').try_for_each(|line| {
                    output.write_all(b"{\"line\":")?;
                    output.json_string(content(line))?;
                    output.write_all(b"}\n")
                })
            }
            UniqEvent::Lines(lines) => output.lines(lines),
            UniqEvent::Misreading(input, misreading) => {
                warn_about(input, misreading);
                Ok(())
            }
            UniqEvent::Failed(error) => {
                failed = true;
                terminal::error(error);
                Ok(())
            }
            _ => output.flush(),
        })?;
        Ok(failed)
    }

    fn print(&self, tally: &Tally, json: bool) -> io::Result<()> {
        let mut output = Output::new();
        let hidden = |group: &Group| if group.count == 1 { self.repeated } else { self.unique };
        for group in tally.groups().filter(|group| !hidden(group)) {
            if json {
                self.print_json(&mut output, group)?;
            } else {
                self.print_text(&mut output, group)?;
            }
        }
        output.flush()
    }

    fn print_json(&self, output: &mut Output, group: Group) -> io::Result<()> {
        output.write_all(b"{\"line\":")?;
        output.json_string(group.line)?;
        if self.count {
            write!(output, ",\"count\":{}", group.count)?;
        }
        if self.groups {
            output.write_all(b",\"at\":")?;
            serde_json::to_writer(&mut *output, group.at)?;
        }
        output.write_all(b"}\n")
    }

    fn print_text(&self, output: &mut Output, group: Group) -> io::Result<()> {
        if self.count {
            write!(output, "{:7} ", group.count)?;
        }
        for (i, number) in group.at.iter().enumerate() {
            output.number(number + 1)?;
            output.write_all(if i + 1 < group.at.len() { b"," } else { b":" })?;
        }
        output.text(group.line)?;
        output.write_all(if group.crlf { b"\r\n" } else { b"\n" })
    }
}
