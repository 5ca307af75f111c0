//! The scripts in `tests/scripts`. A line is a command, `=>`, and the reply in RESP3: `!` marks an
//! error, `(1.5)` is a double, `[..]` an array, and `{..}` a set or a map, sorted.
//!
//! Those in `shared` hold for Redis 7.0 too, those in `redis8` for Redis 8.8, and those in `own` only
//! for kistdb.

use std::fs;
use std::path::Path;

use kist_commands::Session;

use crate::support::{Kist, Peer, Within};

/// The name and the text of each script.
pub(crate) fn scripts(folder: &str) -> Vec<(String, String)> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/scripts").join(folder);
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let scripts: Vec<_> =
        paths.map(|path| (path.display().to_string(), fs::read_to_string(path).unwrap())).collect();
    assert!(!scripts.is_empty());
    scripts
}

pub(crate) fn play<P: Peer>(peer: &mut P, (name, text): &(String, String), wait: fn(&P, u64)) {
    for (number, line) in (1..).zip(text.lines()) {
        if let Some(millis) = line.strip_prefix("wait ") {
            wait(peer, millis.parse().unwrap());
        } else if !line.is_empty() && !line.starts_with('#') {
            let (command, expected) = line.split_once(" => ").unwrap();
            let reply = format!("{:?}", peer.ask(command));
            assert_eq!(reply.trim_end(), expected, "{name}:{number}: {command}");
        }
    }
}

#[test]
fn scripts_hold_with_a_commit_for_each_command() {
    for script in [scripts("shared"), scripts("redis8"), scripts("own")].concat() {
        let mut kist = Kist::new();
        play(&mut kist, &script, Kist::advance);
        kist.check();
    }
}

#[test]
fn scripts_hold_within_one_transaction() {
    for script in [scripts("shared"), scripts("redis8")].concat() {
        let kist = Kist::new();
        let tx = kist.db.begin().unwrap();
        play(&mut Within(Session::new(), &tx), &script, |_, _| unreachable!());
        tx.rollback().unwrap();
        assert_eq!(kist.db.snapshot().keyspaces().unwrap(), []);
    }
}
