//! The text of `--select`, `--group-by` and `--order`: lists of columns and aggregates.

use anyhow::{Result, bail};
use kist_tabular::find_column;
use kistdb::table::{Aggregate, Query, Schema};

use crate::names;
use crate::text::quote;

/// A column of the table, or an aggregate.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Field<'a> {
    /// Its heading, by which a query also sorts by it.
    pub(super) name: String,
    pub(super) aggregate: Option<Aggregate<'a>>,
}

impl<'a> Field<'a> {
    pub(super) fn column(name: &str) -> Self {
        Self { name: name.to_owned(), aggregate: None }
    }

    pub(super) fn aggregate(aggregate: Aggregate<'a>) -> Self {
        Self { name: aggregate.to_string(), aggregate: Some(aggregate) }
    }

    /// A column that is named like an aggregate is taken for the column.
    fn parse(names: &[&'a str], text: &str) -> Result<Self> {
        let column = |name| find_column(names, name).map(|at| names[at]);
        let call = text.trim().strip_suffix(')').and_then(|call| call.split_once('('));
        let (function, argument) = call.filter(|_| column(text).is_err()).unwrap_or_default();
        Ok(Self::aggregate(match function.trim().to_ascii_lowercase().as_str() {
            "count" if argument.trim() == "*" => Aggregate::Count,
            "count" => bail!("{} is not supported; count(*) counts the rows", quote(text)),
            "sum" => Aggregate::Sum(column(argument)?),
            "min" => Aggregate::Min(column(argument)?),
            "max" => Aggregate::Max(column(argument)?),
            "avg" => Aggregate::Average(column(argument)?),
            _ => return Ok(Self::column(column(text)?)),
        }))
    }
}

/// One item of `--order`.
#[derive(Debug, Clone)]
pub(super) struct Term<'a> {
    pub(super) field: Field<'a>,
    pub(super) is_descending: bool,
}

impl<'a> Term<'a> {
    /// A column whose name ends in `:desc` or `:asc` is taken for the column.
    fn parse(names: &[&'a str], text: &str, is_descending: bool) -> Result<Self> {
        let split = text.rsplit_once(':').filter(|_| !names::is_column(names, text));
        let (name, direction) = split.unwrap_or_default();
        let (name, is_descending) = match direction.trim().to_ascii_lowercase().as_str() {
            "asc" => (name, false),
            "desc" => (name, true),
            _ => (text, is_descending),
        };
        Ok(Self { field: Field::parse(names, name)?, is_descending })
    }

    pub(super) fn add_to<'q>(&'q self, query: Query<'q>) -> Query<'q> {
        let name = &self.field.name;
        if self.is_descending { query.then_by_descending(name) } else { query.then_by(name) }
    }
}

/// What a query makes of the rows that match its conditions.
#[derive(Debug)]
pub(super) struct Shape<'a> {
    pub(super) select: Vec<Field<'a>>,
    pub(super) group_by: Vec<&'a str>,
    pub(super) order: Vec<Term<'a>>,
    pub(super) limit: Option<u64>,
}

impl<'a> Shape<'a> {
    /// The fields that are shown, and then those that are sorted by.
    pub(super) fn fields(&self) -> impl Iterator<Item = &Field<'a>> {
        self.select.iter().chain(self.order.iter().map(|term| &term.field))
    }

    /// Whether the result has groups. Aggregates without `--group-by` make one group of all rows.
    pub(super) fn is_grouped(&self) -> bool {
        !self.group_by.is_empty() || self.fields().any(|field| field.aggregate.is_some())
    }

    pub(super) fn sort_and_limit<'q>(&'q self, query: Query<'q>) -> Query<'q> {
        let query = self.order.iter().fold(query, |query, term| term.add_to(query));
        if let Some(rows) = self.limit { query.limit(rows) } else { query }
    }
}

pub(super) fn parse_select<'a>(schema: &'a Schema, lists: &[String]) -> Result<Vec<Field<'a>>> {
    let names = names::of(schema);
    parse_lists(lists, |text| Field::parse(&names, text))
}

pub(super) fn parse_columns<'a>(schema: &'a Schema, lists: &[String]) -> Result<Vec<&'a str>> {
    let names = names::of(schema);
    parse_lists(lists, |text| Ok(names[find_column(&names, text)?]))
}

/// `is_descending` is the direction of the items that give none.
pub(super) fn parse_order<'a>(
    schema: &'a Schema,
    lists: &[String],
    is_descending: bool,
) -> Result<Vec<Term<'a>>> {
    let names = names::of(schema);
    parse_lists(lists, |text| Term::parse(&names, text, is_descending))
}

fn parse_lists<T>(lists: &[String], parse: impl Fn(&str) -> Result<T>) -> Result<Vec<T>> {
    let items = lists.iter().flat_map(|list| names::split(list, ',', |item| parse(item).is_ok()));
    items.map(&parse).collect()
}
