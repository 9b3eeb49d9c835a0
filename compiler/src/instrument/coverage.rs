//! Adds up the counts of many runs, and writes them as an lcov tracefile and as a summary.

use super::Counters;
use crate::host::files::identity;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

#[derive(Default)]
pub struct Coverage {
    /// By canonical path, because each test spells a module's path in its own way.
    files: BTreeMap<PathBuf, FileCoverage>,
}

#[derive(Default)]
struct FileCoverage {
    lines: BTreeMap<u32, u64>,
    /// Calls, by line and name.
    functions: BTreeMap<(u32, String), u64>,
}

fn accumulate<K: Ord>(totals: &mut BTreeMap<K, u64>, key: K, count: u64) {
    let total = totals.entry(key).or_default();
    *total = total.saturating_add(count);
}

/// The largest count for each key.
fn largest<K: Ord>(counts: impl Iterator<Item = (K, u64)>) -> BTreeMap<K, u64> {
    let mut result = BTreeMap::new();
    for (key, count) in counts {
        let most = result.entry(key).or_default();
        *most = count.max(*most);
    }
    result
}

impl Coverage {
    /// Takes in one run of an image. A line counts as often as its busiest part.
    pub fn add(&mut self, counters: &Counters, values: &[u64]) {
        let mut by_path = BTreeMap::<&Path, Vec<_>>::new();
        counters
            .functions
            .iter()
            .for_each(|function| by_path.entry(&function.path).or_default().push(function));
        for (path, functions) in by_path {
            let file = self.files.entry(identity(path)).or_default();
            // A template's instances add up, but a lambda only shares its line with the code around it.
            let mut parts = BTreeMap::new();
            for function in functions {
                accumulate(
                    &mut file.functions,
                    (function.line, function.name.clone()),
                    values[function.entry],
                );
                for (line, count) in
                    largest(function.lines.iter().map(|&(line, counter)| (line, values[counter])))
                {
                    accumulate(&mut parts, (line, function.position), count);
                }
            }
            for (line, count) in largest(parts.into_iter().map(|((line, _), count)| (line, count)))
            {
                accumulate(&mut file.lines, line, count);
            }
        }
    }

    pub fn lcov(&self) -> String {
        self.files.iter().map(|(path, file)| file.lcov(path)).collect()
    }

    /// A line for each file, and one for them all.
    pub fn summary(&self) -> String {
        let here = std::env::current_dir().unwrap_or_default();
        let row = |name: &Path, hit: usize, all: usize| {
            // Rounded down, so that only full coverage shows as 100%.
            let percent = (1000 * hit).checked_div(all).unwrap_or(0) as f64 / 10.0;
            format!("{percent:>6.1}% {:>13}  {}\n", format!("{hit}/{all}"), name.display())
        };
        let (mut text, mut all_hit, mut all) = (String::from("line coverage:\n"), 0, 0);
        for (path, FileCoverage { lines, .. }) in &self.files {
            text += &row(path.strip_prefix(&here).unwrap_or(path), hit(lines), lines.len());
            (all_hit, all) = (all_hit + hit(lines), all + lines.len());
        }
        text + &row(Path::new("total"), all_hit, all)
    }
}

fn hit<K>(counts: &BTreeMap<K, u64>) -> usize {
    counts.values().filter(|&&count| count > 0).count()
}

impl FileCoverage {
    fn lcov(&self, path: &Path) -> String {
        let mut text = format!("TN:\nSF:{}\n", path.display());
        let mut seen = rustc_hash::FxHashSet::default();
        let mut calls = String::new();
        for ((line, name), count) in &self.functions {
            // lcov ends a name at a comma, and knows a function only by its name.
            let mut name = name.replace(',', ";");
            if !seen.insert(name.clone()) {
                name += &format!("@{line}");
            }
            text += &format!("FN:{line},{name}\n");
            calls += &format!("FNDA:{count},{name}\n");
        }
        text += &format!("{calls}FNF:{}\nFNH:{}\n", self.functions.len(), hit(&self.functions));
        text.extend(self.lines.iter().map(|(line, count)| format!("DA:{line},{count}\n")));
        text + &format!("LF:{}\nLH:{}\nend_of_record\n", self.lines.len(), hit(&self.lines))
    }
}
