//! Writes diagnostics out: with source lines like rustc's, one to a line, or as JSON.

use super::{Diagnostic, FileId, Label, Locale, SourceFile, SourceMap, json};
use annotate_snippets::{Annotation, AnnotationKind, Group, Level, Renderer, Snippet};
use std::borrow::Cow;
use std::ops::Range;

#[derive(Clone, Copy, PartialEq, Eq, Debug, Default, clap::ValueEnum)]
pub enum Format {
    #[default]
    Human,
    Short,
    Json,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Style {
    pub format: Format,
    pub color: bool,
}

/// How many errors, and how many warnings, a person is shown. JSON holds them all.
const MOST_SHOWN: usize = 100;
/// The most labels under one message.
const MOST_LABELS: usize = 24;
/// The most bytes of source shown on either side of a place, and of one underline.
const CONTEXT: usize = 400;
/// The most characters in one line of a message, which may quote a name of any length.
const LONGEST_TEXT: usize = 1000;

/// The text of `diagnostics`, ending in a newline unless there are none.
pub fn render(diagnostics: &[Diagnostic], sources: &SourceMap, style: Style) -> String {
    let mut output = String::new();
    let (mut errors, mut warnings) = (0, 0);
    for diagnostic in diagnostics {
        let count = if diagnostic.is_error() { &mut errors } else { &mut warnings };
        *count += 1;
        output += &match style.format {
            Format::Json => json::line(diagnostic, sources, human(diagnostic, sources, false)),
            _ if *count > MOST_SHOWN => continue,
            Format::Short => short(diagnostic, sources),
            Format::Human => human(diagnostic, sources, style.color),
        };
        output.push('\n');
    }
    for (count, noun) in [(errors, "errors"), (warnings, "warnings")] {
        if count > MOST_SHOWN && style.format != Format::Json {
            output += &format!("note: only the first {MOST_SHOWN} of {count} {noun} are shown\n");
        }
    }
    output
}

pub(super) fn severity_name(diagnostic: &Diagnostic) -> &'static str {
    if diagnostic.is_error() { "error" } else { "warning" }
}

/// The primary label, then the others. Those in code with no source are left out.
pub(super) fn labels(diagnostic: &Diagnostic) -> impl Iterator<Item = (&Label, bool)> {
    let primary = diagnostic.primary.iter().map(|label| (label, true));
    let secondary = diagnostic.secondary.iter().map(|label| (label, false));
    primary.chain(secondary).filter(|(label, _)| label.span.start != 0)
}

/// The whole characters of `file` under `label`. A span that runs past its file is cut there.
pub(super) fn range_in(file: &SourceFile, label: &Label) -> Range<usize> {
    let start = file.text.floor_char_boundary((label.span.start - file.start) as usize);
    let end = file.text.ceil_char_boundary(label.span.end.saturating_sub(file.start) as usize);
    start..end.max(start)
}

fn short(diagnostic: &Diagnostic, sources: &SourceMap) -> String {
    let place = labels(diagnostic).next().map_or(String::new(), |(label, _)| {
        let file = sources.file_at(label.span.start);
        let at = file.line_column(file.start + range_in(file, label).start as u32);
        format!("{}:{}:{}: ", file.path.display(), at.line, at.column)
    });
    let message = abridge(&diagnostic.message).replace(char::is_control, " ");
    format!("{place}{}[{}]: {message}", severity_name(diagnostic), diagnostic.code())
}

fn human(diagnostic: &Diagnostic, sources: &SourceMap, color: bool) -> String {
    let heading = |level: Level<'static>, french: &'static str| match diagnostic.locale {
        Locale::English => level,
        Locale::French => level.with_name(french),
    };
    let level = if diagnostic.is_error() {
        heading(Level::ERROR, "erreur")
    } else {
        heading(Level::WARNING, "avertissement")
    };
    let title = level.primary_title(abridge(&diagnostic.message)).id(diagnostic.code());
    let notes = diagnostic.notes.iter().map(|note| Level::NOTE.message(abridge(note)));
    let help =
        diagnostic.help.iter().map(|help| heading(Level::HELP, "aide").message(abridge(help)));
    let snippets =
        excerpts(diagnostic, sources).into_iter().map(|excerpt| excerpt.snippet(sources));
    let group = Group::with_title(title).elements(snippets).elements(notes).elements(help);
    let renderer = if color { Renderer::styled() } else { Renderer::plain() };
    renderer.render(&[group]) + "\n"
}

/// A piece of one file, and the labels within it. Rendering only this keeps the cost of a message
/// apart from the size of its file.
struct Excerpt<'a> {
    file: FileId,
    window: Range<usize>,
    marks: Vec<(Range<usize>, &'a Label, bool)>,
}

/// Labels this many bytes apart, or fewer, share an excerpt.
const NEARBY: usize = 8192;

fn excerpts<'a>(diagnostic: &'a Diagnostic, sources: &SourceMap) -> Vec<Excerpt<'a>> {
    let mut excerpts: Vec<Excerpt> = Vec::new();
    for (label, primary) in labels(diagnostic).take(MOST_LABELS) {
        let id = sources.file_id_at(label.span.start);
        let file = sources.file(id);
        let mut range = range_in(file, label);
        if range.len() > CONTEXT {
            let shown =
                &file.text[range.start..file.text.floor_char_boundary(range.start + CONTEXT)];
            range.end = range.start + shown.find('\n').unwrap_or(shown.len());
        }
        let window = surroundings(&file.text, &range);
        let near = |other: &&mut Excerpt| {
            other.file == id
                && window.end.max(other.window.end) - window.start.min(other.window.start) <= NEARBY
        };
        match excerpts.iter_mut().find(near) {
            Some(other) => {
                other.window =
                    other.window.start.min(window.start)..other.window.end.max(window.end);
                other.marks.push((range, label, primary));
            }
            None => {
                excerpts.push(Excerpt { file: id, window, marks: vec![(range, label, primary)] })
            }
        }
    }
    excerpts
}

