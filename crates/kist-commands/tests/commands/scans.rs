//! A cursor is a `u64`, and works in a new session.

use std::collections::BTreeSet;

use crate::support::{Kist, Peer};

const STAYING: usize = 1500;

/// Scans with a new session on a newly opened file for each step, while other elements come and go.
/// `{}` in `add` and `remove` stands for an element.
fn scan_covers_what_stays(scan: &str, add: &str, remove: &str, stride: usize) {
    let mut kist = Kist::new();
    let staying: BTreeSet<_> = (0..STAYING).map(|n| format!("stays:{n}")).collect();
    for element in &staying {
        kist.ask(&add.replace("{}", element));
    }
    let (mut cursor, mut found, mut steps) = (0_u64, BTreeSet::new(), 0);
    loop {
        let reply = kist.ask(&format!("{scan} {cursor} COUNT 200 MATCH stays:*"));
        let [next, items] = reply.items() else { panic!("{reply:?}") };
        let elements = items.items().iter().step_by(stride);
        found.extend(elements.map(|item| String::from_utf8(item.bytes().into()).unwrap()));
        cursor = str::from_utf8(next.bytes()).unwrap().parse().unwrap();
        if cursor == 0 {
            break;
        }
        steps += 1;
        // The table grows to several times its size, and shrinks again.
        if let 1 | 4 = steps {
            let change = if steps == 1 { add } else { remove };
            for n in 0..4 * STAYING {
                kist.ask(&change.replace("{}", &format!("passes:{n}")));
            }
        }
        kist = kist.reopen(|_| ());
    }
    assert!(steps > 4, "the scan took {steps} steps");
    assert_eq!(found, staying);
    let at_once = kist.ask(&format!("{scan} 0 COUNT 9223372036854775807 MATCH stays:*"));
    assert_eq!(at_once.items()[0].bytes(), b"0");
    assert_eq!(at_once.items()[1].items().len(), STAYING * stride);
    for cursor in [1, u64::MAX / 3, u64::MAX] {
        assert_eq!(kist.ask(&format!("{scan} {cursor}")).items().len(), 2);
    }
    let too_large = kist.ask(&format!("{scan} 18446744073709551616"));
    assert_eq!(too_large.error(), Some("ERR invalid cursor"));
}

#[test]
fn of_keys() {
    scan_covers_what_stays("SCAN", "SET {} v", "DEL {}", 1);
}

#[test]
fn of_a_hash() {
    scan_covers_what_stays("HSCAN h", "HSET h {} v", "HDEL h {}", 2);
}

#[test]
fn of_a_set() {
    scan_covers_what_stays("SSCAN s", "SADD s {}", "SREM s {}", 1);
}

#[test]
fn of_a_sorted_set() {
    scan_covers_what_stays("ZSCAN z", "ZADD z 1 {}", "ZREM z {}", 2);
}
