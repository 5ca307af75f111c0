//! The names of a CSV file's columns, and the warnings of how its header was found.

use std::collections::HashSet;

use super::Heading;
use super::layout::{DELIMITERS, Layout};
use super::record::{Form, Record};
use crate::advice::Advice;
use crate::event::Reporter;
use crate::text::quote;
use crate::warning::{Warning, WarningKind};

/// Reads Excel's `sep=;` line. Excel pads that line with delimiters, or quotes it, when it saves
/// the file again.
pub(super) fn declared_delimiter(text: &str) -> Option<u8> {
    let line = text.split(['\r', '\n']).next()?;
    let line = line.strip_prefix('"').and_then(|line| line.strip_suffix('"')).unwrap_or(line);
    let (key, [delimiter, padding @ ..]) = line.as_bytes().split_at_checked(4)? else {
        return None;
    };
    let is_hint = key.eq_ignore_ascii_case(b"sep=")
        && (delimiter.is_ascii_punctuation() || delimiter.is_ascii_whitespace())
        && *delimiter != b'"'
        && padding.iter().all(|byte| byte == delimiter || *byte == b' ');
    is_hint.then_some(*delimiter)
}

pub(super) fn warn_about_header(layout: &Layout, header: &Record, reporter: &mut Reporter) {
    let line = header.line;
    if let Some(title) = layout.titles().first() {
        let text = quote(title.field(0).text);
        let above = match layout.titles().len() {
            1 => format!("1 row above it ({text}) is"),
            count => format!("{count} rows above it (the first is {text}) are"),
        };
        let message = format!("the header is taken from line {line}, and {above} left out");
        let warning = Warning::new(WarningKind::TitleSkipped, message);
        reporter.warn(warning.with_line(line).advise(Advice::SkipLines));
    } else if let Some(other) = layout.other_header {
        let message =
            format!("the file is read as one column, although line {other} could be a header");
        let warning = Warning::new(WarningKind::OneColumnAssumed, message);
        reporter.warn(warning.with_line(other).advise(Advice::SkipLines));
    } else if layout.starts_with_data() {
        let message = format!("line {line} is taken as the header but looks like data");
        let warning = Warning::new(WarningKind::HeaderLooksLikeData, message);
        reporter.warn(warning.with_line(line).advise(Advice::NoHeader));
    }
}

pub(super) fn headings(
    header: &Record,
    quotes_matter: bool,
    reporter: &mut Reporter,
) -> Vec<Heading> {
    let mut headings: Vec<Heading> = Vec::new();
    let mut taken = HashSet::new();
    for (column, field) in header.fields().enumerate() {
        let mut heading = Heading::named(column, field.text);
        heading.is_marked =
            quotes_matter && field.form == Form::Quoted && is_plain_name(field.text);
        let stem = heading.name.clone();
        let mut copies = 1;
        while !taken.insert(heading.name.clone()) {
            copies += 1;
            heading.name = format!("{stem}_{copies}");
        }
        if copies > 1 {
            let (stem, name) = (quote(&stem), quote(&heading.name));
            let message = format!("the name {stem} is taken, so column {} is {name}", column + 1);
            let warning = Warning::new(WarningKind::ColumnRenamed, message);
            reporter.warn(warning.with_line(header.line).with_column(&heading.name));
        }
        headings.push(heading);
    }
    headings
}

/// Whether `name` can be written in a header without quotes. It must not hold a delimiter, or make
/// the file look like JSON, a code fence, a comment, a byte-order mark or a `sep=` line.
pub(crate) fn is_plain_name(name: &str) -> bool {
    !name.bytes().any(|byte| DELIMITERS.contains(&byte) || b"\"\r\n".contains(&byte))
        && !name.starts_with([' ', '{', '[', '`', '#', '\u{feff}'])
        && declared_delimiter(&format!("{name},")).is_none()
}
