//! A file as people save it gives the same table as a clean one.

use kistdb::table::Cell;

use crate::support::{Folder, lines};

const CLEAN: &str = "\
id,name,price,born,note
1,Émile Zola,1234.5,1840-04-02,\"a \"\"b\"\"\"
2,Kurt Gödel,-7.25,1906-04-28,x y
3,Ada,0.5,1815-12-10,
";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[track_caller]
fn assert_all_match(clean: &str, variants: impl IntoIterator<Item = Vec<u8>>) {
    let expected = Folder::with_table(clean, "").table("t");
    assert_eq!(expected.0, "id:int64 name:text price:float64 born:date note:text");
    for variant in variants {
        let folder = Folder::new();
        let outcome = folder.import(&variant, "");
        assert_eq!(outcome.code, Some(0), "{}\n{}", variant.escape_ascii(), outcome.err);
        assert_eq!(folder.table("t"), expected, "{}", variant.escape_ascii());
    }
}

#[test]
fn encodings() {
    let marked = format!("\u{feff}{CLEAN}");
    let western = CLEAN.chars().map(|character| character as u8).collect();
    let wide =
        [&marked, CLEAN].map(|text| [utf16(text, u16::to_le_bytes), utf16(text, u16::to_be_bytes)]);
    assert_all_match(CLEAN, wide.into_iter().flatten().chain([marked.into_bytes(), western]));
}

#[test]
fn layouts() {
    let semicolons = CLEAN.replace(',', ";");
    let variants = [
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.trim_end().to_owned(),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', ", "),
        CLEAN.replace('\n', ",\n"),
        CLEAN.replace('\n', "\n\n,,,,\n   \n"),
        CLEAN.replace("1815-12-10,", "1815-12-10"),
        CLEAN.replace("id,name,", " id ,name ,"),
        CLEAN.replace(",-7.25,", ", \u{2212}7.25 ,"),
        format!("sep=:\n{}", CLEAN.replace(',', ":")),
        format!("Authors\n{CLEAN}"),
        format!("Authors, as of 2024\n{CLEAN}"),
        format!("Authors,,,,\n,,,,\n{CLEAN}"),
        format!("Exported,2024-01-01\nRows,3\n\n{CLEAN}"),
        format!("Authors, as of 2024\r\n\r\n{}", semicolons.replace('.', ",")),
        format!("```csv\n{CLEAN}```\n"),
        semicolons.replace('.', ",").replace("1234", "1.234"),
        semicolons.replace('.', ",").replace("1234", "1\u{a0}234"),
        CLEAN.replace("1234.5", "\"1,234.5\""),
        semicolons,
    ];
    assert_all_match(CLEAN, variants.map(String::into_bytes));
}

#[test]
fn dates() {
    let spellings = [
        ["02/04/1840", "28/04/1906", "10/12/1815"],
        ["4/2/1840", "4/28/1906", "12/10/1815"],
        ["2.4.1840", "28.4.1906", "10.12.1815"],
        ["1840/04/02", "1906/4/28", "1815/12/10"],
        ["2 Apr 1840", "28-APR-1906", "10 December 1815"],
        ["\"April 2, 1840\"", "\"Sat, 28 Apr 1906\"", "Dec 10 1815"],
    ];
    let spell = |[one, two, three]: [&str; 3]| {
        CLEAN.replace("1840-04-02", one).replace("1906-04-28", two).replace("1815-12-10", three)
    };
    assert_all_match(CLEAN, spellings.map(spell).map(String::into_bytes));
}

#[test]
fn json() {
    let rows = r#"{"id":1,"name":"\u00c9mile Zola","price":1234.5,"born":"1840-04-02","note":"a \"b\""}
{"note":"x y","born":"1906-04-28","price":-725e-2,"name":"Kurt Gödel","id":2}
{"id":3,"name":"Ada","price":0.5,"born":"1815-12-10"}"#;
    let variants = [
        rows.to_owned(),
        rows.replace('\n', "\r"),
        rows.replace('\n', "\r\n \n"),
        format!("[\n{}\n]", rows.replace('\n', ",\n").replace(",\"", ",\n  \"")),
        format!("// authors\n{rows}\n"),
    ];
    let wide = utf16(&format!("\u{feff}{rows}"), u16::to_le_bytes);
    assert_all_match(CLEAN, variants.map(String::into_bytes).into_iter().chain([wide]));
}

