//! Tables with what only a program or `--type` gives them: `uint64`, `timestamp_ns`, `uuid` and `json`
//! columns, defaults, and dropped columns.

use kistdb::Table;
use kistdb::table::{Cell, Column, ColumnType, Schema, TimestampNs};

use crate::support::Folder;

const ID: &str = "00112233-4455-6677-8899-aabbccddeeff";
const TYPES: &str = "--type n=uint64 --type at=timestamp_ns --type id=uuid --type doc=json";

fn schema() -> Schema {
    use ColumnType::{Json, TimestampNs, UInt64, Uuid};
    let columns = [("n", UInt64), ("at", TimestampNs), ("id", Uuid), ("doc", Json)];
    Schema::new(columns.map(|(name, column_type)| Column::new(name, column_type).nullable()))
}

fn row(n: u64, nanos: i128, id: u128, doc: &'static str) -> Vec<Cell<'static>> {
    let at = TimestampNs::from_nanos(nanos).unwrap();
    vec![n.into(), at.into(), Cell::Uuid(id.to_be_bytes()), Cell::Json(doc.into())]
}

fn written() -> Folder {
    let (folder, id) = (Folder::new(), 0x0011_2233_4455_6677_8899_aabb_ccdd_eeff);
    let rows = [
        row(u64::MAX, 1_709_211_900_123_456_789, id, "{\"z\": [1,\n2], \"a\":\"x y\"}"),
        row(7, 0, 1, "\"new\""),
        vec![Cell::Null; 4],
    ];
    folder.create("t", &schema(), &rows);
    folder
}

#[test]
fn every_command_prints_every_type() {
    let folder = written();
    let csv = r#"n,at,id,doc
18446744073709551615,2024-02-29T13:05:00.123456789Z,00112233-4455-6677-8899-aabbccddeeff,"{""z"": [1,
2], ""a"":""x y""}"
7,1970-01-01T00:00:00.000000000Z,00000000-0000-0000-0000-000000000001,"""new"""
"",,,
"#;
    let jsonl = r#"{"n":18446744073709551615,"at":"2024-02-29T13:05:00.123456789Z","id":"00112233-4455-6677-8899-aabbccddeeff","doc":{"z":[1,2],"a":"x y"}}
{"n":7,"at":"1970-01-01T00:00:00.000000000Z","id":"00000000-0000-0000-0000-000000000001","doc":"new"}
{"n":null,"at":null,"id":null,"doc":null}
"#;
    for command in ["query db t", "show db t", "export db - --table t"] {
        assert_eq!(folder.run(&format!("{command} --format csv")).ok(), csv);
        assert_eq!(folder.run(&format!("{command} --format jsonl")).ok(), jsonl);
    }
    let grid = folder.run("show db t --format table").ok();
    let lines: Vec<_> = grid.lines().collect();
    assert!(lines[2].ends_with(&format!(r#"789Z  {ID}  {{"z": [1,\n2], "a":"x y"}}"#)), "{grid}");
    assert!(lines[3].starts_with("                   7  1970-"), "{grid}");
    assert_eq!(
        folder.run("query db t --select max(n),min(doc),min(at) --format jsonl").ok(),
        "{\"max(n)\":18446744073709551615,\"min(doc)\":\"new\",\"min(at)\":\"1970-01-01T00:00:00.000000000Z\"}\n"
    );
}

#[test]
fn conditions_take_every_type() {
    let folder = written();
    let query = |condition: &str| folder.run(&format!("query db t --count --where `{condition}`"));
    for (condition, count) in [
        ("n = 18446744073709551615", 1),
        ("n in 7,18446744073709551614,", 2),
        ("at = 2024-02-29 14:05:00.123456789+01:00", 1),
        ("at > 2024-02-29T13:05:00.123456788Z", 1),
        ("at < 2024-02-29T13:05:00.123456789Z", 1),
        (&format!("id = {}", ID.to_uppercase()), 1),
        (&format!("id in {{{ID}}},00000000000000000000000000000001"), 2),
        ("doc = \"new\"", 1),
        ("doc in '[1,2]',\"new\",", 2),
        ("doc = {\"z\": [1,\n2], \"a\":\"x y\"}", 1),
    ] {
        assert_eq!(query(condition).ok(), format!("{count}\n"), "{condition}");
    }
    for (condition, cause) in [
        ("n = -1", "is uint64"),
        ("at = 2024-02-29T13:05:00.1234567891Z", "is timestamp_ns"),
        ("at < 01/02/2024", "YYYY-MM-DD"),
        ("id = 0011", "is uuid"),
        ("doc = new", "is json"),
        ("doc ^= {", "^= is for text"),
    ] {
        query(condition).ends(1, &[cause]);
    }
}

#[test]
fn an_export_comes_back_as_the_same_cells() {
    let compact = [
        r#"{"b":1.10,"a":[123456789012345678901234567890,null]}"#,
        r#""""#,
        r#""NA""#,
        r#""[1]""#,
        r#"" a\t\"b\";\\ é""#,
        "-1e400",
        "true",
        "[]",
    ];
    let spelled = [" 1 ", "null", "[1,\n2,3,4,\r\n5,\t6,\t7,\t8]", r#""\u00e9""#];
    let second = 1_000_000_000;
    let extremes = [i128::from(i64::MIN) * second, i128::from(i64::MAX) * second + second - 1, -1];
    for extension in ["csv", "tsv", "jsonl"] {
        let (folder, mut random) = (Folder::new(), fastrand::Rng::with_seed(1));
        let docs = compact.iter().chain(spelled.iter().filter(|_| extension != "jsonl"));
        let mut rows = vec![vec![Cell::Null; 4]];
        for (at, doc) in docs.enumerate() {
            let nanos = extremes.get(at).copied().unwrap_or(random.i64(..).into());
            rows.push(row(random.u64(..), nanos, random.u128(..), doc));
        }
        folder.create("t", &schema(), &rows);
        folder.create("empty", &schema(), &[]);
        folder.run(&format!("export db new.{extension} --table t")).ok();
        folder.run(&format!("import db new.{extension} {TYPES}")).ok();
        folder.run(&format!("import db new.{extension} --table empty --append")).ok();
        assert_eq!(folder.table("new"), folder.table("t"), "{extension}");
        assert_eq!(folder.table("empty"), folder.table("t"), "{extension}");
    }
}

#[test]
fn json_null_is_a_value_where_a_cell_cannot_be_null() {
    let folder = Folder::new();
    folder.create("t", &Schema::new([Column::new("doc", ColumnType::Json)]), &[]);
    folder.import("{\"doc\":null}", "--append").ok();
    assert_eq!(folder.table("t").1, [[Cell::Json("null".into())]]);
    folder.import("{\"doc\":1}\n{}", "--append").ends(1, &["line 2", "needs a value"]);
}

#[test]
fn inference_never_picks_these_types() {
    let csv = format!("n,at,id,doc\n{},2024-02-29T13:05:00.123456789Z,{ID},[1]\n", u64::MAX);
    assert_eq!(Folder::with_table(csv, "").table("t").0, "n:text at:text id:text doc:text");
}

#[test]
fn only_digits_after_the_nanoseconds_are_dropped() {
    for (decimals, is_rounded) in [("123456789", false), ("1234567891", true)] {
        let folder = Folder::new();
        let csv = format!("at\n02/29/2024 13:05:00.{decimals}\n01/02/2024\n");
        let report = folder.import(csv, "--type at=timestamp_ns").ok();
        assert_eq!(report.contains("last digits dropped"), is_rounded, "{report}");
        assert_eq!(
            folder.run("query db t").ok(),
            "at\n2024-02-29T13:05:00.123456789Z\n2024-01-02T00:00:00.000000000Z\n"
        );
    }
}

#[test]
fn a_cell_of_another_type_is_refused() {
    for (column_type, cell) in [
        ("uint64", "-1"),
        ("uint64", "18446744073709551616"),
        ("timestamp_ns", "noon"),
        ("timestamp_ns", "+999999999999-01-01"),
        ("timestamp_ns", "-9223372036854775808-01-01"),
        ("uuid", &ID[1..]),
        ("uuid", "+0112233445566778899aabbccddeeff"),
        ("json", "{a:1}"),
        ("json", "1 2"),
    ] {
        let (folder, csv) = (Folder::new(), format!("a,b\n1,NA\n2,{cell}\n"));
        let cause = format!("\"{cell}\" is not a valid {column_type}");
        folder.import(&csv, &format!("--type b={column_type}")).ends(1, &["line 3", &cause]);
        folder.import(&csv, &format!("--type b={column_type} --null-invalid")).ok();
        assert_eq!(folder.run("query db t").ok(), "a,b\n1,\n2,\n");
    }
}

#[test]
fn an_append_respects_defaults_and_dropped_columns() {
    let folder = Folder::new();
    let schema = Schema::new([
        Column::new("id", ColumnType::Int64),
        Column::new("old", ColumnType::Text),
        Column::new("stock", ColumnType::UInt64).with_default(5),
        Column::new("tag", ColumnType::Text).nullable().with_default("new"),
    ]);
    folder.create("t", &schema, &[vec![1.into(), "x".into(), 1.into(), "a".into()]]);
    folder.open("db").write(|tx| tx.open(Table::new("t"))?.drop_column("old")).unwrap();

    let report = folder.import("id\n2\n", "--append").ok();
    assert!(report.contains("not in the file, default 5"), "{report}");
    folder.import("id,tag\n3,\n4\n", "--append").ok();
    folder.import("{\"id\":5,\"stock\":9,\"tag\":null}\n{\"id\":6}\n", "--append").ok();
    folder.import("7,0,b\n", "--append --no-header").ok();
    assert_eq!(
        folder.run("query db t").ok(),
        "id,stock,tag\n1,1,a\n2,5,new\n3,5,\n4,5,new\n5,9,\n6,5,new\n7,0,b\n"
    );
    folder.import("id,stock\n8,\n", "--append").ends(1, &["\"stock\"", "needs a value"]);
    folder.import("stock\n8\n", "--append").ends(1, &["\"id\"", "needs a value"]);
    folder.import("id,old\n8,x\n", "--append").ends(1, &["no column \"old\""]);
    folder.run("check db").ok();
}
