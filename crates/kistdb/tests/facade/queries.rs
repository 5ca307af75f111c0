//! Every query, through each layout of index and through the key, equals a filtered scan.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use fastrand::Rng;
use kistdb::table::{Cell, Column, ColumnType, Comparison, Date, Index, Query, Schema, Timestamp};
use kistdb::{ErrorKind, Source, Table, TableHandle, Transaction};

use crate::support::{TestDb, all, assert_sound};

const TABLE: Table = Table::new("table");
const TYPES: [ColumnType; 11] = {
    use ColumnType::{
        Bool, Bytes, Date, Float32, Float64, Int8, Int16, Int32, Int64, Text, Timestamp,
    };
    [Bool, Int8, Int16, Int32, Int64, Float32, Float64, Date, Timestamp, Text, Bytes]
};

/// Its first cell is a serial number.
type Cells = Vec<Cell<'static>>;

/// Mostly one of a few values, among them the ends of the type.
fn cell(random: &mut Rng, column: &Column) -> Cell<'static> {
    macro_rules! number {
        ($type:ty, $any:expr $(, $more:expr)*) => {
            random.choice([<$type>::MIN, <$type>::MAX, $any, $any, $any $(, $more)*]).unwrap()
        };
    }
    let (few, any) = (random.i8(-2..=2), random.i64(..));
    let any = if random.bool() { any } else { few.into() };
    let mut string = |alphabet: [u8; 4]| {
        let start = if random.u8(..12) == 0 { vec![b'a'; 3000] } else { Vec::new() };
        [start, (0..random.u8(..4)).map(|_| random.choice(alphabet).unwrap()).collect()].concat()
    };
    let value = match column.column_type {
        ColumnType::Text => String::from_utf8(string(*b"\0ab\x7F")).unwrap().into(),
        ColumnType::Bytes => string([0, 1, 0xFE, 0xFF]).into(),
        ColumnType::Bool => (few > 0).into(),
        ColumnType::Int8 => number!(i8, any as i8).into(),
        ColumnType::Int16 => number!(i16, any as i16).into(),
        ColumnType::Int32 => number!(i32, any as i32).into(),
        ColumnType::Int64 => number!(i64, any).into(),
        ColumnType::Date => Date::from_days(number!(i32, any as i32)).into(),
        ColumnType::Timestamp => Timestamp::from_micros(number!(i64, any)).into(),
        ColumnType::Float32 => number!(f32, any as f32 / 2.0, -0.0, 1e-45, f32::INFINITY).into(),
        _ => number!(f64, any as f64 / 2.0, -0.0, 5e-324, f64::NEG_INFINITY).into(),
    };
    if column.nullable && random.u8(..6) == 0 { Cell::Null } else { value }
}

/// Nulls come first.
fn compare(one: &Cell<'_>, other: &Cell<'_>) -> Ordering {
    match (one, other) {
        (Cell::Null, _) | (_, Cell::Null) => other.is_null().cmp(&one.is_null()),
        (Cell::Bool(one), Cell::Bool(other)) => one.cmp(other),
        (Cell::Date(one), Cell::Date(other)) => one.cmp(other),
        (Cell::Timestamp(one), Cell::Timestamp(other)) => one.cmp(other),
        _ => (one.as_i64(), one.as_f64(), one.as_bytes())
            .partial_cmp(&(other.as_i64(), other.as_f64(), other.as_bytes()))
            .unwrap(),
    }
}

fn holds(cell: &Cell<'_>, comparison: Comparison, value: &Cell<'_>) -> bool {
    let order = compare(cell, value);
    match comparison {
        Comparison::Equal => order.is_eq(),
        _ if cell.is_null() => false,
        Comparison::NotEqual => order.is_ne(),
        Comparison::Less => order.is_lt(),
        Comparison::LessOrEqual => order.is_le(),
        Comparison::Greater => order.is_gt(),
        Comparison::GreaterOrEqual => order.is_ge(),
        _ => cell.as_bytes().unwrap().starts_with(value.as_bytes().unwrap()),
    }
}

