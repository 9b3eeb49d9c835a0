//! Puts lld's errors in the user's terms: symbols and source lines, not temporary objects.

use super::layout::SCRIPT_SYMBOLS;

pub(super) const TOO_FAR: &str = "lies too far from the code that uses it";

/// One of the linker's errors, with the `>>>` lines under it.
struct Complaint<'a> {
    summary: &'a str,
    details: Vec<&'a str>,
}

/// The first line is the first error; the rest are its details and the other errors.
pub(super) fn explain(errors: &str) -> String {
    let mut complaints: Vec<Complaint> = Vec::new();
    for line in errors.lines().filter(|line| !line.trim().is_empty()) {
        match (line.split_once(": error: "), complaints.last_mut()) {
            (Some((_, summary)), _) => complaints.push(Complaint { summary, details: Vec::new() }),
            (None, Some(last)) => last.details.push(line.strip_prefix(">>> ").unwrap_or(line)),
            (None, None) => {}
        }
    }
    let mut lines: Vec<String> = Vec::new();
    let mut unset = Vec::new();
    for complaint in &complaints {
        match complaint.script_symbol() {
            Some(name) if unset.contains(&name) => {}
            Some(name) => unset.push(name),
            None => lines.extend(complaint.explain()),
        }
    }
    if !unset.is_empty() {
        lines.insert(0, unset_symbols(&unset));
    }
    if lines.is_empty() { errors.to_string() } else { lines.join("\n") }
}

pub(super) fn unset_symbols(names: &[&str]) -> String {
    format!(
        "the linker script does not define `{}`\n\
         start from a copy of merc's own script; docs/runtime.md says what each symbol means",
        names.join("`, `")
    )
}

impl<'a> Complaint<'a> {
    fn undefined_symbol(&self) -> Option<&'a str> {
        let rest = self.summary.strip_prefix("undefined ")?;
        Some(rest.split_once("symbol: ")?.1)
    }

    fn script_symbol(&self) -> Option<&'a str> {
        self.undefined_symbol().filter(|name| SCRIPT_SYMBOLS.contains(name))
    }

    /// What a relocation that is out of range refers to.
    fn far_symbol(&self) -> Option<&'a str> {
        let (_, rest) = self.summary.split_once(" out of range: ")?;
        let name = rest.split_once("; references ")?.1.trim_start_matches("section ");
        Some(name.trim_matches('\''))
    }

    fn explain(&self) -> Vec<String> {
        let places = |marker: &str, verb: &str| {
            let places = self.details.iter().filter_map(|detail| detail.strip_prefix(marker));
            let mut lines: Vec<String> =
                places.map(|text| format!("{verb} {}", place(text))).collect();
            lines.dedup();
            lines
        };
        if let Some(name) = self.far_symbol() {
            let advice = "keep its address in a `volatile` pointer, and go through that";
            let mut lines = vec![format!("`{name}` {TOO_FAR}")];
            lines.extend(places("referenced by ", "used at"));
            lines.push(advice.into());
            return lines;
        }
        let (summary, details) =
            match (self.undefined_symbol(), self.summary.strip_prefix("duplicate symbol: ")) {
                (Some("main"), _) => ("the program has no `main` function".to_string(), Vec::new()),
                (Some(name), _) => {
                    let mut details = places("referenced by ", "used at");
                    let guesses = self
                        .details
                        .iter()
                        .filter_map(|detail| detail.strip_prefix("did you mean: "));
                    details.extend(guesses.map(|guess| format!("did you mean `{guess}`?")));
                    (format!("undefined symbol `{name}`"), details)
                }
                (None, Some(name)) => (
                    format!("the symbol `{name}` is defined twice"),
                    places("defined at ", "defined at"),
                ),
                (None, None) => (
                    self.summary.to_string(),
                    self.details.iter().map(|line| line.to_string()).collect(),
                ),
            };
        std::iter::once(summary).chain(details).collect()
    }
}

/// lld writes `name:line (path:line)` when the path has a folder.
fn place(text: &str) -> &str {
    let full = text.split_once(" (").and_then(|(_, rest)| rest.strip_suffix(')'));
    let full = full
        .filter(|full| full.rsplit_once(':').is_some_and(|(_, line)| line.parse::<u32>().is_ok()));
    let folder = std::env::current_dir().unwrap_or_default();
    let full = std::path::Path::new(full.unwrap_or(text));
    full.strip_prefix(folder).unwrap_or(full).to_str().unwrap_or(text)
}
