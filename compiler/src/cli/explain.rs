//! `merc explain`: prints an entry of `docs/errors.md`.

use super::{Console, Failure};
use crate::diagnostics::{Explanation, nearest};
use std::process::ExitCode;

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  merc explain E0201\n  merc explain narrowing")]
pub struct Arguments {
    /// An error's code or a warning's name [default: list them all]
    code: Option<String>,
}

pub fn execute(arguments: Arguments, console: &Console) -> Result<ExitCode, Failure> {
    let text = match &arguments.code {
        None => {
            Explanation::all().map(|entry| format!("{:<19}{}\n", entry.code, entry.title)).collect()
        }
        Some(typed) => find(typed)?.to_string(),
    };
    console.print(text)?;
    Ok(ExitCode::SUCCESS)
}

/// Takes `e101` and `101` for `E0101`, and `sign_compare` for `sign-compare`.
fn find(typed: &str) -> Result<Explanation, Failure> {
    let number = typed.trim_start_matches(['E', 'e']).parse::<u32>();
    let wanted = match number {
        Ok(number) => format!("E{number:04}"),
        Err(_) => typed.to_ascii_lowercase().replace('_', "-"),
    };
    Explanation::of(&wanted).ok_or_else(|| {
        // A code that is one digit away has nothing to do with the one that was meant.
        let help = match nearest(&wanted, Explanation::all().map(|entry| entry.code))
            .filter(|_| number.is_err())
        {
            Some(code) => format!("did you mean `{code}`?"),
            None => "`merc explain` lists them all".to_string(),
        };
        Failure::new(format!("`{typed}` is not the code of an error or a warning\n{help}"))
    })
}
