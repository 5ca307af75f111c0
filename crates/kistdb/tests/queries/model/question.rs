//! Random queries, most of which follow the columns of the key or of an index, and their answers.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::cells::{Cells, Spread, compare_by, holds, value};
use super::facade::table::{Cell, Comparison, Query};
use super::facade::{Source, TableHandle};
use super::table::{ColumnId, Model, ModelRow};

#[derive(Clone, Debug)]
enum Condition {
    Compare(ColumnId, Comparison, Cell<'static>),
    In(ColumnId, Cells),
    Any(Vec<Vec<Condition>>),
}

#[derive(Clone, Debug)]
pub(super) struct Question {
    conditions: Vec<Condition>,
    /// Each sort column, and whether it is descending.
    pub(super) order: Vec<(ColumnId, bool)>,
    pub(super) limit: Option<u64>,
}

/// Makes conditions that a certain row often meets, so that few answers are empty.
struct Asker<'a> {
    random: &'a mut Rng,
    model: &'a Model,
    like: Option<&'a ModelRow>,
}

impl Asker<'_> {
    /// The columns of the key or of an index, or seldom any columns.
    fn path(&mut self) -> Vec<ColumnId> {
        let indexes = self.model.indexes.iter().map(|index| &index.columns);
        let paths: Vec<_> = indexes.chain([&self.model.key]).filter(|it| !it.is_empty()).collect();
        let path = self.random.choice(paths).filter(|_| self.random.u8(..8) > 0);
        path.cloned().unwrap_or_else(|| self.model.shuffled_columns(self.random))
    }

    fn cell(&mut self, id: ColumnId) -> Cell<'static> {
        let column = self.model.column(id);
        let row = match self.random.u8(..16) {
            0 => return Cell::Null,
            1 => return value(self.random, column.column.column_type, Spread::Extreme),
            2 => None,
            3..8 => self.random.choice(&self.model.rows),
            _ => self.like,
        };
        row.map_or_else(
            || column.cell(self.random),
            |row| row.cells[self.model.position(id)].clone(),
        )
    }

    fn points(&mut self, id: ColumnId, is_long: bool) -> Condition {
        if !is_long && self.random.bool() {
            return Condition::Compare(id, Comparison::Equal, self.cell(id));
        }
        let len = self.random.choice([0, 1, 2, 2, 3, 3, 4, 4, 6, 6, 9, 20]).unwrap();
        let mut cells: Cells = (0..len).map(|_| self.cell(id)).collect();
        if is_long {
            let (column_type, len) =
                (self.model.column(id).column.column_type, self.random.u8(40..120));
            cells.extend((0..len).map(|_| value(self.random, column_type, Spread::Many)));
        }
        Condition::In(id, cells)
    }

    fn comparison(&mut self, id: ColumnId) -> Condition {
        use Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual, StartsWith};
        let all = [NotEqual, Equal, Less, LessOrEqual, Greater, GreaterOrEqual, StartsWith];
        let cell = self.cell(id);
        let allowed = if cell.is_null() { 2 } else { 6 + usize::from(cell.as_bytes().is_some()) };
        Condition::Compare(id, all[self.random.usize(..allowed)], cell)
    }

    /// Conditions on the first `points` columns of `path`, perhaps on the next one, and on others.
    fn conditions(&mut self, path: &[ColumnId], points: usize, depth: u8) -> Vec<Condition> {
        // Long lists multiply to more ranges than the planner is willing to make.
        let are_long = depth == 0 && self.random.u8(..12) == 0;
        let mut conditions: Vec<_> =
            path[..points].iter().map(|&id| self.points(id, are_long)).collect();
        if let Some(&next) = path.get(points) {
            let least = u8::from(depth > 0 && points == 0 && self.random.u8(..20) > 0);
            let count = self.random.choice([0, 0, 0, 1, 1, 2]).unwrap().max(least);
            conditions.extend((0..count).map(|_| self.comparison(next)));
        }
        while self.random.u8(..5) == 0 {
            let id = self.model.any_column(self.random);
            let is_points = self.random.bool();
            conditions.push(if is_points { self.points(id, false) } else { self.comparison(id) });
        }
        while depth < 3 && self.random.u8(..if conditions.is_empty() { 3 } else { 8 }) == 0 {
            let count = self.random.choice([0, 1, 2, 2, 2, 2, 3, 3, 3, 5]).unwrap();
            let alternatives = (0..count).map(|_| self.alternative(depth + 1)).collect();
            conditions.push(Condition::Any(alternatives));
        }
        self.random.shuffle(&mut conditions);
        conditions
    }

    fn alternative(&mut self, depth: u8) -> Vec<Condition> {
        if depth < 3 && self.random.u8(..10) == 0 {
            return vec![Condition::Any((0..2).map(|_| self.alternative(depth + 1)).collect())];
        }
        let path = self.path();
        let points = self.random.usize(..=path.len().min(3));
        self.conditions(&path, points, depth)
    }
}

