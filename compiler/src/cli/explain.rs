//! `merc explain`: prints an entry of `docs/errors.md`.

use super::{Console, Failure};
use crate::diagnostics::nearest;
use std::process::ExitCode;

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  merc explain E0201\n  merc explain narrowing")]
pub struct Arguments {
    /// An error's code or a warning's name [default: list them all]
    code: Option<String>,
}

const PAGE: &str = include_str!("../../embedded/errors.md");

struct Entry {
    code: &'static str,
    title: &'static str,
    text: &'static str,
}

fn entries() -> impl Iterator<Item = Entry> {
    PAGE.split("\n## ").skip(1).filter_map(|section| {
        let (heading, text) = section.split_once('\n')?;
        let (code, title) = heading.split_once(": ")?;
        Some(Entry { code, title, text })
    })
}

pub fn execute(arguments: Arguments, console: &Console) -> Result<ExitCode, Failure> {
    let text = match &arguments.code {
        None => entries().map(|entry| format!("{:<19}{}\n", entry.code, entry.title)).collect(),
        Some(typed) => {
            let Entry { code, title, text } = find(typed)?;
            format!("{code}: {title}\n{text}")
        }
    };
    console.print(text)?;
    Ok(ExitCode::SUCCESS)
}

/// Takes `e101` and `101` for `E0101`, and `sign_compare` for `sign-compare`.
fn find(typed: &str) -> Result<Entry, Failure> {
    let number = typed.trim_start_matches(['E', 'e']).parse::<u32>();
    let wanted = match number {
        Ok(number) => format!("E{number:04}"),
        Err(_) => typed.to_ascii_lowercase().replace('_', "-"),
    };
    entries().find(|entry| entry.code == wanted).ok_or_else(|| {
        // A code that is one digit away has nothing to do with the one that was meant.
        let help =
            match nearest(&wanted, entries().map(|entry| entry.code)).filter(|_| number.is_err()) {
                Some(code) => format!("did you mean `{code}`?"),
                None => "`merc explain` lists them all".to_string(),
            };
        Failure::new(format!("`{typed}` is not the code of an error or a warning\n{help}"))
    })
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
            super::entries().map(|entry| entry.code).collect::<Vec<_>>(),
            codes.collect::<Vec<_>>()
        );
    }
}