/// Runs a random query, and returns the first line of its plan.
fn ask(random: &mut Rng, table: &TableHandle<impl Source>, rows: &[Cells]) -> String {
    use Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual, StartsWith};
    let schema = table.schema().unwrap();
    let columns = schema.columns();
    let (mut query, mut expected, mut column) = (Query::new(), Vec::from_iter(rows), 1);
    let like = random.choice(rows);
    for _ in 0..random.u8(..4) {
        column = random.choice([column, column + 1, random.clone().usize(1..6)]).unwrap();
        column = column.min(columns.len() - 1);
        let value = like.filter(|_| random.bool()).map(|row| row[column].clone());
        let value = value.unwrap_or_else(|| cell(random, &columns[column]));
        let all = [Equal, NotEqual, Equal, Less, LessOrEqual, Greater, GreaterOrEqual, StartsWith];
        let allowed = if value.is_null() { 2 } else { 7 + usize::from(value.as_bytes().is_some()) };
        let comparison = all[random.usize(..allowed)];
        expected.retain(|row| holds(&row[column], comparison, &value));
        query = query.filter(&columns[column].name, comparison, value);
    }
    let order = random.bool().then(|| random.usize(1..columns.len()));
    if let Some(column) = order {
        expected.sort_by(|one, other| compare(&one[column], &other[column]));
        query = query.order_by(&columns[column].name);
        if random.bool() {
            expected.reverse();
            query = query.order_by_descending(&columns[column].name);
        }
    }
    let mut count = expected.len();
    if random.u8(..3) == 0 {
        let limit = random.usize(..20);
        (query, count) = (query.limit(limit as u64), count.min(limit));
    }

    let (found, plan) = (all(table.query(&query)), table.explain(&query).unwrap().to_string());
    let serials = found.iter().map(|row| row.cells()[0].as_i64()).collect::<BTreeSet<_>>();
    let right = [found.len(), serials.len(), table.count(&query).unwrap() as usize] == [count; 3]
        && found.iter().all(|row| expected.iter().any(|wanted| *wanted == row.cells()))
        && order.is_none_or(|by| found.iter().zip(&expected).all(|(a, b)| a.cells()[by] == b[by]));
    assert!(right, "{} rows for {count}\n{query:?}\n{plan}\n{schema:?}", found.len());
    plan.split([',', '\n']).next().unwrap().split(" on ").next().unwrap().to_owned()
}

fn clash(schema: &Schema, one: &Cells, other: &Cells) -> bool {
    let same = |name: &String| {
        let at = schema.position(name).unwrap();
        one[at] == other[at] && !one[at].is_null()
    };
    (!schema.key().is_empty() && schema.key().iter().all(same))
        || schema.indexes().iter().any(|index| index.unique && same(&index.column))
}

fn index(random: &mut Rng, column: &Column) -> Index {
    let mut index = Index::on(&column.name);
    (index.ordered, index.unique) = (random.bool(), random.u8(..12) == 0);
    index
}

