//! What `similar`, `contamination` and `clean` make of their findings: a report, and a cleaned corpus.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use polyroll_corpus::{Action, Error, Options, Output, Summary, input};

use super::dataset::{Dataset, Writing, one_of, unwrap_closed_pipe};
use super::page::Page;
use super::progress::Progress;
use super::summary;
use crate::{Global, terminal};

#[derive(clap::Args)]
#[command(next_help_heading = "Writing")]
pub(crate) struct Outcome {
    /// Leave out the records that were found, or say in each record what was [default: drop]
    #[arg(long, value_parser = one_of::<Action>(["drop", "annotate"]), requires = "output")]
    action: Option<Action>,
    #[command(flatten)]
    destinations: Destinations,
}

/// Where a corpus and its report go.
#[derive(clap::Args)]
#[command(next_help_heading = "Writing")]
pub(crate) struct Destinations {
    /// Also write the cleaned corpus to this directory, or a single input to -
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    #[command(flatten)]
    writing: Writing,
    /// Also write the report as one web page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// The length of each list in the report [default: 10, and 25 on the page]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1000))]
    top: Option<u16>,
}

/// The result of a job, and where its report is to go.
pub(super) struct Findings<T> {
    pub(super) found: T,
    pub(super) page: Option<Page>,
    /// The length of the report's lists, if one is wanted, and of those in the terminal.
    pub(super) most: Option<usize>,
    pub(super) listed: usize,
    /// Standard output, unless that has the corpus.
    pub(super) out: Box<dyn Write>,
    summary: Option<String>,
}

impl Outcome {
    /// Runs `find`, or `write` if there is an output.
    pub(super) fn run<T>(
        self,
        dataset: &Dataset,
        global: &Global,
        find: impl FnOnce(&Options) -> Result<T, Error>,
        write: impl FnOnce(&Options, Action, Output) -> Result<(T, Summary), Error>,
    ) -> Result<Findings<T>> {
        let action = self.action.unwrap_or(Action::Drop);
        self.destinations.run(dataset, None, global, |options, output| match output {
            None => find(options).map(|found| (found, None)),
            Some(output) => write(options, action, output)
                .map(|(found, summary)| (found, Some(summary::as_text(&summary, action, false)))),
        })
    }
}

impl Destinations {
    /// Returns whether the page would be written to this file, be that there yet or not.
    pub(super) fn is_page(&self, path: &Path) -> bool {
        let place = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
        self.html.as_deref().is_some_and(|page| place(page) == place(path))
    }

    /// Runs a job, which returns what it has found and what is to be said last.
    pub(super) fn run<T>(
        self,
        dataset: &Dataset,
        catalog: Option<&Path>,
        global: &Global,
        job: impl FnOnce(&Options, Option<Output>) -> Result<(T, Option<String>), Error>,
    ) -> Result<Findings<T>> {
        let is_taken = self.writing.log.as_deref().is_some_and(|log| self.is_page(log));
        ensure!(!is_taken, "--html and --log name one file");
        let (progress, mut stdout) = (Progress::new(), io::stdout());
        let mut options = dataset.options(global, &progress);
        if let Some((page, output)) = self.html.as_ref().zip(self.output.as_ref())
            && let Some(parent) = page.parent().filter(|parent| parent.starts_with(output))
            && input::refuse_url(parent).is_ok()
        {
            // The page says what is wrong if this fails.
            let _ = std::fs::create_dir_all(parent);
        }
        let page = self.html.map(|path| Page::prepare(path, dataset, catalog)).transpose()?;
        options.spans_only = global.json && page.is_none();
        options.ignore = page.as_ref().map(|page| page.path.clone());
        self.writing.apply(&mut options);

        let output =
            self.output.as_ref().map(|it| self.writing.output(it, &mut stdout, dataset, &progress));
        let output = output.transpose()?;
        let is_streamed = matches!(output, Some(Output::Stream(_)));
        let result = job(&options, output);
        progress.end();
        let (found, summary) = result.map_err(unwrap_closed_pipe)?;

        let top = |usual| self.top.map_or(usual, usize::from);
        Ok(Findings {
            found,
            most: (!options.spans_only).then(|| top(if page.is_some() { 25 } else { 10 })),
            listed: top(10),
            page,
            out: match is_streamed {
                true => Box::new(io::BufWriter::new(io::stderr())),
                false => Box::new(terminal::stdout()),
            },
            summary,
        })
    }
}

impl<T> Findings<T> {
    /// Ends the report, and says what was written.
    pub(super) fn finish(mut self) -> Result<()> {
        self.out.flush()?;
        // The work is done, and there is nowhere left to report a failure to print.
        let _ = self.summary.map(|summary| writeln!(io::stderr(), "{summary}"));
        Ok(())
    }
}
