//! Queries whose result has a row for each group of rows.

use anyhow::{Result, bail};
use kistdb::table::{
    Aggregate, Cell, Column, ColumnType, Plan, Query, Row, RowIter, Schema, TableHandle,
};

use super::field::{Field, Shape};
use crate::text::quote;

/// The library returns each group as its `group_by` columns and then its `aggregates`. All positions
/// here are in that row.
#[derive(Debug)]
pub(super) struct Groups<'a> {
    shape: Shape<'a>,
    aggregates: Vec<Aggregate<'a>>,
    /// For each selected field, its position, and its rounding if it is a sum of floats.
    selected: Vec<(usize, Option<Rounding>)>,
}

impl<'a> Groups<'a> {
    pub(super) fn new(schema: &'a Schema, mut shape: Shape<'a>) -> Result<Self> {
        if shape.select.is_empty() {
            if shape.group_by.is_empty() {
                bail!("--order has an aggregate, which needs --group-by");
            }
            shape.select.extend(shape.group_by.iter().copied().map(Field::column));
            shape.select.push(Field::aggregate(Aggregate::Count));
        }
        let fields: Vec<_> = shape.fields().cloned().collect();
        let mut groups = Self { shape, aggregates: Vec::new(), selected: Vec::new() };
        for (at, field) in fields.iter().enumerate() {
            let position = groups.place(field)?;
            if at < groups.shape.select.len() {
                let rounding = match field.aggregate {
                    Some(Aggregate::Sum(of)) => {
                        groups.rounding(&schema.columns()[schema.position(of)?])
                    }
                    _ => None,
                };
                groups.selected.push((position, rounding));
            }
        }
        Ok(groups)
    }

    /// The position of `field`. A column has one only if it is grouped by.
    fn place(&mut self, field: &Field<'a>) -> Result<usize> {
        if let Some(aggregate) = field.aggregate {
            return Ok(self.compute(aggregate));
        }
        let Some(at) = self.shape.group_by.iter().position(|name| *name == field.name) else {
            bail!(
                "column {} has no single value in a group; add it to --group-by, or use an \
                 aggregate such as min({})",
                quote(&field.name),
                field.name
            );
        };
        Ok(at)
    }

    /// Adds `aggregate` unless it is computed already, and returns its position.
    fn compute(&mut self, aggregate: Aggregate<'a>) -> usize {
        let known = self.aggregates.iter().position(|&known| known == aggregate);
        self.aggregates.extend(known.is_none().then_some(aggregate));
        self.shape.group_by.len() + known.unwrap_or(self.aggregates.len() - 1)
    }

    fn rounding(&mut self, column: &'a Column) -> Option<Rounding> {
        let epsilon = match column.column_type {
            ColumnType::Float32 => f32::EPSILON.into(),
            ColumnType::Float64 => f64::EPSILON,
            _ => return None,
        };
        let decimals = column.decimals?.into();
        let bounds = [Aggregate::Count, Aggregate::Min(&column.name), Aggregate::Max(&column.name)];
        Some(Rounding { decimals, epsilon, bounds: bounds.map(|bound| self.compute(bound)) })
    }

    pub(super) fn rows<'t, 'q>(
        &'q self,
        table: &'t TableHandle,
        matching: Query<'q>,
    ) -> Result<RowIter<'t>> {
        let query = self.shape.sort_and_limit(matching);
        Ok(table.aggregate_by(&query, &self.shape.group_by, &self.aggregates)?)
    }

    /// The selected columns. Their types come from the `first` row, and are of no use without one.
    pub(super) fn columns(&self, first: Option<&Row<'_>>) -> Vec<Column> {
        let column = |(field, &(at, _)): (&Field<'_>, &(usize, _))| match first {
            Some(row) => row.schema().columns()[at].clone(),
            None => Column::new(&field.name, ColumnType::Text),
        };
        self.shape.select.iter().zip(&self.selected).map(column).collect()
    }

    /// The selected cells of a group.
    pub(super) fn cells<'r>(&self, row: &'r Row<'_>) -> Vec<Cell<'r>> {
        let cell = |&(at, rounding): &(usize, Option<Rounding>)| {
            let cell = &row.cells()[at];
            let rounded = rounding.and_then(|rounding| rounding.apply(cell.as_f64()?, row.cells()));
            rounded.map_or_else(|| cell.into(), Cell::Float64)
        };
        self.selected.iter().map(cell).collect()
    }

    /// Describes how the rows are found, and what is then done with them.
    pub(super) fn explain<'q>(&'q self, table: &TableHandle, matching: Query<'q>) -> Result<Plan> {
        let query = self.shape.sort_and_limit(matching);
        Ok(table.explain_groups(&query, &self.shape.group_by, &self.aggregates)?)
    }
}

/// How to show the sum of a float column that has a `decimals` hint.
///
/// The floats nearest to 0.10 and 0.20 add up to 0.30000000000000004. Rounding that to the hint would
/// be wrong for other sums, because values can have more decimals than the hint. So the sum keeps the
/// fewest decimals that stay within the error that storing its values as floats can have caused.
#[derive(Debug, Clone, Copy)]
struct Rounding {
    decimals: usize,
    /// The relative precision of the column's type.
    epsilon: f64,
    /// The positions of the group's count, least value and greatest value, which bound the error.
    bounds: [usize; 3],
}

impl Rounding {
    /// A sum that needs more decimals than this is left as it is.
    const MAX_DECIMALS: usize = 17;

    fn apply(self, sum: f64, cells: &[Cell<'_>]) -> Option<f64> {
        let [rows, least, greatest] = self.bounds.map(|at| &cells[at]);
        // The error grows with the sum of the values' magnitudes. That exceeds the magnitude of their
        // sum by twice what values of opposite signs have cancelled.
        let cancelled = rows.as_i64()? as f64 * greatest.as_f64()?.min(-least.as_f64()?).max(0.0);
        let error = (sum.abs() + 2.0 * cancelled) * self.epsilon;
        let rounded = |decimals| format!("{sum:.decimals$}").parse::<f64>().ok();
        let mut candidates = (self.decimals..=Self::MAX_DECIMALS).filter_map(rounded);
        // Adding zero turns −0 into 0.
        candidates.find(|near| (near - sum).abs() <= error).map(|near| near + 0.0)
    }
}
