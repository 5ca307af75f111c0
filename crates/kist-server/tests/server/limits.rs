//! Each limit, with another client carrying on.

use std::time::Duration;

use crate::peer::{bulk, encode, eventually};
use crate::support::Running;

const OVERRUNS: &str = "client_output_buffer_limit_disconnections";

#[test]
fn too_many_arguments_or_bytes_are_refused_at_the_header() {
    let server = Running::limited(|limits| (limits.arguments, limits.request_bytes) = (4, 1000));
    let mut other = server.connect();
    for (input, error) in [
        ("*5\r\n", "invalid multibulk length: the limit is 4 arguments"),
        ("DEL a b c d\n", "invalid multibulk length: the limit is 4 arguments"),
        ("*2\r\n$4\r\nECHO\r\n$979\r\n", "the request is over the limit of 1000 bytes"),
    ] {
        let mut peer = server.connect();
        peer.write(input);
        assert_eq!(peer.rest(), [format!("-ERR Protocol error: {error}")]);
    }
    assert_eq!(other.call("DEL a b c"), ":0");
    assert_eq!(other.call(&format!("ECHO {}", "x".repeat(978))), bulk("x".repeat(978)));
}

#[test]
fn a_stated_length_reserves_nothing() {
    let server = Running::start();
    let (mut peer, mut other) = (server.connect(), server.connect());
    let list = format!("CLIENT LIST ID {}", &peer.call("CLIENT ID")[1..]);
    peer.write("*1048576\r\n$536870912\r\nabc");
    eventually(|| other.call(&list).contains(" qbuf=25 "));
    let line = other.call(&list);
    let held = line.split(' ').find_map(|field| field.strip_prefix("tot-mem=")).unwrap();
    assert!(held.parse::<usize>().unwrap() <= 64 << 10, "{line}");
}

#[test]
fn only_tiny_requests_come_before_auth() {
    let server = Running::with(|config| config.password("sesame"));
    let mut peer = server.connect();
    peer.write("*2\r\n$4\r\nAUTH\r\n$16385\r\n");
    assert_eq!(peer.rest(), ["-ERR Protocol error: unauthenticated bulk length"]);
    let lines = format!("AUTH sesame\nSET k {}", "x".repeat(1 << 20));
    assert_eq!(server.connect().pipeline(&lines), ["+OK", "+OK"]);
}

#[test]
fn one_connection_too_many_is_turned_away() {
    let server = Running::limited(|limits| limits.connections = 2);
    let (mut first, mut second) = (server.connect(), server.connect());
    assert_eq!([first.call("PING"), second.call("PING")], ["+PONG", "+PONG"]);
    assert_eq!(server.connect().rest(), ["-ERR max number of clients reached"]);
    assert_eq!(first.figure("rejected_connections"), 1);
    drop(second);
    first.await_figure("connected_clients", 1);
    assert_eq!(server.connect().call("PING"), "+PONG");
}

#[test]
fn a_client_that_reads_late_is_waited_for() {
    let server = Running::limited(|limits| limits.output_bytes = 1000);
    let (mut peer, word) = (server.connect(), "x".repeat(100_000));
    // More than the sockets hold, either way.
    peer.write(encode(&format!("ECHO {word}")).repeat(300));
    assert_eq!(server.connect().call("PING"), "+PONG");
    assert!((0..300).all(|_| peer.reply() == bulk(&word)));
}

#[test]
fn a_client_that_never_reads_is_dropped() {
    let server = Running::limited(|limits| {
        (limits.output_bytes, limits.output_stall) = (1 << 20, Duration::from_millis(50));
    });
    let mut other = server.connect();
    assert_eq!(other.call("SETRANGE big 999999 x"), ":1000000");
    for (start, dropped) in [("PING\n", 1), ("SET in-the-writer 1\n", 2)] {
        let mut peer = server.connect();
        peer.send(&format!("{start}{}SET reached 1", "GET big\n".repeat(500)));
        other.await_figure(OVERRUNS, dropped);
        assert!(peer.rest().len() < 100);
    }
    assert_eq!(other.call("EXISTS reached"), ":0");
}

#[test]
fn a_subscriber_that_never_reads_is_dropped() {
    let server = Running::limited(|limits| limits.message_bytes = 1 << 20);
    let (mut deaf, mut keen, mut publisher) =
        (server.connect(), server.connect(), server.connect());
    deaf.call("SUBSCRIBE c");
    keen.call("SUBSCRIBE c");
    let message = "x".repeat(200_000);
    let dropped = (0..1000).any(|_| {
        let receivers = publisher.call(&format!("PUBLISH c {message}"));
        assert!(keen.reply().ends_with(&message));
        receivers == ":1"
    });
    assert!(dropped);
    assert_eq!(publisher.figure(OVERRUNS), 1);
}

#[test]
fn what_a_connection_holds_is_limited() {
    let server = Running::limited(|limits| limits.request_bytes = 10_000);
    let (mut peer, word) = (server.connect(), "x".repeat(4000));
    let over = |what| format!("{what} over the limit of 10000 bytes");

    let replies = peer.pipeline(&format!("MULTI\n{}EXEC", format!("SET k {word}\n").repeat(3)));
    assert_eq!(replies[2..4], ["+QUEUED".into(), over("-ERR the queued commands are")]);
    assert!(replies[4].starts_with("-EXECABORT"));

    let replies = peer.pipeline(&format!("MULTI\nSET k {word}\nGET k\nGET k\nGET k\nEXEC\nGET k"));
    let error = over("-EXECABORT Transaction discarded because its replies are");
    assert_eq!(replies[5..], [error, "$-1".into()]);

    let replies = peer.pipeline(&format!("WATCH a{word}\nWATCH b{word}"));
    assert_eq!(replies, ["+OK".into(), over("-ERR the watched keys are")]);

    let replies = peer.pipeline(&format!("SUBSCRIBE a{word}\nPSUBSCRIBE b{word}"));
    assert_eq!(replies[1], over("-ERR the subscriptions are"));

    let mut blocked = server.connect();
    blocked.send("BLPOP l 0");
    server.connect().await_figure("blocked_clients", 1);
    blocked.send(&format!("ECHO {word}\n").repeat(3));
    assert_eq!(blocked.rest(), [over("-ERR Protocol error: the request is")]);
    assert_eq!(server.connect().pipeline("RPUSH l x\nLLEN l"), [":1", ":1"]);
}

#[test]
fn a_long_read_holds_up_nobody() {
    let server = Running::start();
    let (mut slow, mut other) = (server.connect(), server.connect());
    assert_eq!(other.call(&format!("SET {} v", "a".repeat(60_000))), "+OK");
    // Half a billion comparisons. The write before it must not take it into the writer.
    slow.send(&format!("SET begun 1\nKEYS *{}b", "?".repeat(10_000)));
    eventually(|| other.call("EXISTS begun") == ":1");
    for n in 1..=3 {
        assert_eq!(other.pipeline("INCR n\nGET n"), [format!(":{n}"), bulk(n)]);
    }
    assert!(!slow.has_reply());
    assert_eq!([slow.reply(), slow.reply()], ["+OK", "*0"]);
}

#[test]
fn a_glob_of_many_stars_ends() {
    let server = Running::start();
    let mut listener = server.connect();
    listener.call(&format!("PSUBSCRIBE {}b", "a*".repeat(300)));
    let channel = "a".repeat(3000);
    let lines = format!("PUBLISH {channel} m\nPUBLISH {channel}b m");
    assert_eq!(server.connect().pipeline(&lines), [":0", ":1"]);
}
