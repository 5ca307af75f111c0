//! `kist import` with compound indexes.

use kistdb::Table;
use kistdb::table::Index;

use crate::support::Folder;

fn indexes(folder: &Folder) -> Vec<Index> {
    let table = folder.open("db").snapshot().open(Table::new("t")).unwrap();
    table.schema().unwrap().indexes().to_vec()
}

#[test]
fn they_are_made_reported_and_used() {
    let folder = Folder::new();
    let flags = "--index shop --index shop+sale_day:ordered --unique N+SHOP";
    assert_eq!(
        folder.import("shop,Sale Day,n\na,1,1\na,2,2\nb,1,1\n", flags).ok(),
        "Imported 3 rows into table t\n\
         column    type   notes\n\
         --------  -----  -----------------------------\n\
         shop      text   index, index on shop+Sale Day\n\
         Sale Day  int64\n\
         n         int64  unique index on n+shop\n"
    );
    let plan = folder.run("query db t --where shop=a --where sale_day=2 --explain").ok();
    assert!(plan.contains("compound index on \"shop\", \"Sale Day\""), "{plan}");
    folder.run("check db").ok();
}

#[test]
fn a_name_can_hold_a_plus() {
    let folder = Folder::with_table("a,b,a+b,C++\n1,2,3,4\n", "--unique a+b --index C+++a");
    assert_eq!(indexes(&folder), [Index::on("a+b").unique(), Index::on("C++").and("a")]);
}

#[test]
fn an_append_changes_only_the_index_of_the_same_columns() {
    let folder = Folder::with_table("a,b\n1,1\n", "--index a+b --index b");
    folder.import("a,b\n1,2\n", "--append --unique a+b --index a --index b+a").ok();
    let (a, b) = (Index::on("a"), Index::on("b"));
    assert_eq!(indexes(&folder), [b.clone(), a.clone().and("b").unique(), a, b.and("a")]);
}

#[test]
fn mistakes_name_their_cause() {
    let csv = "a,b\n1,x\n1,y\n1,x\n";
    for (flags, parts) in [
        ("--unique a+b", &["line 4", "\"a\"", "\"b\"", "\"x\""][..]),
        ("--index a+c", &["no column \"c\""]),
        ("--index a+", &["no column \"\""]),
        ("--index a+A", &["\"a\" is in one index twice"]),
    ] {
        let folder = Folder::new();
        folder.import(csv, flags).ends(1, parts);
        assert_eq!(folder.names(), ["t.txt"]);
    }
}
