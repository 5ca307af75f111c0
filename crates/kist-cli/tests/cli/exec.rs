//! `kist exec`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::process::{Command, Stdio};

use kistdb::{Access, Options};
use test_redis::Server;

use crate::support::{Folder, Outcome, Running, lines};

#[test]
fn one_command_takes_its_arguments_as_they_are() {
    let folder = Folder::new();
    for value in ["-1", "--raw", "--", "--help", "two words", "", "\"quoted\\n\""] {
        assert_eq!(folder.run(&format!("exec db SET k `{value}`")).ok(), "OK\n");
        assert_eq!(folder.run("exec db GET k").ok(), format!("{value}\n"));
    }
    Outcome::of(folder.command("exec db SET k").arg(OsStr::from_bytes(b"\xff\x07'")), b"").ok();
    assert_eq!(folder.run("exec db GET k").out, b"\xff\x07'\n");
    assert_eq!(folder.run("exec db --no-raw GET k").ok(), "\"\\xff\\a'\"\n");
    assert_eq!(folder.run("exec -n 3 db --no-raw GET k").ok(), "(nil)\n");
}

#[test]
fn the_error_of_one_command_goes_to_standard_error() {
    let folder = Folder::new();
    assert_eq!(folder.run("exec db NOPE").ends(1, &["ERR unknown command 'NOPE'"]).text(), "");
    assert!(folder.names().is_empty());
    folder.run("exec db SET k v").ok();
    assert_eq!(folder.run("exec db HGET k f").ends(1, &["WRONGTYPE"]).text(), "");
}

#[test]
fn piped_lines_use_the_quoting_of_redis_cli() {
    let script = b"\xef\xbb\xbfECHO \"a\\tb\\x00\\xzz\\\"\"\r\n\n  \nECHO 'it\\'s \\n'\nECHO ab\"c d\"\nECHO \"\"\nECHO \xff";
    let outcome = Folder::new().pipe("exec db", script);
    assert_eq!(outcome.ends(0, &[]).out, b"a\tb\0xzz\"\nit's \\n\nabc d\n\n\xff\n");
}

#[test]
fn a_failed_line_is_answered_in_its_place_and_the_rest_runs() {
    let outcome = Folder::new().pipe("exec db", "SET a 1\nSET b \"open\nGET\nGET a\nquit\nGET a\n");
    assert_eq!(
        outcome.ends(1, &["2 commands failed, the first on line 2", "quote"]).text(),
        "OK\nInvalid argument(s)\nERR wrong number of arguments for 'get' command\n\n1\n"
    );
}

#[test]
fn nested_replies_are_indented() {
    let script = format!("RPUSH l {}\nMULTI\nLRANGE l 0 -1\nKEYS x\nEXEC\n", "x ".repeat(10));
    let middle = lines(8, |item| format!("    {}) \"x\"", item + 2));
    assert_eq!(
        Folder::new().pipe("exec db --no-raw", script).ok(),
        format!(
            "(integer) 10\nOK\nQUEUED\nQUEUED\n1)  1) \"x\"\n{middle}   10) \"x\"\n2) (empty array)\n"
        )
    );
}

#[test]
fn a_queue_runs_whole_or_not_at_all() {
    let folder = Folder::new();
    folder.pipe("exec db", "MULTI\nSET a 1\nDISCARD\n").ok();
    folder.pipe("exec db", "MULTI\nSET a 1\n").ends(1, &["before EXEC"]);
    for bad in ["NOPE", "SET b \"open"] {
        let outcome = folder.pipe("exec db", format!("MULTI\nSET a 1\n{bad}\nEXEC\n"));
        assert!(outcome.ends(1, &["line 3"]).text().contains("EXECABORT"));
    }
    assert_eq!(folder.run("exec db DBSIZE").ok(), "0\n");
    assert_eq!(
        folder.pipe("exec db", "MULTI\nSET a 1\nINCR a\nEXEC\n").ok(),
        "OK\nQUEUED\nQUEUED\nOK\n2\n"
    );
}

#[test]
fn a_reply_does_not_wait_for_the_rest_of_the_next_line() {
    let folder = Folder::new();
    let mut kist = Running::start(&mut folder.command("exec db"));
    assert_eq!(kist.ask("SET a 1\nGE"), "OK\n");
    assert_eq!(kist.ask("T a\n"), "1\n");
}

#[test]
fn waiting_lines_share_a_commit() {
    let folder = Folder::new();
    folder.write("load", lines(5000, |key| format!("SET k{key} v")));
    let input = std::fs::File::open(folder.path("load")).unwrap();
    assert_eq!(
        folder.command("exec db").stdin(input).output().unwrap().stdout,
        b"OK\n".repeat(5000)
    );
    assert!(folder.open("db").stats().commits < 500);
}

#[test]
fn reads_work_beside_another_reader() {
    let folder = Folder::new();
    folder.run("exec db SET a 1").ok();
    let _reader = Options::new().access(Access::Read).open(folder.path("db")).unwrap();
    assert_eq!(folder.run("exec db GET a").ok(), "1\n");
    folder.run("exec db SET a 2").ends(1, &["db: ", "locked for reading"]);
    let replies = folder
        .pipe("exec db", "SET a 2\nGET a\n")
        .ends(1, &["line 1: READONLY", "locked for reading"])
        .text();
    assert!(replies.ends_with("\n\n1\n"), "{replies}");
}

