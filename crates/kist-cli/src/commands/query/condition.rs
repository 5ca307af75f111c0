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

/// A condition that is known to hold an operator. It is split later, because a column's name may
/// hold an operator too, and only the schema tells where the name ends.
#[derive(Debug, Clone)]
pub(super) struct Condition(String);

impl FromStr for Condition {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let condition = Self(text.to_owned());
        let has_operator = condition.splits().next().is_some();
        has_operator
            .then_some(condition)
            .ok_or("expected COL OP VALUE, where OP is = != < <= > >= or ^=")
    }
}

impl Condition {
    pub(super) fn add_to<'a>(&'a self, query: Query<'a>, schema: &'a Schema) -> Result<Query<'a>> {
        let names = names::of(schema);
        let known = self.splits().find(|(name, ..)| names::is_column(&names, name));
        let (name, comparison, text) =
            known.or(self.splits().next()).expect("parsing found an operator");
        let column = &schema.columns()[find_column(&names, name)?];
        let cell = value(column, comparison, text)
            .with_context(|| format!("--where {}", quote(&self.0)))?;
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
    match parse_cell(unquote(text), *column_type) {
        Err(error) if error.kind() == ErrorKind::InvalidCell => {
            bail!("column {} is {column_type}, and {} is not", quote(name), quote(unquote(text)))
        }
        outcome => Ok(outcome?),
    }
}

fn unquote(text: &str) -> &str {
    ['"', '\''].iter().find_map(|&mark| text.strip_prefix(mark)?.strip_suffix(mark)).unwrap_or(text)
}
