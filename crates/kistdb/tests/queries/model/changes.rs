//! Random changes, each made to a table and to the model alike.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::Reached;
use super::cells::{Cells, Spread, TYPES, value};
use super::facade::table::Cell;
use super::facade::{Error, ErrorKind, Result, TableHandle, Transaction};
use super::question::Question;
use super::table::{Model, ModelColumn, ModelRow, new_name};

pub(super) struct Changer<'a> {
    pub(super) random: &'a mut Rng,
    pub(super) table: &'a TableHandle<&'a Transaction>,
    pub(super) model: &'a mut Model,
    pub(super) reached: &'a mut Reached,
}

/// Asserts that `outcome` is a failure of the kind `refusal`, or else a success, and returns its value.
#[track_caller]
fn expect<T>(outcome: Result<T>, refusal: Option<ErrorKind>) -> Option<T> {
    assert_eq!(outcome.as_ref().err().map(Error::kind), refusal, "{:?}", outcome.as_ref().err());
    outcome.ok()
}

fn duplicate_unless(is_admitted: bool) -> Option<ErrorKind> {
    (!is_admitted).then_some(ErrorKind::Duplicate)
}

impl Changer<'_> {
    pub(super) fn change_rows(&mut self) {
        let len = self.model.rows.len();
        match (self.random.u8(..60), self.random.choice(0..len)) {
            (0, _) => self.remove_all(),
            (1..12, Some(at)) => self.remove(at),
            (12..22, Some(at)) => self.replace(at),
            (22..36, Some(at)) => self.update(at),
            (36..42, _) if !self.model.key.is_empty() => self.upsert(),
            _ => self.insert(),
        }
    }

    pub(super) fn change_schema(&mut self) {
        match self.random.u8(..14) {
            0..4 => self.create_index(),
            4 => self.drop_index(),
            5..8 => self.add_column(),
            8 => self.rename_column(),
            9..12 => self.drop_column(),
            _ => self.convert_column(),
        }
        assert_eq!(self.table.schema().unwrap(), self.model.schema());
    }

    pub(super) fn insert(&mut self) {
        let mut cells = self.model.any_cells(self.random);
        let outcome = if self.random.u8(..4) > 0 {
            self.table.insert(&cells)
        } else {
            let mut fields = BTreeMap::new();
            for (ModelColumn { column, .. }, cell) in self.model.columns.iter().zip(&mut cells) {
                if (column.nullable || !column.default_value().is_null()) && self.random.bool() {
                    *cell = column.default_value().clone();
                } else {
                    fields.insert(&column.name, cell.clone());
                }
            }
            self.table.insert(&fields)
        };
        self.store(outcome, None, cells);
    }

    /// Checks the outcome of writing `cells` as a new row, or over the row at `replaced`.
    fn store(&mut self, outcome: Result<()>, replaced: Option<usize>, cells: Cells) {
        let model = &mut *self.model;
        if expect(outcome, duplicate_unless(model.admits(&cells, replaced))).is_none() {
            return self.reached.note("a refused row");
        }
        let identity = self.random.u64(..);
        let Some(at) = replaced else {
            model.rows.push(ModelRow { number: model.next_number, identity, cells });
            model.next_number += 1;
            return;
        };
        let key = model.key_of(&model.rows[at]);
        model.rows[at].cells = cells;
        if model.key_of(&model.rows[at]) != key {
            model.rows[at].identity = identity;
        }
    }

    fn upsert(&mut self) {
        let cells = self.model.any_cells(self.random);
        let replaced = self.model.with_key_of(&cells);
        let outcome =
            self.table.upsert(&cells).map(|is_new| assert_eq!(is_new, replaced.is_none()));
        self.store(outcome, replaced, cells);
    }

    fn replace(&mut self, at: usize) {
        let (key, cells) =
            (self.model.key_of(&self.model.rows[at]), self.model.any_cells(self.random));
        let outcome = self.table.replace(&key, &cells).map(|existed| assert!(existed));
        self.store(outcome, Some(at), cells);
    }

    fn update(&mut self, at: usize) {
        let (row, position) = (&self.model.rows[at], self.random.usize(..self.model.columns.len()));
        let (mut cells, column) = (row.cells.clone(), &self.model.columns[position]);
        cells[position] = column.cell(self.random);
        let change = (column.column.name.as_str(), &cells[position]);
        let outcome = self.table.update(&self.model.key_of(row), [change]);
        self.store(outcome.map(|existed| assert!(existed)), Some(at), cells);
    }

    fn remove(&mut self, at: usize) {
        let row = self.model.rows.remove(at);
        let key = self.model.key_of(&row);
        assert_eq!(self.table.get(&key).unwrap().unwrap().cells(), row.cells);
        assert!(self.table.remove(&key).unwrap() && self.table.get(&key).unwrap().is_none());
    }

    fn remove_all(&mut self) {
        let (mut question, model) = (Question::new(self.random, self.model), &*self.model);
        question.limit = None;
        let (gone, kept): (Vec<_>, _) =
            model.rows.iter().cloned().partition(|row| question.matches(model, row));
        // Tables that are emptied all the time would stay small.
        if gone.len() < 20 || self.random.u8(..6) == 0 {
            assert_eq!(self.table.remove_all(&question.query(model)).unwrap(), gone.len() as u64);
            self.model.rows = kept;
        }
    }

    fn create_index(&mut self) {
        let index = self.model.any_index(self.random);
        let outcome = self.table.create_index(self.model.index(&index));
        let exists = self.model.indexes.iter().any(|known| known.columns == index.columns);
        self.model.indexes.push(index);
        let refusal = exists.then_some(ErrorKind::InvalidInput);
        let refusal = refusal.or_else(|| duplicate_unless(!self.model.has_duplicates()));
        if expect(outcome, refusal).is_none() {
            self.model.indexes.pop();
            self.reached.note_if(!exists, "a refused index");
        }
    }

    fn drop_index(&mut self) {
        let Some(at) = self.random.choice(0..self.model.indexes.len()) else { return };
        let index = self.model.indexes.remove(at);
        let names: Vec<_> = index.columns.iter().map(|&id| self.model.name(id)).collect();
        assert!(
            self.table.drop_index_on(&names).unwrap() && !self.table.drop_index_on(&names).unwrap()
        );
    }

    fn add_column(&mut self) {
        let column_type = self.random.choice(TYPES).unwrap();
        let mut added = ModelColumn::new(self.random, column_type, true);
        if self.random.bool() {
            added.column = added.column.with_default(value(self.random, column_type, Spread::Few));
        }
        let default = added.column.default_value();
        let refusal =
            (!added.column.nullable && default.is_null()).then_some(ErrorKind::InvalidInput);
        if expect(self.table.add_column(added.column.clone()), refusal).is_some() {
            for row in &mut self.model.rows {
                row.cells.push(default.clone());
            }
            self.model.columns.push(added);
        }
    }

    fn rename_column(&mut self) {
        let at = self.random.usize(..self.model.columns.len());
        let old = std::mem::replace(&mut self.model.columns[at].column.name, new_name(self.random));
        self.table.rename_column(&old, &self.model.columns[at].column.name).unwrap();
    }

    fn drop_column(&mut self) {
        let (id, model) = (self.model.any_column(self.random), &mut *self.model);
        let must_stay = model.key.contains(&id) || model.columns.len() == 1;
        let outcome = self.table.drop_column(model.name(id));
        if expect(outcome, must_stay.then_some(ErrorKind::InvalidInput)).is_some() {
            let at = model.position(id);
            model.columns.remove(at);
            model.indexes.retain(|index| !index.columns.contains(&id));
            for row in &mut model.rows {
                row.cells.remove(at);
            }
        }
    }

    fn convert_column(&mut self) {
        let (old, random) = (&*self.model, &mut *self.random);
        let (id, column_type) = (old.any_column(random), random.choice(TYPES).unwrap());
        let (at, is_in_key) = (old.position(id), old.key.contains(&id));
        let mut converted = ModelColumn::new(random, column_type, !is_in_key);
        old.name(id).clone_into(&mut converted.column.name);
        if is_in_key {
            converted.spread = Spread::Many;
        }
        let mut new = old.clone();
        let indexed = new.indexes.iter_mut().flat_map(|index| &mut index.columns);
        for known in indexed.chain(&mut new.key).filter(|known| **known == id) {
            *known = converted.id;
        }
        for row in &mut new.rows {
            row.cells[at] = converted.cell(random);
        }
        new.columns[at] = converted.clone();
        let mut refusal = duplicate_unless(!new.has_duplicates());
        if refusal.is_none()
            && random.u8(..6) == 0
            && let Some(row) = random.choice(&mut new.rows)
        {
            (row.cells[at], refusal) = (Cell::Float64(f64::NAN), Some(ErrorKind::InvalidInput));
        }
        let outcome = self.table.convert_column(converted.column, |row| {
            Ok(new.rows[old.locate(row)].cells[at].clone())
        });
        if expect(outcome, refusal).is_none() {
            return self.reached.note("a refused conversion");
        }
        self.reached.note_if(is_in_key && new.rows.len() > 1, "a converted key");
        *self.model = new;
    }
}
