//! `kist query`.

mod condition;
mod field;
mod groups;
mod numbers;

use std::path::PathBuf;

use anyhow::Result;
use kist_tabular::Format;
use kistdb::Table;
use kistdb::table::{self, Cell, Column, Row, Schema, TableHandle};

use self::condition::Condition;
use self::field::Shape;
use self::groups::Groups;
use crate::rows::RowPrinter;
use crate::text::escape;
use crate::{database, terminal};

const EXAMPLES: &str = "\
Examples:
  kist query app.kist cities --where 'country = NO' --where 'population >= 50000'
  kist query app.kist cities --select name,population --order population --desc --limit 10
  kist query app.kist cities --where 'country in NO,SE' --order country,population:desc
  kist query app.kist cities --group-by country --select 'country,count(*),sum(population)'
  kist query app.kist cities --group-by country --order 'max(population):desc' --limit 3
  kist query app.kist cities --where 'name ^= San' --count
  kist query app.kist cities --where 'founded =' --format jsonl    # rows where it is null";

/// Find rows of a table, or count and sum them in groups
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Query {
    /// The database
    #[arg(value_name = "DB")]
    database: PathBuf,
    /// The table
    table: String,
    /// A condition with = != < <= > >= or ^= (starts with), or COL in A,B; repeatable, and all
    /// must hold
    #[arg(long = "where", value_name = "COL OP VALUE")]
    conditions: Vec<Condition>,
    /// The columns to show, or count(*), sum(COL), min(COL), max(COL) and avg(COL) [default: all
    /// columns, or those of --group-by and count(*)]
    #[arg(long, value_name = "COL[,COL]")]
    select: Vec<String>,
    /// Show one row for each group of rows that are equal in these columns
    #[arg(long, value_name = "COL[,COL]")]
    group_by: Vec<String>,
    /// Sort by these columns or aggregates, each with an optional :asc or :desc; nulls are lowest
    #[arg(long, value_name = "COL[:desc][,COL]")]
    order: Vec<String>,
    /// Sort from the highest value down, wherever --order gives no direction
    #[arg(long, requires = "order")]
    desc: bool,
    /// Stop after this many rows or groups
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    /// Print only how many rows or groups there are
    #[arg(long)]
    count: bool,
    /// Print only how the rows would be found
    #[arg(long)]
    explain: bool,
    /// How to print rows [default: table on a terminal, else csv]
    #[arg(long, ignore_case = true)]
    format: Option<Style>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Style {
    Table,
    Csv,
    Tsv,
    Jsonl,
}

impl Query {
    pub(super) fn run(self) -> Result<()> {
        let table = database::read(&self.database)?.snapshot().open(Table::new(&self.table))?;
        let schema = table.schema()?;
        let mut matching = table::Query::new();
        for condition in &self.conditions {
            matching = condition.add_to(matching, &schema)?;
        }
        let shape = Shape {
            select: field::parse_select(&schema, &self.select)?,
            group_by: field::parse_columns(&schema, &self.group_by)?,
            order: field::parse_order(&schema, &self.order, self.desc)?,
            limit: self.limit,
        };
        numbers::check(&table, &schema, &shape)?;
        if shape.is_grouped() {
            let groups = Groups::new(&schema, shape)?;
            self.show_groups(&table, matching, &groups)
        } else {
            self.show_rows(&table, &schema, matching, &shape)
        }
    }

    fn show_rows<'q>(
        &self,
        table: &TableHandle,
        schema: &Schema,
        matching: table::Query<'q>,
        shape: &'q Shape<'_>,
    ) -> Result<()> {
        let query = shape.sort_and_limit(matching);
        if self.explain {
            return print_steps(&table.explain(&query)?);
        }
        if self.count {
            return Ok(terminal::print(format_args!("{}\n", table.count(&query)?))?);
        }
        let selected = shape.select.iter().map(|field| schema.position(&field.name));
        let mut selected = selected.collect::<Result<Vec<_>, _>>()?;
        if selected.is_empty() {
            selected.extend(0..schema.columns().len());
        }
        let columns: Vec<_> = selected.iter().map(|&at| &schema.columns()[at]).collect();
        self.print(&columns, table.query(&query)?, |row| {
            selected.iter().map(|&at| (&row.cells()[at]).into()).collect()
        })
    }

    fn show_groups<'q>(
        &self,
        table: &TableHandle,
        matching: table::Query<'q>,
        groups: &'q Groups<'_>,
    ) -> Result<()> {
        if self.explain {
            return print_steps(&groups.explain(table, matching)?);
        }
        let mut rows = groups.rows(table, matching)?;
        if self.count {
            let count = rows.try_fold(0_u64, |count, row| row.map(|_| count + 1))?;
            return Ok(terminal::print(format_args!("{count}\n"))?);
        }
        let first = rows.next().transpose()?;
        let columns = groups.columns(first.as_ref());
        let rows = first.map(Ok).into_iter().chain(rows);
        self.print(&columns.iter().collect::<Vec<_>>(), rows, |row| groups.cells(row))
    }

    /// Prints the `cells` of each row.
    fn print<'a>(
        &self,
        columns: &[&Column],
        mut rows: impl Iterator<Item = kistdb::Result<Row<'a>>>,
        cells: impl for<'r> Fn(&'r Row<'a>) -> Vec<Cell<'r>>,
    ) -> Result<()> {
        let format = match self.format {
            Some(Style::Table) => None,
            None if terminal::stdout_is_terminal() => None,
            Some(Style::Csv) | None => Some(Format::Csv),
            Some(Style::Tsv) => Some(Format::Tsv),
            Some(Style::Jsonl) => Some(Format::JsonLines),
        };
        let mut printer = RowPrinter::new(columns, format)?;
        let outcome = rows.try_for_each(|row| printer.print(&cells(&row?)));
        // What was read before a failure is still printed.
        outcome.and(printer.finish())
    }
}

fn print_steps(plan: &table::Plan) -> Result<()> {
    let print = |step| terminal::print(format_args!("{}\n", escape(step)));
    Ok(plan.to_string().lines().try_for_each(print)?)
}
