//! The entries of `docs/errors.md`, one for each code and lint.

use std::fmt;

const PAGE: &str = include_str!("../../embedded/errors.md");

pub struct Explanation {
    pub code: &'static str,
    pub title: &'static str,
    /// In Markdown.
    text: &'static str,
}

impl Explanation {
    pub fn all() -> impl Iterator<Item = Explanation> {
        PAGE.split("\n## ").skip(1).filter_map(|section| {
            let (heading, text) = section.split_once('\n')?;
            let (code, title) = heading.split_once(": ")?;
            Some(Explanation { code, title, text })
        })
    }

    pub fn of(code: &str) -> Option<Explanation> {
        Explanation::all().find(|entry| entry.code == code)
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}: {}\n{}", self.code, self.title, self.text)
    }
}

#[cfg(test)]
mod tests {
    use crate::diagnostics::{Code, Lint};

    #[test]
    fn the_page_explains_exactly_the_codes_that_exist() {
        let codes = Code::ALL
            .iter()
            .map(|code| code.name())
            .chain(Lint::ALL.iter().map(|lint| lint.name()));
        assert_eq!(
            super::Explanation::all().map(|entry| entry.code).collect::<Vec<_>>(),
            codes.collect::<Vec<_>>()
        );
    }
}
