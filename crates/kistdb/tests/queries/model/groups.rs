//! Random aggregates and groups, and their answers.

use fastrand::Rng;

use super::Reached;
use super::cells::{Cells, ascending, compare, compare_by};
use super::facade::table::{Aggregate, Cell, ColumnType, Query};
use super::facade::{ErrorKind, Source, TableHandle};
use super::question::{Question, sorted};
use super::table::{Model, ModelRow};

#[derive(Debug)]
pub(super) struct Grouping<'m> {
    pub(super) by: Vec<&'m str>,
    pub(super) aggregates: Vec<Aggregate<'m>>,
    /// The names of the result's columns.
    names: Vec<String>,
    /// Positions in `names`, and whether each is descending.
    order: Vec<(usize, bool)>,
    limit: Option<u64>,
}

impl<'m> Grouping<'m> {
    /// Groups the rows that match `question`, often by its sort columns, which an index may have.
    pub(super) fn new(random: &mut Rng, model: &'m Model, question: &Question) -> Self {
        let mut by: Vec<_> = question.order.iter().map(|&(id, _)| model.name(id)).collect();
        by.truncate(random.usize(..5));
        if random.u8(..4) == 0 {
            by.push(model.name(model.any_column(random)));
        }
        let (rows, count) = (question.matching(model), random.usize(usize::from(by.is_empty())..4));
        let aggregates: Vec<_> = (0..count).map(|_| any_aggregate(random, model, &rows)).collect();
        let names = by.iter().map(ToString::to_string);
        let names: Vec<_> = names.chain(aggregates.iter().map(ToString::to_string)).collect();
        let order = match random.u8(..3) {
            0 => (0..by.len()).zip(question.order.iter().map(|&(_, flag)| flag)).collect(),
            _ => {
                (0..random.u8(..3)).map(|_| (random.usize(..names.len()), random.bool())).collect()
            }
        };
        Self { by, aggregates, names, order, limit: question.limit }
    }

    /// Adds the order and the limit to a query that has only conditions.
    pub(super) fn query<'a>(&'a self, conditions: Query<'a>) -> Query<'a> {
        let order = self.order.iter().map(|&(at, flag)| (self.names[at].as_str(), flag));
        sorted(conditions, order, self.limit)
    }

    /// Each group in order, and whether all of its aggregates have a value.
    fn expected(&self, model: &Model, mut rows: Vec<&ModelRow>) -> Vec<(Cells, bool)> {
        let schema = model.schema();
        let by = ascending(self.by.iter().map(|name| schema.position(name).unwrap()));
        rows.sort_by(|one, other| compare_by(&by, &one.cells, &other.cells));
        let mut groups: Vec<_> =
            rows.chunk_by(|one, next| compare_by(&by, &one.cells, &next.cells).is_eq()).collect();
        if by.is_empty() {
            groups = vec![&rows];
        }
        let group = |rows: &[&ModelRow]| {
            let results: Vec<_> =
                self.aggregates.iter().map(|&it| compute(model, it, rows)).collect();
            let values = by.iter().map(|&(at, _)| rows[0].cells[at].clone());
            let is_whole = results.iter().all(Option::is_some);
            (values.chain(results.into_iter().map(Option::unwrap_or_default)).collect(), is_whole)
        };
        let mut groups: Vec<(Cells, bool)> = groups.into_iter().map(group).collect();
        groups.sort_by(|one, other| compare_by(&self.order, &one.0, &other.0));
        groups
    }

