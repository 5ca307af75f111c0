//! Reads JSON objects as rows, with a column for each key in the order of first appearance.
//!
//! Besides JSON Lines, it takes objects that span lines or are the elements of one array, since
//! much JSON is saved that way.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::record::{Form, Record};
use super::window::Window;
use super::{Heading, MAX_COLUMNS};
use crate::cells::without_layout;
use crate::error::{Error, ErrorKind, Result};
use crate::text::quote;

#[derive(Debug, Default)]
pub(super) struct JsonFile {
    headings: Vec<Heading>,
    columns: HashMap<String, usize>,
}

impl JsonFile {
    /// The columns of the rows that have been read.
    pub(super) fn headings(&self) -> &[Heading] {
        &self.headings
    }

    pub(super) fn each_row(
        &mut self,
        mut window: Window<'_>,
        mut visit: impl FnMut(&Record, &[Heading]) -> Result<()>,
    ) -> Result<()> {
        let mut record = Record::default();
        let mut array_line = None;
        loop {
            let rest = window.rest();
            match rest.as_bytes() {
                [] | [b'/'] if !window.is_last() => window.extend()?,
                [] => break,
                [b' ' | b'\t' | b'\r' | b'\n' | b',', ..] => window.consume(1),
                [b'/', b'/', ..] => _ = window.skip_line()?,
                [b'[', ..] if array_line.is_none() => {
                    array_line = Some(window.line());
                    window.consume(1);
                }
                [b']', ..] if array_line.take().is_some() => window.consume(1),
                [b'{', ..] => {
                    self.read_object(&mut window, &mut record)?;
                    visit(&record, &self.headings)?;
                }
                _ => {
                    let found = quote(rest.lines().next().unwrap_or(rest));
                    let message = format!("each row must be a JSON object, but this is {found}");
                    return Err(malformed(message).in_row(window.line()));
                }
            }
        }
        array_line.map_or(Ok(()), |line| Err(malformed("the array is never closed").in_row(line)))
    }

    fn read_object(&mut self, window: &mut Window<'_>, record: &mut Record) -> Result<()> {
        let line = window.line();
        loop {
            let mut objects = serde_json::Deserializer::from_str(window.rest()).into_iter();
            match objects.next().expect("the text starts with a brace") {
                Ok(Members(members)) => {
                    record.reset(line);
                    for (position, (key, value)) in members.into_iter().enumerate() {
                        self.store(record, position, key, value.get())
                            .map_err(|error| error.in_row(line))?;
                    }
                    window.consume(objects.byte_offset());
                    return Ok(());
                }
                // The object may go on past the buffer. `serde_json` reports a number that is cut
                // short as malformed and not as unfinished, so an error at the last byte also needs
                // more text.
                Err(error)
                    if !window.is_last()
                        && (error.is_eof() || fault(window.rest(), &error).len() <= 1) =>
                {
                    window.extend()?;
                }
                Err(error) if error.is_eof() => {
                    let message = "the row is not valid JSON: the file ends in it";
                    return Err(malformed(message).in_row(line));
                }
                Err(error) => {
                    let found =
                        quote(fault(window.rest(), &error).lines().next().unwrap_or_default());
                    let message =
                        format!("the row is not valid JSON: {} at {found}", cause(&error));
                    return Err(malformed(message).in_row(line));
                }
            }
        }
    }

    fn store(
        &mut self,
        record: &mut Record,
        position: usize,
        key: &RawValue,
        value: &str,
    ) -> Result<()> {
        let key = unescape(key.get())?;
        let column = self.column(position, key.trim())?;
        if !matches!(record.field(column).form, Form::Absent | Form::Null) {
            return Err(malformed(format!("the object has the key {} twice", quote(&key))));
        }
        match value.as_bytes() {
            b"null" => record.set(column, "", Form::Null),
            [b'"', ..] => record.set(column, &unescape(value)?, Form::String),
            [b'[' | b'{', ..] => record.set(column, &without_layout(value), Form::Json),
            _ => record.set(column, value, Form::Json),
        }
        Ok(())
    }

    fn column(&mut self, position: usize, key: &str) -> Result<usize> {
        // Nearly all files have their keys in the same order in each row, so trying this position
        // first saves a hash lookup.
        if self.headings.get(position).is_some_and(|usual| usual.name == key) {
            return Ok(position);
        }
        if let Some(&column) = self.columns.get(key) {
            return Ok(column);
        }
        let column = self.headings.len();
        if column == MAX_COLUMNS {
            let message = format!("the objects have more than {MAX_COLUMNS} different keys");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        self.columns.insert(key.to_owned(), column);
        self.headings.push(Heading::named(column, key));
        Ok(column)
    }
}

fn malformed(message: impl fmt::Display) -> Error {
    Error::new(ErrorKind::Malformed, message)
}

/// Returns the rest of `text` from the character at which `error` arose.
fn fault<'a>(text: &'a str, error: &serde_json::Error) -> &'a str {
    let before: usize =
        text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
    &text[text.floor_char_boundary((before + error.column()).saturating_sub(1))..]
}

/// The parser's message without its position, which counts from the row and not from the file.
fn cause(error: &serde_json::Error) -> String {
    let message = error.to_string();
    message.rsplit_once(" at line ").map_or(message.clone(), |(cause, _)| cause.to_owned())
}

fn unescape(string: &str) -> Result<Cow<'_, str>> {
    if !string.contains('\\') {
        return Ok(Cow::Borrowed(&string[1..string.len() - 1]));
    }
    let text = serde_json::from_str(string);
    text.map(Cow::Owned).map_err(|error| {
        malformed(format!("{} is not valid text: {}", quote(string), cause(&error)))
    })
}

/// An object's members as they were written: in order, with repeats, and with numbers unrounded.
struct Members<'a>(Vec<(&'a RawValue, &'a RawValue)>);

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::with_capacity(16)))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}
