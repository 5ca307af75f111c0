//! Files as people publish them give right answers, or a warning that says how to get them.

use crate::support::{Folder, lines};

/// Imports `content`, and checks that the import says each of `said`. Returns the types of the
/// columns, and the rows with bars between their cells.
#[track_caller]
fn read(content: &str, flags: &str, said: &[&str]) -> (String, Vec<String>) {
    let folder = Folder::new();
    let outcome = folder.import(content, flags);
    let all = outcome.ok() + &outcome.err;
    for part in said {
        assert!(all.contains(part), "no {part:?} in: {all}");
    }
    assert!(!said.is_empty() || outcome.err.is_empty(), "{content:?}: {}", outcome.err);
    let (types, rows) = folder.table("t");
    let column = kistdb::table::Column::new("any", kistdb::table::ColumnType::Text);
    let text = |row: &Vec<_>| {
        row.iter()
            .map(|cell| kist_tabular::format_cell(cell, &column))
            .collect::<Vec<_>>()
            .join("|")
    };
    (types, rows.iter().map(text).collect())
}

#[track_caller]
fn assert_reads(content: &str, flags: &str, said: &[&str], types: &str, rows: &[&str]) {
    let (found_types, found_rows) = read(content, flags, said);
    assert_eq!((&*found_types, found_rows), (types, rows.iter().map(|&row| row.into()).collect()));
}

#[test]
fn stray_quotes_are_text_if_every_line_fits_that_way() {
    let (note, types) = (&["quotes are read as plain text"], "id:int64 title:text plays:int64");
    let closed =
        "id\ttitle\tplays\n1\t\"Night drive\t5\n2\tMorning\t6\n3\tRemix 12\"\t7\n4\tOutro\t8\n";
    let rows = ["1|\"Night drive|5", "2|Morning|6", "3|Remix 12\"|7", "4|Outro|8"];
    for delimiter in ["\t", ",", ";"] {
        let closed = closed.replace('\t', delimiter);
        assert_reads(&closed, "", note, types, &rows);
        assert_reads(&closed, "--quote none", &[], types, &rows);
        assert_eq!(read(&closed.replace("12\"", "12"), "", note).1[..2], rows[..2]);
        assert_eq!(read(&closed, "--quote double", &[]).1.len(), 2);
    }
    // Two quotes in one line, and a pair far past the sample from which the header is found.
    assert_reads("a\tb\tc\n\"x\ty\"\tz\n", "", note, "a:text b:text c:text", &["\"x|y\"|z"]);
    let late =
        format!("id\ttitle\tplays\n{}{}", lines(30_000, |n| format!("{n}\tabc\t1")), &closed[15..]);
    assert_eq!(read(&late, "", note).1[30_000..], rows);
}

#[test]
fn cells_that_really_span_lines_stay_whole() {
    let address = "id,address\n1,\"12 Main St\nSpringfield, IL\"\n2,x\n";
    let rows = ["1|12 Main St\nSpringfield, IL", "2|x"];
    let said = ["1 line (line 3) is read as part of a quoted cell", "--quote"];
    assert_reads(address, "", &said, "id:int64 address:text", &rows);
    assert_reads("a,b,c\n1,\"x\ny\",2\n", "", &[], "a:int64 b:text c:int64", &["1|x\ny|2"]);
    assert_reads("a,b,c\n1,\"x,y\"\n", "", &[], "a:int64 b:text c:text", &["1|x,y|"]);
    assert_eq!(read("title\n\"Night\nMorning\nRemix 12\"\n", "", &["2 lines"]).1.len(), 1);
    // A file that was cut off in a cell is not one with stray quotes.
    Folder::new().import("a,b\n1,\"x\"\n2,\"y\"\n3,\"z", "").ends(1, &["line 4", "--quote"]);
}

