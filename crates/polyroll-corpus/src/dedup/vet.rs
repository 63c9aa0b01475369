//! What cannot be rewritten as asked, told before anything is written.

use crate::corpus::Inputs;
use crate::format::{ANNOTATION, Extension};
use crate::job::Job;
use crate::source::{Contents, Source, Unparsed};
use crate::{Action, Cleaning, Error, Format};

/// Refuses what the options and the inputs' names rule out.
pub(crate) fn names(job: &Job, inputs: &Inputs, cleaning: Cleaning) -> Result<(), Error> {
    if cleaning.action != Action::Annotate {
        return Ok(());
    }
    if job.options.field == ANNOTATION {
        return Err(Error::usage("--action annotate would overwrite the text in --field repeats"));
    }
    inputs.sources[inputs.ours..].iter().try_for_each(|source| {
        match source.extension(&job.options) {
            Extension::Json | Extension::Of(Format::JsonLines | Format::Parquet) => Ok(()),
            _ => Err(no_records(source)),
        }
    })
}

/// Refuses or warns of what the first pass has found.
pub(crate) fn contents(
    job: &Job,
    inputs: &Inputs,
    contents: &[Contents],
    cleaning: Cleaning,
) -> Result<(), Error> {
    for (source, contents) in inputs.sources.iter().zip(contents).skip(inputs.ours) {
        if cleaning.action == Action::Annotate && contents.format == Format::Plain {
            return Err(no_records(source));
        }
        let reason = match contents.unparsed {
            Some(Unparsed::Binary) => "it has a NUL byte (UTF-16 without a mark needs --encoding)",
            Some(Unparsed::Structured("JSON")) => {
                "a cut could break its JSON (for a record a line, use --format jsonl and --field)"
            }
            Some(Unparsed::Structured(name)) => &format!("a cut could break its {name}"),
            None => continue,
        };
        let message = format_args!("copied unchanged, as {reason}: --format plain cuts it anyway");
        job.meter.warn(Error::usage(message).in_file(source.path()).message());
    }
    Ok(())
}

fn no_records(source: &Source) -> Error {
    let message = "a plain file cannot be annotated: `polyroll repeats --json` gives its spans, \
                   --format names another format, and --glob leaves files out";
    Error::usage(message).in_file(source.path())
}
