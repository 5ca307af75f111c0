//! `kist query`.

mod condition;

use std::path::PathBuf;

use anyhow::Result;
use kistdb::Table;
use kistdb::table::{self, Cell, Schema};

use self::condition::Condition;
use crate::text::escape;
use crate::write::{CsvStyle, CsvWriter, GridWriter, JsonWriter, RowWriter};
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
        let mut selected = names::columns(&names::of(&schema), &self.select)?;
        if selected.is_empty() {
            selected.extend(0..schema.columns().len());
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
        let rows = table.query(&query)?;
        let mut writer = self.writer(&schema, &selected)?;
        for row in rows {
            let row = row?;
            let cells: Vec<Cell<'_>> =
                selected.iter().map(|&at| (&row.cells()[at]).into()).collect();
            writer.row(&cells)?;
        }
        Ok(writer.finish()?)
    }

    fn query<'a>(&'a self, schema: &'a Schema) -> Result<table::Query<'a>> {
        let mut query = table::Query::new();
        for condition in &self.conditions {
            query = condition.add_to(query, schema)?;
        }
        if let Some(order) = &self.order {
            let names = names::of(schema);
            let name = names[names::column(&names, order)?];
            query = if self.desc { query.order_by_descending(name) } else { query.order_by(name) };
        }
        Ok(if let Some(rows) = self.limit { query.limit(rows) } else { query })
    }

    fn writer(&self, schema: &Schema, selected: &[usize]) -> Result<Box<dyn RowWriter>> {
        let columns: Vec<_> = selected.iter().map(|&at| &schema.columns()[at]).collect();
        let (out, for_terminal) = (terminal::stdout(), terminal::stdout_is_terminal());
        Ok(match self.format.unwrap_or(if for_terminal { Style::Table } else { Style::Csv }) {
            Style::Table => Box::new(GridWriter::new(out, &columns)),
            Style::Jsonl => Box::new(JsonWriter::new(out, &columns, for_terminal)?),
            style => {
                let delimiter = if style == Style::Tsv { b'\t' } else { b',' };
                let style = CsvStyle { delimiter, for_spreadsheet: false, for_terminal };
                Box::new(CsvWriter::new(out, style, &columns, vec![false; columns.len()])?)
            }
        })
    }
}
