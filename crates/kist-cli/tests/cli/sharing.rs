//! Commands beside another process that has the file open.

use std::thread;

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{Folder, Running};

/// A folder with the table `t` and the key `a`, and a writer that keeps its database open.
fn with_writer() -> (Folder, Running) {
    let folder = Folder::with_table("n\n1\n", "");
    let mut writer = Running::start(&mut folder.command("exec db"));
    assert_eq!(writer.ask("SET a 1\n"), "OK\n");
    (folder, writer)
}

#[test]
fn commands_that_only_read_work_on_a_served_file() {
    let folder = Folder::with_table("n\n1\n", "");
    let mut server = Running::start(&mut folder.command("serve db --port 0 --socket s"));
    server.ask("");
    let url = format!("unix://{}", folder.path("s").display());
    let mut client = test_redis::redis::Client::open(url).unwrap().get_connection().unwrap();
    test_redis::redis::cmd("SET").arg(&["a", "served"]).exec(&mut client).unwrap();
    for (line, part) in [
        ("exec db GET a", "served"),
        ("query db t", "n\n1\n"),
        ("export db - --table t", "n\n1\n"),
        ("export db out.rdb", "1 key"),
        ("stats db", "2 collections"),
        ("check db", "ok: 2 collections"),
        ("backup db copy", "2 collections"),
        ("exec copy GET a", "served"),
    ] {
        assert!(folder.run(line).ok().contains(part), "{line}");
    }
}

#[test]
fn commands_that_write_name_the_holder_or_wait_for_it() {
    let (folder, mut writer) = with_writer();
    let holder = format!("(process {})", writer.child.id());
    let lines = ["exec db SET a 2", "import db t.txt --append", "compact db", "serve db --port 0"];
    let with_wait = |line: &str, seconds| line.replacen(" db", &format!(" --wait {seconds} db"), 1);
    for line in lines {
        folder.run(line).ends(1, &["db: locked for writing", &holder]);
        folder.run(&with_wait(line, "0.05")).ends(1, &["db: locked for writing", &holder]);
    }
    for seconds in ["-1", "soon", "NaN"] {
        folder.run(&with_wait("compact db", seconds)).ends(2, &["a number of seconds"]);
    }
    thread::scope(|threads| {
        for line in ["exec db INCR a", "exec db INCR a", lines[1], lines[2]] {
            let (folder, line) = (&folder, with_wait(line, "600"));
            threads.spawn(move || folder.run(&line).ok());
        }
        assert_eq!(writer.ask("INCR a\n"), "2\n");
        drop(writer.input.take());
    });
    assert_eq!(folder.run("exec db GET a").ok() + &folder.run("query db t --count").ok(), "4\n2\n");
}

#[test]
fn a_pipe_that_cannot_write_sees_new_commits_through_a_restart() {
    let (folder, mut writer) = with_writer();
    let mut pipes =
        ["exec db", "exec --read-only db"].map(|line| Running::start(&mut folder.command(line)));
    let mut expect = |value: &str| {
        for pipe in &mut pipes {
            assert_eq!(pipe.ask("GET a\n").trim(), value);
        }
    };
    expect("1");
    writer.ask("SET a 2\n");
    drop(writer);
    expect("2");
    folder.run("exec db SET a 3").ok();
    expect("3");

    let stats = folder.run("stats db").ok();
    for mut pipe in pipes {
        assert!(stats.contains(&format!("Process {} is reading it", pipe.child.id())), "{stats}");
        assert!(pipe.ask("SET a 4\n").starts_with("READONLY"));
    }
    assert!(folder.run("stats db --json").ok().contains(r#""live_readers":[]"#));
    folder.run("exec --read-only db SET a 4").ends(1, &["READONLY", "--read-only"]);
}

#[test]
fn a_writer_that_is_stopped_does_not_keep_readers_out() {
    let (folder, writer) = with_writer();
    kill_process(Pid::from_child(&writer.child), Signal::STOP).unwrap();
    assert_eq!(folder.run("exec db GET a").ok(), "1\n");
}

#[test]
#[cfg(target_os = "linux")]
fn a_reader_opens_the_file_read_only_and_makes_no_other() {
    use std::fs;
    use std::os::unix::fs::PermissionsExt;

    let (folder, _writer) = with_writer();
    let (names, mut reader) =
        (folder.names(), Running::start(&mut folder.command("exec --read-only db")));
    assert_eq!(reader.ask("GET a\n"), "1\n");
    let descriptors = fs::read_dir(format!("/proc/{}/fd", reader.child.id())).unwrap();
    let links = descriptors.map(|entry| entry.unwrap().path());
    // The link of a descriptor has the permissions that the file was opened with.
    let modes: Vec<_> = links
        .filter(|link| fs::read_link(link).is_ok_and(|path| path.ends_with("db")))
        .map(|link| link.symlink_metadata().unwrap().permissions().mode() & 0o600)
        .collect();
    assert_eq!((modes, folder.names()), (vec![0o400], names));
}
