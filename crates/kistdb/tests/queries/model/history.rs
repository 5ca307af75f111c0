//! The life of one table: transactions, maintenance, and the reads that are checked in between.

use std::path::PathBuf;

use fastrand::Rng;

use super::changes::Changer;
use super::facade::table::PageCursor;
use super::facade::{
    Database, Durability, Error, ErrorKind, Options, Result, Source, Table, TableHandle,
    Transaction, Value,
};
use super::groups::Grouping;
use super::pages::Walk;
use super::question::Question;
use super::table::Model;
use super::{Action, Reached, Step};

const TABLE: Table = Table::new("table");

pub(super) struct History<'a> {
    db: Database,
    /// What has been committed.
    model: Model,
    /// The walks that take one page after each step.
    walks: Vec<Walk>,
    reached: &'a mut Reached,
}

fn open(path: PathBuf) -> Database {
    Options::new().durability(Durability::EverySecond).sweeper(false).open(path).unwrap()
}

fn assert_sound(db: &Database) {
    let damage = db.check().unwrap().damage;
    assert!(damage.is_empty(), "{damage:#?}");
}

impl<'a> History<'a> {
    /// Creates the table of `model`, and tries to insert so many rows.
    pub(super) fn start(
        path: PathBuf,
        (mut model, rows): (Model, usize),
        random: &mut Rng,
        reached: &'a mut Reached,
    ) -> Self {
        let db = open(path);
        let tx = db.begin().unwrap();
        let table = &tx.create_table(TABLE, &model.schema()).unwrap();
        let mut changer = Changer { random, table, model: &mut model, reached };
        (0..rows).for_each(|_| changer.insert());
        tx.commit().unwrap();
        Self { db, model, walks: Vec::new(), reached }
    }

    pub(super) fn take(mut self, Step { action, seed }: Step) -> Self {
        let random = &mut Rng::with_seed(seed);
        match action {
            Action::Write => self.write(random),
            Action::Race => (0..8).for_each(|_| self.race(random)),
            Action::Compact => assert_eq!(self.db.compact().unwrap().busy_collections, 0),
            Action::Reopen | Action::MoveToBackup => {
                let mut path = self.db.path().to_owned();
                if action == Action::MoveToBackup {
                    path.set_file_name(seed.to_string());
                    self.db.backup(&path).unwrap();
                }
                assert_sound(&self.db);
                self.db.close().unwrap();
                self.db = open(path);
            }
        }
        let table = self.db.snapshot().open(TABLE).unwrap();
        ask(random, &self.model, &table, self.reached);
        self.walks.retain(|walk| walk.applies_to(&self.model));
        let earlier = self.walks.len();
        self.walks.retain_mut(|walk| walk.step(&self.model, &table));
        self.reached.note_if(self.walks.len() < earlier, "a walk through changes");
        for _ in self.walks.len()..8 {
            let mut walk = Walk::new(random, &self.model);
            if walk.step(&self.model, &table) {
                self.walks.push(walk);
            }
        }
        self
    }

    pub(super) fn finish(self) {
        assert_sound(&self.db);
    }

    fn write(&mut self, random: &mut Rng) {
        let tx = if random.bool() { self.db.begin() } else { self.db.begin_optimistic() }.unwrap();
        let mut model = self.model.clone();
        change(random, &tx, &mut model, self.reached);
        ask(random, &model, &tx.open(TABLE).unwrap(), self.reached);
        if random.u8(..4) > 0 {
            tx.commit().unwrap();
            self.model = model;
        } else {
            tx.rollback().unwrap();
        }
    }

