//! A struct that changes between versions of a program.

use kistdb::table::{Column, ColumnType, Index};
use kistdb::{ErrorKind, List, Result, Table, TableRow, TypedTable};

use crate::{all, database, fails};

#[derive(Debug, PartialEq, TableRow)]
struct Before {
    #[kist(key)]
    code: String,
    #[kist(index)]
    title: String,
    #[kist(unique)]
    shelf: Option<i32>,
    price: f64,
}

#[derive(Debug, PartialEq, TableRow)]
#[kist(index(stock, price))]
struct After {
    #[kist(key)]
    code: String,
    stock: u32,
    price: i64,
    #[kist(index)]
    name: String,
}

const BEFORE: TypedTable<Before> = TypedTable::new("items");
const AFTER: TypedTable<After> = TypedTable::new("items");

fn item(code: &str) -> Before {
    Before { code: code.into(), title: "Nut".into(), shelf: None, price: 0.25 }
}

#[test]
fn a_struct_that_does_not_match_lists_every_difference() -> Result<()> {
    #[derive(Debug, TableRow)]
    struct Other {
        code: Option<String>,
        #[kist(index, hashed)]
        title: String,
        #[kist(index)]
        shelf: Option<i32>,
        price: f64,
    }

    let db = database();
    db.write(|tx| tx.open(BEFORE)?.insert(&item("a")))?;
    let expected = r#"the table "items" does not match the struct After:
- column "stock" (int64) is only in the struct
- column "price" is float64 in the table, and int64 in the struct
- column "name" (text) is only in the struct
- column "title" (text) is only in the table
- column "shelf" (nullable int32) is only in the table
- the index on "title" is only in the table
- the index on "shelf" is only in the table
- the index on "name" is only in the struct
- the index on "stock", "price" is only in the struct"#;
    fails(db.snapshot().open(AFTER), ErrorKind::WrongType, &[expected]);
    let differences = [
        r#""code" is text in the table, and nullable text in the struct"#,
        r#"the key is "code" in the table, and the row number in the struct"#,
        r#""title" is not unique in the table, but not unique and hashed in the struct"#,
        r#""shelf" is unique in the table, but not unique in the struct"#,
    ];
    fails(db.begin()?.open(TypedTable::<Other>::new("items")), ErrorKind::WrongType, &differences);

    db.write(|tx| tx.open(List::<str>::new("list"))?.push_back("x"))?;
    fails(db.begin()?.open(TypedTable::<After>::new("list")), ErrorKind::WrongType, &["list"]);
    Ok(())
}

#[test]
fn fields_find_their_columns_by_name_after_a_migration() -> Result<()> {
    let db = database();
    db.write(|tx| tx.open(BEFORE)?.insert(&item("a")))?;
    let old = db.snapshot().open(BEFORE)?;
    db.write(|tx| {
        let stale = tx.open(BEFORE)?;
        assert!(!tx.alter_table(Table::new("absent"), |_| unreachable!())?);
        let half_done = tx.alter_table(AFTER.dynamic(), |items| {
            items.drop_column("price").and(items.drop_column("code"))
        });
        fails(half_done, ErrorKind::InvalidInput, &["key"]);
        stale.insert(&item("b"))?;

        assert!(tx.alter_table(AFTER.dynamic(), |items| {
            items.convert_column(Column::new("price", ColumnType::Int64), |row| {
                Ok((row.value::<f64>("price")? * 100.0) as i64)
            })?;
            items.rename_column("title", "name")?;
            items.drop_column("shelf")?;
            items.add_column(Column::new("stock", ColumnType::Int64).with_default(3))?;
            items.create_index(Index::on("stock").and("price"))
        })?);
        fails(stale.insert(&item("c")), ErrorKind::WrongType, &["Before"]);
        fails(stale.iter(), ErrorKind::WrongType, &["Before"]);
        fails(stale.get("a"), ErrorKind::WrongType, &["Before"]);
        tx.open(AFTER)?.update("b", |item| item.stock = 9)
    })?;
    let after =
        |code: &str, stock| After { code: code.into(), stock, price: 25, name: "Nut".into() };
    assert_eq!(all(db.snapshot().open(AFTER)?.iter()), [after("a", 3), after("b", 9)]);
    assert_eq!(all(old.iter()), [item("a")]);
    assert!(db.check()?.damage.is_empty());
    Ok(())
}
