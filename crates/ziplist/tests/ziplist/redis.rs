//! A real Redis, with its deep validation on, as the judge of our bytes.

use fastrand::Rng;
use test_redis::redis::{Connection, RedisResult, cmd};
use test_redis::{Server, blob_payload};
use ziplist::{Entry, Ziplist, ZiplistRef};

use crate::model::edit;
use crate::values::{edge_integers, roomy_list};

const LIST_AS_ZIPLIST: u8 = 10;

fn start() -> (Server, Connection) {
    let server = Server::start(&["--sanitize-dump-payload", "yes"]).unwrap();
    let connection = server.connection().unwrap();
    (server, connection)
}

fn read_by_redis(redis: &mut Connection, bytes: &[u8]) -> RedisResult<Vec<Vec<u8>>> {
    let payload = blob_payload(LIST_AS_ZIPLIST, bytes);
    cmd("RESTORE").arg("list").arg(0).arg(payload).arg("REPLACE").exec(redis)?;
    cmd("LRANGE").arg("list").arg(0).arg(-1).query(redis)
}

#[test]
#[ignore = "needs redis-server"]
fn redis_restores_our_lists() {
    let (_server, mut redis) = start();
    let mut rng = Rng::with_seed(4);
    let (mut list, mut model) = (Ziplist::new(), Vec::new());
    for _ in 0..500 {
        edit(&mut rng, &mut list, &mut model);
        // Redis has no empty lists.
        if !model.is_empty() {
            assert_eq!(read_by_redis(&mut redis, list.as_bytes()).unwrap(), model);
        }
    }
    for numbers in [edge_integers(), (0..70_000).collect()] {
        let list: Ziplist = numbers.iter().copied().collect();
        let texts: Vec<_> = numbers.iter().map(|n| n.to_string().into_bytes()).collect();
        assert_eq!(read_by_redis(&mut redis, list.as_bytes()).unwrap(), texts);
    }
}

#[test]
#[ignore = "needs redis-server"]
fn we_accept_and_read_exactly_what_redis_does() {
    let (_server, mut redis) = start();
    let (good, _) = roomy_list();
    for at in 0..good.len() {
        for byte in 0..=u8::MAX {
            let mut bytes = good.clone();
            bytes[at] = byte;
            let ours = ZiplistRef::new(&bytes).map(|view| view.iter().map(Entry::to_vec).collect());
            assert_eq!(ours.ok(), read_by_redis(&mut redis, &bytes).ok(), "{byte:#x} at {at}");
        }
    }
}