    /// An optimistic transaction reads, and another commits a change. If that has changed the
    /// answer, the first must conflict.
    fn race(&mut self, random: &mut Rng) {
        let before = self.model.clone();
        let (question, reader) =
            (Question::new(random, &before), self.db.begin_optimistic().unwrap());
        let read = match random.u8(..4) {
            0 => Read::Count,
            1 => Read::Groups(Grouping::new(random, &before, &question)),
            2 => Read::Rows,
            _ => {
                let (table, query) =
                    (self.db.snapshot().open(TABLE).unwrap(), question.query(&before));
                Read::Page(
                    table.page(&query.limit(random.u64(..4)), &PageCursor::START).unwrap().cursor,
                )
            }
        };
        let answer = read.answer(&before, &question, &reader.open(TABLE).unwrap());
        reader.open(Value::<str>::new("written")).unwrap().set("").unwrap();

        let tx = self.db.begin().unwrap();
        let (table, model) = (&tx.open(TABLE).unwrap(), &mut self.model);
        let mut changer = Changer { random, table, model, reached: self.reached };
        if changer.random.u8(..20) == 0 {
            changer.change_schema();
        } else {
            (0..3).for_each(|_| changer.change_rows());
        }
        tx.commit().unwrap();

        let is_stale =
            answer != read.answer(&before, &question, &self.db.snapshot().open(TABLE).unwrap());
        if let Err(error) = reader.commit() {
            assert_eq!(error.kind(), ErrorKind::Conflict);
            self.reached.note_if(is_stale, "a conflict");
        } else {
            assert!(!is_stale, "{read:?}\n{:?}\n{:?}", question.query(&before), before.schema());
            self.reached.note("a race without a conflict");
        }
    }
}

#[derive(Debug)]
enum Read<'m> {
    Rows,
    Count,
    Page(PageCursor),
    Groups(Grouping<'m>),
}

impl Read<'_> {
    /// The result as text, in a form that does not depend on the plan.
    fn answer(
        &self,
        model: &Model,
        question: &Question,
        table: &TableHandle<impl Source>,
    ) -> Result<Vec<String>, ErrorKind> {
        let (query, conditions) = (question.query(model), question.unordered());
        let lines = match self {
            Self::Count => table.count(&query).map(|count| vec![count.to_string()]),
            Self::Page(cursor) => table.page(&query, cursor).map(|page| vec![format!("{page:?}")]),
            Self::Rows => table.query(&query.limit(u64::MAX)).and_then(sorted_lines),
            Self::Groups(grouping) => {
                let query = grouping.query(conditions.query(model));
                table
                    .aggregate_by(&query, &grouping.by, &grouping.aggregates)
                    .and_then(sorted_lines)
            }
        };
        lines.map_err(|error| error.kind())
    }
}

fn sorted_lines(rows: impl Iterator<Item = Result<impl std::fmt::Debug>>) -> Result<Vec<String>> {
    let mut lines = rows.map(|row| Ok(format!("{:?}", row?))).collect::<Result<Vec<_>>>()?;
    lines.sort();
    Ok(lines)
}

/// Makes some changes, of which some are in child transactions that commit or roll back.
fn change(random: &mut Rng, tx: &Transaction, model: &mut Model, reached: &mut Reached) {
    // One handle serves throughout, so it must notice each change to the schema.
    let table = &tx.open(TABLE).unwrap();
    for _ in 0..random.u8(1..40) {
        match random.u8(..80) {
            0 => {
                let (mut inner, commits) = (model.clone(), random.bool());
                let outcome = tx.nested(|tx| {
                    change(random, tx, &mut inner, reached);
                    if commits { Ok(()) } else { Err(Error::codec("undone")) }
                });
                assert_eq!(outcome.is_ok(), commits);
                if commits {
                    *model = inner;
                }
            }
            1..6 => Changer { random, table, model, reached }.change_schema(),
            _ => Changer { random, table, model, reached }.change_rows(),
        }
    }
    model.assert_equals(table);
}

/// Checks the whole table, and then some queries, aggregates and walks.
fn ask(random: &mut Rng, model: &Model, table: &TableHandle<impl Source>, reached: &mut Reached) {
    model.assert_equals(table);
    for round in 0..12 {
        let question = Question::new(random, model);
        reached.note_plan(&question.check(model, table));
        if round % 3 == 0 {
            Grouping::new(random, model, &question).check((model, &question), table, reached);
        }
    }
    for _ in 0..3 {
        let mut walk = Walk::new(random, model);
        while walk.step(model, table) {}
    }
    let indexed = model.indexes.iter().filter(|index| index.columns.len() == 1);
    for at in indexed.map(|index| model.position(index.columns[0])) {
        let like_first = model.rows.iter().filter(|row| row.cells[at] == model.rows[0].cells[at]);
        reached.note_if(like_first.count() > 200, "a long posting list");
    }
}
