//! Imports that fail say where and why, and change nothing.

use crate::support::{Folder, lines};

#[test]
fn a_bad_file_leaves_no_database_or_the_old_one() {
    let cases: &[(&[u8], &str, &[&str])] = &[
        (b"id,v\n7,a\n8,b\n7,c\n", "--key id", &["line 4", "duplicate key", "\"id\"", "7"]),
        (b"id,v\r1,\"a\rb\"\r\r2,x\r3,x\r", "--unique v", &["line 6", "unique", "\"v\"", "\"x\""]),
        (b"id,v\r\n1,a\r\n,b\r\n", "--key id", &["line 3, column \"id\"", "empty"]),
        (b"a,b\n1,2\n3,x\n", "--type b=int32", &["line 3, column \"b\": \"x\"", "int32"]),
        (b"a,b\n1,128\n", "--type b=int8", &["line 2, column \"b\": \"128\"", "int8"]),
        (b"a,b\n1,1.500\n", "--type b=int64", &["line 2, column \"b\": \"1.500\""]),
        (b"a;b\n1;0,5\n2;x\n", "--type b=float64", &["line 3, column \"b\": \"x\""]),
        (b"a,b\n1,1e39\n", "--type b=float32", &["line 2, column \"b\": \"1e39\""]),
        (b"a,b\n1,2024-01-01 10:00\n", "--type b=date", &["line 2, column \"b\""]),
        (b"a,b\n1,2\n3,4,5\n", "", &["line 3, column 3: \"5\"", "too many"]),
        (b"a,b\n1,2,3\n", "", &["line 2, column 3: \"3\""]),
        (b"a,b\n1,x,y\n2,z,w\n", "", &["line 2, column 3: \"y\""]),
        (b"a,b\nx,y,z\nu,v,w\n", "", &["line 2, column 3: \"z\""]),
        (b"a\n1\n2,3\n", "", &["line 3, column 2: \"3\""]),
        (b"a,b\n1,\"open\n2,x\n", "--quote double", &["line 2, column 2", "quote"]),
        (b"a,b\n1,\"open\n2,\"x\"\n", "--quote double", &["line 2, column 2", "quote"]),
        (b"a,b\n1,\"open, and\n2,x\n", "", &["line 2, column 2", "quote"]),
        (b"\"a,b\n1,2\n", "", &["line 1, column 1", "quote"]),
        (b"a,b\n1,2\n", "--key c", &["no column \"c\"", "\"a\", \"b\""]),
        (b"a,b\n1,2\n", "--index c:ordered", &["no column \"c\"", "\"a\", \"b\""]),
        (b"{\"a\":1,\"b\":2}", "--type c=text", &["no column \"c\"", "\"a\", \"b\""]),
        (b"a\n\xc3\xa9\n\xe9\n", "", &["line 3", "not UTF-8"]),
        (b"\xff\xfea\0\n\0b", "", &["line 2", "UTF-16LE"]),
        (b"", "", &["empty"]),
        (b"\n,,\n", "", &["no rows"]),
        (b"\x1f\x8b\x08\0", "", &["compressed"]),
        (b"PK\x03\x04", "", &["workbook"]),
        (b"{\"a\":1}\n{\"a\":\n{\"a\":3}\n", "", &["line 2", "not valid JSON"]),
        (b"{\"a\":1}\n{\"a\":NaN}\n", "", &["line 2", "not valid JSON", "NaN"]),
        (b"{\"a\":1}\n7\n", "", &["line 2", "object"]),
        (b"{\"a\":1,\"a\":2}\n", "", &["line 1", "\"a\" twice"]),
        (b"[{\"a\":1},\n{\"a\":2}", "", &["never closed"]),
    ];
    let (fresh, filled) = (Folder::new(), Folder::with_table("old\nrow\n", ""));
    let before = filled.table("t");
    for &(content, flags, parts) in cases {
        assert_eq!(fresh.import(content, flags).ends(1, parts).ends(1, &["t.txt"]).text(), "");
        assert_eq!(fresh.names(), ["t.txt"]);
        filled.import(content, &format!("{flags} --replace")).ends(1, parts);
        assert_eq!(filled.table("t"), before);
    }
    filled.run("check db").ok();
}

#[test]
fn a_duplicate_on_the_last_row_undoes_a_long_append() {
    let folder = Folder::with_table("id\n0\n", "--key id");
    folder
        .import(format!("id\n{}0\n", lines(50_000, |row| (row + 1).to_string())), "--append")
        .ends(1, &["line 50002"]);
    assert_eq!(folder.run("query db t").ok(), "id\n0\n");
}

#[test]
fn a_name_in_use_takes_a_flag() {
    let folder = Folder::with_table("a\n1\n", "");
    folder.import("a\n2\n", "").ends(1, &["--append", "--replace"]);
    folder.run("exec db SET k v").ok();
    folder.import("a\n2\n", "--table k --replace").ends(1, &["\"k\" is a value"]);
    assert_eq!(folder.run("exec db GET k").ok(), "v\n");
    folder.import("b\nx\n", "--replace").ok();
    assert_eq!(folder.run("query db t").ok(), "b\nx\n");
}

#[test]
fn append_matches_columns_by_name_and_keeps_their_types() {
    let folder = Folder::with_table("id,Zip Code,price\n1,0150,1.50\n", "--key id --append");
    folder.import("PRICE;ID;zip_code\n2,5;2;1234\n", "--append --index price").ok();
    folder.import("{\"id\":3}", "--append").ok();
    folder.import("4,77,1\n", "--append --no-header").ok();
    folder
        .import("id,colour\n5,red\n", "--append")
        .ends(1, &["no column \"colour\"", "\"id\", \"Zip Code\", \"price\""]);
    folder.import("id,price\n5,low\n", "--append").ends(1, &["line 2, column \"price\": \"low\""]);
    folder.import("price\n5\n", "--append").ends(1, &["line 2, column \"id\""]);
    folder.import("id,ID\n5,6\n", "--append").ends(1, &["two of its columns"]);
    folder.import("id\n5\n", "--append --key price").ends(1, &["--key"]);
    folder.import("id\n5\n", "--append --type id=text").ends(1, &["int64"]);
    assert_eq!(
        folder.run("query db t").ok(),
        "id,Zip Code,price\n1,0150,1.50\n2,1234,2.50\n3,,\n4,77,1.00\n"
    );
}

#[test]
fn a_file_that_cannot_be_read_is_named() {
    let folder = Folder::new();
    folder.run("import db gone.csv").ends(1, &["gone.csv", "No such file"]);
    folder.run("import db .").ends(1, &["directory"]);
    assert!(folder.names().is_empty());
    folder.run("exec db SET a 1").ok();
    folder.run("import db db").ends(1, &["the database itself"]);
    folder.run("import other db").ends(1, &["a kistdb database"]);
}
