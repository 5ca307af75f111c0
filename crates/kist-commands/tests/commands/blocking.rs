//! What a server needs to make clients wait.

use std::time::Duration;

use kist_commands::{Attempt, Command, Flag, Protocol, Reply, Request, Session};
use kistdb::Kind;

use crate::support::{Kist, Peer, Within, slices, split};
use crate::wire::Wire;

/// A command, the keys that it waits for, and its reply once `b` has an element.
const CASES: [(&str, &str, &str); 8] = [
    ("BLPOP a b 1.5", "a b", r#"["b", "x"]"#),
    ("BRPOP a b 1.5", "a b", r#"["b", "x"]"#),
    ("BLMPOP 1.5 2 a b LEFT COUNT 3", "a b", r#"["b", ["x"]]"#),
    ("BLMOVE b c LEFT RIGHT 1.5", "b", r#""x""#),
    ("BRPOPLPUSH b c 1.5", "b", r#""x""#),
    ("BZPOPMIN a b 1.5", "a b", r#"["b", "x", (2)]"#),
    ("BZPOPMAX a b 1.5", "a b", r#"["b", "x", (2)]"#),
    ("BZMPOP 1.5 2 a b MIN", "a b", r#"["b", [["x", (2)]]]"#),
];

#[test]
fn each_blocking_command_waits_and_is_resumed() {
    assert_eq!(Command::all().filter(|command| command.has(Flag::Blocking)).count(), CASES.len());
    let kist = Kist::new();
    for (line, keys, served) in CASES {
        let (words, session) = (split(line), &mut Session::new());
        let words = slices(&words);
        let (request, tx) = (Request::new(&words).unwrap(), kist.db.begin().unwrap());
        let Attempt::Blocked(blocked) = request.attempt(session, &tx).unwrap() else {
            panic!("{line} did not block")
        };
        let is_list = !line.starts_with("BZ");
        assert_eq!(blocked.keys, split(keys));
        assert_eq!(blocked.kind, if is_list { Kind::List } else { Kind::SortedSet });
        assert_eq!(blocked.timeout, Some(Duration::from_millis(1500)));
        assert_eq!(blocked.timeout_reply, Reply::NullArray);
        assert!(tx.changes().is_empty());

        // Another type refuses a newcomer, but does not wake one who waits.
        let mut other = Within(Session::new(), &tx);
        other.ask("MSET a text b text");
        assert!(matches!(request.attempt(session, &tx), Ok(Attempt::Reply(Reply::Error(_)))));
        assert_eq!(request.resume(session, &tx).unwrap(), None);

        other.ask("DEL b");
        other.ask(if is_list { "RPUSH b x" } else { "ZADD b 2 x" });
        let reply = request.resume(session, &tx).unwrap().unwrap();
        assert_eq!(format!("{:?}", Wire::of(&reply, Protocol::Resp3)), served);
        assert_eq!(request.resume(session, &tx).unwrap(), None);
    }
}

#[test]
fn only_a_timeout_of_zero_waits_for_ever() {
    let kist = Kist::new();
    let tx = kist.db.begin().unwrap();
    for (seconds, millis) in [("0", None), ("0.0001", Some(1)), ("1e3", Some(1_000_000))] {
        let words: [&[u8]; 3] = [b"BLPOP", b"a", seconds.as_bytes()];
        let attempt = Request::new(&words).unwrap().attempt(&mut Session::new(), &tx).unwrap();
        let Attempt::Blocked(blocked) = attempt else { panic!("{attempt:?}") };
        assert_eq!(blocked.timeout, millis.map(Duration::from_millis));
    }
}
