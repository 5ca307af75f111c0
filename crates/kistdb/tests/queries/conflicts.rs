//! An optimistic transaction conflicts with a write that changes what it has read of a table, and not
//! with one that is elsewhere.

use kistdb::table::{Aggregate, Column, ColumnType, Index, PageCursor, Query};
use kistdb::{ErrorKind, Result, Value};

use crate::support::{SALES, Writer, contents, sales, write};

type Work<'a> = &'a dyn Fn(&Writer<'_>) -> Result<()>;

/// Runs `mine` optimistically, commits it after `theirs`, and returns whether it conflicted.
fn conflicts(mine: Work<'_>, theirs: Work<'_>) -> bool {
    let (_folder, db) = sales(50);
    let tx = db.begin_optimistic().unwrap();
    mine(&tx.open(SALES).unwrap()).unwrap();
    tx.open(Value::<str>::new("written")).unwrap().set("").unwrap();
    write(&db, theirs);
    let before = contents(&db);
    let Err(error) = tx.commit() else { return false };
    assert_eq!((error.kind(), contents(&db)), (ErrorKind::Conflict, before));
    true
}

/// Asserts that `read` conflicts with each of the first changes, and with none of the second. A
/// change sets one column of the row with an id.
#[track_caller]
fn sees(read: Work<'_>, relevant: &[(i32, &str, i32)], elsewhere: &[(i32, &str, i32)]) {
    for (changes, expected) in [(relevant, true), (elsewhere, false)] {
        for &(id, column, value) in changes {
            let update: Work<'_> =
                &|sales| sales.update([id], [(column, value)]).map(|was| assert!(was));
            assert_eq!(conflicts(read, update), expected, "{column} = {value} in row {id}");
        }
    }
}

/// Like [`sees`], for each way to read the rows that match `query`.
#[track_caller]
fn every_read_sees(
    query: &Query<'_>,
    relevant: &[(i32, &str, i32)],
    elsewhere: &[(i32, &str, i32)],
) {
    let sum = [Aggregate::Sum("total")];
    let reads: [Work<'_>; 5] = [
        &|sales| sales.query(query)?.try_for_each(|row| row.map(drop)),
        &|sales| sales.count(query).map(drop),
        &|sales| sales.page(query, &PageCursor::START).map(drop),
        &|sales| sales.aggregate(query, &sum).map(drop),
        &|sales| sales.aggregate_by(query, &["day"], &sum)?.try_for_each(|row| row.map(drop)),
    ];
    for read in reads {
        sees(read, relevant, elsewhere);
    }
}

#[test]
fn a_range_of_a_compound_index() {
    every_read_sees(
        &Query::new().eq("shop", 2).ge("day", 5).eq("total", 5),
        &[(25, "day", 4), (24, "day", 99), (37, "shop", 2), (29, "total", 6)],
        &[(24, "day", 3), (19, "day", 99), (30, "day", -1), (34, "shop", 2), (35, "total", 6)],
    );
}

#[test]
fn a_list_of_values() {
    every_read_sees(
        &Query::new().is_in("shop", [1, 3, 7]).is_in("day", [2, 4]),
        &[(12, "day", 3), (33, "day", 4), (22, "shop", 7)],
        &[(13, "total", 6), (22, "day", 4), (33, "shop", 7)],
    );
    let keys = Query::new().is_in("id", [3, 5, 77]);
    every_read_sees(&keys, &[(5, "id", 78), (4, "id", 77)], &[(4, "id", 78)]);
}

#[test]
fn alternatives() {
    let alternatives =
        [Query::new().eq("shop", 1), Query::new().gt("clerk", 47), Query::new().eq("id", 77)];
    every_read_sees(
        &Query::new().any(alternatives),
        &[(10, "shop", 0), (5, "shop", 1), (49, "clerk", 0), (5, "clerk", 99), (5, "id", 77)],
        &[(5, "shop", 2), (47, "clerk", 0), (5, "id", 78)],
    );
}

#[test]
fn conditions_that_no_index_serves() {
    let either = Query::new().any([Query::new().eq("shop", 1), Query::new().eq("total", 6)]);
    every_read_sees(&either, &[(45, "total", 6)], &[]);
    every_read_sees(&Query::new().is_in("shop", [0; 0]), &[], &[(45, "shop", 0)]);
}

#[test]
fn one_value_of_a_unique_compound_index() {
    let (_folder, db) = sales(50);
    write(&db, |sales| sales.create_index(Index::on("day").and("clerk").unique()));
    for (clerk, expected) in [(76, Ok(())), (77, Err(ErrorKind::Conflict))] {
        let tx = db.begin_optimistic().unwrap();
        let (sales, absent) = (tx.open(SALES).unwrap(), Query::new().eq("clerk", 77).eq("day", 3));
        assert!(
            sales.query(&absent).unwrap().next().is_none() && sales.remove([clerk - 70]).unwrap()
        );
        write(&db, |sales| sales.update([3], [("clerk", clerk)]));
        assert_eq!(tx.commit().map_err(|error| error.kind()), expected);
    }
}

#[test]
fn a_page_does_not_depend_on_the_rows_before_its_cursor() {
    let query = Query::new().eq("shop", 2).order_by_descending("day").limit(3);
    let (_folder, db) = sales(50);
    let cursor =
        db.snapshot().open(SALES).unwrap().page(&query, &PageCursor::START).unwrap().cursor;
    sees(
        &|sales| sales.page(&query, &cursor).map(drop),
        &[(26, "total", 6), (29, "day", 5), (17, "shop", 2)],
        &[(29, "total", 6), (28, "day", 99), (15, "total", 6)],
    );
}

#[test]
fn a_count_of_all_rows_depends_only_on_their_number() {
    let count: Work<'_> = &|sales| sales.count(&Query::new()).map(drop);
    assert!(conflicts(count, &|sales| sales.remove([3]).map(drop)));
    sees(count, &[], &[(3, "total", 6)]);
    let sum: Work<'_> =
        &|sales| sales.aggregate(&Query::new(), &[Aggregate::Sum("total")]).map(drop);
    sees(sum, &[(3, "total", 6)], &[]);
}

#[test]
fn a_change_to_the_schema_conflicts_with_any_use_of_the_table() {
    let changes: [Work<'_>; 6] = [
        &|sales| sales.add_column(Column::new("tip", ColumnType::Int8).with_default(1)),
        &|sales| sales.rename_column("total", "sum"),
        &|sales| sales.drop_column("total"),
        &|sales| sales.convert_column(Column::new("total", ColumnType::Text), |_| Ok("five")),
        &|sales| sales.create_index(Index::on("day").and("total")),
        &|sales| sales.drop_index_on(&["shop", "day"]).map(drop),
    ];
    let insert: Work<'_> = &|sales| sales.insert(&(99, 9, 9, 99, 5));
    for (at, change) in changes.into_iter().enumerate() {
        assert!(
            conflicts(&|sales| sales.count(&Query::new().eq("shop", 7)).map(drop), change),
            "{at}"
        );
        assert!(conflicts(insert, change) && conflicts(change, insert), "{at}");
        assert!(conflicts(change, changes[(at + 1) % changes.len()]), "{at}");
        assert!(!conflicts(change, &|_| Ok(())), "{at}");
    }
}

#[test]
fn the_later_of_two_inserts_into_a_unique_compound_index_is_refused() {
    let (_folder, db) = sales(0);
    write(&db, |sales| sales.create_index(Index::on("day").and("shop").unique()));
    let tx = db.begin_optimistic().unwrap();
    tx.open(SALES).unwrap().insert(&(1, 7, 7, 1, 5)).unwrap();
    write(&db, |sales| sales.insert(&(2, 7, 7, 2, 5)));
    assert_eq!(tx.commit().unwrap_err().kind(), ErrorKind::Conflict);
    assert_eq!(contents(&db).1.len(), 1);
}
