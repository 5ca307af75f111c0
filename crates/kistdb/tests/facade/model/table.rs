//! A table of three columns, whose key is the first of them or the row number.

use std::collections::{BTreeMap, BTreeSet};

use kistdb::table::{Cell, Column, ColumnType, Index, Query, RowIter, Schema};
use kistdb::{ErrorKind, Kind, Result, Source, Table, TableHandle, Transaction};

use super::{Args, Data, Model, Outcome, Verbs, verbs};
use crate::support::all;

/// A name, a tag that may have a unique index, and a group that may have a plain one.
type Fields = (String, Option<i64>, i64);

#[derive(Clone, Debug)]
pub(crate) struct Rows {
    keyed: bool,
    indexed: BTreeSet<String>,
    stored: BTreeMap<i64, Fields>,
    last_number: i64,
}

/// The last number cannot be read, and the numbers of a table with a key only give an order.
impl PartialEq for Rows {
    fn eq(&self, other: &Self) -> bool {
        (self.keyed, &self.indexed) == (other.keyed, &other.indexed)
            && self.stored.values().eq(other.stored.values())
            && (self.keyed || self.stored.keys().eq(other.stored.keys()))
    }
}

pub(super) const TABLE: Verbs = verbs! { |tx, it, a|
    8: tx.create_table(a.table(), &schema(a)).map(drop)? => create(it, a)?;
    30: a.open(tx)?.insert(&a.fields())? => with(it, a, |it| it.insert(a).map(drop))?;
    4: a.open(tx)?.append(&a.fields())? => {
        with(it, a, |it| if it.keyed { Err(ErrorKind::InvalidInput) } else { it.insert(a) })?
    };
    8: a.open(tx)?.upsert(&a.fields())? => with(it, a, |it| match it.find(a) {
        _ if !it.keyed => Err(ErrorKind::InvalidInput),
        Some(number) => it.put(number, a.fields()).map(|()| false),
        None => it.insert(a).map(|_| true),
    })?;
    6: a.open(tx)?.update(a.row_key(tx)?, [("name", &a.other_key)])? => with(it, a, |it| {
        let Some(number) = it.find(a) else { return Ok(false) };
        let (_, tag, group) = it.stored[&number];
        it.put(number, (a.other_key.clone(), tag, group)).map(|()| true)
    })?;
    6: a.open(tx)?.replace(a.row_key(tx)?, &a.fields())? => with(it, a, |it| {
        it.find(a).map_or(Ok(false), |number| it.put(number, a.fields()).map(|()| true))
    })?;
    8: a.open(tx)?.remove(a.row_key(tx)?)? => {
        with(it, a, |it| Ok(it.find(a).and_then(|number| it.stored.remove(&number)).is_some()))?
    };
    6: a.open(tx)?.get(a.row_key(tx)?)?.map(|row| row.to::<Fields>()).transpose()? => {
        with(it, a, |it| Ok(it.find(a).map(|number| it.stored[&number].clone())))?
    };
    2: a.open(tx)?.len()? => with(it, a, |it| Ok(it.stored.len()))?;
    6: found(a.open(tx)?.query(&Query::new().eq("group", a.count as i64)))? => {
        with(it, a, |it| Ok(it.select(|row| row.2 == a.count as i64)))?
    };
    3: found(a.open(tx)?.query(&Query::new().ge("name", &a.key).le("name", &a.other_key)))? => {
        with(it, a, |it| Ok(it.select(|row| (&a.key..=&a.other_key).contains(&&row.0))))?
    };
    3: a.open(tx)?.count(&Query::new().gt("tag", a.at as i64))? => {
        with(it, a, |it| Ok(it.select(|row| row.1 > Some(a.at as i64)).len()))?
    };
    2: a.open(tx)?.remove_all(&Query::new().eq("tag", a.at as i64))? => with(it, a, |it| {
        Ok(it.stored.extract_if(.., |_, row| row.1 == Some(a.at as i64)).count())
    })?;
    4: a.open(tx)?.create_index(a.index())? => with(it, a, |it| it.create_index(a.index().column))?;
    3: a.open(tx)?.drop_index(&a.index().column)? => {
        with(it, a, |it| Ok(it.indexed.remove(&a.index().column)))?
    };
};

fn schema(args: &Args) -> Schema {
    let schema = Schema::new([
        Column::new("name", ColumnType::Text),
        Column::new("tag", ColumnType::Int64).nullable(),
        Column::new("group", ColumnType::Int8),
    ]);
    schema.with_key((args.count < 2).then_some("name")).with_index(args.index())
}