fn change(random: &mut Rng, table: &TableHandle<&Transaction>, rows: &mut Vec<Cells>) {
    let schema = table.schema().unwrap();
    let mut new = schema.columns().iter().map(|column| cell(random, column)).collect::<Cells>();
    new[0] = random.i64(..).into();
    let (at, column) = (random.usize(..rows.len().max(1)), random.choice(&schema.columns()[1..]));
    let key = rows.get(at).map(|row| {
        let found = all(table.query(&Query::new().eq("serial", &row[0]))).remove(0);
        let cells = schema.key().iter().map(|name| found.get(name).unwrap().clone().into_owned());
        cells.chain(found.number().map(Cell::from)).collect::<Cells>()
    });
    let accepted = |outcome: kistdb::Result<()>| {
        outcome.map_err(|error| assert_eq!(error.kind(), ErrorKind::Duplicate)).is_ok()
    };
    match (random.u16(..400), key) {
        (0, _) if new.len() < 7 => {
            let added = Column::new(format!("c{}", new.len()), random.choice(TYPES).unwrap());
            table.add_column(added.nullable()).unwrap();
            for row in rows {
                row.push(Cell::Null);
            }
        }
        (1..4, _) => {
            table.drop_index(&column.unwrap().name).unwrap();
            let (index, now) = (index(random, column.unwrap()), table.schema().unwrap());
            let then = now.with_index(index.clone());
            let fits =
                (0..rows.len()).all(|n| !rows[..n].iter().any(|o| clash(&then, &rows[n], o)));
            assert_eq!(accepted(table.create_index(index)), fits);
        }
        (4..70, Some(key)) => {
            assert_eq!(table.get(&key).unwrap().unwrap().cells(), rows.remove(at));
            assert!(table.remove(&key).unwrap() && table.get(&key).unwrap().is_none());
        }
        (70..140, Some(key)) => {
            let fits = (0..rows.len()).all(|n| n == at || !clash(&schema, &new, &rows[n]));
            assert_eq!(accepted(table.replace(&key, &new).map(|was| assert!(was))), fits);
            if fits {
                rows[at] = new;
            }
        }
        _ => {
            let fits = !rows.iter().any(|row| clash(&schema, &new, row));
            assert_eq!(accepted(table.insert(&new)), fits);
            rows.extend(fits.then_some(new));
        }
    }
}

#[test]
fn every_query_equals_a_filtered_scan() {
    let (mut db, mut plans) = (TestDb::new(), BTreeSet::new());
    // Each type leads a table without a key, and keys of one, two and three columns.
    for seed in 0..44 {
        let (mut random, in_key) = (Rng::with_seed(seed as u64), seed / 11);
        let mut columns = vec![Column::new("serial", ColumnType::Int64)];
        columns.extend((1..5).map(|at| {
            let picked = if at == 1 { seed % 11 } else { random.usize(..13).min(9 + seed % 2) };
            let column = Column::new(format!("c{at}"), TYPES[picked]);
            if at > in_key { column.nullable() } else { column }
        }));
        let key = columns[1..=in_key].iter().map(|column| &column.name);
        let mut schema = Schema::new(columns.clone()).with_key(key).with_index(Index::on("serial"));
        for column in &columns[1 + in_key..] {
            schema = schema.with_index(index(&mut random, column));
        }
        db.run(|tx| {
            tx.keyspace(crate::support::MAIN).clear().and(tx.create_table(TABLE, &schema).map(drop))
        });
        let mut committed = Vec::new();
        for round in 0..8 {
            let tx = if random.bool() { db.begin() } else { db.begin_optimistic() }.unwrap();
            let (table, mut rows) = (tx.open(TABLE).unwrap(), committed.clone());
            (0..120).for_each(|_| change(&mut random, &table, &mut rows));
            plans.extend((0..15).map(|_| ask(&mut random, &table, &rows)));
            drop(table);
            if random.u8(..4) > 0 {
                tx.commit().unwrap();
                committed = rows;
            } else {
                tx.rollback().unwrap();
            }
            if round == 6 {
                db.reopen();
            }
            let table = db.snapshot().open(TABLE).unwrap();
            assert!(all(table.iter()).iter().map(kistdb::table::Row::cells).eq(&committed));
            plans.extend((0..15).map(|_| ask(&mut random, &table, &committed)));
        }
        assert_sound(&db);
    }
    let layouts = ["8-bit", "16-bit", "32-bit", "64-bit", "hashed", "ordered"];
    let mut expected = BTreeSet::from(layouts.map(|layout| format!("search the {layout} index")));
    expected.extend(["scan every row", "search the primary key", "read nothing"].map(String::from));
    assert_eq!(plans, expected);
}
