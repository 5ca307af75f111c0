//! The text of `--where`.

use std::str::FromStr;

use anyhow::{Context, Result, bail};
use kist_tabular::{ErrorKind, find_column, look_like_numbers, parse_cell};
use kistdb::table::{Cell, Column, ColumnType, Comparison, Query, Schema};

use super::numbers;
use crate::names;
use crate::text::quote;

/// Operators of two characters come first, so that `<=` is not taken for `<`.
const OPERATORS: [(&str, Comparison); 9] = [
    ("!=", Comparison::NotEqual),
    ("<>", Comparison::NotEqual),
    ("<=", Comparison::LessOrEqual),
    (">=", Comparison::GreaterOrEqual),
    ("^=", Comparison::StartsWith),
    ("==", Comparison::Equal),
    ("=", Comparison::Equal),
    ("<", Comparison::Less),
    (">", Comparison::Greater),
];

const QUOTES: [char; 2] = ['"', '\''];

/// A condition that is known to hold an operator. It is split later, because a column's name may
/// hold an operator too, and only the schema tells where the name ends.
#[derive(Debug, Clone)]
pub(super) struct Condition(String);

impl FromStr for Condition {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let condition = Self(text.to_owned());
        let has_operator =
            condition.splits().next().is_some() || condition.lists().next().is_some();
        has_operator
            .then_some(condition)
            .ok_or("expected COL OP VALUE, where OP is = != < <= > >= or ^=, or COL in A,B")
    }
}

impl Condition {
    /// A comparison of a known column comes before `in`, which is a common word in names and values.
    pub(super) fn add_to<'a>(&'a self, query: Query<'a>, schema: &'a Schema) -> Result<Query<'a>> {
        let names = names::of(schema);
        let context = || format!("--where {}", quote(&self.0));
        let known = self.splits().find(|(name, ..)| names::is_column(&names, name));
        let known_list = self.lists().filter(|(name, _)| names::is_column(&names, name)).last();
        let guess = self.splits().next().filter(|_| known_list.is_none());
        let Some((name, comparison, text)) = known.or(guess) else {
            let (name, list) = known_list.or(self.lists().next()).expect("parsing found `in`");
            let column = &schema.columns()[find_column(&names, name)?];
            return Ok(query.is_in(&column.name, values(column, list).with_context(context)?));
        };
        let column = &schema.columns()[find_column(&names, name)?];
        let cell = value(column, comparison, text).with_context(context)?;
        let is_range = !matches!(
            comparison,
            Comparison::Equal | Comparison::NotEqual | Comparison::StartsWith
        );
        // Quotes around the value say that text is meant.
        let is_number = unquote(text) == text && look_like_numbers([text]);
        if is_range && is_number && column.column_type == ColumnType::Text {
            numbers::warn(column, "compared");
        }
        Ok(query.filter(&column.name, comparison, cell))
    }

    /// Lists every way to split the text into a name, an operator and a value, from left to right.
    fn splits(&self) -> impl Iterator<Item = (&str, Comparison, &str)> {
        self.0.char_indices().filter_map(|(at, _)| {
            let (name, rest) = self.0.split_at(at);
            let (operator, comparison) =
                OPERATORS.into_iter().find(|(operator, _)| rest.starts_with(operator))?;
            Some((unquote(name.trim()), comparison, rest[operator.len()..].trim()))
        })
    }

    /// Lists every way to split the text into a name, the word `in` and a list, from left to right.
    fn lists(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.match_indices(char::is_whitespace).filter_map(|(at, space)| {
            let (word, list) = self.0[at + space.len()..].split_at_checked(2)?;
            let ends_word =
                list.chars().next().is_none_or(|next| next.is_whitespace() || next == '(');
            (word.eq_ignore_ascii_case("in") && ends_word)
                .then(|| (unquote(self.0[..at].trim()), list.trim()))
        })
    }
}

/// Parses the list of `in`. Each item is a value as for `=`, and can hold commas if it is in quotes.
fn values<'a>(column: &Column, list: &'a str) -> Result<Vec<Cell<'a>>> {
    let (mut cells, mut rest) = (Vec::new(), Some(without_parentheses(list)));
    while let Some(text) = rest.map(str::trim) {
        let mut ends = text.match_indices(',').map(|(at, _)| at).chain([text.len()]);
        let is_whole = |item: &str| !item.starts_with(QUOTES) || unquote(item) != item;
        let Some(end) = ends.find(|&end| is_whole(text[..end].trim_end())) else {
            bail!("{} has no closing quote before a comma or the end", quote(text));
        };
        cells.push(value(column, Comparison::Equal, text[..end].trim_end())?);
        rest = text[end..].strip_prefix(',');
    }
    Ok(cells)
}

/// Removes the parentheses that SQL has around a list. Those of `(a),(b)` belong to the items.
fn without_parentheses(list: &str) -> &str {
    let inner = list.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    inner.filter(|inner| inner.matches(['(', ')']).next() != Some(")")).unwrap_or(list)
}

/// Parses the value of a condition. An empty value means null. Quotes keep the spaces at the ends
/// of a value, and a pair of quotes alone is the empty string.
fn value<'a>(column: &Column, comparison: Comparison, text: &'a str) -> Result<Cell<'a>> {
    let Column { name, column_type, .. } = column;
    if comparison == Comparison::StartsWith
        && !matches!(column_type, ColumnType::Text | ColumnType::Bytes)
    {
        bail!("^= is for text and bytes, and column {} is {column_type}", quote(name));
    }
    match (text, comparison) {
        ("", Comparison::Equal | Comparison::NotEqual) => return Ok(Cell::Null),
        ("", _) => bail!("a value is missing"),
        _ => {}
    }
    // Double quotes are part of a JSON string.
    let is_json_string = *column_type == ColumnType::Json && text.starts_with('"');
    let text = if is_json_string { text } else { unquote(text) };
    match parse_cell(text, *column_type) {
        Err(error) if error.kind() == ErrorKind::InvalidCell => {
            bail!("column {} is {column_type}, and {} is not", quote(name), quote(text))
        }
        outcome => Ok(outcome?),
    }
}

fn unquote(text: &str) -> &str {
    QUOTES.iter().find_map(|&mark| text.strip_prefix(mark)?.strip_suffix(mark)).unwrap_or(text)
}