fn create(model: &mut Model, args: &Args) -> Result<(), ErrorKind> {
    if model.names.contains_key(&args.place()) {
        return Err(ErrorKind::Duplicate);
    }
    let (keyed, indexed) = (args.count < 2, [args.index().column].into());
    let created = model.with(args, Kind::Table, |data| {
        *data = Data::Table(Some(Rows { keyed, indexed, stored: BTreeMap::new(), last_number: 0 }));
        Outcome::Ok(String::new())
    });
    created.map(drop)
}

fn with<T>(
    model: &mut Model,
    args: &Args,
    work: impl FnOnce(&mut Rows) -> Result<T, ErrorKind>,
) -> Result<T, ErrorKind> {
    match &mut model.names.get_mut(&args.place()).ok_or(ErrorKind::NotFound)?.data {
        Data::Table(Some(rows)) => work(rows),
        _ => Err(ErrorKind::WrongType),
    }
}

fn found(rows: Result<RowIter<'_>>) -> Result<Vec<(Option<i64>, Fields)>> {
    let rows = rows?.map(|row| row.and_then(|row| Ok((row.number(), row.to()?))));
    rows.collect::<Result<BTreeSet<_>>>().map(Vec::from_iter)
}

impl Args {
    fn table(&self) -> Table<'_> {
        Table::new(&self.name).in_keyspace(self.keyspace)
    }

    fn open<'t>(&self, tx: &'t Transaction) -> Result<TableHandle<&'t Transaction>> {
        tx.open(self.table())
    }

    fn fields(&self) -> Fields {
        (self.key.clone(), self.flag.then_some(self.at as i64), self.count as i64)
    }

    fn row_key(&self, tx: &Transaction) -> Result<[Cell<'_>; 1]> {
        let numbered = self.open(tx)?.schema()?.key().is_empty();
        Ok([if numbered { (self.at as i64).into() } else { (&self.key).into() }])
    }

    fn index(&self) -> Index {
        if self.flag { Index::on("tag").unique() } else { Index::on("group") }
    }
}

impl Rows {
    pub(super) fn read(table: &TableHandle<impl Source>) -> Result<Self> {
        let schema = table.schema()?;
        let rows = all(table.iter()).into_iter().zip(1..);
        Ok(Self {
            keyed: !schema.key().is_empty(),
            indexed: schema.indexes().iter().map(|index| index.column.clone()).collect(),
            stored: rows.map(|(row, n)| (row.number().unwrap_or(n), row.to().unwrap())).collect(),
            last_number: 0,
        })
    }

    fn find(&self, args: &Args) -> Option<i64> {
        let is_it = |&(&number, row): &(&i64, &Fields)| {
            if self.keyed { row.0 == args.key } else { number == args.at as i64 }
        };
        self.stored.iter().find(is_it).map(|(&number, _)| number)
    }

    fn select(&self, wanted: impl Fn(&Fields) -> bool) -> Vec<(Option<i64>, Fields)> {
        let rows = self.stored.iter().filter(|(_, row)| wanted(row));
        let rows = rows.map(|(&number, row)| ((!self.keyed).then_some(number), row.clone()));
        Vec::from_iter(rows.collect::<BTreeSet<_>>())
    }

    fn insert(&mut self, args: &Args) -> Result<i64, ErrorKind> {
        self.put(self.last_number + 1, args.fields())?;
        self.last_number += 1;
        Ok(self.last_number)
    }

    fn put(&mut self, number: i64, new: Fields) -> Result<(), ErrorKind> {
        let unique = self.indexed.contains("tag") && new.1.is_some();
        let clashes = |row: &Fields| (self.keyed && row.0 == new.0) || (unique && row.1 == new.1);
        if self.stored.iter().any(|(&other, row)| other != number && clashes(row)) {
            return Err(ErrorKind::Duplicate);
        }
        self.stored.insert(number, new);
        Ok(())
    }

    fn create_index(&mut self, column: String) -> Result<(), ErrorKind> {
        let mut tags = BTreeSet::new();
        if column == "tag" && !self.stored.values().filter_map(|row| row.1).all(|t| tags.insert(t))
        {
            return Err(ErrorKind::Duplicate);
        }
        self.indexed.insert(column).then_some(()).ok_or(ErrorKind::InvalidInput)
    }
}
