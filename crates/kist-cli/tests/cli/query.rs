//! `kist query`.

use crate::support::Folder;

const CITIES: &str = "\
name,country,Head Count,founded,a<b
Oslo,NO,700000,1040-01-01,1
Bergen,NO,290000,1070-01-01,2
San José,CR,340000,1738-05-21,3
San Marino,SM,4000,,4
東京,JP,14000000,1457-01-01,5
";

#[test]
fn flags_find_the_same_rows_with_and_without_indexes() {
    for design in ["", "--key name --index country --index head_count --index founded"] {
        let folder = Folder::with_table(CITIES, design);
        for (flags, expected) in [
            ("--where country=NO", "Bergen Oslo"),
            ("--where `country != NO` --where `head count < 340000`", "San Marino"),
            ("--where HEAD_COUNT<=290000", "Bergen San Marino"),
            ("--where `founded > 1 Jan 1457`", "San José"),
            ("--where founded>=1457-01-01", "San José 東京"),
            ("--where `name ^= 'San '`", "San José San Marino"),
            ("--where founded=", "San Marino"),
            ("--where a<b=2", "Bergen"),
            ("--where country=XX", ""),
            ("--desc --limit 2", "東京 San Marino"),
        ] {
            let printed =
                folder.run(&format!("query db t --select name --order name {flags}")).ok();
            assert_eq!(printed.lines().skip(1).collect::<Vec<_>>().join(" "), expected, "{flags}");
        }
        assert_eq!(folder.run("query db t --where country=NO --count").ok(), "2\n");
        let plan = folder.run("query db t --where country=NO --explain").ok();
        assert_eq!(plan.contains("index"), !design.is_empty(), "{plan}");
    }
}

#[test]
fn each_format_shows_the_selected_columns() {
    let folder = Folder::with_table(CITIES, "");
    let print = |format| {
        folder
            .run(&format!(
                "query db t --select name,head-count,founded --where a<b>3 --order a<b {format}"
            ))
            .ok()
    };
    assert_eq!(print(""), "name,Head Count,founded\nSan Marino,4000,\n東京,14000000,1457-01-01\n");
    assert!(
        print("--format jsonl")
            .starts_with("{\"name\":\"San Marino\",\"Head Count\":4000,\"founded\":null}\n")
    );
    assert_eq!(
        print("--format table"),
        "name        Head Count  founded\n\
         ----------  ----------  ----------\n\
         San Marino        4000\n\
         東京          14000000  1457-01-01\n"
    );
}

#[test]
fn mistakes_list_what_exists() {
    let folder = Folder::with_table(CITIES, "");
    for line in ["query db towns", "export db out.csv --table towns"] {
        folder.run(line).ends(1, &["\"towns\"", "the tables are \"t\""]);
    }
    for flag in ["--where size>1", "--select name,size", "--order size"] {
        let outcome = folder.run(&format!("query db t {flag}"));
        assert_eq!(outcome.ends(1, &["no column \"size\"", "\"name\", \"country\""]).text(), "");
    }
    folder.run("query db t --where head_count>many").ends(1, &["int64", "\"many\""]);
    folder.run("query db t --where head_count^=7").ends(1, &["^= is for text"]);
    folder.run("query db t --where founded<01/02/1500").ends(1, &["YYYY-MM-DD"]);
}