#[test]
fn xread_only_reads_and_never_waits() {
    let folder = Folder::new();
    folder.pipe("exec db", "XADD s 1 f v\nXGROUP CREATE s g 0\n").ok();
    let _reader = Options::new().access(Access::Read).open(folder.path("db")).unwrap();
    assert_eq!(folder.run("exec db XREAD STREAMS s 0").ok(), "s\n1-0\nf\nv\n");
    assert_eq!(folder.run("exec db --no-raw XREAD BLOCK 0 STREAMS s $").ok(), "(nil)\n");
    folder.run("exec db XREADGROUP GROUP g c STREAMS s >").ends(1, &["locked for reading"]);
}

#[test]
#[ignore = "needs redis-server"]
fn output_is_that_of_redis_cli() {
    let script = "SET a \"\\x00\\xff\\a\\b\\t\\r\\n\\\\ \\\" ' ~\\x7f\"\nGET a\nGET none\nSET b 'open\nSET b \"x\"y\nINCR a\nNOPE x\n\
        RPUSH l 1 2 3 4 5 6 7 8 9 10 \"\"\nLRANGE l 0 -1\nLRANGE none 0 -1\nMGET a none\nLPOP none 2\nHSET h f v\nHGETALL h\n\
        HSCAN h 0\nSSCAN none 0\nZADD z 1.5 m inf n\nZRANGE z 0 -1 WITHSCORES\nZMPOP 1 z MIN COUNT 2\n\
        XADD x 1 f v\nXGROUP CREATE x g 0\nXREADGROUP GROUP g c STREAMS x >\nXREAD STREAMS x x 0 0\nXREAD STREAMS x $\n\
        XDEL x 1\nXREADGROUP GROUP g c STREAMS x 0\nXPENDING x g\nXINFO GROUPS x\n\
        MULTI\nINCR a\nLRANGE l 0 -1\nEXEC\nEXEC\nDISCARD\nSELECT 2\nDBSIZE\nTYPE a\n";
    for style in ["--raw", "--no-raw"] {
        let server = Server::start(&[]).unwrap();
        let mut peer = Command::new("redis-cli");
        peer.arg("-s").arg(server.socket()).arg(style).stdin(Stdio::piped()).stdout(Stdio::piped());
        let expected = Outcome::of(&mut peer, script.as_bytes()).out;
        let ours = Folder::new().pipe(&format!("exec db {style}"), script).out;
        assert_eq!(ours.escape_ascii().to_string(), expected.escape_ascii().to_string());
    }
}

#[test]
fn on_a_full_disk_each_line_succeeds_or_fails_by_itself() {
    let folder = Folder::new();
    let run = |input: String| folder.pipe("exec --max-size 2MiB db", input);
    let sets = lines(3000, |key| format!("SET {key} {}", "v".repeat(1000)));
    let filled = run(sets.clone());
    let stored = filled.ends(1, &["limited to 2097152 bytes"]).text().matches("OK\n").count();
    assert!((500..2000).contains(&stored) && folder.read("db").len() <= 2 << 20, "{stored}");
    assert_eq!(folder.run("exec db DBSIZE").ok(), format!("{stored}\n"));

    let large = "v".repeat(900_000);
    let mixed = run(format!("DEL 0\nMULTI\nSELECT 1\nSET large {large}\nEXEC\nEXISTS 0 1\n"));
    let text = mixed.ends(1, &["line 5: "]).text();
    assert!(text.starts_with("1\nOK\nQUEUED\nQUEUED\nERR ") && text.ends_with("\n1\n"), "{text}");

    run(lines(3000, |key| format!("DEL {key}"))).ok();
    assert!(run(sets).text().matches("OK\n").count() > stored * 4 / 5);
    folder.run("exec --max-size 100 db PING").ends(2, &["64KiB"]);
}

#[test]
fn short_runs_free_what_has_expired_or_was_flushed() {
    let folder = Folder::new();
    let value = "v".repeat(100_000);
    for key in 0..60 {
        folder.run(&format!("exec db SET k{key} {value} PX 1")).ok();
    }
    assert!(folder.read("db").len() < 600_000, "{}", folder.read("db").len());
    folder.pipe("exec db", lines(2000, |key| format!("SET {key} {}", &value[..5000]))).ok();
    folder.run("exec db FLUSHALL").ok();
    assert!(folder.read("db").len() < 600_000, "{}", folder.read("db").len());
}

#[test]
fn short_runs_that_each_delete_a_little_make_room_on_a_full_disk() {
    let folder = Folder::new();
    let value = "v".repeat(1000);
    folder.pipe("exec --max-size 512KiB db", lines(300, |key| format!("SET {key} {value}")));
    let set = format!("exec --max-size 512KiB db SET new {}", value.repeat(20));
    folder.run(&set).ends(1, &["limited"]);
    for key in 0..60 {
        assert_eq!(folder.run(&format!("exec --max-size 512KiB db DEL {}", 2 * key)).ok(), "1\n");
    }
    folder.run(&set).ok();
}
