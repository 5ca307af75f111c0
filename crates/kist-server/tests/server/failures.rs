//! Power cuts, failing disks, damage and panics.

use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use kist_server::Config;
use kistdb::simulate::{Fault, SimulatedDisk};
use kistdb::{Database, Durability, Options, Value};

use crate::peer::bulk;
use crate::support::{Running, assert_sound, text};

fn on_simulated_disk(configure: impl FnOnce(Config) -> Config) -> (Running, SimulatedDisk) {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    (Running::on(|options, _| options.open_simulated(&disk).unwrap(), configure), disk)
}

fn reopen(image: Vec<u8>) -> Database {
    Options::new().open_simulated(&SimulatedDisk::new(image).unwrap()).unwrap()
}

/// How many writes a power cut right after their reply loses.
fn lost_to_power_cuts(durability: Durability) -> usize {
    let (mut server, disk) = on_simulated_disk(|config| config.durability(durability));
    let write = |client: usize| {
        let (mut peer, disk) = (server.connect(), disk.clone());
        thread::spawn(move || {
            let acknowledge = |round| {
                let key = format!("{client}:{round}");
                // Long pipelines make one batch run beside the sync of another.
                let lines = "INCR n\n".repeat(client * 60) + &format!("SET {key} v");
                assert_eq!(peer.pipeline(&lines).last().unwrap(), "+OK");
                (disk.events(), key)
            };
            (0..15).map(acknowledge).collect::<Vec<_>>()
        })
    };
    let clients: Vec<_> = (0..4).map(write).collect();
    let mut replies: Vec<_> = clients.into_iter().flat_map(|it| it.join().unwrap()).collect();
    server.stop().unwrap();
    replies.sort();
    let mut cuts = disk.power_cuts();
    let is_lost = |&(&(events, ref key), seed): &(&(usize, String), u64)| {
        let database = reopen(cuts.image_after(events, seed));
        assert_sound(&database);
        text(&database, key).is_none()
    };
    replies.iter().zip(0..).filter(is_lost).count()
}

#[test]
fn a_power_cut_loses_nothing_that_was_answered() {
    assert_eq!(lost_to_power_cuts(Durability::Synced), 0);
}

#[test]
fn everysec_answers_before_the_sync() {
    assert_ne!(lost_to_power_cuts(Durability::EverySecond), 0);
}

#[test]
fn a_failed_write_or_sync_is_never_acknowledged_and_reads_go_on() {
    // The first call of a commit writes its record, and the second syncs it.
    for calls_that_work in 0..2 {
        let (mut server, disk) = on_simulated_disk(|config| config);
        let (mut peer, mut waiter) = (server.connect(), server.connect());
        assert_eq!(peer.call("SET k old"), "+OK");
        waiter.send("BLPOP q 0");
        peer.await_figure("blocked_clients", 1);
        disk.set_fault(Some(Fault::FailFromCall(disk.calls() + calls_that_work)));

        let replies = peer.pipeline("SET k new\nGET k\nRPUSH q x\nMULTI\nDEL k\nEXEC\nSELECT 1");
        let marks: Vec<_> = replies.iter().map(|reply| &reply[..3]).collect();
        assert_eq!(marks, ["-ER", "$3 ", "-ER", "+OK", "+QU", "-ER", "+OK"], "{replies:?}");
        assert_eq!(replies[1], "$3 old");
        assert!(peer.call("SET j v").starts_with("-ERR"));
        assert_eq!(server.connect().call("GET k"), "$3 old");

        assert!(server.stop().is_err());
        assert!(waiter.rest().iter().all(|reply| reply.starts_with("-ERR")));
    }
}

#[test]
fn a_write_that_does_not_fit_the_disk_fails_alone() {
    let (mut server, disk) = on_simulated_disk(|config| config);
    assert_eq!(server.connect().call("SET n 0"), "+OK");
    disk.set_fault(Some(Fault::Full(1 << 20)));
    let big = format!("SET big {}", "x".repeat(2 << 20));
    let mut peers = server.in_one_batch(&["INCR n".into(), big, "INCR n".into()]);
    let replies = [0, 1, 2].map(|index| peers[index].reply());
    assert!(replies[1].starts_with("-ERR"), "{replies:?}");
    assert_eq!([&replies[0], &replies[2]], [":1", ":2"]);
    server.stop().unwrap();
    let database = reopen(disk.image().unwrap());
    assert_eq!([text(&database, "n"), text(&database, "big")], [Some("2".into()), None]);
}

/// A command that the disk of [`nearly_full`] has no room for. It is short, so that a pipeline
/// with it is one job.
const GROW: &str = "COPY big bigger";

/// A server on a disk that has room for small changes only, after the commands of `setup`.
fn nearly_full(setup: &str) -> (Running, SimulatedDisk) {
    let (server, disk) = on_simulated_disk(|config| config);
    server.connect().pipeline(&format!("SET big {}\n{setup}", "x".repeat(8 << 20)));
    disk.set_fault(Some(Fault::Full(disk.image().unwrap().len() as u64 + (2 << 20))));
    // The file may have free pages within it.
    let mut peer = server.connect();
    assert!((0..9).any(|copy| peer.call(&format!("COPY big {copy}")).starts_with("-ERR")));
    (server, disk)
}

fn shortened(replies: Vec<String>) -> Vec<String> {
    let shorten = |reply: String| if reply.starts_with("-ERR") { "refused".into() } else { reply };
    replies.into_iter().map(shorten).collect()
}

