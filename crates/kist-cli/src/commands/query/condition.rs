//! The text of `--where`.

use std::str::FromStr;

use anyhow::{Context, Result, bail};
use kistdb::table::{Cell, Column, ColumnType, Comparison, Query, Schema};

use crate::cells::{DateOrder, Parser};
use crate::names;
use crate::text::quote;

/// Those of two characters come first, so that `<=` is not taken for `<`.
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

/// Text with an operator in it. Where the column's name ends is known only with the schema.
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
        let known = self.splits().find(|(name, ..)| names::position(&names, name).is_some());
        let (name, comparison, text) =
            known.or(self.splits().next()).expect("parsing found an operator");
        let column = &schema.columns()[names::column(&names, name)?];
        let cell = value(column, comparison, text)
            .with_context(|| format!("--where {}", quote(&self.0)))?;
        Ok(query.filter(&column.name, comparison, cell))
    }

    /// Each way to cut the text at an operator, from the left. A name may hold one too.
    fn splits(&self) -> impl Iterator<Item = (&str, Comparison, &str)> {
        self.0.char_indices().filter_map(|(at, _)| {
            let (name, rest) = self.0.split_at(at);
            let (operator, comparison) =
                OPERATORS.into_iter().find(|(operator, _)| rest.starts_with(operator))?;
            Some((unquote(name.trim()), comparison, rest[operator.len()..].trim()))
        })
    }
}

/// No text at all is null; quotes keep spaces at the ends, or stand for an empty text.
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
    let read = |order| Parser { order, ..Parser::new(*column_type) }.parse(unquote(text));
    match (read(DateOrder::Dmy), read(DateOrder::Mdy)) {
        (Some(one), Some(other)) if one != other => {
            bail!("day and month could be either way round; write YYYY-MM-DD")
        }
        (Some(cell), _) | (_, Some(cell)) => Ok(cell),
        (None, None) => {
            bail!("column {} is {column_type}, and {} is not", quote(name), quote(unquote(text)))
        }
    }
}

fn unquote(text: &str) -> &str {
    ['"', '\''].iter().find_map(|&mark| text.strip_prefix(mark)?.strip_suffix(mark)).unwrap_or(text)
}
