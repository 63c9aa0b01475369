//! The report on a terminal, and the sentences that the page shares with it.

use std::io::{self, Write};

use polyroll_corpus::Copies;
use polyroll_corpus::report::{Match, Passage, Quote, Report};

use crate::corpus::figures::{
    count, grouped, name, number_and_id, record, share, size, unsearched,
};
use crate::corpus::search::Search;
use crate::terminal::{self, Escaped};

const EXCERPT_LINES: usize = 3;
const EXCERPT_WIDTH: usize = 120;

pub(super) fn print(
    report: &Report,
    search: &Search,
    most: usize,
    out: &mut impl Write,
) -> io::Result<()> {
    let (bold, plain) = terminal::style("1");
    writeln!(out, "{bold}{}{plain}\n{}", headline(report, search), extent(report, search))?;

    if !report.files.is_empty() && report.file_count > 1 {
        writeln!(out, "\n{bold}Files with most of it{plain}")?;
        for file in report.files.iter().take(most) {
            let (bytes, part) = (file.repeated.bytes, share(file.repeated.bytes, file.input.bytes));
            writeln!(out, "{:>9} {part:>6}  {}", size(bytes), name(&file.path))?;
        }
    }
    if !report.matches.is_empty() {
        writeln!(out, "\n{bold}Documents that it matches{plain}")?;
        for found in report.matches.iter().take(most) {
            writeln!(
                out,
                "{:>9}  {} ({})",
                size(found.bytes),
                document(found),
                count(found.spans, "span")
            )?;
        }
    }
    if !report.passages.is_empty() {
        writeln!(out, "\n{bold}Passages that waste most{plain}")?;
    }
    for (passage, rank) in report.passages.iter().take(most).zip(1..) {
        writeln!(out, "{}{rank:>2}. {}", if rank > 1 { "\n" } else { "" }, waste(passage))?;
        for line in passage.quotes.first().map(excerpt).unwrap_or_default() {
            writeln!(out, "    | {line}")?;
        }
        for quote in &passage.quotes {
            writeln!(out, "    {}", place(quote))?;
        }
        if let Some(more) = unlisted(passage) {
            writeln!(out, "    {more}")?;
        }
    }
    Ok(())
}

fn headline(report: &Report, search: &Search) -> String {
    let (part, whole) = (report.repeated.bytes, report.input.bytes);
    format!(
        "{} of the text {}: {} of {}.",
        share(part, whole),
        verb(search),
        size(part),
        size(whole)
    )
}

pub(super) fn verb(search: &Search) -> &'static str {
    match search.copies {
        _ if !search.dataset.against.is_empty() => "is also on the other side",
        Some(Copies::Later) => "repeats earlier text",
        _ => "repeats",
    }
}

pub(super) fn extent(report: &Report, search: &Search) -> String {
    let folded = if search.fold.is_some() { " after folding" } else { "" };
    let least = format!("{} or more{folded}", count(search.min_len as u64, "byte"));
    let all = count(report.file_count, "file");
    let unread = unsearched(report.unsearched_file_count);
    if report.span_count() == 0 {
        return format!("No span of {least} in {all}. A smaller -l finds shorter ones.{unread}");
    }
    let mut sentence = format!("{} of {least}", count(report.span_count(), "span"));
    let (input, repeated) = (report.input, report.repeated);
    if input.documents != report.file_count || input.records != report.file_count {
        let records = count(input.records, "record");
        sentence += &format!(", in {} of {records}", grouped(repeated.records));
    }
    if input.documents != input.records {
        let documents = count(input.documents, "document");
        sentence += &format!(" ({} of {documents})", grouped(repeated.documents));
    }
    if report.file_count > 1 {
        sentence += &format!(", in {} of {all}", grouped(report.repeated_file_count));
    }
    format!("{sentence}.{unread}")
}

pub(super) fn waste(passage: &Passage) -> String {
    let wasted = passage.len.saturating_mul(passage.copies.saturating_sub(1));
    format!(
        "{} wasted by {} copies of {}",
        size(wasted),
        grouped(passage.copies),
        size(passage.len)
    )
}

pub(super) fn unlisted(passage: &Passage) -> Option<String> {
    let more = passage.copies.saturating_sub(passage.quotes.len() as u64);
    (more > 0).then(|| format!("and {} more", grouped(more)))
}

pub(super) fn place(quote: &Quote) -> String {
    let side = if quote.against { " (against)" } else { "" };
    let record = number_and_id(Some(quote.record).filter(|_| !quote.is_plain), quote.id.as_deref());
    format!("{}:{}{}{side}{record}", name(&quote.path), quote.line, field(&quote.field))
}

pub(super) fn document(found: &Match) -> String {
    record(&found.path, found.record, found.id.as_deref()) + &field(&found.field)
}

fn field(field: &Option<String>) -> String {
    field.as_ref().map(|field| format!(", {}", Escaped(field))).unwrap_or_default()
}

/// Returns the first lines that are not blank, cut to width and safe to print.
fn excerpt(quote: &Quote) -> Vec<String> {
    let mut lines: Vec<_> =
        quote.text.lines().map(str::trim_end).filter(|it| !it.is_empty()).collect();
    if lines.is_empty() {
        return vec!["(white space)".into()];
    }
    let more = lines.len() > EXCERPT_LINES || quote.omitted > 0;
    lines.truncate(EXCERPT_LINES);
    let show = |(line, number): (&&str, usize)| {
        let line = Escaped(&line.replace('\t', "  ")).to_string();
        let end = line.char_indices().nth(EXCERPT_WIDTH).map_or(line.len(), |(index, _)| index);
        let cut = end < line.len() || (more && number == lines.len());
        format!("{}{}", &line[..end], if cut { " …" } else { "" })
    };
    lines.iter().zip(1..).map(show).collect()
}
