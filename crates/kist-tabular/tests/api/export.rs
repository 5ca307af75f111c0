//! Exports of whole tables and of single rows.

use std::io;

use kist_tabular::{Advice, ErrorKind, ExportOptions, Format, ImportOptions, WarningKind};
use kistdb::Table;
use kistdb::table::{Cell, Column, ColumnType};

use crate::support::Fixture;

#[test]
fn every_format_imports_back_to_the_same_rows() {
    let json = r#"
        {"n":1,"zip":"5003","note":"a,\"b\"\n\tc","x":0.5,"on":"2024-01-31","raw":"\\x00ff"}
        {"n":null,"zip":"7010","note":"","x":1e21}
        {}"#;
    let original = Fixture::new();
    let schema = original.import(&ImportOptions::new(), json).unwrap().schema;
    assert_eq!(original.rows()[1][1..3], [Cell::from("7010"), Cell::from("")]);
    for format in [Format::Csv, Format::Tsv, Format::JsonLines] {
        let copy = Fixture::new();
        let report =
            copy.import(&ImportOptions::new(), original.export(&ExportOptions::new(format)));
        assert_eq!(report.unwrap().schema, schema, "{format:?}");
        assert_eq!(copy.rows(), original.rows(), "{format:?}");
    }
}

#[test]
fn a_column_that_cannot_be_marked_as_text_gets_warnings() {
    let fixture = Fixture::new();
    fixture.import(&ImportOptions::new(), r#"{"zip":"5003"} {"zip":""}"#).unwrap();
    let transaction = fixture.db.begin().unwrap();
    let table = transaction.open(Table::new("t")).unwrap();
    let report = ExportOptions::new(Format::Csv).export(&table, io::sink()).unwrap();
    let kinds: Vec<_> = report.warnings.iter().map(|warning| warning.kind()).collect();
    assert_eq!(kinds, [WarningKind::TextLooksTyped, WarningKind::EmptyTextBecomesNull]);
    let advice = report.warnings[0].advice();
    assert!(matches!(advice, Some(Advice::ImportAsText { column, .. }) if column == "zip"));
    assert_eq!(report.rows, 2);
}

#[test]
fn formulas_and_control_characters_are_escaped_on_request() {
    let fixture = Fixture::new();
    fixture.import(&ImportOptions::new(), "a\n=1\u{9b}\n").unwrap();
    let (csv, json) = (ExportOptions::new(Format::Csv), ExportOptions::new(Format::JsonLines));
    for (options, expected) in [
        (csv.clone(), "a\n=1\u{9b}\n"),
        (csv.clone().escape_formulas(true), "a\n'=1\u{9b}\n"),
        (csv.escape_controls(true), "a\n=1\\u{9b}\n"),
        (json.clone().escape_formulas(true), "{\"a\":\"=1\u{9b}\"}\n"),
        (json.escape_controls(true), "{\"a\":\"=1\\u009b\"}\n"),
    ] {
        assert_eq!(fixture.export(&options), expected);
    }
}

#[test]
fn a_writer_refuses_a_row_of_the_wrong_length_and_goes_on() {
    let columns = [Column::new("a", ColumnType::Int64)];
    for (format, expected) in [(Format::Csv, "a\n7\n"), (Format::JsonLines, "{\"a\":7}\n")] {
        let options = ExportOptions::new(format);
        assert_eq!(options.writer([], io::sink()).unwrap_err().kind(), ErrorKind::InvalidInput);
        let mut writer = options.writer(&columns, Vec::new()).unwrap();
        for cells in [&[][..], &[Cell::Null, Cell::Null]] {
            assert_eq!(writer.write_row(cells).unwrap_err().kind(), ErrorKind::InvalidInput);
        }
        writer.write_row(&[Cell::Int64(7)]).unwrap();
        assert_eq!(writer.finish().unwrap(), expected.as_bytes());
    }
}

#[test]
fn a_failure_to_write_the_last_buffer_is_reported() {
    let fixture = Fixture::new();
    fixture.import(&ImportOptions::new(), "a\n1\n").unwrap();
    let table = fixture.db.snapshot().open(Table::new("t")).unwrap();
    let error = ExportOptions::new(Format::Csv).export(&table, &mut [0; 3][..]).unwrap_err();
    assert_eq!(error.io_kind(), Some(io::ErrorKind::WriteZero));
}

#[test]
fn damaged_json_is_an_error_and_no_part_of_its_row_is_written() {
    let columns = [Column::new("n", ColumnType::Int8), Column::new("doc", ColumnType::Json)];
    let mut writer = ExportOptions::new(Format::JsonLines).writer(&columns, Vec::new()).unwrap();
    for damaged in ["", "{\"a\":", "1,\"b\":2", "\"\n\"", &"[".repeat(100_000)] {
        let error = writer.write_row(&[Cell::Int8(1), Cell::Json(damaged.into())]).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidCell);
        assert!(error.message().starts_with("column \"doc\" holds"), "{error}");
    }
    writer.write_row(&[Cell::Int8(2), Cell::Json("[\n1 ]".into())]).unwrap();
    assert_eq!(writer.finish().unwrap(), b"{\"n\":2,\"doc\":[1]}\n");
}
