//! Works out which of a test's comments and functions lie in branches of `if constexpr` that one
//! target discards.

use super::comments::{Comment, Outline};
use crate::diagnostics::{SourceFile, Span};
use crate::frontend::Analysis;
use rustc_hash::FxHashSet;
use std::ops::Range;

/// The branches of one file, as offsets in its text.
struct Branches {
    taken: FxHashSet<Range<usize>>,
    discarded: FxHashSet<Range<usize>>,
}

/// `outline`, which is of `file`, with the discarded comments marked and the discarded functions gone.
pub fn prune<'a>(outline: &Outline<'a>, analysis: &Analysis, file: &SourceFile) -> Outline<'a> {
    let branches = Branches::of(analysis, file);
    // Even discarded code must parse, and a condition shares its line with its branch.
    let errors = analysis.diagnostics.iter().filter(|diagnostic| diagnostic.is_error());
    let lines_with_errors: FxHashSet<u32> = errors
        .filter_map(|error| error.span().filter(|span| file.contains(span.start)))
        .map(|span| file.line_column(span.start).line)
        .collect();
    let mut pruned = outline.clone();
    pruned.functions.retain(|function| !branches.discards(function.offsets.start));
    for comment in &mut pruned.comments {
        comment.is_discarded =
            branches.discards_comment(comment) && !lines_with_errors.contains(&comment.line);
    }
    pruned
}

impl Branches {
    fn of(analysis: &Analysis, file: &SourceFile) -> Branches {
        let ranges = |is_taken: bool| -> FxHashSet<_> {
            let spans =
                analysis.branches().iter().filter(|it| it.is_taken == is_taken).map(|it| it.span);
            spans
                .filter(|span: &Span| file.contains(span.start))
                .map(|span| file.range(span))
                .collect()
        };
        let taken = ranges(true);
        // In a template, a branch counts if any instance takes it.
        Branches { discarded: &ranges(false) - &taken, taken }
    }

    fn discards(&self, offset: usize) -> bool {
        self.discarded.iter().any(|branch| branch.contains(&offset))
    }

    /// A branch also owns the comments that lead up to it, and one that trails its code.
    fn discards_comment(&self, comment: &Comment) -> bool {
        let owns = |branch: &Range<usize>| {
            comment.next_token == Some(branch.start)
                || comment.code.as_ref().is_some_and(|code| self.is_last_on_line(branch, code))
        };
        self.discards(comment.offset) || self.discarded.iter().any(owns)
    }

    /// A comment after a lone `}`, or after a whole `if` and `else`, is about more than the last branch.
    fn is_last_on_line(&self, branch: &Range<usize>, code: &Range<usize>) -> bool {
        let is_on_line = |other: &Range<usize>| code.start <= other.start && other.end <= code.end;
        branch.end == code.end && code.len() > "}".len() && !self.taken.iter().any(is_on_line)
    }
}
