//! Which type a column gets, and that no cell loses by it.

use kistdb::table::{Cell, Date, Timestamp};

use crate::support::{Folder, lines};

/// A file whose column `v` has `cells`, which are given between bars.
fn file(cells: &str) -> String {
    let cells: Vec<_> = cells.split('|').collect();
    format!("n;v\n{}", lines(cells.len(), |at| format!("x;{}", cells[at])))
}

/// The type of the column, and its cells as a query gives them.
#[track_caller]
fn imported(cells: &str, flags: &str) -> (String, String) {
    let folder = Folder::with_table(file(cells), flags);
    let printed = folder.run("query db t --format tsv").ok();
    let back: Vec<_> = printed.lines().skip(1).map(|line| &line[2..]).collect();
    (folder.table("t").0.replace("n:text v:", ""), back.join("|"))
}

#[test]
fn cells_come_back_letter_for_letter_in_either_order() {
    for (expected, cells) in [
        ("text", "7|0042"),
        ("text", "1234|00E1"),
        ("text", "123456|5885E9"),
        ("text", "1|12345678901234567890"),
        ("text", "1|10000000000000000000"),
        ("text", "4.1|4.10"),
        ("text", "0.5|9007199254740993"),
        ("text", "1|+4791234567"),
        ("text", "0|-0"),
        ("text", "1.5|1e+999"),
        ("text", "inf|Infinity"),
        ("text", "NA|NULL|null"),
        ("text", "555 123 456|555 123 457"),
        ("text", "10.100.200.250|192.168.100.101"),
        ("text", "1.2.24|1.3.24"),
        ("text", "1/31/24|2/1/24"),
        ("text", "2024-02-28|2023-02-29"),
        ("text", "13/01/2024|01/13/2024"),
        ("text", "2024-01-01T10:00:00Z|2024-01-01T10:00:00"),
        ("text", "2024-01-01T10:00:00.123456789Z"),
        ("text", "$5|(7)|8-"),
        ("text", "yes|no"),
        ("text", "true|1"),
        ("text", "|"),
        ("int64", "0||-9223372036854775808|9223372036854775807"),
        ("float64", "19.90|5.00|-0.05"),
        ("float64", "1.5|2|0.00001"),
        ("float64", "1.5|2.0|3.25|-inf"),
        ("float64", "0.30000000000000004|1e+21|5e-324"),
        ("bool", "true||false"),
        ("date", "2024-02-29|0001-01-01|+012345-01-01|-000001-12-31"),
        ("timestamp", "1969-12-31T23:59:59.999999Z|2024-01-01T00:00:00Z"),
        ("bytes", "\\x00ff|\\x"),
    ] {
        for cells in [cells.to_owned(), cells.rsplit('|').collect::<Vec<_>>().join("|")] {
            assert_eq!(imported(&cells, ""), (expected.to_owned(), cells));
        }
    }
}

#[test]
fn other_spellings_become_the_plain_one() {
    for (cells, flags, expected, plain) in [
        ("TRUE|False", "", "bool", "true|false"),
        ("1,5|1.234,25", "", "float64", "1.5|1234.25"),
        ("1,234|1,234,567", "", "int64", "1234|1234567"),
        ("1,234", "--decimal point", "int64", "1234"),
        ("1,234", "--decimal comma", "float64", "1.234"),
        ("1.234", "--decimal comma", "int64", "1234"),
        ("4.9|4.10", "", "float64", "4.9|4.1"),
        ("1.1|2.0|7", "", "float64", "1.1|2|7"),
        ("0.5|0.1234567890123456789", "", "float64", "0.5|0.12345678901234568"),
        ("1.5|NaN", "", "float64", "1.5|"),
        ("1|NA", "", "int64", "1|"),
        ("1.2345E+03", "", "float64", "1234.5"),
        ("01/02/2024", "--date-order dmy", "date", "2024-02-01"),
        ("01/02/2024", "--date-order mdy", "date", "2024-01-02"),
        ("01.02.2024", "", "date", "2024-02-01"),
        ("1/2/24|1/2/70", "--date-order mdy", "date", "2024-01-02|1970-01-02"),
        ("24/01/02", "--date-order ymd", "date", "2024-01-02"),
        (
            "2024-01-01 12:05 AM|2024-01-02",
            "",
            "timestamp",
            "2024-01-01T00:05:00Z|2024-01-02T00:00:00Z",
        ),
        (
            "2024-01-01T05:30+05:30|2023-12-31 19:00:00 -0500",
            "",
            "timestamp",
            "2024-01-01T00:00:00Z|2024-01-01T00:00:00Z",
        ),
        ("1|NA| - ", "--null NA --null -", "int64", "1||"),
        ("0042|+7|12.0|1e2", "--type V=int8", "int8", "42|7|12|100"),
        ("4.1|4.10", "--type v=float32", "float32", "4.1|4.1"),
        (
            "$1,234.50|(€7.25)|-$1.00|8.00-|１.５０",
            "--type v=float64",
            "float64",
            "1234.50|-7.25|-1.00|-8.00|1.50",
        ),
        ("yes|0", "--type v=bool", "bool", "true|false"),
        ("1|2", "--type v=text", "text", "1|2"),
        ("ab", "--type v=bytes", "bytes", "\\x6162"),
    ] {
        assert_eq!(imported(cells, flags), (expected.to_owned(), plain.to_owned()), "{cells}");
    }
}

