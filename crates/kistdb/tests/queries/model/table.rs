//! What a table should hold: its schema, and its rows in a plain list.

use fastrand::Rng;

use super::cells::{Cells, Spread, TYPES, ascending, compare_by, value};
use super::facade::table::{Cell, Column, ColumnType, Index, Row, Schema};
use super::facade::{Source, TableHandle};

/// Identifies a column through renames, and through drops of other columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ColumnId(u64);

#[derive(Clone, Debug)]
pub(super) struct ModelColumn {
    pub(super) id: ColumnId,
    pub(super) column: Column,
    pub(super) spread: Spread,
}

impl ModelColumn {
    pub(super) fn new(random: &mut Rng, column_type: ColumnType, may_be_null: bool) -> Self {
        let mut column = Column::new(new_name(random), column_type);
        column.nullable = may_be_null && random.u8(..3) > 0;
        if random.u8(..4) == 0 {
            column = column.with_default(value(random, column_type, Spread::Few));
        }
        Self { id: ColumnId(random.u64(..)), column, spread: Spread::any(random) }
    }

    pub(super) fn cell(&self, random: &mut Rng) -> Cell<'static> {
        if self.column.nullable && random.u8(..5) == 0 {
            return Cell::Null;
        }
        value(random, self.column.column_type, self.spread)
    }
}

pub(super) fn new_name(random: &mut Rng) -> String {
    (0..6).map(|_| random.lowercase()).collect()
}

#[derive(Clone, Debug)]
pub(super) struct ModelIndex {
    pub(super) columns: Vec<ColumnId>,
    unique: bool,
    ordered: bool,
}

#[derive(Clone, Debug)]
pub(super) struct ModelRow {
    pub(super) number: i64,
    /// Identifies the row for as long as it keeps its key.
    pub(super) identity: u64,
    pub(super) cells: Cells,
}

#[derive(Clone, Debug)]
pub(super) struct Model {
    pub(super) columns: Vec<ModelColumn>,
    pub(super) key: Vec<ColumnId>,
    pub(super) indexes: Vec<ModelIndex>,
    /// In the order of insertion.
    pub(super) rows: Vec<ModelRow>,
    pub(super) next_number: i64,
}

impl Model {
    /// An empty table whose first column has `first_type`, and whose key is its first columns.
    pub(super) fn new(random: &mut Rng, first_type: ColumnType, key_columns: usize) -> Self {
        let mut columns = Vec::new();
        for at in 0..random.usize(3..7) {
            let column_type = if at == 0 { first_type } else { random.choice(TYPES).unwrap() };
            columns.push(ModelColumn::new(random, column_type, at >= key_columns));
        }
        let key = columns[..key_columns].iter().map(|column| column.id).collect();
        if key_columns > 0 && columns[key_columns - 1].spread == Spread::Few {
            columns[key_columns - 1].spread = Spread::Many;
        }
        if random.bool() {
            random.shuffle(&mut columns);
        }
        let mut model =
            Self { columns, key, indexes: Vec::new(), rows: Vec::new(), next_number: 1 };
        for _ in 0..random.u8(1..7) {
            let index = model.any_index(random);
            model.indexes.retain(|known| known.columns != index.columns);
            model.indexes.push(index);
        }
        model
    }

    pub(super) fn any_index(&self, random: &mut Rng) -> ModelIndex {
        let mut columns = self.shuffled_columns(random);
        columns.truncate(random.choice([1, 1, 1, 2, 2, 3, 4]).unwrap());
        let is_varied = columns.iter().any(|&id| self.column(id).spread != Spread::Few);
        let unique = random.u8(..if is_varied { 4 } else { 30 }) == 0;
        ModelIndex { columns, unique, ordered: random.bool() }
    }

    pub(super) fn shuffled_columns(&self, random: &mut Rng) -> Vec<ColumnId> {
        let mut columns: Vec<_> = self.columns.iter().map(|column| column.id).collect();
        random.shuffle(&mut columns);
        columns
    }

    pub(super) fn any_column(&self, random: &mut Rng) -> ColumnId {
        random.choice(&self.columns).unwrap().id
    }

    pub(super) fn any_cells(&self, random: &mut Rng) -> Cells {
        self.columns.iter().map(|column| column.cell(random)).collect()
    }

