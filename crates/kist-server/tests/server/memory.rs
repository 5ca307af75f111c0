//! The limit on the memory of all clients together.

use crate::peer::{Peer, bulk, encode, eventually};
use crate::support::Running;

const LIMIT: usize = 16 << 20;
const USED: &str = "mem_clients_normal";
const EVICTED: &str = "evicted_clients";

/// A server with a value `big` of `bytes`, and a client of it.
fn with_value(bytes: usize) -> (Running, Peer) {
    let server = Running::limited(|limits| limits.total_bytes = Some(LIMIT));
    let mut peer = server.connect();
    assert_eq!(peer.call(&format!("SETRANGE big {} x", bytes - 1)), format!(":{bytes}"));
    (server, peer)
}

/// Sends `lines` over the Unix socket, whose buffer is small, and returns once they have begun.
fn begin(server: &Running, lines: &str) -> Peer {
    let mut peer = Peer::unix(&server.path("socket"));
    peer.send(lines);
    eventually(|| peer.has_reply());
    peer
}

#[test]
fn clients_that_stop_reading_wait_within_the_limit_and_lose_nothing() {
    let (server, mut other) = with_value(300_000);
    let lines = "GET big\n".repeat(100);
    let mut peers: Vec<_> = (0..12).map(|_| begin(&server, &lines)).collect();
    eventually(|| other.figure(USED) > LIMIT as u64 / 2);
    assert_eq!(other.figure("maxmemory_clients"), LIMIT as u64);
    for peer in &mut peers {
        assert!(other.figure(USED) <= LIMIT as u64);
        assert!((0..100).all(|_| peer.reply().len() == "$300000 ".len() + 300_000));
    }
    assert_eq!(other.figure(EVICTED), 0);
    drop(peers);
    other.await_figure(USED, 0);
}

#[test]
fn clients_are_dropped_when_one_reply_each_is_too_much() {
    for lines in ["GET big", "SET k v\nGET big"] {
        let (server, mut other) = with_value(3 << 20);
        let peers: Vec<_> = (0..12).map(|_| begin(&server, lines)).collect();
        eventually(|| other.figure(EVICTED) >= 7 && other.figure(USED) <= LIMIT as u64);
        assert!(other.figure("connected_clients") > 1);
        drop(peers);
        other.await_figure(USED, 0);
    }
}

#[test]
fn whatever_a_client_piles_up_is_counted() {
    let (server, mut other) = with_value(1);
    let word = "x".repeat(1 << 20);
    let openings = [
        ("*99\r\n", format!("${}\r\n{word}\r\n", word.len()).into_bytes()),
        ("MULTI\r\n", encode(&format!("SET k {word}"))),
        ("BLPOP none 0\r\n", encode(&format!("ECHO {word}"))),
    ];
    for (dropped, (opening, piece)) in (1..).zip(openings) {
        let mut peer = server.connect();
        peer.write(opening);
        let _ = (0..40).try_for_each(|_| peer.try_write(&piece));
        other.await_figure(EVICTED, dropped);
    }
    for (dropped, command) in (4..).zip(["WATCH", "SUBSCRIBE"]) {
        let mut peer = server.connect();
        // Each reply is read, because unread ones would pause the client just below the limit.
        let call = |n| {
            peer.try_write(encode(&format!("{command} {n}{word}"))).ok()?;
            peer.try_reply().map(drop)
        };
        assert_eq!((0..10).try_for_each(call), None, "{command}");
        other.await_figure(EVICTED, dropped);
    }
    other.await_figure(USED, 0);
}

#[test]
fn messages_that_subscribers_leave_unread_are_counted() {
    let (server, mut publisher) = with_value(1);
    let _deaf: Vec<_> = (0..4).map(|_| begin(&server, "SUBSCRIBE c")).collect();
    for _ in 0..80 {
        publisher.call(&format!("PUBLISH c {}", "x".repeat(100_000)));
    }
    eventually(|| publisher.figure(EVICTED) >= 2 && publisher.figure(USED) <= LIMIT as u64);
}

#[test]
fn a_client_that_holds_much_makes_way_for_one_that_needs_little() {
    let (server, mut modest) = with_value(1 << 20);
    let mut greedy = begin(&server, &format!("MGET {}", "big ".repeat(14)));
    assert!(modest.call("MGET big big big").starts_with("*3 $1048576 "));
    assert!(greedy.rest().is_empty());
    modest.await_figure(EVICTED, 1);
}

#[test]
fn a_result_that_does_not_fit_is_refused_and_the_client_stays() {
    let (_server, mut peer) = with_value(1 << 20);
    assert_eq!(peer.call(&format!("SADD s {}", "x".repeat(1000))), ":1");
    let many = format!("MGET {}", "big ".repeat(20));
    for lines in ["SRANDMEMBER s -100000", &many, &format!("SET k v\n{many}")] {
        assert!(peer.pipeline(lines).last().unwrap().starts_with("-OOM "), "{lines}");
    }
    for first in ["GET k", "SET k new"] {
        let replies = peer.pipeline(&format!("MULTI\n{first}\n{}EXEC", "GET big\n".repeat(20)));
        let error = "-EXECABORT Transaction discarded because there is no memory for its replies";
        assert_eq!(replies.last().unwrap(), error);
    }
    assert_eq!(peer.call("GET k"), bulk("v"));
    assert_eq!([peer.figure(EVICTED), peer.figure(USED)], [0, 0]);
}

#[test]
fn jobs_that_a_batch_of_large_replies_leaves_out_run_once() {
    let server = Running::start();
    assert_eq!(server.connect().call("SETRANGE big 9999999 x"), ":10000000");
    let peers = server.in_one_batch(&vec!["INCR n\nGET big".to_owned(); 5]);
    let answer = |mut peer: Peer| [peer.reply(), peer.reply()[..9].to_owned()].join(" ");
    let mut replies: Vec<_> = peers.into_iter().map(answer).collect();
    replies.sort();
    assert_eq!(replies, [1, 2, 3, 4, 5].map(|n| format!(":{n} $10000000")));
}
