//! Plans, serde rows, long posting lists, and what a table refuses.

use std::collections::BTreeMap;

use kistdb::table::{Cell, Column, ColumnType, Date, Index, Query, Schema};
use kistdb::{ErrorKind, Kind, Table};
use serde::{Deserialize, Serialize};

use crate::model::contents;
use crate::space::fill;
use crate::support::{TestDb, all, fails};

const TABLE: Table = Table::new("table");

#[test]
fn the_most_selective_index_is_used() {
    let db = TestDb::new();
    db.run(|tx| fill(tx, Kind::Table, "table", 0..5000));
    let table = db.snapshot().open(TABLE).unwrap();
    let group = || Query::new().eq("group", 3);
    for (query, index, rows) in [
        (group(), Some("group"), 500),
        (group().lt("tag", 400), Some("tag"), 40),
        (group().lt("tag", 600), Some("group"), 60),
        (group().starts_with("name", "daa66d2b"), Some("name"), 1),
        (group().ge("name", "0"), Some("group"), 500),
        (group().eq("tag", Cell::Null), Some("tag"), 0),
        (group().order_by("tag"), Some("group"), 500),
        (group().order_by("tag").limit(2), Some("tag"), 2),
        (Query::new().ne("group", 3), None, 4500),
    ] {
        assert_eq!(table.explain(&query).unwrap().index(), index, "{query:?}");
        assert_eq!(all(table.query(&query)).len(), rows, "{query:?}");
    }
    let plan = table.explain(&group().lt("tag", 9).order_by("name").limit(99)).unwrap();
    let steps = "search the 64-bit index on \"tag\"\nfilter on \"group\"\nsort by \"name\"";
    assert_eq!(plan.to_string(), format!("{steps}\nstop after 99 rows"));
}

