//! What a server needs to make clients wait.

use std::time::Duration;

use kist_commands::{Attempt, Blocked, Command, Flag, Protocol, Reply, Request, Session};
use kistdb::{Kind, Transaction};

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
    let pops = Command::all().filter(|it| it.has(Flag::Blocking) && it.group() != "stream");
    assert_eq!(pops.count(), CASES.len());
    let kist = Kist::new();
    for (line, keys, served) in CASES {
        let (words, session) = (split(line), &mut Session::new());
        let words = slices(&words);
        let (request, tx) = (Request::new(&words).unwrap(), kist.db.begin().unwrap());
        let Attempt::Blocked(blocked) = request.attempt(session, &tx).unwrap() else {
            panic!("{line} did not block")
        };
        assert!(request.may_block());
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

fn block(tx: &Transaction, line: &str) -> Blocked {
    let words = split(line);
    match Request::new(&slices(&words)).unwrap().attempt(&mut Session::new(), tx).unwrap() {
        Attempt::Blocked(blocked) => blocked,
        Attempt::Reply(reply) => panic!("{line} gave {reply:?}"),
    }
}

fn resume(tx: &Transaction, words: &[Vec<u8>]) -> Option<Wire> {
    let reply = Request::new(&slices(words)).unwrap().resume(&mut Session::new(), tx).unwrap();
    reply.map(|reply| Wire::of(&reply, Protocol::Resp3))
}

#[test]
fn xread_waits_for_what_comes_after_the_ids_that_it_blocked_on() {
    let kist = Kist::new();
    let tx = kist.db.begin().unwrap();
    let mut other = Within(Session::new(), &tx);
    other.ask("XADD b 5 f old");
    let blocked = block(&tx, "XREAD BLOCK 1500 STREAMS a b c $ $ 7");
    assert_eq!((blocked.keys, blocked.kind, blocked.group), (split("a b c"), Kind::Stream, None));
    assert_eq!(blocked.timeout, Some(Duration::from_millis(1500)));
    let words = blocked.resume_words.unwrap();
    assert_eq!(words, split("XREAD BLOCK 1500 STREAMS a b c 0-0 5-0 7-0"));

    other.ask("SET a text");
    other.ask("XADD c 7 f seen");
    assert_eq!(resume(&tx, &words), None);
    other.ask("XADD b 6 f new");
    other.ask("XADD c 8 f later");
    assert_eq!(format!("{:?}", resume(&tx, &words).unwrap()), r#"{"b": [["6-0", ["f", "new"]]]}"#);
}

#[test]
fn a_reader_that_has_waited_gets_a_thousand_entries_unless_it_gave_a_count() {
    let kist = Kist::new();
    let tx = kist.db.begin().unwrap();
    let mut other = Within(Session::new(), &tx);
    other.ask("XGROUP CREATE s g 0 MKSTREAM");
    let blocked = block(&tx, "XREADGROUP GROUP g c BLOCK 0 STREAMS s >");
    assert_eq!((blocked.timeout, blocked.group), (None, Some(b"g".into())));
    for _ in 0..1002 {
        other.ask("XADD s * f v");
    }
    for (line, count) in [
        ("XREAD BLOCK 0 STREAMS s 0", 1000),
        ("XREAD BLOCK 0 COUNT 1001 STREAMS s 0", 1001),
        ("XREADGROUP GROUP g c BLOCK 0 STREAMS s >", 1000),
    ] {
        assert_eq!(resume(&tx, &split(line)).unwrap().items()[1].items().len(), count, "{line}");
    }
}

#[test]
fn a_read_of_streams_may_block_only_with_the_option() {
    for (line, expected) in [
        ("XREAD COUNT 1 BLOCK 0 STREAMS s $", true),
        ("XREAD STREAMS block 0", false),
        ("XREADGROUP GROUP g c BLOCK 5 STREAMS s >", true),
        ("XREADGROUP GROUP block 5 STREAMS s >", false),
        ("XRANGE s - + COUNT 0", false),
    ] {
        assert_eq!(Request::new(&slices(&split(line))).unwrap().may_block(), expected, "{line}");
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
