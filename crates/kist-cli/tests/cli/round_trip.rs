//! A plain export imports back to the same table.

use kistdb::table::{Cell, Column, ColumnType, Date, Schema, Timestamp};

use crate::support::Folder;

const AWKWARD: [&str; 20] = [
    "",
    " ",
    " x ",
    "1",
    "0042",
    "1,5",
    "1,234",
    "true",
    "2024-01-01",
    "01/02/2024",
    "\\x00",
    "NULL",
    "\"",
    "a;b|c\td",
    "a\r\nb\r",
    "=1+1",
    "\0\u{1b}[31m",
    "\u{feff}",
    "```",
    "é😀",
];

fn create(folder: &Folder, columns: &[(&str, ColumnType)], rows: &[Vec<Cell<'_>>]) {
    let schema = Schema::new(
        columns.iter().map(|&(name, column_type)| Column::new(name, column_type).nullable()),
    );
    folder.create("t", &schema, rows);
}

#[track_caller]
fn assert_returns(folder: &Folder, extension: &str, flags: &str) {
    folder.run(&format!("export db back.{extension} --table t --force")).ok();
    folder.run(&format!("import db back.{extension} --replace {flags}")).ok();
    let file = folder.read(&format!("back.{extension}"));
    assert_eq!(folder.table("back"), folder.table("t"), "{}", file.escape_ascii());
}

#[test]
fn random_tables_come_back() {
    use ColumnType::{Bool, Bytes, Float64, Int64, Text};
    let columns = [
        ("text", Text),
        ("one text", Text),
        ("n, \"or\"; so", Int64),
        ("x", Float64),
        ("flag", Bool),
        ("day", ColumnType::Date),
        ("at", ColumnType::Timestamp),
        ("raw", Bytes),
    ];
    for (seed, awkward) in (0..).zip(AWKWARD) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut row = |at: usize| {
            let float =
                [f64::from_bits(random.u64(..)), f64::from(random.i16(..)), f64::INFINITY][at % 3];
            let cells = [
                Cell::from(if at == 0 { "words" } else { AWKWARD[random.usize(..AWKWARD.len())] }),
                awkward.into(),
                [random.i64(..), i64::MIN][at % 2].into(),
                if float.is_nan() { 0.5 } else { float }.into(),
                random.bool().into(),
                Date::from_days([random.i32(..) >> random.u32(..32), i32::MIN, i32::MAX][at % 3])
                    .into(),
                Timestamp::from_micros(
                    [random.i64(..) >> random.u32(..64), i64::MIN, i64::MAX][at % 3],
                )
                .into(),
                (0..random.u8(..4)).map(|_| random.u8(..)).collect::<Vec<_>>().into(),
            ];
            cells
                .map(
                    |cell| if at == 7 || at > 0 && random.u8(..5) == 0 { Cell::Null } else { cell },
                )
                .to_vec()
        };
        let folder = Folder::new();
        create(&folder, &columns, &(0..30).map(&mut row).collect::<Vec<_>>());
        assert_returns(&folder, "csv", "");
        assert_returns(&folder, "tsv", "");
        assert_returns(&folder, "jsonl", "--type `one text=text`");
    }
}

#[test]
fn a_table_of_one_column_comes_back() {
    for name in ["a", "sep=", "a;b", "{\"a\"}"] {
        let folder = Folder::new();
        let rows = [Some("a;b"), None, Some("c;d"), Some("e|f"), Some(" "), Some("x,y")]
            .map(|text| vec![Cell::from(text)]);
        create(&folder, &[(name, ColumnType::Text)], &rows);
        assert_returns(&folder, "csv", "");
    }
}

#[test]
fn narrow_types_come_back_when_named() {
    let folder = Folder::new();
    let columns = [("a", ColumnType::Int8), ("b", ColumnType::Float32)];
    create(
        &folder,
        &columns,
        &[vec![i8::MIN.into(), 0.1_f32.into()], vec![1.into(), f32::MAX.into()]],
    );
    for extension in ["csv", "jsonl"] {
        assert_returns(&folder, extension, "--type a=int8 --type b=float32");
    }
}

#[test]
fn an_export_that_cannot_mark_its_text_says_so() {
    let folder = Folder::with_table("zip\n1234\n", "--type zip=text");
    assert_eq!(
        folder.run("export db - --table t").ends(0, &["--type zip=text"]).text(),
        "zip\n1234\n"
    );
}

#[test]
fn a_spreadsheet_gets_no_formulas() {
    let folder = Folder::with_table("=a,n\n=1+1,-1\n+x,2\n-x,3\n@x,4\n\t=x,5\n =x,6\nx;=y,7\n", "");
    assert_eq!(
        folder.run("export db - --table t --spreadsheet").ok(),
        "'=a,n\n'=1+1,-1\n'+x,2\n'-x,3\n'@x,4\n\"'\t=x\",5\n' =x,6\n\"x;=y\",7\n"
    );
}