    pub(super) fn check(
        &self,
        (model, question): (&Model, &Question),
        table: &TableHandle<impl Source>,
        reached: &mut Reached,
    ) {
        let conditions = question.unordered();
        let query = self.query(conditions.query(model));
        let mut expected = self.expected(model, question.matching(model));
        let limit = self.limit.map_or(usize::MAX, |limit| limit as usize);
        let is_by_aggregate = self.order.iter().any(|&(at, _)| at >= self.by.len());
        // A sort by an aggregate computes every group before it returns the first.
        let computed = if is_by_aggregate && limit > 0 { usize::MAX } else { limit };
        let fails = expected.iter().take(computed).any(|(_, is_whole)| !is_whole);
        expected.truncate(limit);
        let expected = if fails {
            Err(ErrorKind::InvalidInput)
        } else {
            Ok(expected.into_iter().map(|(cells, _)| cells).collect::<Vec<_>>())
        };

        let rows = table.aggregate_by(&query, &self.by, &self.aggregates).unwrap();
        let found = rows.map(|row| {
            let row = row.map_err(|error| error.kind())?;
            assert!(row.schema().columns().iter().map(|column| &column.name).eq(&self.names));
            Ok(row.into_cells())
        });
        let (found, schema) = (found.collect::<Result<Vec<_>, _>>(), model.schema());
        assert_eq!(found, expected, "{self:?}\n{query:?}\n{schema:?}");
        if self.by.is_empty() && self.order.is_empty() && self.limit.is_none() {
            let found = table.aggregate(&query, &self.aggregates).map_err(|error| error.kind());
            assert_eq!(found.map(|row| vec![row.into_cells()]), expected);
        }
        reached.note_if(fails, "a sum without a value");
        reached
            .note_if(is_by_aggregate && found.is_ok_and(|it| it.len() > 60), "many sorted groups");
    }
}

fn any_aggregate<'m>(random: &mut Rng, model: &'m Model, rows: &[&ModelRow]) -> Aggregate<'m> {
    use ColumnType::{Float32, Float64, Int8, Int16, Int32, Int64, UInt64};
    let at = random.usize(..model.columns.len());
    let column = &model.columns[at].column;
    // The order in which rows are added is unspecified, so floats must add up without rounding.
    let is_exact =
        |float: f64| float.is_infinite() || float == 0.0 || (0.5..1e6).contains(&float.abs());
    let is_summable =
        matches!(column.column_type, Int8 | Int16 | Int32 | Int64 | UInt64 | Float32 | Float64)
            && rows.iter().filter_map(|row| row.cells[at].as_f64()).all(is_exact);
    match random.u8(..if is_summable { 8 } else { 3 }) {
        0 => Aggregate::Count,
        1 => Aggregate::Min(&column.name),
        2 => Aggregate::Max(&column.name),
        3 | 4 => Aggregate::Average(&column.name),
        _ => Aggregate::Sum(&column.name),
    }
}

/// Returns `None` if the aggregate has no value that its type can hold.
fn compute(model: &Model, aggregate: Aggregate<'_>, rows: &[&ModelRow]) -> Option<Cell<'static>> {
    let (Aggregate::Sum(name)
    | Aggregate::Min(name)
    | Aggregate::Max(name)
    | Aggregate::Average(name)) = aggregate
    else {
        return Some(Cell::UInt64(rows.len() as u64));
    };
    let at = model.columns.iter().position(|column| column.column.name == name).unwrap();
    let cells: Vec<_> = rows.iter().map(|row| &row.cells[at]).filter(|it| !it.is_null()).collect();
    let integer = |cell: &&Cell<'_>| match **cell {
        Cell::UInt64(integer) => i128::from(integer),
        _ => cell.as_i64().map_or(0, i128::from),
    };
    let integers: i128 = cells.iter().map(integer).sum();
    let floats: f64 = cells.iter().filter_map(|cell| cell.as_f64()).sum();
    match (aggregate, cells.first()) {
        (_, None) => Some(Cell::Null),
        (Aggregate::Min(_), _) => cells.into_iter().min_by(|a, b| compare(a, b)).cloned(),
        (Aggregate::Max(_), _) => cells.into_iter().max_by(|a, b| compare(a, b)).cloned(),
        _ if floats.is_nan() => None,
        (Aggregate::Average(_), _) => {
            Some(((integers as f64 + floats) / cells.len() as f64).into())
        }
        (_, Some(Cell::Float32(_) | Cell::Float64(_))) => Some(floats.into()),
        (_, Some(Cell::UInt64(_))) => u64::try_from(integers).ok().map(Cell::from),
        _ => i64::try_from(integers).ok().map(Cell::from),
    }
}
