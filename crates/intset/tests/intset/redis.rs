//! The same edits here and in a real Redis give the same bytes, and Redis restores ours.

use fastrand::Rng;
use intset::IntSet;
use test_redis::redis::cmd;
use test_redis::{Server, blob_payload};

use crate::model::value;

const SET_AS_INTSET: u8 = 11;
/// The dump format's version, which varies with the server, and a checksum that covers it.
const TRAILER_BYTES: usize = 10;

#[test]
#[ignore = "needs redis-server"]
fn redis_dumps_and_restores_the_same_bytes() {
    let server =
        Server::start(&["--sanitize-dump-payload", "yes", "--rdbcompression", "no"]).unwrap();
    let redis = &mut server.connection().unwrap();
    let mut rng = Rng::with_seed(2);
    for key in 0..30 {
        // Redis deletes a set that empties, and forgets its width. This value is never removed.
        let mut set = IntSet::from([1_000]);
        cmd("SADD").arg(key).arg(1_000).exec(redis).unwrap();
        for _ in 0..100 {
            let value = value(&mut rng);
            let (command, changed) =
                if rng.bool() { ("SADD", set.insert(value)) } else { ("SREM", set.remove(value)) };
            assert_eq!(cmd(command).arg(key).arg(value).query::<bool>(redis).unwrap(), changed);

            let ours = blob_payload(SET_AS_INTSET, set.as_bytes());
            let theirs: Vec<u8> = cmd("DUMP").arg(key).query(redis).unwrap();
            assert_eq!(ours[..ours.len() - TRAILER_BYTES], theirs[..theirs.len() - TRAILER_BYTES]);

            cmd("RESTORE").arg("copy").arg(0).arg(ours).arg("REPLACE").exec(redis).unwrap();
            let members: Vec<i64> = cmd("SMEMBERS").arg("copy").query(redis).unwrap();
            assert!(set.iter().eq(members));
        }
    }
}
