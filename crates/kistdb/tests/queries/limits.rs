//! What the model does not reach: queries that are refused, forged cursors, and sums that round.

use kistdb::table::{Aggregate, Cell, Column, ColumnType, Index, PageCursor, Query, Schema};
use kistdb::{ErrorKind, Result};

use crate::support::{SALES, fails, sales, with_table, write};

#[test]
fn alternatives_nest_32_deep_and_have_no_order_or_limit() {
    let (_folder, db) = sales(20);
    let sales = db.snapshot().open(SALES).unwrap();
    let nested =
        |depth| (0..depth).fold(Query::new().eq("day", 1), |inner, _| Query::new().any([inner]));
    assert_eq!(sales.count(&nested(32)).unwrap(), 2);
    fails(sales.count(&nested(33)), ErrorKind::TooLarge, "32");
    for inner in [Query::new().limit(1), Query::new().order_by("day")] {
        fails(sales.count(&Query::new().any([inner])), ErrorKind::InvalidInput, "alternative");
    }
    fails(sales.count(&Query::new().is_in("day", ["x"])), ErrorKind::InvalidInput, "day");
    fails(sales.count(&Query::new().is_in("week", [0; 0])), ErrorKind::NotFound, "week");
}

#[test]
fn a_second_order_by_replaces_the_whole_order() {
    let (_folder, db) = sales(20);
    let sales = db.snapshot().open(SALES).unwrap();
    let query = Query::new().order_by("shop").then_by("day").order_by_descending("clerk");
    let first = sales.query(&query).unwrap().next().unwrap().unwrap();
    assert_eq!(first.value::<i32>("id").unwrap(), 19);
}

#[test]
fn a_cursor_is_refused_in_another_order_and_after_a_conversion() {
    let (_folder, db) = sales(20);
    let by_day = Query::new().order_by("day").limit(3);
    let cursor = write(&db, |sales| Ok(sales.page(&by_day, &PageCursor::START)?.cursor));
    let resume =
        |query: &Query<'_>| db.snapshot().open(SALES)?.page(query, &cursor).map(|it| it.rows.len());
    for other in [
        Query::new(),
        Query::new().order_by("shop"),
        Query::new().order_by_descending("day"),
        Query::new().order_by("day").then_by("shop"),
    ] {
        fails(resume(&other), ErrorKind::InvalidInput, "cursor");
    }
    assert_eq!(resume(&by_day.clone().limit(0)).unwrap(), 0);
    assert_eq!(resume(&Query::new().order_by("day")).unwrap(), 17);

    let day = Column::new("day", ColumnType::Int32).with_default(1);
    write(&db, |sales| sales.convert_column(day.clone(), |_| Ok(1)));
    fails(resume(&by_day), ErrorKind::InvalidInput, "converted");
    write(&db, |sales| sales.drop_column("day").and(sales.add_column(day)));
    fails(resume(&by_day), ErrorKind::InvalidInput, "cursor");
}

#[test]
fn a_forged_cursor_is_refused_or_gives_the_end_of_the_result() {
    let columns = [
        Column::new("text", ColumnType::Text).nullable(),
        Column::new("float", ColumnType::Float32),
        Column::new("flag", ColumnType::Bool),
    ];
    let indexes = [Index::on("text").and("float"), Index::on("float"), Index::on("text")];
    let (_folder, db) =
        with_table(&indexes.into_iter().fold(Schema::new(columns), Schema::with_index));
    let texts = [None, Some(""), Some("a\0"), Some("b")];
    write(&db, |table| (0..24).try_for_each(|n| table.insert(&(texts[n % 4], n as i8 % 3, n > 9))));
    let table = db.snapshot().open(SALES).unwrap();
    let read = |query: &Query<'_>, text: &str| -> Result<Vec<_>> {
        Ok(table.page(query, &text.parse()?)?.rows.iter().map(|row| row.number()).collect())
    };
    for query in [
        Query::new(),
        Query::new().order_by_descending("float"),
        Query::new().order_by("text").then_by("float"),
        Query::new().is_in("text", texts).order_by_descending("text").then_by("flag"),
        Query::new().is_in("text", texts).order_by("float"),
    ] {
        let all = read(&query, "").unwrap();
        let genuine =
            table.page(&query.clone().limit(14), &PageCursor::START).unwrap().cursor.to_string();
        assert_eq!(read(&query, &genuine).unwrap(), all[14..]);
        for at in (0..genuine.len()).step_by(2) {
            let (start, end) = (&genuine[..at], &genuine[at + 2..]);
            let changed = (0..=255).map(|byte: u8| format!("{start}{byte:02x}{end}"));
            for text in changed.chain([start.to_owned(), format!("{start}ffffffffff{end}")]) {
                match read(&query, &text) {
                    Ok(rows) => assert!(all.ends_with(&rows), "{text} in {query:?}"),
                    Err(error) => assert_eq!(error.kind(), ErrorKind::InvalidInput, "{text}"),
                }
            }
        }
    }
    for text in ["0", "+1", "zz", "é", " 00"] {
        fails(text.parse::<PageCursor>(), ErrorKind::InvalidInput, "cursor");
    }
}