#[test]
fn dates_are_stored_as_counts_from_1970() {
    let folder = Folder::with_table("d,t\n2000-03-01,1970-01-02T01:00:00.5+01:00\n", "");
    assert_eq!(
        folder.table("t").1,
        [[Cell::from(Date::from_days(11_017)), Timestamp::from_micros(86_400_500_000).into()]]
    );
}

#[test]
fn what_is_ambiguous_names_the_flag_that_settles_it() {
    let folder = Folder::new();
    folder
        .import(file("01/01/2024|01/02/2024"), "")
        .ends(1, &["line 3, column \"v\": \"01/02/2024\"", "--date-order"]);
    folder.import(file("|1,234"), "").ends(1, &["line 3, column \"v\": \"1,234\"", "--decimal"]);
    folder.import(file("1,234"), "--type v=int64").ends(1, &["--decimal"]);
    assert_eq!(folder.names(), ["t.txt"]);
}

#[test]
fn one_column_settles_another() {
    let folder = Folder::with_table("a;b;c;d;e\n1,234;1.234;0,5;01/02/2024;01/13/2024\n", "");
    assert_eq!(folder.run("query db t").ok(), "a,b,c,d,e\n1.234,1234,0.5,2024-01-02,2024-01-13\n");
}

#[test]
fn the_last_row_counts_as_much_as_the_first() {
    let content = format!("a,b\n{}0042,0.5\n", lines(100_000, |row| format!("{row},{row}")));
    let folder = Folder::new();
    folder
        .import(content, "")
        .ends(0, &["column \"a\" stays text: line 100002 has \"0042\"", "--type a=int64"]);
    assert_eq!(folder.table("t").0, "a:text b:float64");
}

#[test]
fn json_types_are_taken_at_their_word() {
    let rows = "{\"s\":\"1\",\"big\":12345678901234567890,\"mixed\":1,\"nested\":{\"a\": [1.10]},\"f\":1,\"e\":\"\"}\n\
                {\"s\":\"true\",\"big\":1,\"mixed\":\"x\",\"f\":2.50,\"e\":null,\"late\":false}\n";
    let folder = Folder::with_table(rows, "");
    assert_eq!(
        folder.run("query db t --format jsonl").ok(),
        "{\"s\":\"1\",\"big\":\"12345678901234567890\",\"mixed\":\"1\",\"nested\":\"{\\\"a\\\":[1.10]}\",\"f\":1,\"e\":\"\",\"late\":null}\n\
         {\"s\":\"true\",\"big\":\"1\",\"mixed\":\"x\",\"nested\":null,\"f\":2.5,\"e\":null,\"late\":false}\n"
    );
}

#[test]
fn the_report_gives_the_schema() {
    let flags = "--key ID --index unit_price --unique name --index name:ordered";
    assert_eq!(
        Folder::new().import("id;Unit Price;name\n1;0,5;a\n", flags).ok(),
        "Imported 1 row into table t\n\
         column      type     notes\n\
         ----------  -------  ----------------------\n\
         id          int64    key\n\
         Unit Price  float64  index, read as 1.234,5\n\
         name        text     unique ordered index\n"
    );
}