/// The lines that hold `range`, cut short where they are huge.
fn surroundings(text: &str, range: &Range<usize>) -> Range<usize> {
    let earliest = text.ceil_char_boundary(range.start.saturating_sub(CONTEXT));
    let latest = text.floor_char_boundary(range.end + CONTEXT);
    // The end of a file belongs to its last line, not to the empty one after it.
    let before = &text[earliest..range.start];
    let before = if range.start == text.len() {
        before.strip_suffix('\n').unwrap_or(before)
    } else {
        before
    };
    let start = before.rfind('\n').map_or(earliest, |offset| earliest + offset + 1);
    let end = text[range.end..latest].find('\n').map_or(latest, |offset| range.end + offset);
    start..end
}

impl<'a> Excerpt<'a> {
    fn snippet(self, sources: &'a SourceMap) -> Snippet<'a, Annotation<'a>> {
        let file = sources.file(self.file);
        let origin = self.window.start;
        let first = file.line_column(file.start + origin as u32);
        // Blanks stand in for the start of a cut line, which keeps the reported column true.
        let padding = first.column as usize - 1;
        let text = " ".repeat(padding) + &file.text[self.window];
        let annotations = self.marks.into_iter().map(|(range, label, primary)| {
            let kind = if primary { AnnotationKind::Primary } else { AnnotationKind::Context };
            let text = (!label.text.is_empty()).then(|| abridge(&label.text));
            kind.span(range.start - origin + padding..range.end - origin + padding).label(text)
        });
        Snippet::source(text)
            .path(file.path.to_string_lossy())
            .line_start(first.line as usize)
            .annotations(annotations)
    }
}

fn abridge(text: &str) -> Cow<'_, str> {
    if text.len() <= LONGEST_TEXT {
        return text.into();
    }
    let lines = text.lines().map(|line| match line.char_indices().nth(LONGEST_TEXT) {
        Some((cut, _)) => format!("{}...", &line[..cut]),
        None => line.to_string(),
    });
    lines.collect::<Vec<_>>().join("\n").into()
}

#[cfg(test)]
mod tests {
    use super::{Format, Style, render};
    use crate::diagnostics::{Code, Diagnostic, Locale, Severity, SourceMap, Span};

    fn rendered(text: &str, spans: &[Span], format: Format) -> String {
        let mut sources = SourceMap::default();
        sources.add("a.merc".into(), text.into());
        let error = |&span| {
            Diagnostic::error(Code::UnknownName, span, "wrong").label("here").help("mend it")
        };
        render(
            &spans.iter().map(error).collect::<Vec<_>>(),
            &sources,
            Style { format, color: false },
        )
    }

    #[test]
    fn a_message_shows_its_line_and_counts_columns_in_characters() {
        let (text, span) = ("int a;\né = b;\n", [Span::new(13, 14)]);
        let expected = "error[E0101]: wrong\n --> a.merc:2:5\n  |\n2 | é = b;\n  |     ^ here\n  |\n  = help: mend it\n\n";
        assert_eq!(rendered(text, &span, Format::Human), expected);
        assert_eq!(rendered(text, &span, Format::Short), "a.merc:2:5: error[E0101]: wrong\n");
    }

    #[test]
    fn headings_are_french_for_people_only() {
        let shown = |diagnostic: &Diagnostic, format| {
            let french = Diagnostic { locale: Locale::French, ..diagnostic.clone() };
            render(&[french], &SourceMap::default(), Style { format, color: false })
        };
        let error = Diagnostic::unplaced(Code::UnknownName, "faux").help("corrigez");
        let warning = Diagnostic { severity: Severity::Warning, ..error.clone() };
        assert!(shown(&error, Format::Human).starts_with("erreur[E0101]: faux\n"));
        assert!(shown(&error, Format::Human).contains("= aide: corrigez"));
        assert!(shown(&warning, Format::Human).starts_with("avertissement[E0101]: faux\n"));
        assert_eq!(shown(&error, Format::Short), "error[E0101]: faux\n");
        assert!(shown(&error, Format::Json).contains(r#""severity":"error""#));
    }

    #[test]
    fn a_huge_line_is_cut_and_keeps_its_column() {
        let output = rendered(&"(".repeat(400_000), &[Span::new(200_001, 400_001)], Format::Human);
        assert!(output.contains("a.merc:1:200001") && output.len() < 2000, "{output}");
    }

    #[test]
    fn a_flood_is_capped_for_people_only() {
        let spans = [Span::new(1, 2); 150];
        assert!(
            rendered("x", &spans, Format::Short)
                .ends_with("only the first 100 of 150 errors are shown\n")
        );
        assert_eq!(rendered("x", &spans, Format::Short).lines().count(), 101);
        assert_eq!(rendered("x", &spans, Format::Json).lines().count(), 150);
    }

    #[test]
    fn every_span_renders() {
        for text in ["", "\n", "é\n\n\t🦀x", "a\n"] {
            for start in 0..=text.len() as u32 + 1 {
                for end in 0..text.len() as u32 + 4 {
                    for format in [Format::Human, Format::Short, Format::Json] {
                        assert!(rendered(text, &[Span::new(start, end)], format).contains("wrong"));
                    }
                }
            }
        }
    }
}
