//! CSV, TSV and JSON files, imported into a table with options that the script chooses.
//!
//! A failed import must leave no table. After a successful one, an export that has no warning must
//! import back to the same rows.

use kist_tabular::{
    DateOrder, DecimalMark, Encoding, ErrorKind, ExportOptions, Format, ImportOptions, Input,
    Quoting,
};
use kistdb::simulate::SimulatedDisk;
use kistdb::{Database, Table};

use super::database::open_at;
use crate::Verdict;
use crate::script::Script;

/// Each sample imports with any of the options that [`options`] can choose.
pub(super) fn samples() -> Vec<Vec<u8>> {
    let texts = [
        "id,name,price,sold\n1,\"nail, 3\"\"\",19.90,true\n2,\"two\nlines\",5.00,FALSE\n3,,,\n",
        "sep=;\r\nday;amount;seen\r\n31.01.2024;1.234,5;2024-01-31T10:00:00.25+01:00\r\n",
        "Stock\n\ncode\tsince\traw\tsize\n007\t31 Jan 2024\t\\x00ff\t1.5e-7\n008\t\t\\x\tinf\n",
        "```\ncity|\"zip\"|at\rÅs|\"1430\"|1/31/2024 1:05 PM\r|\"\"|\r```\n",
        "{\"a\":1,\"b\":\"\\u00e9\\n\",\"c\":[1, {\"d\": null}]}\n// note\n\
         {\"b\":\"\",\"e\":-2.5}\n",
        "# a note, of sorts\nn\titem\n1\t\"3\\\" nail\"\nNA\t\"hook\"\n\nTotal\t45%\n",
        "n,title,at\n1.0,\"Night,Jun 21 11:00:00 2021\n2,12\",21.6.2021.\n",
        "[\n  {\"on\": \"2024-02-29\", \"ok\": true},\n  {\"on\": null}\n]\n",
    ];
    let mut samples: Vec<_> = texts.map(Vec::from).into();
    samples.push("\u{feff}a, b\n1, é\n".encode_utf16().flat_map(u16::to_le_bytes).collect());
    samples.push(b"name,cost\ncaf\xe9,$5\nth\xe9,(7)\n".into());
    samples
}

pub(super) fn run(script: &mut Script<'_>, bytes: &[u8]) -> Verdict {
    let format = [Format::Csv, Format::Tsv, Format::JsonLines][usize::from(script.byte() % 3)];
    let options = options(script);
    // A sound file need not fit a quoting that is forced on it, so that gives no verdict.
    if script.flag() {
        let quoting = if script.flag() { Quoting::Backslash } else { Quoting::None };
        round_trip(&options.clone().quoting(quoting), bytes, format);
    }
    round_trip(&options, bytes, format)
}

fn round_trip(options: &ImportOptions, bytes: &[u8], format: Format) -> Verdict {
    let database = open_at(&SimulatedDisk::new(Vec::new()).unwrap(), 0).unwrap();
    let Ok(import) = options.clone().open(Input::from_reader(bytes).unwrap()) else {
        return Verdict::Refused;
    };
    let report = match import.load(&database, "first") {
        Ok(report) => report,
        Err(error) => {
            assert_ne!(error.kind(), ErrorKind::Io, "{error}");
            assert!(database.snapshot().open(Table::new("first")).is_err());
            return Verdict::Damaged;
        }
    };

    let table = database.snapshot().open(Table::new("first")).unwrap();
    let mut exported = Vec::new();
    let export = ExportOptions::new(format).export(&table, &mut exported).unwrap();
    assert_eq!(export.rows, report.rows);
    // JSON has no header, so it cannot hold a table without rows.
    if export.warnings.is_empty() && (export.rows > 0 || format != Format::JsonLines) {
        let input = Input::from_reader(&exported[..]).unwrap();
        // The encoding is given, because text with many NUL characters is detected as UTF-16.
        let options = ImportOptions::new().encoding(Encoding::for_label("utf-8").unwrap());
        options.format(format).open(input).unwrap().load(&database, "second").unwrap();
        assert_same_rows(&database);
    }
    Verdict::Sound
}

fn options(script: &mut Script<'_>) -> ImportOptions {
    let mut options = ImportOptions::new();
    if script.flag() {
        let orders = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];
        options = options.date_order(orders[usize::from(script.byte() % 3)]);
    }
    if script.flag() {
        options = options.decimal_mark(if script.flag() {
            DecimalMark::Comma
        } else {
            DecimalMark::Point
        });
    }
    if script.flag() {
        options = options.encoding(Encoding::for_label("windows-1251").unwrap());
    }
    if script.flag() {
        options = options.null("1");
    }
    if script.flag() {
        options = options.comment("#").null_invalid(true);
    }
    options
}

fn assert_same_rows(database: &Database) {
    let snapshot = database.snapshot();
    let [first, second] = ["first", "second"].map(|name| snapshot.open(Table::new(name)).unwrap());
    assert_eq!(first.len().unwrap(), second.len().unwrap());
    for (before, after) in first.iter().unwrap().zip(second.iter().unwrap()) {
        assert_eq!(before.unwrap().cells(), after.unwrap().cells());
    }
}
