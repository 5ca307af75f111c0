//! What all commands share: usage, exit codes, and care for files.

use std::fs;
use std::io::Read;
use std::os::unix::fs::{PermissionsExt, symlink};

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::support::{Folder, lines};

/// Those that need `db` to exist.
const READERS: [&str; 7] = [
    "export db out.rdb",
    "query db t",
    "migrate db unix:///nowhere/redis.sock",
    "stats db",
    "check db",
    "backup db out",
    "compact db",
];
const CREATORS: [&str; 4] = ["exec db", "exec db GET a", "exec db SET a 1", "import db t.csv"];

fn every_command_fails(folder: &Folder, parts: &[&str]) {
    folder.write("t.csv", "a\n1\n");
    let before = (folder.names(), fs::read(folder.path("db")).ok());
    for line in READERS.iter().chain(&CREATORS).chain(&["serve db --port 0"]) {
        assert_eq!(folder.run(line).ends(1, parts).text(), "", "{line}");
    }
    assert_eq!((folder.names(), fs::read(folder.path("db")).ok()), before);
}

#[test]
fn help_has_examples_and_completions_have_flags() {
    let folder = Folder::new();
    assert_eq!(folder.run("--version").ok(), format!("kist {}\n", env!("CARGO_PKG_VERSION")));
    let help = folder.run("--help").ok();
    let listed = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .map_while(|line| line.split_whitespace().next());
    let commands: Vec<_> = listed.filter(|&name| name != "help").collect();
    assert!(commands.len() >= 11);
    for name in commands {
        assert!(
            folder
                .run(&format!("{name} --help"))
                .ok()
                .contains(&format!("Examples:\n  kist {name} ")),
            "{name}"
        );
    }
    for shell in ["bash", "zsh", "fish"] {
        assert!(folder.run(&format!("completions {shell}")).ok().contains("skip-unsupported"));
    }
}

#[test]
fn wrong_usage_exits_with_2_and_creates_nothing() {
    let folder = Folder::new();
    folder.write("t.csv", "a\n1\n");
    for line in [
        "",
        "frobnicate",
        "exec",
        "exec -n 16 db PING",
        "import db -",
        "import db t.csv --append --replace",
        "import db t.csv --type a=integer",
        "import db t.csv --delimiter ab",
        "import db t.csv --encoding klingon",
        "import db t.csv --skip-unsupported",
        "export db out.csv",
        "export db out.rdb --table t",
        "query db t --where a",
        "query db t --desc",
        "migrate db localhost",
    ] {
        assert!(!folder.pipe(line, "a\n1\n").ends(2, &[]).err.is_empty(), "{line}");
    }
    assert_eq!(folder.names(), ["t.csv"]);
}

#[test]
fn a_file_that_is_not_a_database_is_refused_untouched() {
    let folder = Folder::new();
    folder.write("db", "dear diary\n".repeat(2000));
    every_command_fails(&folder, &["db: ", "not a kistdb"]);
}

#[test]
fn a_newer_format_is_refused_untouched() {
    let folder = Folder::new();
    folder.run("exec db SET a 1").ok();
    let mut bytes = folder.read("db");
    for superblock in bytes.chunks_mut(4096).take(2) {
        superblock[8] += 1;
        let checksum = xxh3_64_with_seed(&superblock[24..], xxh3_64(&superblock[..16]));
        superblock[16..24].copy_from_slice(&checksum.to_le_bytes());
    }
    folder.write("db", bytes);
    every_command_fails(&folder, &["db: ", "format version 2"]);
}

#[test]
fn a_directory_is_refused() {
    let folder = Folder::new();
    fs::create_dir(folder.path("db")).unwrap();
    every_command_fails(&folder, &["db: ", "directory"]);
}

#[test]
fn only_exec_import_and_serve_create_a_database() {
    let folder = Folder::new();
    for line in READERS {
        folder.run(line).ends(1, &["db: ", "No such file"]);
    }
    assert!(folder.names().is_empty());
    folder.write("t.csv", "a\n1\n");
    for line in CREATORS {
        folder.run(&line.replace(" db", " gone/db")).ends(1, &["gone/db", "No such file"]);
        folder.run(line).ok();
        assert_eq!(folder.names(), ["db", "t.csv"]);
        assert!(folder.read("db").len() <= 64 << 10);
        // An empty file is a new database too.
        folder.write("db", "");
        folder.run(line).ok();
        folder.run("check db").ok();
        fs::remove_file(folder.path("db")).unwrap();
    }
}

#[test]
fn out_is_replaced_only_by_force_and_never_if_it_is_the_database() {
    let folder = Folder::with_table("a\n1\n", "");
    symlink("db", folder.path("soft")).unwrap();
    fs::hard_link(folder.path("db"), folder.path("hard")).unwrap();
    let database = folder.read("db");
    for command in ["backup db", "export db", "export db --table t"] {
        folder.write("out", "precious");
        folder.run(&format!("{command} out")).ends(1, &["out exists", "--force"]);
        assert_eq!(folder.read("out"), b"precious");
        folder.run(&format!("{command} out --force")).ok();
        assert_ne!(folder.read("out"), b"precious");
        for same in ["db", "./db", "soft", "hard"] {
            folder.run(&format!("{command} {same} --force")).ends(1, &["the database itself"]);
        }
        folder.run(&format!("{command} . --force")).ends(1, &["directory"]);
        folder.run(&format!("{command} gone/out")).ends(1, &["gone/out", "No such file"]);
    }
    assert_eq!(folder.read("db"), database);
    assert_eq!(folder.names(), ["db", "hard", "out", "soft", "t.txt"]);
}

#[test]
fn out_is_not_replaced_while_it_is_an_open_database() {
    let folder = Folder::with_table("a\n1\n", "");
    let _other = folder.open("other");
    folder.run("backup db other --force").ends(1, &["other is locked"]);
}

#[test]
fn copies_of_a_private_database_are_private() {
    let folder = Folder::with_table("a\n1\n", "");
    fs::set_permissions(folder.path("db"), PermissionsExt::from_mode(0o600)).unwrap();
    for (line, out) in [("backup db copy", "copy"), ("export db t.csv --table t", "t.csv")] {
        folder.run(line).ok();
        assert_eq!(fs::metadata(folder.path(out)).unwrap().permissions().mode() & 0o777, 0o600);
    }
}

#[test]
fn a_closed_pipe_ends_the_command_quietly() {
    let folder = Folder::with_table(lines(30_000, |row| format!("row {row} of many")), "");
    folder.pipe("exec db", format!("SET big {}\n", "x".repeat(500_000))).ok();
    for line in [
        "query db t",
        "query db t --format table",
        "export db - --table t",
        "export db -",
        "backup db -",
        "exec db GET big",
    ] {
        let mut child = folder.command(line).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.status.code(), Some(0), "{line}");
        assert!(
            String::from_utf8(output.stderr).unwrap().lines().all(|line| line.contains("left out")),
            "{line}"
        );
    }
}
