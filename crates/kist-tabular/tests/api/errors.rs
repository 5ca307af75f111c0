//! Imports that fail give a kind, a line and advice, and change nothing.

use std::io;

use kist_tabular::{Advice, ErrorKind, IfExists, ImportOptions, Input, parse_cell};
use kistdb::table::ColumnType;

use crate::support::Fixture;

#[test]
fn each_failure_has_its_kind_and_line_and_leaves_the_old_table() {
    let new = || ImportOptions::new().if_exists(IfExists::Replace);
    let append = || ImportOptions::new().if_exists(IfExists::Append);
    let wide = ",a".repeat(20_000);
    let cases: &[(ImportOptions, &[u8], ErrorKind, Option<u64>)] = &[
        (new(), b"\x1f\x8b\x08", ErrorKind::UnsupportedFormat, None),
        (new(), b"kistdb\r\n\x01\0", ErrorKind::UnsupportedFormat, None),
        (new(), b"a\n\xc3\xa9\n\xe9\n", ErrorKind::Encoding, Some(3)),
        (new(), b"\xff\xfea\0\n\0b", ErrorKind::Encoding, Some(2)),
        (new(), b"", ErrorKind::Empty, None),
        (new(), b"{}", ErrorKind::Empty, None),
        (new(), b"a,b\n1,2\n3,4,5\n", ErrorKind::Malformed, Some(3)),
        (new(), b"a,b\n1,\"open, and\n", ErrorKind::Malformed, Some(2)),
        (new(), b"{\"a\":1}\n{\"a\":1,\"a\":2}", ErrorKind::Malformed, Some(2)),
        (new(), wide.as_bytes(), ErrorKind::TooLarge, Some(1)),
        (new(), b"a\n01/02/2024\n", ErrorKind::Ambiguous, Some(2)),
        (new(), b"a;b\n1,234;x\n", ErrorKind::Ambiguous, Some(2)),
        (new().column_type("a", ColumnType::Int8), b"a\n1\n128\n", ErrorKind::InvalidCell, Some(3)),
        (new().key(["a"]), b"a,b\n,x\n", ErrorKind::InvalidCell, Some(2)),
        (new().key(["a"]), b"a\n1\n1\n", ErrorKind::Database, Some(3)),
        (new().key(["c"]), b"a\n1\n", ErrorKind::UnknownColumn, None),
        (new().delimiter(b'"'), b"a\n1\n", ErrorKind::InvalidInput, None),
        (new().delimiter(0xa9), "a\né\n".as_bytes(), ErrorKind::InvalidInput, None),
        (ImportOptions::new(), b"a\n1\n", ErrorKind::NameTaken, None),
        (append(), b"a\n1\n", ErrorKind::SchemaMismatch, None),
        (append().key(["old"]), b"old\nx\n", ErrorKind::SchemaMismatch, None),
        (
            append().column_type("old", ColumnType::Date),
            b"old\nx\n",
            ErrorKind::SchemaMismatch,
            None,
        ),
    ];
    let fixture = Fixture::new();
    fixture.import(&new(), "old\nrow\n").unwrap();
    for (options, content, kind, line) in cases {
        let error = fixture.import(options, content).unwrap_err();
        assert_eq!((error.kind(), error.line()), (*kind, *line), "{error}");
        assert!(!error.to_string().contains("--"), "{error}");
        assert_eq!(fixture.csv(), "old\nrow\n");
    }
}

#[test]
fn advice_is_typed_and_is_displayed_after_the_message() {
    let error = Fixture::new().import(&ImportOptions::new(), "due\n01/02/2024\n").unwrap_err();
    assert!(matches!(error.advice(), Some(Advice::SetDateOrder { column, .. }) if column == "due"));
    let message = "line 2, column \"due\": \"01/02/2024\" is ambiguous: \
                   day and month could be either way round";
    assert_eq!(error.message(), message);
    assert_eq!(
        error.to_string(),
        format!("cannot import the input: {message}; set the date order, or make the column text")
    );
}

#[test]
fn the_causes_from_the_system_and_the_database_are_kept() {
    let fixture = Fixture::new();
    let error = Input::open(fixture.folder.path().join("gone.csv")).unwrap_err();
    assert_eq!((error.kind(), error.io_kind()), (ErrorKind::Io, Some(io::ErrorKind::NotFound)));
    assert!(error.to_string().contains("gone.csv"), "{error}");
    let error = Input::open(fixture.folder.path()).unwrap_err();
    assert_eq!(error.io_kind(), Some(io::ErrorKind::IsADirectory));

    let error = fixture.import(&ImportOptions::new().key(["a"]), "a\n1\n1\n").unwrap_err();
    assert_eq!(error.database_error().unwrap().kind(), kistdb::ErrorKind::Duplicate);
}

#[test]
fn a_single_value_must_be_valid_and_unambiguous() {
    let parse = |text| {
        parse_cell(text, ColumnType::Date)
            .map(|cell| cell.to_string())
            .map_err(|error| error.kind())
    };
    assert_eq!(parse("1/31/2024"), Ok("2024-01-31".to_owned()));
    assert_eq!(parse("01/02/2024"), Err(ErrorKind::Ambiguous));
    assert_eq!(parse("soon"), Err(ErrorKind::InvalidCell));
}
