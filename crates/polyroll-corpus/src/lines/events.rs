//! Turns searched chunks into events, in order, and remembers what reaches across them: counts,
//! line numbers and context.

use std::collections::VecDeque;
use std::io;
use std::ops::{ControlFlow, Range};

use memchr::{memchr, memrchr};

use super::fold::Folded;
use super::matching::{MAX_KEPT, Searched};
use super::patterns::group_spellings;
use super::{FindEvent, Finder, Report, ranges};

pub(super) trait Sink: FnMut(FindEvent) -> io::Result<()> {}
impl<T: FnMut(FindEvent) -> io::Result<()>> Sink for T {}

pub(super) struct Emitter<'f> {
    finder: &'f Finder,
    spellings: Vec<Vec<&'f [u8]>>,
    progress: Progress,
    /// Whether a selected line of any input has been emitted with its context.
    emitted_any: bool,
    /// For a line that is searched again.
    folded: Folded,
}

/// How far the report has come in an input.
#[derive(Default)]
struct Progress {
    input: usize,
    /// In the earlier chunks. Lines are counted only where their numbers are needed.
    bytes: u64,
    lines: u64,
    selected: u64,
    occurrences: u64,
    done: bool,
    /// The number of the last line that was emitted, if there is context.
    last_emitted: Option<u64>,
    /// How many more lines are context to the last selected one.
    context_due: u64,
    /// The last lines of the earlier chunks, if they were not emitted and may yet be context.
    held: VecDeque<Vec<u8>>,
}

impl<'f> Emitter<'f> {
    pub(super) fn new(finder: &'f Finder) -> Self {
        let spellings = group_spellings(&finder.searcher, &finder.spellings);
        let (progress, folded) = Default::default();
        Self { finder, spellings, progress, emitted_any: false, folded }
    }

    /// Emits the next chunk, and returns whether that has ended its input.
    pub(super) fn emit(
        &mut self,
        searched: &mut Searched,
        sink: &mut impl FnMut(FindEvent) -> io::Result<()>,
    ) -> io::Result<bool> {
        let input = searched.chunk.input;
        if input != self.progress.input {
            self.progress = Progress { input, ..Progress::default() };
        }
        if self.progress.done {
            return Ok(false);
        }
        searched.chunk.misreading().map_or(Ok(()), |it| sink(FindEvent::Misreading(it)))?;
        let wanted = self.finder.most_lines() - self.progress.selected;
        searched.lines.truncate(wanted.try_into().unwrap_or(usize::MAX));
        self.progress.selected += searched.lines.len() as u64;
        match self.finder.report {
            Report::Occurrences => self.occurrences(searched, sink)?,
            Report::Lines { .. } => self.lines(searched, sink)?,
            _ => {}
        }
        let (progress, error) = (&mut self.progress, searched.chunk.error.take());
        progress.bytes += searched.chunk.text().len() as u64;
        progress.lines += searched.line_ends as u64;
        let enough = progress.selected == self.finder.most_lines() && progress.context_due == 0;
        progress.done = error.is_some() || searched.chunk.last || enough;
        if progress.done {
            let count = progress.selected.max(progress.occurrences);
            sink(error.map_or(FindEvent::End { count }, FindEvent::Failed))?;
        }
        sink(FindEvent::Pause).map(|()| progress.done)
    }

    fn occurrences(&mut self, searched: &Searched, sink: &mut impl Sink) -> io::Result<()> {
        let Self { finder, spellings, progress, folded, .. } = self;
        let (text, offset, mut line_end) = (searched.chunk.text(), progress.bytes, 0);
        let mut emit = |range: Range<usize>, number: usize| {
            if range.start >= line_end {
                if progress.selected == finder.most_lines() {
                    return Ok(());
                }
                progress.selected += 1;
                line_end =
                    memchr(b'\n', &text[range.end..]).map_or(text.len(), |at| range.end + at);
            }
            let stored = [finder.searcher.pattern(number)];
            let all = spellings.get(number).map_or(&stored[..], Vec::as_slice);
            let most = if finder.options.only_matching { 1 } else { usize::MAX };
            all.iter().take(most).try_for_each(|pattern| {
                progress.occurrences += 1;
                let range = offset + range.start as u64..offset + range.end as u64;
                sink(FindEvent::Occurrence { range, pattern })
            })
        };
        if searched.found.len() == MAX_KEPT {
            return search_again(finder, folded, text, emit);
        }
        searched.found.iter().try_for_each(|(range, number)| emit(range.clone(), *number))
    }

