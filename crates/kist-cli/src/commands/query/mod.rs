//! `kist query`.

mod condition;
mod numbers;

use std::path::PathBuf;

use anyhow::Result;
use kist_tabular::{ExportOptions, Format, find_column};
use kistdb::Table;
use kistdb::table::{self, Cell, RowIter, Schema};

use self::condition::Condition;
use crate::grid::GridWriter;
use crate::text::escape;
use crate::{database, names, terminal};

const EXAMPLES: &str = "\
Examples:
  kist query app.kist cities --where 'country = NO' --where 'population >= 50000'
  kist query app.kist cities --select name,population --order population --desc --limit 10
  kist query app.kist cities --where 'name ^= San' --count
  kist query app.kist cities --where 'founded =' --format jsonl    # rows where it is null";

/// Find rows of a table
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Query {
    /// The database
    #[arg(value_name = "DB")]
    database: PathBuf,
    /// The table
    table: String,
    /// A condition with = != < <= > >= or ^= (starts with); repeatable, and all must hold
    #[arg(long = "where", value_name = "COL OP VALUE")]
    conditions: Vec<Condition>,
    /// The columns to show [default: all]
    #[arg(long, value_name = "COL[,COL]")]
    select: Vec<String>,
    /// Sort by this column, nulls first
    #[arg(long, value_name = "COL")]
    order: Option<String>,
    /// Sort from the highest value down
    #[arg(long, requires = "order")]
    desc: bool,
    /// Stop after this many rows
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    /// Print only how many rows there are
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
        let query = self.query(&schema)?;
        let names = names::of(&schema);
        let mut selected = names::split_lists(&names, &self.select)
            .map(|name| find_column(&names, name))
            .collect::<Result<Vec<_>, _>>()?;
        if selected.is_empty() {
            selected.extend(0..schema.columns().len());
        }
        if let Some(order) = &self.order {
            numbers::check_order(&table, &schema.columns()[find_column(&names, order)?])?;
        }
        if self.explain {
            let plan = table.explain(&query)?.to_string();
            return Ok(plan
                .lines()
                .try_for_each(|line| terminal::print(format_args!("{}\n", escape(line))))?);
        }
        if self.count {
            return Ok(terminal::print(format_args!("{}\n", table.count(&query)?))?);
        }
        self.print(table.query(&query)?, &schema, &selected)
    }

    fn query<'a>(&'a self, schema: &'a Schema) -> Result<table::Query<'a>> {
        let mut query = table::Query::new();
        for condition in &self.conditions {
            query = condition.add_to(query, schema)?;
        }
        if let Some(order) = &self.order {
            let names = names::of(schema);
            let name = names[find_column(&names, order)?];
            query = if self.desc { query.order_by_descending(name) } else { query.order_by(name) };
        }
        Ok(if let Some(rows) = self.limit { query.limit(rows) } else { query })
    }

    fn print(&self, rows: RowIter<'_>, schema: &Schema, selected: &[usize]) -> Result<()> {
        let columns: Vec<_> = selected.iter().map(|&at| &schema.columns()[at]).collect();
        let (out, is_terminal) = (terminal::stdout(), terminal::stdout_is_terminal());
        let format =
            match self.format.unwrap_or(if is_terminal { Style::Table } else { Style::Csv }) {
                Style::Csv => Format::Csv,
                Style::Tsv => Format::Tsv,
                Style::Jsonl => Format::JsonLines,
                Style::Table => {
                    let mut grid = GridWriter::new(out, &columns);
                    each_row(rows, selected, |cells| Ok(grid.write_row(cells)?))?;
                    return Ok(grid.flush()?);
                }
            };
        let mut writer =
            ExportOptions::new(format).escape_controls(is_terminal).writer(columns, out)?;
        each_row(rows, selected, |cells| Ok(writer.write_row(cells)?))?;
        writer.finish()?;
        Ok(())
    }
}

/// Visits the `selected` cells of each row.
fn each_row(
    rows: RowIter<'_>,
    selected: &[usize],
    mut visit: impl FnMut(&[Cell<'_>]) -> Result<()>,
) -> Result<()> {
    for row in rows {
        let row = row?;
        let cells: Vec<Cell<'_>> = selected.iter().map(|&at| (&row.cells()[at]).into()).collect();
        visit(&cells)?;
    }
    Ok(())
}
