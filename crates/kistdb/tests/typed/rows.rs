//! Opening, writing and reading through a struct.

use kistdb::table::{Count, PageCursor, Query};
use kistdb::{ErrorKind, Result, Source, TableRow, TypedTable};

use crate::{all, database, fails};

#[derive(Clone, Debug, PartialEq, TableRow)]
struct Seat {
    #[kist(key)]
    hall: String,
    #[kist(key)]
    number: u16,
    #[kist(unique, hashed, rename = "holder's name")]
    holder: Option<String>,
    r#type: u8,
}

const SEATS: TypedTable<Seat> = TypedTable::new("seats");

fn seat(number: u16, holder: Option<&str>) -> Seat {
    Seat { hall: "main".into(), number, holder: holder.map(Into::into), r#type: 1 }
}

#[test]
fn an_absent_table_is_empty_in_a_snapshot_and_created_in_a_transaction() -> Result<()> {
    let db = database();
    let (seats, every) = (db.snapshot().open(SEATS)?, Seat::query());
    assert_eq!((seats.len()?, seats.get(("main", 1))?, all(seats.iter())), (0, None, vec![]));
    assert_eq!(
        seats.aggregate(&every, (Count, Seat::TYPE.sum(), Seat::HOLDER.max()))?,
        (0, 0, None)
    );
    assert_eq!(all(seats.aggregate_by(&every, Seat::HALL, Count)), []);
    assert!(!seats.page(&every, &PageCursor::START)?.has_more);
    fails(db.snapshot().open(SEATS.dynamic()), ErrorKind::NotFound, &["seats"]);

    db.begin()?.open(SEATS)?;
    assert!(db.snapshot().open(SEATS.dynamic()).is_err());
    db.write(|tx| tx.open(SEATS).map(drop))?;
    assert_eq!(db.snapshot().open(SEATS.dynamic())?.schema()?, Seat::schema());
    Ok(())
}

#[test]
fn rows_are_written_and_found_by_their_keys() -> Result<()> {
    let db = database();
    db.write(|tx| {
        let seats = tx.open(SEATS)?;
        seats.insert(&seat(1, Some("ada")))?;
        assert!(seats.upsert(&seat(2, Some("bo")))? && !seats.upsert(&seat(2, None))?);
        fails(seats.insert(&seat(1, None)), ErrorKind::Duplicate, &["key"]);
        fails(
            seats.update(("main", 2), |seat| seat.holder = Some("ada".into())),
            ErrorKind::Duplicate,
            &["holder's"],
        );
        assert!(seats.update(("main", 2), |seat| seat.number = 3)?);
        assert!(!seats.update(("main", 2), |_| unreachable!())?);
        seats.insert(&seat(4, None))?;
        seats.insert(&seat(5, None))?;
        assert!(seats.remove((&"main".to_owned(), &4))? && !seats.remove(("side", 1))?);
        assert_eq!(seats.remove_all(&Seat::query().gt(Seat::NUMBER, 4))?, 1);
        fails(seats.append(&seat(9, None)), ErrorKind::InvalidInput, &["primary key"]);
        Ok(())
    })?;
    let seats = db.snapshot().open(SEATS)?;
    assert_eq!(all(seats.iter()), [seat(1, Some("ada")), seat(3, None)]);
    assert_eq!(seats.get(("main", 3))?, Some(seat(3, None)));
    assert_eq!(seats.first(&Seat::query().eq(Seat::HOLDER, "ada"))?, Some(seat(1, Some("ada"))));
    assert_eq!(seats.first(&Seat::query().eq(Seat::HOLDER, None))?, Some(seat(3, None)));
    assert_eq!(seats.first(&Seat::query().limit(0))?, None);
    assert_eq!(seats.count(&Seat::query().starts_with(Seat::HOLDER, "a"))?, 1);
    let by_name = Query::new().eq("holder's name", "ada").eq("type", 1);
    assert_eq!(db.snapshot().open(SEATS.dynamic())?.count(&by_name)?, 1);

    let rows = seats.iter()?.into_owned();
    assert_eq!(std::thread::spawn(|| rows.count()).join().unwrap(), 2);
    Ok(())
}

#[test]
fn a_table_without_a_key_has_row_numbers() -> Result<()> {
    #[derive(Debug, PartialEq, TableRow)]
    struct Line {
        text: String,
    }

    let db = database();
    let tx = db.begin()?;
    let lines = tx.open(TypedTable::<Line>::new("lines"))?;
    // This row spans pages, so it is read from a copy.
    let long = Line { text: "x".repeat(20_000) };
    assert_eq!((lines.append(&Line { text: "a".into() })?, lines.append(&long)?), (1, 2));
    assert!(lines.remove(1)?);
    assert_eq!((lines.get(1)?, lines.get(2)?), (None, Some(long)));
    Ok(())
}

#[test]
fn optimistic_transactions_that_create_the_table_both_succeed() -> Result<()> {
    #[expect(clippy::needless_pass_by_value, reason = "a reference could not be `tx`")]
    fn taken(source: impl Source) -> Result<u64> {
        source.open(SEATS)?.count(&Seat::query().is_not_null(Seat::HOLDER))
    }

    let db = database();
    let (one, other) = (db.begin_optimistic()?, db.begin_optimistic()?);
    one.open(SEATS)?.insert(&seat(1, Some("ada")))?;
    other.open(SEATS)?.insert(&seat(2, Some("bo")))?;
    one.commit()?;
    fails(other.commit(), ErrorKind::Conflict, &["seats"]);
    db.write_optimistic(|tx| tx.open(SEATS)?.insert(&seat(2, Some("bo"))))?;
    assert_eq!((taken(db.snapshot())?, db.write(|tx| taken(tx))?), (2, 2));

    // Once it exists, opening it writes nothing, and writers of other rows do not conflict.
    let (one, other) = (db.begin_optimistic()?, db.begin_optimistic()?);
    assert!(one.open(SEATS)?.update(("main", 1), |seat| seat.r#type = 2)?);
    assert!(other.open(SEATS)?.update(("main", 2), |seat| seat.r#type = 3)?);
    one.commit().and(other.commit())
}