impl Question {
    pub(super) fn new(random: &mut Rng, model: &Model) -> Self {
        let like = random.choice(&model.rows);
        let mut asker = Asker { random, model, like };
        let path = asker.path();
        let points =
            asker.random.usize(..=path.len().min(3)) * usize::from(asker.random.u8(..4) > 0);
        let conditions = asker.conditions(&path, points, 0);

        let start = if random.u8(..4) > 0 { points } else { random.usize(..=points) };
        let end = if random.bool() { path.len() } else { random.usize(start..=path.len()) };
        let mut columns = path[start..end].to_vec();
        while random.u8(..3) == 0 {
            let at =
                if random.u8(..3) > 0 { columns.len() } else { random.usize(..=columns.len()) };
            columns.insert(at, model.any_column(random));
        }
        let is_descending = random.bool();
        let order = columns.into_iter().map(|id| (id, is_descending ^ (random.u8(..6) == 0)));
        let order = order.collect();
        Self { conditions, order, limit: (random.u8(..3) == 0).then(|| random.u64(..20)) }
    }

    /// The same conditions, with no order and no limit.
    pub(super) fn unordered(&self) -> Self {
        Self { conditions: self.conditions.clone(), order: Vec::new(), limit: None }
    }

    /// Whether `model` still has every column that it names.
    pub(super) fn applies_to(&self, model: &Model) -> bool {
        are_known(model, &self.conditions) && self.order.iter().all(|&(id, _)| model.has(id))
    }

    pub(super) fn query<'a>(&'a self, model: &'a Model) -> Query<'a> {
        let order = self.order.iter().map(|&(id, is_descending)| (model.name(id), is_descending));
        sorted(filter(model, &self.conditions), order, self.limit)
    }

    /// The positions of the sort columns, and whether each is descending.
    pub(super) fn sort_positions(&self, model: &Model) -> Vec<(usize, bool)> {
        self.order.iter().map(|&(id, is_descending)| (model.position(id), is_descending)).collect()
    }

    pub(super) fn matches(&self, model: &Model, row: &ModelRow) -> bool {
        all_hold(model, &self.conditions, &row.cells)
    }

    pub(super) fn matching<'m>(&self, model: &'m Model) -> Vec<&'m ModelRow> {
        model.rows.iter().filter(|row| self.matches(model, row)).collect()
    }

    /// Asserts that `query` and `count` give the model's answer, and returns the plan.
    pub(super) fn check(&self, model: &Model, table: &TableHandle<impl Source>) -> String {
        let (query, by) = (self.query(model), self.sort_positions(model));
        let mut expected = self.matching(model);
        expected.sort_by(|one, other| compare_by(&by, &one.cells, &other.cells));
        expected.truncate(self.limit.map_or(usize::MAX, |limit| limit as usize));

        let plan = table.explain(&query).unwrap().to_string();
        let rows = table.query(&query).unwrap();
        let found: Vec<_> = rows.map(|row| &model.rows[model.locate(&row.unwrap())]).collect();
        let distinct = found.iter().map(|row| row.number).collect::<BTreeSet<_>>().len();
        let lengths = [found.len(), distinct, table.count(&query).unwrap() as usize];
        // The order among equal rows is unspecified, and so is which of them a limit keeps.
        let is_right = lengths == [expected.len(); 3]
            && found.iter().zip(&expected).all(|(found, expected)| {
                self.matches(model, found) && compare_by(&by, &found.cells, &expected.cells).is_eq()
            });
        let (len, schema) = (expected.len(), model.schema());
        assert!(is_right, "{lengths:?} rows for {len}\n{query:?}\n{plan}\n{schema:?}");
        plan
    }
}

/// Adds an order and a limit to `query`.
pub(super) fn sorted<'a>(
    mut query: Query<'a>,
    order: impl Iterator<Item = (&'a str, bool)>,
    limit: Option<u64>,
) -> Query<'a> {
    for (at, (name, is_descending)) in order.enumerate() {
        query = match (at, is_descending) {
            (0, false) => query.order_by(name),
            (0, true) => query.order_by_descending(name),
            (_, false) => query.then_by(name),
            (_, true) => query.then_by_descending(name),
        };
    }
    limit.into_iter().fold(query, Query::limit)
}

fn filter<'a>(model: &'a Model, conditions: &'a [Condition]) -> Query<'a> {
    conditions.iter().fold(Query::new(), |query, condition| match condition {
        Condition::Compare(id, comparison, cell) => {
            query.filter(model.name(*id), *comparison, cell)
        }
        Condition::In(id, cells) => query.is_in(model.name(*id), cells),
        Condition::Any(alternatives) => query.any(alternatives.iter().map(|it| filter(model, it))),
    })
}

fn all_hold(model: &Model, conditions: &[Condition], row: &Cells) -> bool {
    conditions.iter().all(|condition| match condition {
        Condition::Compare(id, comparison, cell) => {
            holds(&row[model.position(*id)], *comparison, cell)
        }
        Condition::In(id, cells) => cells.contains(&row[model.position(*id)]),
        Condition::Any(alternatives) => alternatives.iter().any(|it| all_hold(model, it, row)),
    })
}

fn are_known(model: &Model, conditions: &[Condition]) -> bool {
    conditions.iter().all(|condition| match condition {
        Condition::Compare(id, ..) | Condition::In(id, _) => model.has(*id),
        Condition::Any(alternatives) => alternatives.iter().all(|it| are_known(model, it)),
    })
}