#[test]
fn flags_say_what_the_file_cannot() {
    let folder = Folder::new();
    let russian = b"name\n\xcc\xee\xf1\xea\xe2\xe0\n";
    folder.import(russian, "").ends(1, &["line 2", "--encoding"]);
    folder.import(russian, "--encoding windows-1251").ok();
    assert_eq!(folder.table("t").1, [[Cell::from("Москва")]]);

    folder
        .import("x y\nz w\n1 a,b\n2 c\n", "--replace --skip-lines 2 --no-header --delimiter ` `")
        .ok();
    assert_eq!(folder.run("query db t").ok(), "c1,c2\n1,\"a,b\"\n2,c\n");
    folder.pipe("import db - --table t --replace --format csv", "{\"a\"\n1\n").ok();
    assert_eq!(folder.table("t").0, "{\"a\":int64");
}

#[test]
fn a_header_of_years_is_found_under_its_title() {
    for title in ["", "Output\n\n", "Output,,\n"] {
        let folder = Folder::with_table(format!("{title}country,2023,2024\nNO,1,2\n"), "");
        assert_eq!(folder.table("t").0, "country:text 2023:int64 2024:int64");
    }
}

#[test]
fn guesses_are_said_aloud() {
    for (content, warning) in [
        (&b"name\nZo\xeb\n"[..], "Windows-1252"),
        (b"Title\n\na,b\n1,2\n", "header is taken from line 3"),
        (b"1,x\n2,y\n", "--no-header"),
        (b"price\n$5\n", "--type price=int64"),
        (b"{\"n\":\"5\"}", "--type n=int64"),
        (b"a,a\n1,2\n", "\"a_2\""),
        (b"a;b\n1.234;x\n", "--decimal comma"),
    ] {
        Folder::new().import(content, "").ends(0, &[warning]);
    }
    assert_eq!(Folder::new().import(CLEAN, "").ends(0, &[]).err, "");
}

#[test]
fn text_keeps_its_spaces_and_its_own_quotes() {
    let folder = Folder::with_table("a\tb\n\"Weird Al\" Yankovic\t 5' 11\" \n\"x\r\ny\"\t \n", "");
    assert_eq!(
        folder.table("t").1,
        [["\"Weird Al\" Yankovic", " 5' 11\" "], ["x\r\ny", " "]].map(|row| row.map(Cell::from))
    );
}

/// The rows add up to several reads, so their ends fall inside cells, quotes and characters.
#[test]
fn another_writers_files_are_read_cell_for_cell() {
    let pieces = ["a", "é", "😀", "\"", ",", ";", "\t", "\n", "\r\n", "\r", " ", "\\"];
    for (seed, delimiter) in (0..).zip(*b",;\t|") {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut cell = |length| {
            format!(
                "x{}",
                (0..random.usize(..length))
                    .map(|_| pieces[random.usize(..pieces.len())])
                    .collect::<String>()
            )
        };
        let rows: Vec<[String; 3]> = (0..12_000)
            .map(|row| [cell(20), cell(if row == 5000 { 900_000 } else { 30 }), cell(9)])
            .collect();
        let quoting = [csv::QuoteStyle::Necessary, csv::QuoteStyle::Always][seed as usize % 2];
        let mut writer = csv::WriterBuilder::new()
            .delimiter(delimiter)
            .quote_style(quoting)
            .terminator(csv::Terminator::CRLF)
            .from_writer(Vec::new());
        writer.write_record(["a", "b", "c"]).unwrap();
        rows.iter().try_for_each(|row| writer.write_record(row)).unwrap();
        let objects = lines(rows.len(), |at| {
            serde_json::json!({"a": rows[at][0], "b": rows[at][1], "c": rows[at][2]}).to_string()
        });
        for content in [writer.into_inner().unwrap(), objects.into_bytes()] {
            let folder = Folder::new();
            folder.pipe("import db - --table t", content).ok();
            let read = folder.table("t").1;
            assert!(
                read.iter()
                    .map(|row| row.iter().map(|cell| cell.as_str().unwrap()).collect::<Vec<_>>())
                    .eq(&rows),
                "seed {seed}"
            );
            let exported = folder.run("export db - --table t").out;
            assert!(
                csv::Reader::from_reader(&exported[..])
                    .records()
                    .zip(&rows)
                    .filter(|(back, row)| *back.as_ref().unwrap() == row[..])
                    .count()
                    == rows.len()
            );
        }
    }
}

#[test]
fn a_json_number_may_straddle_two_reads() {
    for padding in 0..16 {
        let rows = " ".repeat(padding) + &"{\"a\":-1.25e-10}\n".repeat(17_000);
        let report = Folder::new().import(rows, "").ok();
        assert!(
            report.starts_with("Imported 17000 rows") && report.contains("float64"),
            "{report}"
        );
    }
}
