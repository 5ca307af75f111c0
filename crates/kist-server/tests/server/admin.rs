//! Starting, stopping, backups, and what the server says of itself.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;
use std::sync::atomic::Ordering::SeqCst;

use kist_server::{Config, Error, Server};
use kistdb::{Database, Durability};

use crate::peer::{Peer, bulk, eventually};
use crate::support::{Running, assert_sound, on_loopback, text};

#[test]
fn settings_that_are_unsafe_or_empty_are_refused() {
    let at = |address: &str| Config::new().address(Some(address.parse().unwrap()));
    for address in ["0.0.0.0:1", "[::]:1", "192.0.2.1:1", "[::ffff:192.0.2.1]:1"] {
        assert!(matches!(at(address).check(), Err(Error::NeedsPassword(_))), "{address}");
        at(address).password("sesame").check().unwrap();
    }
    for address in ["127.0.0.1:1", "127.8.8.8:1", "[::1]:1", "[::ffff:127.0.0.1]:1"] {
        at(address).check().unwrap();
    }
    let fault = |config: Config| config.check().unwrap_err().to_string();
    assert_eq!(fault(Config::new().password("")), "the password is empty");
    assert!(fault(Config::new().password("x".repeat(16_385))).contains("over the limit"));
    assert!(fault(Config::new().address(None)).contains("no address and no socket"));
    assert!(!format!("{:?}", Config::new().password([77; 3])).contains("77"));
}

#[test]
fn a_taken_address_or_path_is_refused_and_a_stale_socket_is_replaced() {
    let server = Running::start();
    let database = Database::open(server.path("second.kist")).unwrap();
    let bind = |config| Server::bind(database.clone(), config);
    let on_path = |name| Config::new().address(None).socket(server.path(name));

    assert!(matches!(bind(on_loopback().password("")), Err(Error::InvalidConfig(_))));
    let error = bind(Config::new().address(Some(server.address))).unwrap_err().to_string();
    assert!(error.starts_with(&format!("cannot listen on {}: ", server.address)), "{error}");
    assert!(bind(on_path("socket")).is_err());
    assert_eq!(Peer::unix(&server.path("socket")).call("PING"), "+PONG");
    fs::write(server.path("notes"), "mine").unwrap();
    assert!(bind(on_path("notes")).is_err());
    assert_eq!(fs::read_to_string(server.path("notes")).unwrap(), "mine");

    drop(UnixListener::bind(server.path("stale")).unwrap());
    // A child that another test is starting holds a copy of the listener for a moment.
    let mut second = None;
    eventually(|| {
        second = bind(on_path("stale")).ok();
        second.is_some()
    });
    assert_eq!(fs::metadata(server.path("stale")).unwrap().permissions().mode() & 0o777, 0o600);
    drop(second);
    assert!(!server.path("stale").exists());
}

#[test]
fn stopping_answers_the_writes_that_have_begun_and_closes_the_file() {
    let mut server = Running::with(|config| config.durability(Durability::EverySecond));
    let [mut idle, mut blocked, mut writer] = [(); 3].map(|()| server.connect());
    blocked.send("BLPOP q 0");
    idle.await_figure("blocked_clients", 1);
    server.clock.holds_writer.store(true, SeqCst);
    writer.send("SET k v");
    eventually(|| server.clock.is_holding.load(SeqCst));
    server.stopper.stop();
    assert_eq!(idle.try_reply(), None);
    server.clock.holds_writer.store(false, SeqCst);
    server.join().unwrap();

    assert_eq!(writer.rest(), ["+OK"]);
    assert_eq!(blocked.try_reply(), None);
    assert!(!server.path("socket").exists());
    assert_eq!(text(&Database::open(server.path("db.kist")).unwrap(), "k").unwrap(), "v");
}

#[test]
fn save_bgsave_and_shutdown_save_write_backups() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("backup.kist");
    let mut server = Running::with(|config| config.backup_to(&path));
    let saved = || {
        let backup = Database::open(&path).unwrap();
        assert_sound(&backup);
        text(&backup, "k").unwrap()
    };
    let mut peer = server.connect();
    assert_eq!(peer.pipeline("LASTSAVE\nSET k first\nSAVE"), [":0", "+OK", "+OK"]);
    assert_eq!(saved(), "first");
    assert_ne!(peer.call("LASTSAVE"), ":0");

    assert_eq!(peer.pipeline("SET k second\nBGSAVE")[1], "+Background saving started");
    peer.await_figure("rdb_saves", 2);
    assert_eq!(saved(), "second");

    peer.send("SET k third\nSHUTDOWN SAVE");
    assert_eq!(peer.rest(), ["+OK"]);
    server.join().unwrap();
    assert_eq!(saved(), "third");
}

