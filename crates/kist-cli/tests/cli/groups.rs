//! `kist query` with groups and aggregates.

use crate::support::Folder;

const SALES: &str = "\
shop,item,total,units
north,nail,19.90,1
south,nail,8.50,
north,saw,0.10,4
,nail,3.00,2
north,nail,5.00,1
";

#[test]
fn flags_apply_to_the_groups() {
    for design in ["", "--index shop+item --index item"] {
        let folder = Folder::with_table(SALES, design);
        for (flags, expected) in [
            ("--group-by shop", "shop,count(*) ,1 north,3 south,1"),
            ("--group-by shop --select shop --order shop --desc --limit 2", "shop south north"),
            (
                "--group-by shop,item --where shop!= --order item:desc,shop",
                "shop,item,count(*) north,saw,1 north,nail,2 south,nail,1",
            ),
            (
                "--group-by SHOP --select `Sum(Total), shop, AVG( units ),count(*)`",
                "sum(total),shop,avg(units),count(*) 3.00,,2.0,1 25.00,north,2.0,3 8.50,south,,1",
            ),
            ("--group-by shop --order sum(total):desc --limit 2", "shop,count(*) north,3 south,1"),
            ("--group-by item --select max(total) --order count(*)", "max(total) 0.10 19.90"),
            (
                "--select min(item),max(total),sum(units)",
                "min(item),max(total),sum(units) nail,19.90,8",
            ),
            ("--select count(*),sum(total) --where units>9", "count(*),sum(total) 0,"),
            ("--select count(*) --limit 0", "count(*)"),
            ("--group-by shop --where units>9", "shop,count(*)"),
            ("--group-by shop --count", "3"),
            ("--group-by shop,item --count --limit 2", "2"),
        ] {
            let printed = folder.run(&format!("query db t {flags}")).ok();
            assert_eq!(printed.lines().collect::<Vec<_>>().join(" "), expected, "{flags}");
        }
    }
}

#[test]
fn each_format_shows_groups() {
    let folder = Folder::with_table(SALES, "");
    let flags = "--group-by item --select item,count(*),sum(total) --limit 1";
    let print = |format| folder.run(&format!("query db t {flags} --format {format}")).ok();
    assert_eq!(print("tsv"), "item\tcount(*)\tsum(total)\nnail\t4\t36.40\n");
    assert_eq!(print("jsonl"), "{\"item\":\"nail\",\"count(*)\":4,\"sum(total)\":36.40}\n");
    assert_eq!(
        print("table"),
        "item  count(*)  sum(total)\n\
         ----  --------  ----------\n\
         nail         4       36.40\n"
    );
}

#[test]
fn a_sum_has_the_decimals_of_its_values() {
    for (values, flags, sum) in [
        ("0.10 0.20", "", "0.30"),
        ("100.10 -100.00", "", "0.10"),
        ("0.30 -0.10 -0.20", "", "0.00"),
        ("1.5 2.25 0.000000001", "", "3.750000001"),
        ("19.90 0.20", "--type x=float32", "20.10"),
    ] {
        let folder = Folder::with_table(format!("x\n{}\n", values.replace(' ', "\n")), flags);
        assert_eq!(folder.run("query db t --select sum(x)").ok(), format!("sum(x)\n{sum}\n"));
    }
}

#[test]
fn a_column_wins_over_an_aggregate_of_its_name() {
    let folder = Folder::with_table("x,sum(x),\"a,b\"\n1,7,2\n2,7,3\n", "");
    let print = |flags| folder.run(&format!("query db t {flags}")).ok();
    assert_eq!(print("--select x,SUM(x) --order sum(x),x:desc"), "x,sum(x)\n2,7\n1,7\n");
    assert_eq!(print("--group-by sum(x)"), "sum(x),count(*)\n7,2\n");
    assert_eq!(print("--select max(sum(x)),sum(a,b)"), "max(sum(x)),\"sum(a,b)\"\n7,5\n");
}

#[test]
fn the_plan_sorts_and_limits_groups() {
    let folder = Folder::with_table(SALES, "--index item");
    let plan = |flags| folder.run(&format!("query db t --group-by shop --explain {flags}")).ok();
    assert_eq!(
        plan("--order sum(units):desc --limit 2"),
        "scan every row\n\
         group by \"shop\"\n\
         compute count(*), sum(units)\n\
         sort the groups by \"sum(units)\" descending\n\
         stop after 2 groups\n"
    );
    assert_eq!(
        plan("--select shop --limit 1"),
        "scan every row\ngroup by \"shop\"\nstop after 1 group\n"
    );
    assert!(plan("--where item=saw").contains("index on \"item\""));
}

#[test]
fn mistakes_name_their_cause() {
    let folder = Folder::with_table(SALES, "");
    for (flags, cause) in [
        ("--group-by shop --select item", "column \"item\" has no single value in a group"),
        ("--group-by shop --order item", "add it to --group-by"),
        ("--select shop,count(*)", "column \"shop\" has no single value"),
        ("--order sum(total)", "needs --group-by"),
        ("--select sum(item)", "sum(item) needs numbers"),
        ("--select avg(item) --explain", "avg(item) needs numbers"),
        ("--select count(item)", "count(*) counts the rows"),
        ("--select sum(size)", "no column \"size\""),
        ("--select median(total)", "no column \"median(total)\""),
        ("--group-by size", "no column \"size\""),
    ] {
        assert_eq!(folder.run(&format!("query db t {flags}")).ends(1, &[cause]).text(), "");
    }
    let folder = Folder::with_table("n,code\n9223372036854775807,09\n1,10\n", "");
    folder.run("query db t --select sum(n)").ends(1, &["9223372036854775808", "int64"]);
    folder.run("query db t --select max(code)").ends(0, &["compared byte by byte"]);
}