#[test]
fn a_full_disk_refuses_only_the_commands_of_a_pipeline_that_need_room() {
    let (mut server, disk) = nearly_full("MSET a 1 b 2 c 3");
    let (mut peer, mut watcher) = (server.connect(), server.connect());
    assert_eq!(watcher.call("WATCH b bigger"), "+OK");
    let replies = peer.pipeline(&format!(
        "{GROW}\nGET a\nDEL a\nGET a\nMULTI\nDEL b\n{GROW}\nSELECT 1\nEXEC\nGET b\nUNLINK c\n{GROW}"
    ));
    let expected =
        "refused,$1 1,:1,$-1,+OK,+QUEUED,+QUEUED,+QUEUED,refused,$1 2,:1,refused".split(',');
    assert_eq!(shortened(replies), expected.collect::<Vec<_>>());
    assert_eq!(watcher.pipeline("MULTI\nEXEC")[1], "*0");

    disk.set_fault(None);
    assert_eq!(peer.call(GROW), ":1");
    server.stop().unwrap();
    let database = reopen(disk.image().unwrap());
    assert_eq!(["a", "b", "c"].map(|key| text(&database, key)), [None, Some("2".into()), None]);
}

#[test]
fn a_batch_that_is_split_for_a_full_disk_pops_each_element_once() {
    let (mut server, disk) = nearly_full("RPUSH q 1 2");
    let pops = format!("LPOP q\n{GROW}\nBLPOP q 0\nBLPOP q 0");
    let mut peers = server.in_one_batch(&[GROW.into(), pops]);
    let replies = [0, 1, 1, 1].map(|index| peers[index].reply());
    assert_eq!(shortened(replies.into()), ["refused", "$1 1", "refused", "*2 $1 q $1 2"]);
    peers[0].await_figure("blocked_clients", 1);

    disk.set_fault(None);
    assert_eq!(peers[0].pipeline("RPUSH q 3 4\nLLEN q"), [":2", ":1"]);
    assert_eq!(peers[1].reply(), "*2 $1 q $1 3");
    server.stop().unwrap();
}

#[test]
fn damage_fails_only_the_commands_that_meet_it() {
    let open = |options: Options, path| {
        let database = options.open(&path).unwrap();
        database.write(|tx| tx.open(Value::<str>::new("bad"))?.set(&"Z".repeat(20_000))).unwrap();
        database.close().unwrap();
        let mut bytes = std::fs::read(&path).unwrap();
        let pages = bytes.chunks_mut(4096).filter(|page| page.iter().all(|&byte| byte == b'Z'));
        pages.for_each(|page| page[0] = b'Y');
        std::fs::write(&path, bytes).unwrap();
        options.open(path).unwrap()
    };
    let mut server = Running::on(open, |config| config);
    let (mut watcher, mut waiter) = (server.connect(), server.connect());
    assert_eq!(watcher.call("WATCH undone"), "+OK");
    waiter.send("BLPOP q 0");
    watcher.await_figure("blocked_clients", 1);

    let mut peers = server.in_one_batch(&[
        "INCR n\nRPUSH q 1 2\nBLPOP r 0".into(),
        "SETRANGE bad 9000 x\nINCR n".into(),
        "MULTI\nSET undone 1\nGET bad\nEXEC\nRPUSH r x".into(),
    ]);
    let mut replies = |index: usize, count| -> Vec<_> {
        let shorten =
            |reply: String| if reply.contains("damaged") { "damaged".into() } else { reply };
        (0..count).map(|_| shorten(peers[index].reply())).collect()
    };
    assert_eq!(replies(0, 3), [":1", ":2", "*2 $1 r $1 x"]);
    assert_eq!(replies(1, 2), ["damaged", ":2"]);
    assert_eq!(replies(2, 5), ["+OK", "+QUEUED", "+QUEUED", "damaged", ":1"]);
    assert_eq!(waiter.reply(), "*2 $1 q $1 1");
    let replies = watcher.pipeline("MULTI\nMGET n undone\nLLEN q\nEXEC");
    assert_eq!(replies[3], "*2 *2 $1 2 $-1 :1");
    assert!(watcher.call("GET bad").contains("damaged"));
    server.stop().unwrap();
}

/// A small collection is written only when the transaction turns to another name, or ends.
#[test]
fn damage_that_the_last_command_of_a_batch_meets_late_fails_it_alone() {
    let open = |options: Options, path| {
        let database = options.open(&path).unwrap();
        let fillers = (0..150).map(|number| (number.to_string(), "x".repeat(100)));
        let (first, last) = (("n".into(), "1".into()), ("last".into(), "Z".repeat(100)));
        for (name, text) in [first].into_iter().chain(fillers).chain([last]) {
            database.write(|tx| tx.open(Value::<str>::new(&name))?.set(&text)).unwrap();
        }
        database.close().unwrap();
        // New names go after the last one, into the page that is damaged here.
        let mut bytes = std::fs::read(&path).unwrap();
        let has_last = |page: &&mut [u8]| page.windows(8).any(|run| run == b"ZZZZZZZZ");
        bytes.chunks_mut(4096).filter(has_last).for_each(|page| page[0] ^= 1);
        std::fs::write(&path, bytes).unwrap();
        options.open(path).unwrap()
    };
    let mut server = Running::on(open, |config| config);
    let replies = server.connect().pipeline("INCR n\nSADD new member");
    assert!(replies[0] == ":2" && replies[1].contains("damaged"), "{replies:?}");
    server.stop().unwrap();
}

#[test]
fn the_writer_outlives_a_panic() {
    let server = Running::start();
    let mut peer = server.connect();
    server.clock.panics.store(true, SeqCst);
    assert_eq!(peer.call("INCR n"), "-ERR the command failed on a bug in the server");
    server.clock.panics.store(false, SeqCst);
    assert_eq!(peer.pipeline("INCR n\nGET n"), [":1".into(), bulk(1)]);
}