#[test]
fn a_long_posting_list_takes_rows_in_any_order_and_gives_them_all_back() {
    let db = TestDb::new();
    let schema = Schema::new([Column::new("flag", ColumnType::Bool).nullable()]);
    db.run(|tx| {
        let table = tx.create_table(TABLE, &schema.with_index(Index::on("flag")))?;
        let (mut random, mut flags) = (fastrand::Rng::with_seed(1), vec![None; 5000]);
        (1..=5000).for_each(|number| assert_eq!(table.append(&[()]).unwrap(), number));
        let mut order = (0..5000).collect::<Vec<_>>();
        for flag in [Some(true), Some(false), None] {
            random.shuffle(&mut order);
            for (done, &row) in order.iter().enumerate() {
                assert!(table.update([row as i64 + 1], [("flag", flag)])?);
                flags[row] = flag;
                if done % 1000 == 1 || done > 4996 {
                    let sorted = all(table.query(&Query::new().order_by("flag")));
                    let mut expected =
                        flags.iter().copied().zip((1..).map(Some)).collect::<Vec<_>>();
                    expected.sort_unstable();
                    let found =
                        sorted.iter().map(|row| (row.to::<[_; 1]>().unwrap()[0], row.number()));
                    assert!(found.eq(expected));
                }
            }
        }
        assert_eq!(table.remove_all(&Query::new())?, 5000);
        assert_eq!(table.append(&[true])?, 5001);
        Ok(())
    });
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Plan {
    Free,
    Paid,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Customer {
    plan: Plan,
    id: u64,
    since: Date,
    photo: Vec<u8>,
    email: Option<String>,
}

fn customers() -> (TestDb, Customer) {
    let schema = Schema::new([
        Column::new("id", ColumnType::Int32),
        Column::new("email", ColumnType::Text).nullable(),
        Column::new("plan", ColumnType::Text),
        Column::new("since", ColumnType::Date),
        Column::new("photo", ColumnType::Bytes),
    ]);
    let schema = schema.with_key(["id"]).with_index(Index::on("email").unique());
    let (since, email) = (Date::from_days(19_782), Some("a@example.com".into()));
    let (db, first) =
        (TestDb::new(), Customer { plan: Plan::Paid, id: 1, since, photo: vec![0, 255], email });
    db.run(|tx| tx.create_table(TABLE, &schema)?.insert(&first));
    (db, first)
}

#[test]
fn structs_and_maps_are_matched_by_field_name_and_outlast_a_new_column() {
    #[derive(Debug, PartialEq, Deserialize)]
    struct Brief<'a> {
        score: Option<f32>,
        plan: &'a str,
    }
    let (db, first) = customers();
    let second = Customer { id: 2, plan: Plan::Free, email: None, ..first.clone() };
    db.run(|tx| {
        let table = tx.open(TABLE)?;
        table.add_column(Column::new("score", ColumnType::Float32).nullable())?;
        table.insert(&second)?;
        let cells = [("id", Cell::from(3)), ("plan", "Free".into()), ("since", 0.into())];
        let more = [("photo", "".into()), ("score", 0.5.into())];
        table.insert(&cells.into_iter().chain(more).collect::<BTreeMap<_, _>>())
    });
    let table = db.snapshot().open(TABLE).unwrap();
    let rows = all(table.iter());
    assert_eq!([0, 1].map(|at| rows[at].to::<Customer>().unwrap()), [first, second]);
    assert_eq!(rows[0].to::<Brief>().unwrap(), Brief { score: None, plan: "Paid" });
    assert_eq!(rows[2].to::<Brief>().unwrap(), Brief { score: Some(0.5), plan: "Free" });
    assert_eq!(rows[0].get("since").unwrap().to_string(), "2024-02-29");
    fails(rows[0].to::<BTreeMap<String, i32>>(), ErrorKind::Codec, &["\"email\""]);
}

#[test]
fn a_refused_row_names_its_column_and_value_and_changes_nothing() {
    let (db, first) = customers();
    let second = Customer { id: 2, email: None, ..first.clone() };
    db.run(|tx| tx.open(TABLE)?.insert(&second));
    let commits = db.stats().commits;
    let (invalid, duplicate) = (ErrorKind::InvalidInput, ErrorKind::Duplicate);
    db.run(|tx| {
        let table = tx.open(TABLE)?;
        let with_id = |id| table.insert(&Customer { id, ..first.clone() });
        fails(with_id(2), duplicate, &["key", "\"id\" is 2"]);
        fails(with_id(3), duplicate, &["unique", "\"email\"", "a@example.com"]);
        fails(with_id(1 << 40), invalid, &["\"id\"", "int32", "1099511627776"]);
        fails(table.upsert(&Customer { id: 2, ..first.clone() }), duplicate, &["\"email\""]);
        fails(table.update([2], [("id", 1)]), duplicate, &["\"id\" is 1"]);
        fails(table.update([2], [("plan", Cell::Null)]), invalid, &["\"plan\"", "null"]);
        fails(table.update([2], [("since", "today")]), invalid, &["\"since\"", "today"]);
        fails(table.insert(&(3, (), "Free", 0, "", "extra")), invalid, &["6 cells", "5 columns"]);
        fails(table.insert(&BTreeMap::from([("id", 3)])), invalid, &["\"plan\""]);
        fails(table.insert(&3), invalid, &["a row is"]);
        fails(table.get([1, 2]), invalid, &["2 cells"]);
        fails(table.append(&second), invalid, &["primary key"]);
        fails(table.query(&Query::new().eq("id", "one")), invalid, &["\"id\"", "one"]);
        fails(table.query(&Query::new().starts_with("id", 1)), invalid, &["prefix"]);

        let listed = ["\"age\"", "\"id\", \"email\", \"plan\""];
        fails(table.insert(&BTreeMap::from([("age", 3)])), ErrorKind::NotFound, &listed);
        fails(table.count(&Query::new().order_by("age")), ErrorKind::NotFound, &listed);
        fails(table.create_index(Index::on("age")), ErrorKind::NotFound, &listed);
        fails(tx.open(Table::new("tabel")), ErrorKind::NotFound, &["\"tabel\"", "\"table\""]);

        fails(table.create_index(Index::on("plan").unique()), duplicate, &["\"plan\"", "Paid"]);
        fails(table.add_column(Column::new("age", ColumnType::Int8)), invalid, &["nullable"]);
        fails(tx.create_table(TABLE, &table.schema()?), duplicate, &["\"table\""]);
        Ok(())
    });
    assert_eq!(db.stats().commits, commits);
}

#[test]
fn a_column_changes_its_type_only_while_it_has_no_values() {
    let (db, first) = customers();
    let score = |column_type| Column::new("score", column_type).nullable();
    db.run(|tx| {
        tx.open(TABLE)?.add_column(score(ColumnType::Text))?;
        tx.open(TABLE)?.create_index(Index::on("score"))?;
        tx.open(TABLE)?.insert(&Customer { id: 2, email: None, ..first.clone() })
    });
    let late = db.begin_optimistic().unwrap();
    late.open(TABLE).unwrap().insert(&(3, (), "Free", 0, "", "high")).unwrap();
    db.run(|tx| {
        let (table, invalid) = (tx.open(TABLE)?, ErrorKind::InvalidInput);
        fails(
            table.redefine_column(Column::new("score", ColumnType::Int8)),
            invalid,
            &["nullable"],
        );
        table.redefine_column(score(ColumnType::Int8))?;
        table.update([2], [("score", 7)])?;
        fails(table.redefine_column(score(ColumnType::Text)), invalid, &["holds values"]);
        Ok(())
    });
    fails(late.commit(), ErrorKind::Conflict, &[]);
    let table = db.snapshot().open(TABLE).unwrap();
    assert_eq!(table.count(&Query::new().gt("score", 5)).unwrap(), 1);
    assert_eq!(table.count(&Query::new().eq("score", Cell::Null)).unwrap(), 1);
    crate::support::assert_sound(&db);
}

#[test]
fn a_schema_that_breaks_a_rule_and_nan_are_refused() {
    let (db, column) = (TestDb::new(), |name: &str| Column::new(name, ColumnType::Float64));
    let wide = |count: u32| Schema::new((0..count).map(|at| column(&at.to_string())));
    let tx = db.begin().unwrap();
    for (schema, kind, word) in [
        (wide(0), ErrorKind::InvalidInput, "needs a column"),
        (wide(4097), ErrorKind::TooLarge, "4096"),
        (wide(1).with_key(["1"]), ErrorKind::NotFound, "\"1\""),
        (Schema::new([column("a"), column("a")]), ErrorKind::InvalidInput, "twice"),
        (
            Schema::new([column("a").nullable()]).with_key(["a"]),
            ErrorKind::InvalidInput,
            "nullable",
        ),
    ] {
        fails(tx.create_table(TABLE, &schema), kind, &[word]);
    }
    assert!(contents(&tx.snapshot().unwrap()).is_empty());

    let widest =
        (0..64).fold(wide(4096), |schema, at| schema.with_index(Index::on(at.to_string())));
    let table = tx.create_table(TABLE, &widest.with_key((0..16).map(|at| at.to_string()))).unwrap();
    fails(table.insert(&vec![f64::NAN; 4096]), ErrorKind::InvalidInput, &["\"0\"", "NaN"]);
    table.insert(&vec![1.5; 4096]).unwrap();
    fails(table.count(&Query::new().lt("63", f64::NAN)), ErrorKind::InvalidInput, &["NaN"]);
    assert_eq!(table.count(&Query::new().lt("63", 2)).unwrap(), 1);
    drop(table);
    tx.commit().unwrap();
}
