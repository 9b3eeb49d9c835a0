//! Diagnostics as JSON, one object a line. `docs/commands.md` promises these field names.

use super::render::{labels, range_in, severity_name};
use super::{Diagnostic, SourceMap};
use serde_json::{Value, json};

pub(super) fn line(diagnostic: &Diagnostic, sources: &SourceMap, rendered: String) -> String {
    let spans = labels(diagnostic).map(|(label, primary)| {
        let file = sources.file_at(label.span.start);
        let range = range_in(file, label);
        let [start, end] =
            [range.start, range.end].map(|offset| file.line_column(file.start + offset as u32));
        json!({
            "file": file.path.to_string_lossy(),
            "line": start.line,
            "column": start.column,
            "end_line": end.line,
            "end_column": end.column,
            "primary": primary,
            "label": label.text,
        })
    });
    let spans: Vec<Value> = spans.collect();
    let place = |field: &str| spans.first().map(|span| span[field].clone());
    let object = json!({
        "severity": severity_name(diagnostic),
        "code": diagnostic.code(),
        "message": diagnostic.message,
        "file": place("file"),
        "line": place("line"),
        "column": place("column"),
        "spans": spans,
        "notes": diagnostic.notes,
        "help": diagnostic.help,
        "rendered": rendered,
    });
    object.to_string()
}

/// An error that is no diagnostic, such as a file that cannot be read, in the same shape.
pub fn json_error(message: &str) -> String {
    let (first, help) =
        message.split_once('\n').map_or((message, None), |(first, rest)| (first, Some(rest)));
    let object = json!({
        "severity": "error",
        "code": null,
        "message": first,
        "file": null,
        "line": null,
        "column": null,
        "spans": [],
        "notes": [],
        "help": help,
        "rendered": format!("error: {message}\n"),
    });
    object.to_string()
}
