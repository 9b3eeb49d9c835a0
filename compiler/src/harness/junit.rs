//! Writes results as JUnit XML, which CI services read.

use super::execute::TestResult;
use super::judge::Verdict;
use super::report::SKIP_REASON;
use super::target_name;
use anstream::adapter::strip_str;
use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};
use std::io;
use std::path::{Path, PathBuf};

type Xml = Writer<Vec<u8>>;

pub fn document(results: &[TestResult], skipped: &[PathBuf]) -> io::Result<Vec<u8>> {
    let failures = results.iter().filter(|result| result.failure().is_some()).count();
    let skipped_tests = results.iter().filter(|result| result.is_skipped()).count();
    let seconds: f64 = results.iter().map(|result| result.duration.as_secs_f64()).sum();
    let totals = [
        ("name", "merc".to_string()),
        ("tests", (results.len() + skipped.len()).to_string()),
        ("failures", failures.to_string()),
        ("errors", "0".to_string()),
        ("skipped", (skipped_tests + skipped.len()).to_string()),
        ("time", format!("{seconds:.3}")),
    ];
    let totals = || totals.iter().map(|(key, value)| (*key, value.as_str()));
    let mut xml = Writer::new_with_indent(Vec::new(), b' ', 2);
    xml.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))?;
    xml.create_element("testsuites").with_attributes(totals()).write_inner_content(|xml| {
        let cases = |xml: &mut Xml| {
            results.iter().try_for_each(|result| write_case(xml, result))?;
            skipped.iter().try_for_each(|path| write_skipped(xml, path))
        };
        xml.create_element("testsuite")
            .with_attributes(totals())
            .write_inner_content(cases)
            .map(drop)
    })?;
    let mut bytes = xml.into_inner();
    bytes.push(b'\n');
    Ok(bytes)
}

fn write_case(xml: &mut Xml, result: &TestResult) -> io::Result<()> {
    let (name, time) = (legal(&result.name), format!("{:.3}", result.duration.as_secs_f64()));
    let attributes = [("name", &*name), ("classname", target_name(result.target)), ("time", &time)];
    let case = xml.create_element("testcase").with_attributes(attributes);
    let failure = match &result.verdict {
        Verdict::Passed => return case.write_empty().map(drop),
        Verdict::Skipped(why) => {
            return case.write_inner_content(|xml| write_reason(xml, why)).map(drop);
        }
        Verdict::Failed(failure) => failure,
    };
    let mut text = strip_str(failure).to_string();
    text.extend(result.log.iter().map(|log| format!("log: {}\n", log.display())));
    let text = legal(&text);
    let message = ("message", text.lines().next().unwrap_or_default());
    let failure = |xml: &mut Xml| {
        xml.create_element("failure")
            .with_attribute(message)
            .write_text_content(BytesText::new(&text))
            .map(drop)
    };
    case.write_inner_content(failure).map(drop)
}

fn write_skipped(xml: &mut Xml, path: &Path) -> io::Result<()> {
    let name = legal(&path.to_string_lossy());
    let case = xml
        .create_element("testcase")
        .with_attributes([("name", &*name), ("classname", "skipped")]);
    case.write_inner_content(|xml| write_reason(xml, SKIP_REASON)).map(drop)
}

fn write_reason(xml: &mut Xml, why: &str) -> io::Result<()> {
    xml.create_element("skipped").with_attribute(("message", &*legal(why))).write_empty().map(drop)
}

/// XML has no way to write these characters, even as references.
fn legal(text: &str) -> String {
    let forbidden =
        |character| matches!(character, '\0'..='\x08' | '\x0b'..='\x1f' | '\u{fffe}' | '\u{ffff}');
    text.replace(forbidden, "\u{fffd}")
}