    pub(super) fn has(&self, id: ColumnId) -> bool {
        self.columns.iter().any(|column| column.id == id)
    }

    pub(super) fn position(&self, id: ColumnId) -> usize {
        self.columns.iter().position(|column| column.id == id).unwrap()
    }

    pub(super) fn column(&self, id: ColumnId) -> &ModelColumn {
        &self.columns[self.position(id)]
    }

    pub(super) fn name(&self, id: ColumnId) -> &str {
        &self.column(id).column.name
    }

    pub(super) fn index(&self, index: &ModelIndex) -> Index {
        let later = index.columns[1..].iter().map(|&id| self.name(id));
        let mut built = later.fold(Index::on(self.name(index.columns[0])), Index::and);
        (built.unique, built.ordered) = (index.unique, index.ordered);
        built
    }

    pub(super) fn schema(&self) -> Schema {
        let schema = Schema::new(self.columns.iter().map(|column| column.column.clone()))
            .with_key(self.key.iter().map(|&id| self.name(id)));
        self.indexes.iter().map(|index| self.index(index)).fold(schema, Schema::with_index)
    }

    pub(super) fn key_of(&self, row: &ModelRow) -> Cells {
        if self.key.is_empty() {
            return vec![row.number.into()];
        }
        self.key.iter().map(|&id| row.cells[self.position(id)].clone()).collect()
    }

    /// The position of the row that has the same primary key as `cells`.
    pub(super) fn with_key_of(&self, cells: &[Cell<'_>]) -> Option<usize> {
        let key: Vec<_> = self.key.iter().map(|&id| self.position(id)).collect();
        let is_same = |row: &ModelRow| key.iter().all(|&at| row.cells[at] == cells[at]);
        self.rows.iter().position(is_same).filter(|_| !key.is_empty())
    }

    /// The position of a row that was read from the table, which must have the model's cells.
    pub(super) fn locate(&self, row: &Row<'_>) -> usize {
        let at = match row.number() {
            Some(number) => self.rows.binary_search_by_key(&number, |row| row.number).ok(),
            None => self.with_key_of(row.cells()),
        };
        let at = at.unwrap_or_else(|| panic!("{row:?} should not exist"));
        assert_eq!(row.cells(), self.rows[at].cells);
        at
    }

    /// The positions of the columns of the key, and of each unique index.
    fn unique_columns(&self) -> impl Iterator<Item = Vec<usize>> {
        let indexes = self.indexes.iter().filter(|index| index.unique).map(|index| &index.columns);
        let all = indexes.chain([&self.key]).filter(|columns| !columns.is_empty());
        all.map(|columns| columns.iter().map(|&id| self.position(id)).collect())
    }

    /// Whether a row of `cells` can be added, or put in place of the row at `replaced`.
    pub(super) fn admits(&self, cells: &Cells, replaced: Option<usize>) -> bool {
        self.unique_columns().all(|columns| {
            let mut others = self.rows.iter().enumerate().filter(|&(at, _)| Some(at) != replaced);
            others.all(|(_, row)| !clash(&columns, &row.cells, cells))
        })
    }

    pub(super) fn has_duplicates(&self) -> bool {
        self.unique_columns().any(|columns| {
            let (mut rows, by) = (Vec::from_iter(&self.rows), ascending(columns.clone()));
            rows.sort_by(|one, other| compare_by(&by, &one.cells, &other.cells));
            rows.windows(2).any(|pair| clash(&columns, &pair[0].cells, &pair[1].cells))
        })
    }

    pub(super) fn assert_equals(&self, table: &TableHandle<impl Source>) {
        assert_eq!(table.schema().unwrap(), self.schema());
        let rows: Vec<_> = table.iter().unwrap().map(Result::unwrap).collect();
        assert_eq!([rows.len(), table.len().unwrap() as usize], [self.rows.len(); 2]);
        for (found, row) in rows.iter().zip(&self.rows) {
            let number = self.key.is_empty().then_some(row.number);
            assert_eq!((found.number(), found.cells()), (number, &row.cells[..]));
        }
    }
}

fn clash(columns: &[usize], one: &Cells, other: &Cells) -> bool {
    columns.iter().all(|&at| one[at] == other[at] && !one[at].is_null())
}
