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

/// The first column of the rows that `flags` find in `t`.
#[track_caller]
fn found(folder: &Folder, flags: &str) -> String {
    let printed = folder.run(&format!("query db t {flags}")).ok();
    let ids = printed.lines().skip(1).map(|line| line.split(',').next().unwrap());
    ids.collect::<Vec<_>>().join(" ")
}

#[test]
fn in_finds_any_value_of_a_list() {
    let csv = "id,note,born,born in town\n\
               1,born in Oslo,1990,Oslo\n\
               2,\"a, b\",1991,Bergen\n\
               3,,1992,O'Fallon\n\
               4,x=1,,(none)\n";
    for design in ["", "--key id --index note --index born+born_in_town"] {
        let folder = Folder::with_table(csv, design);
        for (condition, expected) in [
            ("id in 3,1,7,1", "1 3"),
            ("ID In 2 , 4", "2 4"),
            ("id IN (2)", "2"),
            ("id in(1, 2)", "1 2"),
            ("born in 1990,", "1 4"),
            ("born in", "4"),
            ("note in 'a, b',x=1", "2 4"),
            ("note in ,\"a, b\" , born in Oslo", "1 2 3"),
            ("note in ''", ""),
            ("note = born in Oslo", "1"),
            ("born in town = Bergen", "2"),
            ("born in town in O'Fallon,Oslo", "1 3"),
            ("'born in town' in (none),(other)", "4"),
        ] {
            let flags = format!("--where `{condition}` --order id");
            assert_eq!(found(&folder, &flags), expected, "{condition}");
        }
        assert_eq!(found(&folder, "--where `id in 1,2` --where born>1990"), "2");
    }
}

#[test]
fn a_bad_list_is_refused() {
    let folder = Folder::with_table(CITIES, "");
    folder.run("query db t --where `head_count in 1,many`").ends(1, &["int64", "\"many\""]);
    folder.run("query db t --where `name in Oslo,'San`").ends(1, &["no closing quote"]);
    folder.run("query db t --where `size in 1,2`").ends(1, &["no column \"size\""]);
    folder.run("query db t --where `name inside x`").ends(2, &["COL in A,B"]);
}

#[test]
fn rows_sort_by_several_columns() {
    let csv = "id,a,b,\"a,b\",b:desc\n1,1,1,3,2\n2,2,1,2,4\n3,1,2,4,1\n4,2,,1,3\n";
    let folder = Folder::with_table(csv, "");
    for (order, expected) in [
        ("a:asc,b:asc", "1 3 4 2"),
        ("A:DESC,b", "4 2 1 3"),
        ("a --order id:desc", "3 1 4 2"),
        ("b,a --desc", "3 2 1 4"),
        ("a:asc,b --desc --limit 3", "3 1 2"),
        // These are the names of columns.
        ("a,b", "4 2 1 3"),
        ("a,b --desc", "3 1 2 4"),
        ("a,b:desc", "3 1 2 4"),
        ("b:desc", "3 1 4 2"),
        ("b:desc:desc", "2 4 1 3"),
    ] {
        assert_eq!(found(&folder, &format!("--order {order}")), expected, "{order}");
    }
    folder.run("query db t --order a,size:desc").ends(1, &["no column \"size\""]);
    folder.run("query db t --order a:down").ends(1, &["no column \"a:down\""]);
}