    fn lines(&mut self, searched: &Searched, sink: &mut impl Sink) -> io::Result<()> {
        let (text, context) = (searched.chunk.text(), self.finder.context());
        let (mut resume_at, mut parts) = (0, &searched.found[..]);
        for (line, lines_before) in &searched.lines {
            let number = self.progress.lines + 1 + *lines_before as u64;
            if let Some((before, after)) = context {
                let between = self.context_after(&text[resume_at..line.start], sink)?;
                self.context_before(between, before, number, sink)?;
                (self.progress.last_emitted, self.progress.context_due, resume_at) =
                    (Some(number), after, line.end);
            }
            let number = self.shown(number);
            if !self.finder.options.only_matching {
                sink(FindEvent::Line { number, text: &text[line.clone()] })?;
            } else if searched.found.len() == MAX_KEPT {
                self.parts(&text[line.clone()], number, sink)?;
            } else {
                while let Some(((part, _), rest)) = parts.split_first()
                    && part.start < line.end
                {
                    sink(FindEvent::Part { number, text: &text[part.clone()] })?;
                    parts = rest;
                }
            }
        }
        if let Some((before, _)) = context {
            let rest = last_lines(self.context_after(&text[resume_at..], sink)?, before);
            let held = &mut self.progress.held;
            held.extend(ranges(rest).map(|line| rest[line].to_vec()));
            held.drain(..(held.len() as u64).saturating_sub(before) as usize);
        }
        Ok(())
    }

    /// Emits the lines that are due as context from the start of `text`, and returns the others.
    fn context_after<'t>(&mut self, text: &'t [u8], sink: &mut impl Sink) -> io::Result<&'t [u8]> {
        let (mut lines, mut emitted) = (ranges(text), 0);
        while self.progress.context_due > 0
            && let Some((line, last)) = lines.next().zip(self.progress.last_emitted)
        {
            (self.progress.context_due, self.progress.last_emitted) =
                (self.progress.context_due - 1, Some(last + 1));
            emitted = line.end;
            self.context(&text[line], last + 1, sink)?;
        }
        Ok(&text[emitted..])
    }

    /// Emits at most `most` lines before the one with this number: the last of `text`, and of the
    /// held lines before it.
    fn context_before(
        &mut self,
        text: &[u8],
        most: u64,
        number: u64,
        sink: &mut impl Sink,
    ) -> io::Result<()> {
        let (text, held) = (last_lines(text, most), std::mem::take(&mut self.progress.held));
        let all = held.len() + ranges(text).count();
        let count = most.min(all as u64);
        if self.emitted_any && self.progress.last_emitted != Some(number - count - 1) {
            sink(FindEvent::Gap)?;
        }
        self.emitted_any = true;
        let lines = held.iter().map(Vec::as_slice).chain(ranges(text).map(|line| &text[line]));
        let mut numbered = lines.skip(all - count as usize).zip(number - count..);
        numbered.try_for_each(|(line, number)| self.context(line, number, sink))
    }

    fn context(&mut self, text: &[u8], number: u64, sink: &mut impl Sink) -> io::Result<()> {
        let number = self.shown(number);
        match self.finder.report {
            _ if !self.finder.options.only_matching => sink(FindEvent::Context { number, text }),
            Report::Lines { invert: true, .. } => self.parts(text, number, sink),
            _ => Ok(()),
        }
    }

    /// Emits the parts of a line for which they were not kept.
    fn parts(&mut self, line: &[u8], number: Option<u64>, sink: &mut impl Sink) -> io::Result<()> {
        let emit = |part, _| sink(FindEvent::Part { number, text: &line[part] });
        search_again(self.finder, &mut self.folded, line, emit)
    }

    fn shown(&self, number: u64) -> Option<u64> {
        matches!(self.finder.report, Report::Lines { numbered: true, .. }).then_some(number)
    }
}

/// Visits the occurrences or the parts in some lines.
fn search_again(
    finder: &Finder,
    folded: &mut Folded,
    text: &[u8],
    mut visit: impl FnMut(Range<usize>, usize) -> io::Result<()>,
) -> io::Result<()> {
    if finder.options.ignore_case {
        folded.fold(text);
    }
    let text = if finder.options.ignore_case { folded.text() } else { text };
    let flow = finder.each_occurrence(text, |range, pattern| {
        let range = folded.original(range.start)..folded.original(range.end);
        visit(range, pattern).map_or_else(ControlFlow::Break, ControlFlow::Continue)
    });
    flow.break_value().map_or(Ok(()), Err)
}

/// The last `count` lines of a text, or all that it has.
fn last_lines(text: &[u8], count: u64) -> &[u8] {
    let mut start = text.len();
    for _ in 0..count {
        let Some(end) = start.checked_sub(1) else { break };
        start = memrchr(b'\n', &text[..end]).map_or(0, |at| at + 1);
    }
    &text[start..]
}
