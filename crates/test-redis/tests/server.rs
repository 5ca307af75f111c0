//! Starting, reaching and ending a server.

use std::io::Read;
use std::os::unix::net::UnixStream;

use test_redis::{Flavor, Server, blob_payload, redis};

#[test]
#[ignore = "needs redis-server"]
fn payloads_match_the_servers_in_every_length_form() {
    let server = Server::start_on_loopback(&["--rdbcompression", "no"]).unwrap();
    assert!(server.address().unwrap().ip().is_loopback());
    let mut connection = server.connection().unwrap();
    for len in [0, 63, 64, 16_383, 16_384] {
        let value = vec![b'x'; len];
        redis::cmd("SET").arg("key").arg(&value).exec(&mut connection).unwrap();
        let dump: Vec<u8> = redis::cmd("DUMP").arg("key").query(&mut connection).unwrap();
        // Later servers stamp a later version, which changes the last ten bytes.
        let ours = blob_payload(0, &value);
        assert_eq!(dump[..dump.len() - 10], ours[..ours.len() - 10]);
        redis::cmd("RESTORE").arg(len).arg(0).arg(ours).exec(&mut connection).unwrap();
    }
}

#[test]
#[ignore = "needs redis-server"]
fn dropping_ends_the_server_and_removes_its_folder() {
    let server = Server::start(&[]).unwrap();
    assert_eq!(server.address(), None);
    let folder = server.folder().to_owned();
    let mut stream = UnixStream::connect(server.socket()).unwrap();
    drop(server);
    assert_eq!(stream.read(&mut [0]).unwrap_or(0), 0);
    assert!(!folder.exists());
}

#[test]
#[ignore = "needs redis-server"]
fn a_refused_argument_is_reported_with_the_log() {
    let error = Server::start(&["--no-such-option", "1"]).unwrap_err();
    assert!(error.to_string().contains("no-such-option"), "{error}");
}

fn server_info(server: &Server) -> String {
    redis::cmd("INFO").arg("server").query(&mut server.connection().unwrap()).unwrap()
}

#[test]
#[ignore = "needs Redis 8.8"]
fn redis_8_can_be_chosen() {
    let info = server_info(&Server::start_as(Flavor::Redis8, &[]).unwrap());
    assert!(info.contains("redis_version:8.8."), "{info}");
}

#[test]
#[ignore = "needs Valkey 9.1"]
fn valkey_9_can_be_chosen() {
    let info = server_info(&Server::start_on_loopback_as(Flavor::Valkey9, &[]).unwrap());
    assert!(info.contains("valkey_version:9.1."), "{info}");
}
