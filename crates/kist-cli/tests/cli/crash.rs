//! Killed and interrupted processes.

use std::io::{BufRead, Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};
use std::thread;
use std::time::Duration;

use kistdb::{List, Map};
use rustix::process::{Pid, Signal, kill_process};

use crate::support::{Folder, Running, let_children_hear_hangups, lines};

const SEEDS: u64 = 24;

fn value(number: u64) -> String {
    number.to_string().repeat(1 + number as usize % 40)
}

/// The load never ends by itself, and each round goes on from the file that the last one left.
#[test]
fn kill_9_loses_no_command_whose_reply_was_printed() {
    let folder = Folder::new();
    let mut stored = 0;
    for seed in 0..SEEDS {
        let mut random = fastrand::Rng::with_seed(seed);
        let (awaited, pause) =
            (random.u64(0..1500) * (seed % 4), Duration::from_micros(random.u64(0..5000)));
        let mut kist = Running::start(&mut folder.command("exec db"));
        let mut input = kist.input.take().unwrap();
        let feeder = thread::spawn(move || {
            let commands = (stored..)
                .map(|number| format!("HSET map {number} {}\nRPUSH log {number}\n", value(number)));
            commands.take_while(|pair| input.write_all(pair.as_bytes()).is_ok()).count()
        });
        let mut replies = String::new();
        for _ in 0..awaited {
            assert_ne!(kist.output.read_line(&mut replies).unwrap(), 0, "seed {seed}");
        }
        thread::sleep(pause);
        kist.child.kill().unwrap();
        kist.output.read_to_string(&mut replies).unwrap();
        drop(kist);
        feeder.join().unwrap();

        let answered = replies.lines().count() as u64;
        let database = folder.open("db");
        assert!(database.check().unwrap().damage.is_empty(), "seed {seed}");
        let snapshot = database.snapshot();
        let (map, log) = (
            snapshot.open(Map::<str, str>::new("map")).unwrap(),
            snapshot.open(List::<str>::new("log")).unwrap(),
        );
        let (fields, elements) = (map.len().unwrap(), log.len().unwrap());
        assert!(
            fields >= stored + answered.div_ceil(2) && elements >= stored + answered / 2,
            "seed {seed}"
        );
        assert!(fields == elements || fields == elements + 1, "seed {seed}");
        for (number, element) in (0..).zip(log.iter().unwrap()) {
            let key = element.unwrap();
            assert_eq!(key, number.to_string(), "seed {seed}");
            assert_eq!(map.get(&key).unwrap().unwrap(), value(number), "seed {seed}");
        }
        stored = elements;
    }
    assert!(stored > 5000);
}

/// Sends `signals` to an import that has begun, and gives the one that it died of.
fn interrupt_import(folder: &Folder, import: &mut Command, signals: &[Signal]) -> Option<i32> {
    folder.write("t.csv", lines(500_000, |row| format!("a{row},b{row}")));
    let mut kist = Running::start(import);
    while folder.names().len() == 1 {
        assert!(kist.child.try_wait().unwrap().is_none());
        thread::sleep(Duration::from_millis(1));
    }
    for &signal in signals {
        kill_process(Pid::from_child(&kist.child), signal).unwrap();
    }
    let status = kist.child.wait().unwrap();
    assert!(!status.success());
    assert_eq!(folder.names(), ["t.csv"]);
    status.signal()
}

#[test]
fn an_interrupted_import_leaves_no_file() {
    let folder = Folder::new();
    interrupt_import(&folder, &mut folder.command("import db t.csv"), &[Signal::TERM]);
}

#[cfg(target_os = "linux")]
#[test]
fn an_import_whose_terminal_closes_leaves_no_file() {
    let_children_hear_hangups();
    let folder = Folder::new();
    interrupt_import(&folder, &mut folder.command("import db t.csv"), &[Signal::HUP]);
}

#[test]
fn an_import_under_nohup_ignores_a_hangup() {
    let (folder, mut import) = (Folder::new(), Command::new("nohup"));
    import.args([env!("CARGO_BIN_EXE_kist"), "import", "db", "t.csv"]);
    import.current_dir(folder.path("")).stdin(Stdio::null()).stdout(Stdio::piped());
    let died_of = interrupt_import(&folder, &mut import, &[Signal::HUP, Signal::TERM]);
    assert_ne!(died_of, Some(Signal::HUP.as_raw()));
}