#[test]
fn aggregates_that_make_no_sense_are_refused() {
    let (_folder, db) = with_table(&Schema::new([Column::new("day", ColumnType::Date)]));
    let (table, all) = (db.snapshot().open(SALES).unwrap(), Query::new());
    for aggregate in [Aggregate::Sum("day"), Aggregate::Average("day")] {
        fails(table.aggregate(&all, &[aggregate]), ErrorKind::InvalidInput, "needs numbers");
    }
    fails(table.aggregate(&all, &[]), ErrorKind::InvalidInput, "nothing");
    fails(table.aggregate(&all, &[Aggregate::Min("week")]), ErrorKind::NotFound, "week");
    for query in [Query::new().limit(1), Query::new().order_by("day")] {
        fails(table.aggregate(&query, &[Aggregate::Count]), ErrorKind::InvalidInput, "limit");
    }
    let unknown = Query::new().order_by("count(*)");
    fails(table.aggregate_by(&unknown, &["day"], &[]).map(drop), ErrorKind::NotFound, "count(*)");
}

fn aggregate_of(
    column_type: ColumnType,
    aggregate: Aggregate<'_>,
    cells: &[Cell<'_>],
) -> Result<Cell<'static>> {
    let (_folder, db) = with_table(&Schema::new([Column::new("n", column_type)]));
    write(&db, |table| cells.iter().try_for_each(|cell| table.insert(&(cell,))));
    Ok(db.snapshot().open(SALES)?.aggregate(&Query::new(), &[aggregate])?.into_cells().remove(0))
}

#[test]
fn a_sum_of_integers_may_overflow_on_the_way() {
    let sum = |numbers: [i64; 3]| {
        aggregate_of(ColumnType::Int64, Aggregate::Sum("n"), &numbers.map(Cell::from))
    };
    assert_eq!(sum([i64::MAX, 1, -1]).unwrap(), i64::MAX.into());
    fails(sum([i64::MAX, 1, 0]), ErrorKind::InvalidInput, "9223372036854775808");
}

#[test]
fn a_sum_of_floats_makes_up_for_rounding() {
    let sum = |numbers: [f64; 3]| {
        aggregate_of(ColumnType::Float64, Aggregate::Sum("n"), &numbers.map(Cell::from))
    };
    assert_eq!(sum([1e100, 1.0, -1e100]).unwrap(), 1.0.into());
    assert_eq!(sum([1.0, f64::INFINITY, 1.0]).unwrap(), f64::INFINITY.into());
    fails(sum([f64::NEG_INFINITY, 1.0, f64::INFINITY]), ErrorKind::InvalidInput, "infinities");
}

#[test]
fn a_column_is_redefined_with_the_default_that_it_was_declared_with() {
    let column = Column::new("price", ColumnType::Int64).with_default(0);
    let (_folder, db) = with_table(&Schema::new([column.clone()]));
    let other = write(&db, |table| Ok(table.redefine_column(column.clone().with_default(1))));
    fails(other, ErrorKind::InvalidInput, "default");
    write(&db, |table| table.redefine_column(column.with_decimals(2)));
    assert_eq!(db.snapshot().open(SALES).unwrap().schema().unwrap().columns()[0].decimals, Some(2));
}

#[test]
fn a_long_chain_of_inequalities_leaves_out_each_of_its_values() {
    let (_folder, db) = sales(100);
    let sales = db.snapshot().open(SALES).unwrap();
    let mut even: Vec<_> = (-10_000..10_000).map(|half| half * 2).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut even);
    for (start, ids) in [(Query::new(), 1..100), (Query::new().ge("id", 10).le("id", 20), 11..20)] {
        let query = even.iter().fold(start, |query, &id| query.ne("id", id)).order_by("id");
        let found =
            sales.query(&query).unwrap().map(|row| row.unwrap().value::<i32>("id").unwrap());
        assert!(found.eq(ids.step_by(2)));
    }
}
