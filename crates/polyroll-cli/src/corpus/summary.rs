//! What a command has written.

use polyroll_corpus::{Action, Amount, Summary};
use serde_json::{Value, json};

use super::figures::{count, share, size};

pub(super) fn amount(amount: Amount) -> Value {
    json!({"records": amount.records, "documents": amount.documents, "bytes": amount.bytes})
}

pub(super) fn as_json(summary: &Summary) -> Value {
    json!({
        "files": summary.files,
        "input": amount(summary.input),
        "cut": amount(summary.cut),
        "dropped": amount(summary.dropped),
        "annotated": amount(summary.annotated),
        "output": amount(summary.output()),
    })
}

pub(super) fn as_text(summary: &Summary, action: Action, may_cut: bool) -> String {
    let row = |label: &str, amount: Amount| {
        let (bytes, part) = (size(amount.bytes), share(amount.bytes, summary.input.bytes));
        let documents = match summary.input.documents == summary.input.records {
            true => String::new(),
            false => format!(" ({})", count(amount.documents, "document")),
        };
        format!(
            "{label:<9} {bytes:>7} {part:>6}  in {}{documents}",
            count(amount.records, "record")
        )
    };
    let change = match action {
        Action::Annotate => Some(row("annotated", summary.annotated)),
        _ => may_cut.then(|| row("cut", summary.cut)),
    };
    let written = format!("{}, {}", row("written", summary.output()), count(summary.files, "file"));
    let rows = [
        Some(row("read", summary.input)),
        change,
        Some(row("dropped", summary.dropped)),
        Some(written),
    ];
    Vec::from_iter(rows.into_iter().flatten()).join("\n")
}
