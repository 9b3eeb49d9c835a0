//! Imported C headers against clang: Linux's own, and generated ones that are full of attributes.

mod layouts;
mod oracle;

use super::random::Random;
use super::{Trial, campaign};
use crate::support::{ARCHES, Sandbox, run};
use oracle::Subject;
use std::sync::Mutex;

/// An architecture, the Debian package with its kernel headers, and the folders that those are in.
const PACKAGES: [(&str, &str, &[&str]); 2] = [
    ("x86_64", "linux-libc-dev", &["/usr/include/x86_64-linux-gnu/", "/usr/include/"]),
    ("aarch64", "linux-libc-dev-arm64-cross", &["/usr/aarch64-linux-gnu/include/"]),
];

/// The index of each header's package, and its name.
fn linux_headers() -> Vec<(usize, String)> {
    let mut headers = Vec::new();
    for (index, (_, package, folders)) in PACKAGES.iter().enumerate() {
        let listing = run(Sandbox::new().command("dpkg-query").args(["--listfiles", package]));
        assert!(listing.status == Some(0), "install Debian's package {package}\n{listing}");
        let paths = listing.stdout.lines().filter(|path| path.ends_with(".h"));
        let names = paths.filter_map(|path| folders.iter().find_map(|it| path.strip_prefix(it)));
        headers.extend(names.map(|name| (index, name.to_string())));
    }
    headers.sort();
    headers
}

/// Nothing, if clang cannot compile the header alone.
fn compare_linux_header(
    &(package, ref header): &(usize, String),
    sandbox: &Sandbox,
) -> Option<oracle::Comparison> {
    let (arch, _, folders) = PACKAGES[package];
    let flags: Vec<_> = folders.iter().flat_map(|&folder| ["-I", folder]).collect();
    Subject { header, arch, flags: &flags, sandbox }.compare()
}

#[test]
fn a_sample_of_linux_headers_agrees_with_clang() {
    let headers = linux_headers();
    campaign("linux-headers", 0..16, |seed, sandbox| {
        let header = &headers[Random(seed).below(headers.len())];
        match compare_linux_header(header, sandbox) {
            Some(it) if !it.differences.is_empty() => {
                Err(format!("{header:?}: {:#?}", it.differences))
            }
            Some(it) if it.refusals.is_empty() => Ok(Trial::PASSED),
            _ => Ok(Trial { passed: 0, discarded: 1 }),
        }
    });
}

#[test]
#[ignore = "takes many minutes; `make test-headers` runs it"]
fn all_linux_headers_agree_with_clang() {
    let (waiting, results) = (Mutex::new(linux_headers().into_iter()), Mutex::new(Vec::new()));
    let next = || waiting.lock().unwrap().next();
    let work = || {
        while let Some(header) = next() {
            let Some(comparison) = compare_linux_header(&header, &Sandbox::new()) else { continue };
            for (verdict, list) in
                [("differs", &comparison.differences), ("refused", &comparison.refusals)]
            {
                let (arch, name) = (PACKAGES[header.0].0, &header.1);
                list.first()
                    .inspect(|first| eprintln!("{arch} {name}: {} {verdict}: {first}", list.len()));
            }
            let mut results = results.lock().unwrap();
            results.push((header.0, comparison));
            if results.len() % 100 == 0 {
                eprintln!("compared {} headers", results.len());
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(work);
        }
    });
    let results = results.into_inner().unwrap();
    let is_good_enough = [0, 1].map(|package| {
        let own: Vec<_> = results.iter().filter(|it| it.0 == package).map(|it| &it.1).collect();
        let differing = own.iter().filter(|it| !it.differences.is_empty()).count();
        let agreeing =
            own.iter().filter(|it| it.differences.is_empty() && it.refusals.is_empty()).count();
        let facts: usize = own.iter().map(|it| it.facts).sum();
        eprintln!(
            "{}: of {} headers with {facts} facts, {agreeing} agree in full and {differing} differ",
            PACKAGES[package].1,
            own.len()
        );
        differing == 0 && agreeing > 0 && agreeing * 100 >= own.len() * 98
    });
    assert_eq!(is_good_enough, [true; 2]);
}

#[test]
fn generated_layouts_agree_with_clang() {
    campaign("header-layouts", 0..3, |seed, sandbox| {
        sandbox.write("layouts.h", layouts::header(&mut Random(seed)));
        for arch in ARCHES {
            let subject = Subject { header: "layouts.h", arch, flags: &[], sandbox };
            let comparison = subject.compare().ok_or("clang refuses the header")?;
            let problems = [comparison.differences, comparison.refusals].concat();
            if !problems.is_empty() || comparison.facts == 0 {
                return Err(format!("{arch}: {:.2000}", problems.join("\n")));
            }
        }
        Ok(Trial::PASSED)
    });
}
