//! Imports that succeed, and what they report.

use std::io::Read;

use kist_tabular::{
    Assumption, DateOrder, DecimalMark, Encoding, Format, IfExists, ImportOptions, Input,
    WarningKind,
};
use kistdb::table::{Cell, ColumnType, Index};

use crate::support::{Fixture, types};

#[test]
fn types_and_conventions_are_inferred_and_reported() {
    let fixture = Fixture::new();
    let csv = "code;area;since;seen\n007;1.234,5;31/01/2024;2024-01-31 10:00\n008;;01/02/2024;\n";
    let report = fixture.import(&ImportOptions::new(), csv).unwrap();
    assert_eq!(
        types(&report),
        [ColumnType::Text, ColumnType::Float64, ColumnType::Date, ColumnType::Timestamp]
    );
    let assumptions: Vec<_> = report.columns.iter().map(|column| &column.assumptions[..]).collect();
    assert_eq!(
        assumptions,
        [&[][..], &[Assumption::DecimalComma], &[Assumption::DayFirst], &[Assumption::Utc]]
    );
    assert_eq!(report.rows, 2);
    assert_eq!(fixture.rows()[0][..2], ["007".into(), Cell::Float64(1234.5)]);
    assert_eq!(fixture.rows()[1][2].to_string(), "2024-02-01");
}

#[test]
fn each_reading_option_overrides_detection() {
    let new = ImportOptions::new;
    let cases: [(ImportOptions, &[u8], &str); 9] = [
        (new().format(Format::Tsv), b"a,b\nx,y\n", "\"a,b\"\n\"x,y\"\n"),
        (new().delimiter(b':'), b"a:b\nx:y\n", "a,b\nx,y\n"),
        (new().header(false), b"a,b\n", "c1,c2\na,b\n"),
        (new().skip_lines(1), b"x,y\na,b\nu,v\n", "a,b\nu,v\n"),
        (new().encoding(Encoding::for_label("Windows-1251").unwrap()), b"a\n\xe4\xe0\n", "a\nда\n"),
        (new().date_order(DateOrder::Mdy), b"a\n01/02/24\n", "a\n2024-01-02\n"),
        (new().decimal_mark(DecimalMark::Comma), b"a;b\n1,234;x\n", "a,b\n1.234,x\n"),
        (new().null("NA").null("-"), b"a,b\n1,NA\n-,2\n", "a,b\n1,\n,2\n"),
        (new().column_type("A", ColumnType::Int8), b"a\n007\n", "a\n7\n"),
    ];
    for (options, content, expected) in cases {
        let fixture = Fixture::new();
        assert_eq!(fixture.import(&options, content).unwrap().warnings, []);
        assert_eq!(fixture.csv(), expected);
    }
}

#[test]
fn the_extension_is_a_hint_and_reading_the_input_does_not_use_it_up() {
    let fixture = Fixture::new();
    let path = fixture.folder.path().join("rows.JSON");
    std::fs::write(&path, "[1]\n").unwrap();
    let mut input = Input::open(&path).unwrap();
    let mut text = String::new();
    input.reader().unwrap().read_to_string(&mut text).unwrap();
    assert_eq!((text.as_str(), input.size()), ("[1]\n", 4));
    let error = ImportOptions::new().open(input).unwrap().load(&fixture.db, "t").unwrap_err();
    assert!(error.message().contains("must be a JSON object"), "{error}");
    assert_eq!(
        fixture.import(&ImportOptions::new(), text).unwrap().schema.columns()[0].name,
        "[1]"
    );
}

#[test]
fn the_key_and_indexes_take_inexact_names_and_are_merged() {
    let options = ImportOptions::new()
        .key(["item_id"])
        .index(Index::on("name").unique())
        .index(Index::on("NAME").ordered());
    let schema = Fixture::new().import(&options, "Item ID,Name\n1,nail\n").unwrap().schema;
    assert_eq!(schema.key(), ["Item ID"]);
    assert_eq!(schema.indexes(), [Index::on("Name").unique().ordered()]);
    assert!(!schema.columns()[0].nullable && schema.columns()[1].nullable);
}

#[test]
fn the_key_and_indexes_can_be_chosen_from_the_keys_of_json() {
    let options = ImportOptions::new()
        .key_with(|columns| vec![columns[0].to_owned()])
        .indexes_with(|columns| columns[1..].iter().copied().map(Index::on).collect());
    let schema =
        Fixture::new().import(&options, r#"[{"id":1},{"id":2,"late":true}]"#).unwrap().schema;
    assert_eq!(schema.key(), ["id"]);
    assert_eq!(schema.indexes(), [Index::on("late")]);
}

#[test]
fn a_table_can_be_appended_to_and_replaced() {
    let fixture = Fixture::new();
    let append = ImportOptions::new().if_exists(IfExists::Append);
    fixture.import(&append, "id,name\n1,ada\n").unwrap();
    let report = fixture.import(&append, "{\"ID\":2}").unwrap();
    let in_file: Vec<_> = report.columns.iter().map(|column| column.is_in_file).collect();
    assert_eq!((report.rows, in_file), (1, vec![true, false]));
    assert_eq!(fixture.csv(), "id,name\n1,ada\n2,\n");
    fixture.import(&ImportOptions::new().if_exists(IfExists::Replace), "other\nx\n").unwrap();
    assert_eq!(fixture.csv(), "other\nx\n");
}

#[test]
fn each_guess_is_a_warning_with_its_position() {
    let cases: [(&[u8], _, _, _); 8] = [
        (b"a\nb\ncaf\xe9\n", WarningKind::EncodingGuessed, 3, None),
        (b"Prices\n\na,b\n1,2\n", WarningKind::TitleSkipped, 3, None),
        (b"1,2\n3,4\n", WarningKind::HeaderLooksLikeData, 1, None),
        (b"a,a\n1,2\n", WarningKind::ColumnRenamed, 1, Some("a_2")),
        (b"a;b\n1.234;x\n", WarningKind::DecimalPointAssumed, 2, Some("a")),
        (b"a\n1\n2\nlots\n", WarningKind::ColumnStaysText, 4, Some("a")),
        (b"a\n1\n007\n", WarningKind::ColumnStaysText, 3, Some("a")),
        (b"a\n31/01/24\n", WarningKind::ColumnStaysText, 2, Some("a")),
    ];
    for (content, kind, line, column) in cases {
        let report = Fixture::new().import(&ImportOptions::new(), content).unwrap();
        let [warning] = &report.warnings[..] else { panic!("{:?}", report.warnings) };
        assert_eq!((warning.kind(), warning.line(), warning.column()), (kind, Some(line), column));
        assert_eq!(warning.advice().is_some(), kind != WarningKind::ColumnRenamed);
        assert!(!warning.to_string().contains("--"), "{warning}");
    }
}

#[test]
fn compound_indexes_are_merged_only_with_those_of_the_same_columns() {
    let options = ImportOptions::new()
        .index(Index::on("shop").and("sale_day"))
        .index(Index::on("shop"))
        .index(Index::on("SHOP").and("SaleDay").unique());
    let schema = Fixture::new().import(&options, "Shop,Sale Day\na,1\na,2\n").unwrap().schema;
    assert_eq!(schema.indexes(), [Index::on("Shop").and("Sale Day").unique(), Index::on("Shop")]);
}
