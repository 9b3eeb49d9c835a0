//! Notes where in the user's source the compiler was when it panicked.

use super::SourceMap;
use std::sync::OnceLock;

static FIRST_CRASH: OnceLock<String> = OnceLock::new();

/// Held while the compiler works on some source. It costs nothing unless a panic unwinds through it,
/// and then the innermost one is the first to be dropped.
pub struct Work<'a> {
    sources: &'a SourceMap,
    position: u32,
}

impl SourceMap {
    #[must_use]
    pub fn work_at(&self, position: u32) -> Work<'_> {
        Work { sources: self, position }
    }
}

impl Drop for Work<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() && self.position != 0 {
            let file = self.sources.file_at(self.position);
            let place = file.line_column(self.position);
            FIRST_CRASH
                .get_or_init(|| format!("{}:{}:{}", file.path.display(), place.line, place.column));
        }
    }
}

/// As `FILE:LINE:COLUMN`.
pub fn crash_place() -> Option<&'static str> {
    FIRST_CRASH.get().map(String::as_str)
}

#[cfg(test)]
mod tests {
    use super::{SourceMap, crash_place};

    #[test]
    fn a_panic_is_placed_at_the_innermost_work_that_has_a_place() {
        let mut sources = SourceMap::default();
        sources.add("a.merc".into(), "one\ntwo three".into());
        drop(sources.work_at(2));
        let crash = std::panic::catch_unwind(|| {
            let _outer = sources.work_at(1);
            let _inner = sources.work_at(9);
            let _made_up = sources.work_at(0);
            panic!("a bug");
        });
        assert!(crash.is_err());
        assert_eq!(crash_place(), Some("a.merc:2:5"));
    }
}