#[test]
fn backslashes_escape_quotes_if_the_cells_are_whole_that_way() {
    let (note, types) = (&["\\\" is read as a quote"], "id:int64 item:text");
    for (cell, text) in [
        (r#""a 3\" nail""#, r#"a 3" nail"#),
        (r#""say \"hi\", twice""#, r#"say "hi", twice"#),
        (r#""C:\\in\\ 12\"""#, r#"C:\in\ 12""#),
    ] {
        let content = format!("id,item\n1,{cell}\n2,\"plain hook\"\n");
        let rows = [&*format!("1|{text}"), "2|plain hook"];
        assert_reads(&content, "", note, types, &rows);
        assert_reads(&content, "--quote backslash", &[], types, &rows);
    }
    assert_reads("id,item\n1,\"C:\\dir\\\"\n", "", &[], types, &["1|C:\\dir\\"]);
}

#[test]
fn missing_values_are_nulls_among_numbers_and_dates() {
    let beds = "town,beds\nAlta,12\nBodo,NA\nHamar,3\nMoss,140\nVoss,8\n";
    let folder = Folder::new();
    assert!(folder.import(beds, "").ok().contains("beds    int64  1 null for \"NA\""));
    assert_eq!(
        folder.run("query db t --select beds --where `beds > 5`").ok(),
        "beds\n12\n140\n8\n"
    );

    for marker in ["NA", "N/A", "#N/A", "NaN", "NULL", "null", "None", "-", "?", ".", "n/a", "\\N"]
    {
        let content =
            format!("x,day,word\n1.5,{marker},a\n{marker},2024-01-31,{marker}\n {marker},,b\n");
        let rows = ["1.5||a", &format!("|2024-01-31|{marker}"), "||b"];
        assert_reads(&content, "", &["2 nulls for"], "x:float64 day:date word:text", &rows);
    }
    let json = "{\"n\":1}\n{\"n\":\"N/A\"}\n{\"n\":\"-\"}\n";
    assert_reads(json, "", &["1 null for \"N/A\", 1 null for \"-\""], "n:int64", &["1", "", ""]);
    assert_reads("n\n1\nNA\n", "--type n=text", &[], "n:text", &["1", "NA"]);
    assert_reads("n\n1\nNA\n", "--type n=int8", &["1 null"], "n:int8", &["1", ""]);
    assert_reads(
        "n\n1\nNA\n",
        "--key n",
        &["\"NA\", which cannot be a null"],
        "n:text",
        &["1", "NA"],
    );
}

#[test]
fn numbers_are_numbers_however_many_decimals_each_has() {
    for (cells, values) in [
        (&["2.0", "7", "10.5", "41"][..], &["2.0", "7.0", "10.5", "41.0"][..]),
        (&["7", "7.0", "7.00", "5."], &["7.0", "7.0", "7.0", "5.0"]),
        (&["4.9", "4.10"], &["4.9", "4.1"]),
        (&["1.5", "1.50", "1.05"], &["1.5", "1.5", "1.05"]),
        (&[".6575860851304089", "12.5", "7.25"], &["0.657586085130409", "12.5", "7.25"]),
        (&["0.10000000000000001", "-3.14159265358979323846"], &["0.1", "-3.141592653589793"]),
    ] {
        assert_reads(&format!("x\n{}\n", cells.join("\n")), "", &[], "x:float64", values);
    }
    let json = "{\"x\":0.65758608513040891}\n{\"x\":2}\n";
    assert_reads(json, "", &["last digits dropped"], "x:float64", &["0.657586085130409", "2.0"]);
    for cells in [["4.1", "4.10"], ["1.5", "9007199254740993"], ["1.5", "9007199254740993.0"]] {
        assert_reads(&format!("x\n{}\n", cells.join("\n")), "", &["stays text"], "x:text", &cells);
    }
}

#[test]
fn cells_before_the_first_that_shows_a_convention_still_count() {
    let content = |first: &str| format!("x;at\n{first}\n2;2024-02-05\n1,5;02/28/2024\n");
    let rows = ["1.0|2024-01-05", "2.0|2024-02-05", "1.5|2024-02-28"];
    let said = ["read as 1.234,5", "month first"];
    assert_reads(&content("1;2024-01-05"), "", &said, "x:float64 at:date", &rows);
    assert_eq!(read(&content("007;2024-01-05 10:00"), "", &["\"007\""]).0, "x:text at:timestamp");
}

#[test]
fn dates_are_read_with_any_spaces_and_points() {
    for (cell, value) in [
        ("6/21/2021  11:00:00 AM", "2021-06-21T11:00:00Z"),
        ("2021-06-21   13:10", "2021-06-21T13:10:00Z"),
        ("21.6.2021. 13.10", "2021-06-21T13:10:00Z"),
        ("Jun. 21st, 2021 at 1 p.m.", "2021-06-21T13:00:00Z"),
        ("Mon Jun  7 11:00:00 +0200 2021", "2021-06-07T09:00:00Z"),
        ("21/Jun/2021:11:00:00 -0100", "2021-06-21T12:00:00Z"),
        ("2021-06-21 11:00:00.5 +0000 UTC", "2021-06-21T11:00:00.500000Z"),
        ("20210621T110000Z", "2021-06-21T11:00:00Z"),
        ("21.06.2021.", "2021-06-21"),
        ("2021. 6. 3.", "2021-06-03"),
        ("21JUN2021", "2021-06-21"),
        ("2021年6月21日", "2021-06-21"),
    ] {
        let types = if value.contains('T') { "id:int64 at:timestamp" } else { "id:int64 at:date" };
        assert_reads(&format!("id;at\n1;{cell}\n"), "", &[], types, &[&format!("1|{value}")]);
    }
    let two = "id,taken\n1,6/21/2021  11:00:00 AM\n2,10/3/2021  1:10:00 PM\n";
    assert_eq!(read(two, "", &[]).1[1], "2|2021-10-03T13:10:00Z");
}

/// The flags are taken from the warning itself.
#[test]
fn a_column_that_stays_text_names_the_flags_that_read_it() {
    let words = lines(600, |n| format!("word {n}")).replace('\n', "|");
    let late = format!("{words}{}2.5", "1|".repeat(3000));
    for (cells, expected, values) in [
        ("45%|7%|100%|3%", "int64", "45|7|100|3"),
        ("4,5 %|-0,25 %|NA", "float64", "4.5|-0.25|"),
        ("$1,200|$15", "int64", "1200|15"),
        ("12.50 EUR|kr 7|(3)", "float64", "12.5|7.0|-3.0"),
        ("1 234 567|12 000", "int64", "1234567|12000"),
        ("1,23,456|12,34,567.5", "float64", "123456.0|1234567.5"),
        ("1.234.567|2.345.678", "int64", "1234567|2345678"),
        ("1|2|unknown|n.d.|3", "int64", "1|2|||3"),
        ("007|8|<5", "int64", "7|8|"),
        ("1|100000000000000000000", "float64", "1.0|1e+20"),
        ("1|2|3|4|5|6|7|8|9|a|b|c|d|e|f|g|h|i", "int64", "1|2|3|4|5|6|7|8|9|||||||||"),
        (&late, "float64", &format!("{}{}2.5", "|".repeat(600), "1.0|".repeat(3000))),
        ("1/31/24 10:00|2/1/24 11:00", "timestamp", "2024-01-31T10:00:00Z|2024-02-01T11:00:00Z"),
        ("01/02/2024|03/04/2024|never", "date", "2024-02-01|2024-04-03|"),
        ("2024-01|Feb 2024", "date", "2024-01-01|2024-02-01"),
        ("2024.1.3|2024.11.30", "date", "2024-01-03|2024-11-30"),
        ("2024-01-01 10:00 EST", "timestamp", "2024-01-01T15:00:00Z"),
        ("2024-01-01T10:00:00.123456789Z", "timestamp", "2024-01-01T10:00:00.123456Z"),
    ] {
        let content = format!("n\tmy v\nx\t{}\n", cells.replace('|', "\nx\t"));
        let folder = Folder::new();
        let warned = folder.import(&content, "");
        warned.ends(0, &["column \"my v\" stays text"]);
        let (_, advice) = warned.err.rsplit_once("; ").unwrap();
        let flags = advice.split_once(" converts").unwrap().0.replace('\'', "`");
        let (types, rows) = read(&content, &flags, &[]);
        let found: Vec<_> = rows.iter().map(|row| &row[2..]).collect();
        assert_eq!(
            (types, &*found.join("|")),
            (format!("n:text my v:{expected}"), values),
            "{flags}"
        );
    }
    read("n\n1\nx\ny\n", "--type n=int64 --null-invalid", &["2 nulls for invalid cells"]);
}

#[test]
fn a_query_warns_where_it_treats_text_as_numbers() {
    let folder = Folder::with_table("share,name\n45%,a\n7%,b\nNA,c\n", "");
    for flags in ["--where `share > 5`", "--where `name <= -1.5` --count", "--order share"] {
        folder.run(&format!("query db t {flags}")).ends(0, &["is text", "10 comes before 9"]);
    }
    for flags in
        ["--where `share = 5`", "--where `name > b`", "--where `share > '5'`", "--order name"]
    {
        assert_eq!(folder.run(&format!("query db t {flags}")).ends(0, &[]).err, "", "{flags}");
    }
}

#[test]
fn a_column_without_values_takes_the_type_of_the_first_that_are_appended() {
    let more = "id,amount\n1,3\n2,12\n3,40\n";
    for (first, flags) in [
        ("id,amount\n", ""),
        ("id,amount\n", "--key id --index amount"),
        ("id,amount\n0,\n", "--unique amount"),
        ("{\"id\":0,\"amount\":null}\n", ""),
    ] {
        let folder = Folder::with_table(first, flags);
        folder.import("id,amount\n", "--append").ok();
        folder.import(more, "--append").ok();
        assert_eq!(folder.table("t").0, "id:int64 amount:int64");
        let found = folder.run("query db t --select amount --where `amount > 5` --order amount");
        assert_eq!(found.ok(), "amount\n12\n40\n");
        folder.run("check db").ok();
    }
    let types = |flags, appends: &[(&str, &str)]| {
        let folder = Folder::with_table("a,b\n", flags);
        for (content, flags) in appends {
            folder.import(content, &format!("--append {flags}")).ok();
        }
        folder.table("t").0
    };
    assert_eq!(types("--type a=text", &[("a,b\n1,2024-01-31\n", "")]), "a:text b:date");
    assert_eq!(types("", &[("a,b\n1,x\n", "--type a=int8"), ("a,b\n2,3\n", "")]), "a:int8 b:text");

    let folder = Folder::with_table("a\n", "");
    folder.open("db").write(|tx| tx.open(kistdb::Table::new("t"))?.insert(&("x",))).unwrap();
    folder.import("a\n1\n", "--append").ok();
    assert_eq!(folder.run("query db t").ok(), "a\nx\n1\n");
}

#[test]
fn a_file_of_one_column_keeps_its_first_rows() {
    for mark in [";", "|", ","] {
        let rows =
            ["plain", "red;blue", "green;teal", "pink;grey"].map(|row| row.replace(';', mark));
        let content = format!("tags\n{}\n", rows.join("\n"));
        assert_reads(
            &content,
            "",
            &["one column"],
            "tags:text",
            &rows.each_ref().map(|row| &**row),
        );
    }
    assert_reads("tags\na;b\nc;d;e\n", "", &[], "tags:text", &["a;b", "c;d;e"]);
    let said = ["2 rows above it (the first is \"Our team\") are left out"];
    assert_reads("Our team\nAs of May\na;b\nc;d\n", "", &said, "a:text b:text", &["c|d"]);
}

#[test]
fn leading_hashes_are_comments_where_the_table_fits_better_without_them() {
    let (table, types, rows) = ("id,name\n1,a\n2,b\n", "id:int64 name:text", ["1|a", "2|b"]);
    for (comments, said) in [
        ("# made by hand, in May\n", "1 comment line (line 1) is left out"),
        ("#source,census\n", "1 comment line"),
        ("## one\n\n# a \"quote, and, more\n#\n", "3 comment lines (the first is line 1)"),
    ] {
        assert_reads(&format!("{comments}{table}"), "", &[said], types, &rows);
    }
    assert_reads(
        &format!("# a\n{table}# the end, at last\n"),
        "",
        &["2 comment lines"],
        types,
        &rows,
    );
    assert_reads("# all, text\na,b\nc,d\n", "", &["1 comment line"], "a:text b:text", &["c|d"]);
    assert_reads(
        "// x\nid,name\n1,a\n//y,z\n2,b\n",
        "--comment //",
        &["2 comment lines"],
        types,
        &rows,
    );
    assert_reads("# x,y\na,b\n", "--comment ``", &[], "# x:text y:text", &["a|b"]);
    for name in ["#", "#id", "# id"] {
        let types = format!("{name}:int64 name:text");
        assert_reads(&table.replace("id", name), "", &[], &types, &rows);
    }
    assert_reads("hex,n\n#fff,1\n# 2,2\n", "", &[], "hex:text n:int64", &["#fff|1", "# 2|2"]);
    assert_reads("#fff,1\n#000,2\n", "--no-header", &[], "c1:text c2:int64", &["#fff|1", "#000|2"]);
}

#[test]
fn a_title_and_a_header_without_rows_are_an_empty_table() {
    for content in [
        "\"Statement for account 0000\"\r\n\"Date\",\"Action\",\"Amount\",\r\n\"\"\r\n",
        "Statement\nDate,Action,Amount\n",
        "Account 0000\nMay 2024\nDate;Action;Amount",
    ] {
        assert_reads(content, "", &["above it"], "Date:text Action:text Amount:text", &[]);
    }
}

#[test]
fn empty_rows_are_counted_and_a_total_is_pointed_out() {
    let said = ["3 empty rows (the first is line 3) are left out"];
    assert_eq!(read("a,b\n1,2\n\n,\n3,4\n,\n\n", "", &said).1.len(), 2);
    for last in ["Total,41", "GRAND TOTAL:,$41", ",41", "World,41"] {
        let content = format!("where,n\na,10\nb,20\nc,5\nd,6\n{last}\n");
        assert_eq!(read(&content, "", &["line 6", "looks like a total"]).1.len(), 5);
    }
    read("id,what\n1,a\n2,b\n3,Total Recall\n\n", "", &[]);
}

#[test]
fn compacting_a_new_file_never_makes_it_larger() {
    let many = format!("id,name\n{}", lines(300, |n| format!("{n},name {n}")));
    let wide = |cell: fn(usize) -> String| (0..40).map(cell).collect::<Vec<_>>().join(",");
    let (wide, indexes) =
        (format!("{}\n{}\n", wide(|n| format!("c{n}")), wide(|n| n.to_string())), |count| {
            lines(count, |n| format!("--index c{n}"))
        });
    for (content, flags) in [
        ("id,name\n1,Alta\n", ""),
        ("a\n", ""),
        (&many, "--key id --index name"),
        (&wide, &indexes(8)),
        (&wide, &indexes(21)),
        (&wide, &indexes(40)),
    ] {
        let folder = Folder::with_table(content, flags);
        for _ in 0..3 {
            let before = folder.read("db").len();
            folder.run("compact db").ok();
            let after = folder.read("db").len();
            assert!(after <= before, "from {before} to {after} with {flags}");
        }
    }
}