#[test]
fn save_follows_a_symbolic_link() {
    let folder = tempfile::tempdir().unwrap();
    let (link, target) = (folder.path().join("link"), folder.path().join("target"));
    std::fs::write(&target, "old").unwrap();
    std::os::unix::fs::symlink("target", &link).unwrap();
    let server = Running::with(|config| config.backup_to(&link));
    assert_eq!(server.connect().pipeline("SET k v\nSAVE"), ["+OK", "+OK"]);
    assert!(link.is_symlink());
    assert_eq!(text(&Database::open(target).unwrap(), "k").unwrap(), "v");
}

#[test]
fn stopping_lets_a_backup_finish() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("backup.kist");
    let mut server = Running::with(|config| config.backup_to(&path));
    server.connect().send("SET k v\nBGSAVE\nSHUTDOWN");
    server.join().unwrap();
    assert_eq!(text(&Database::open(path).unwrap(), "k").unwrap(), "v");
}

#[test]
fn a_backup_that_cannot_be_written_is_an_error() {
    let error = "-ERR no backup file is set: start the server with --backup-to";
    assert_eq!(Running::start().connect().pipeline("SAVE\nBGSAVE"), [error, error]);

    let folder = tempfile::tempdir().unwrap();
    let server = Running::with(|config| config.backup_to(folder.path().join("missing/backup")));
    let mut peer = server.connect();
    assert!(peer.call("SAVE").contains("create the backup"));
    assert!(peer.call("SHUTDOWN SAVE").contains("create the backup"));
    assert_eq!([peer.info("rdb_last_bgsave_status"), peer.call("LASTSAVE")], ["err", ":0"]);
}

#[test]
fn info_and_config_give_true_values() {
    let server = Running::with(|it| it.durability(Durability::EverySecond).password("sesame"));
    let mut peer = server.connect();
    peer.pipeline("AUTH sesame\nSET a 1\nSET b 1 EX 100\nCONFIG RESETSTAT");
    peer.pipeline("PING\nINCR a");
    assert_eq!(peer.figure("total_commands_processed"), 3);
    assert_eq!(peer.info("db0"), "keys=2,expires=1,avg_ttl=0");
    assert_eq!(peer.figure("tcp_port"), u64::from(server.address.port()));
    assert_eq!(peer.figure("process_id"), u64::from(std::process::id()));
    assert_eq!(peer.figure("kist_file_bytes"), fs::metadata(server.path("db.kist")).unwrap().len());
    for (name, value) in [
        ("appendfsync", "everysec".into()),
        ("port", server.address.port().to_string()),
        ("unixsocket", server.path("socket").display().to_string()),
        ("dbfilename", "db.kist".into()),
    ] {
        let expected = format!("*2 {} {}", bulk(name), bulk(value));
        assert_eq!(peer.call(&format!("CONFIG GET {name}")), expected);
    }
    assert!(!peer.call("CONFIG GET *").contains("sesame"));
    for line in ["CONFIG SET dir elsewhere", "CONFIG SET backup-to elsewhere"] {
        assert!(peer.call(line).ends_with("can't set immutable config"));
    }
}

#[test]
fn clients_are_listed_unblocked_and_killed() {
    let server = Running::start();
    let (mut admin, mut peer) = (server.connect(), Peer::unix(&server.path("socket")));
    let id = peer.call("CLIENT ID")[1..].to_owned();
    peer.pipeline("CLIENT SETNAME worker\nCLIENT SETINFO lib-name test\nSELECT 2");
    for (how, reply) in [("", "*-1"), ("ERROR", "-UNBLOCKED client unblocked via CLIENT UNBLOCK")] {
        peer.send("BLPOP q 0");
        admin.await_figure("blocked_clients", 1);
        let line = admin.call(&format!("CLIENT LIST ID {id}"));
        for field in [" name=worker ", " flags=bU db=2 ", " cmd=blpop ", " lib-name=test "] {
            assert!(line.contains(field), "{line}");
        }
        assert_eq!(admin.call(&format!("CLIENT UNBLOCK {id} {how}")), ":1");
        assert_eq!(peer.reply(), reply);
    }
    assert_eq!(admin.call(&format!("CLIENT UNBLOCK {id}")), ":0");
    peer.send("BLPOP q 0");
    admin.await_figure("blocked_clients", 1);
    let replies = admin.pipeline(&format!("CLIENT KILL ID {id}\nSELECT 2\nRPUSH q x\nLLEN q"));
    assert_eq!(replies, [":1", "+OK", ":1", ":1"]);
    assert_eq!(peer.try_reply(), None);
}

#[test]
fn every_command_that_is_left_to_the_server_is_known_to_it() {
    use kist_commands::{Command, Support};
    let server = Running::start();
    let own = Command::all().filter(|command| command.support() == Support::Server);
    for command in own.filter(|command| command.name() != "shutdown") {
        let arguments = " help".repeat(command.arity().unsigned_abs() as usize - 1);
        let reply = server.connect().call(&format!("{}{arguments}", command.name()));
        assert!(!reply.contains("unknown"), "{}: {reply}", command.name());
    }
}
