//! Requests as bytes: split, pipelined, inline and malformed.

use std::fmt::Write;

use crate::peer::{Peer, bulk, encode};
use crate::support::Running;

/// Input, and the error that Redis has for it too.
const MALFORMED: [(&str, &str); 9] = [
    ("*x\r\n", "invalid multibulk length"),
    ("*+1\r\n", "invalid multibulk length"),
    ("*2147483648\r\n", "invalid multibulk length"),
    ("*1\r\n:1\r\n", "expected '$', got ':'"),
    ("*1\r\n$-1\r\n", "invalid bulk length"),
    ("*1\r\n$01\r\n", "invalid bulk length"),
    ("*1\r\n$536870913\r\n", "invalid bulk length"),
    ("SET k \"open\r\n", "unbalanced quotes in request"),
    ("SET k 'a'b\r\n", "unbalanced quotes in request"),
];

fn assert_refused(mut peer: Peer, input: &str, error: &str) {
    peer.write(format!("SET before 1\r\n{input}SET after 1\r\n"));
    assert_eq!(peer.rest(), ["+OK".into(), format!("-ERR Protocol error: {error}")], "{input:?}");
}

#[test]
fn malformed_input_ends_the_connection_after_the_replies_before_it() {
    let server = Running::start();
    let long_line = "x".repeat(70_000);
    let own = [
        ("*1\r\n$3\r\nPING\r\n", "expected CRLF after a bulk string"),
        ("*111111111111111111111111", "invalid multibulk length"),
        (&long_line, "too big inline request"),
    ];
    for (input, error) in MALFORMED.into_iter().chain(own) {
        assert_refused(server.connect(), input, error);
    }
    assert_eq!(server.connect().call("KEYS *"), "*1 $6 before");
}

#[test]
#[ignore = "needs redis-server"]
fn redis_has_the_same_errors() {
    let redis = test_redis::Server::start(&[]).unwrap();
    for (input, error) in MALFORMED {
        assert_refused(Peer::unix(&redis.socket()), input, error);
    }
}

#[test]
fn requests_may_be_split_anywhere() {
    let server = Running::start();
    let mut input = encode("SET \"k\\r\\n\" \"\\x00*$\"\nGET \"k\\r\\n\"\nECHO \"\"");
    input.extend(b"\r\n*0\r\n*-1\r\n  \necho 'a b'\nECHO \"\\x41\\t\"\r\n");
    let (mut peer, mut observer) = (Peer::unix(&server.path("socket")), server.connect());
    for at in 0..=input.len() {
        peer.write(&input[..at]);
        // The server reads the first part while it answers this.
        assert_eq!(observer.call("PING"), "+PONG");
        peer.write(&input[at..]);
        let replies: [_; 5] = std::array::from_fn(|_| peer.reply());
        assert_eq!(replies, ["+OK", "$3 \0*$", "$0 ", "$3 a b", "$2 A\t"], "split at {at}");
    }
}

#[test]
fn a_pipeline_of_every_sort_of_command_is_answered_in_order() {
    let server = Running::start();
    let (mut rng, mut counts, mut db) = (fastrand::Rng::with_seed(7), [0, 0], 0);
    let (mut lines, mut expected) = (String::new(), Vec::new());
    for _ in 0..4000 {
        let choice = rng.u8(..12);
        counts[db] += u64::from(choice < 4);
        let (n, ok, queued) = (counts[db], || "+OK".to_owned(), || "+QUEUED".to_owned());
        let value = if n == 0 { "$-1".into() } else { bulk(n) };
        let (commands, replies) = match choice {
            0..3 => ("INCR n", vec![format!(":{n}")]),
            3 => ("MULTI\nINCR n\nEXEC", vec![ok(), queued(), format!("*1 :{n}")]),
            4 | 5 => ("GET n", vec![value]),
            6 => ("MULTI\nGET n\nEXEC", vec![ok(), queued(), format!("*1 {value}")]),
            7 => ("KEYS none", vec!["*0".into()]),
            8 => ("PUBLISH c m\nCLIENT GETNAME", vec![":0".into(), "$-1".into()]),
            9 => ("GET", vec!["-ERR wrong number of arguments for 'get' command".into()]),
            10 => ("WATCH n\nMULTI\nEXEC", vec![ok(), ok(), "*0".into()]),
            _ => {
                db = 1 - db;
                (["SELECT 0", "SELECT 1"][db], vec![ok()])
            }
        };
        writeln!(lines, "{commands}").unwrap();
        expected.extend(replies);
    }
    let replies = server.connect().pipeline(&lines);
    assert_eq!(replies.iter().zip(&expected).position(|(got, expected)| got != expected), None);
}

#[test]
fn large_values_pass_both_ways_between_writes() {
    let server = Running::start();
    let value = "0123456789".repeat(300_000);
    let lines = format!("SET big {value}\n{}", "GET big\nINCR n\n".repeat(5));
    let replies = server.connect().pipeline(&lines);
    for (pair, n) in replies[1..].chunks(2).zip(1..) {
        assert!(pair == [bulk(&value), format!(":{n}")], "pair {n} differs");
    }
}

#[test]
fn a_client_that_has_sent_its_last_still_gets_every_reply() {
    let server = Running::start();
    let mut peer = server.connect();
    peer.write("INCR n\r\n".repeat(3000) + "*2\r\n$4\r\nINCR\r\n$1\r\n");
    peer.end_input();
    assert!(peer.rest().into_iter().eq((1..=3000).map(|n| format!(":{n}"))));
}

#[test]
fn http_closes_the_connection_before_its_body_runs() {
    let server = Running::start();
    for start in ["POST / HTTP/1.1", "GET / HTTP/1.0", "PUT /x HTTP/1.1", "host: localhost"] {
        let mut peer = server.connect();
        peer.write(format!("{start}\r\n\r\nSET k v\r\n"));
        assert_eq!(peer.try_reply(), None, "{start}");
    }
    let mut peer = server.connect();
    peer.write("SETNX k HTTP/1.1\r\n");
    assert_eq!(peer.reply(), ":1");
}
