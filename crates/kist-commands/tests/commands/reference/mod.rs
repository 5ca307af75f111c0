//! Tests against a real Redis 7.0, and against Redis 8.8 for the commands that came after it.

mod compare;
mod declarations;
mod differential;

use std::io::{BufReader, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use kist_commands::{Protocol, Reply};
use test_redis::{Flavor, Server};

use crate::support::Peer;
use crate::wire::Wire;

/// A private server, and a connection that shows its replies as they are sent.
struct Redis {
    stream: BufReader<UnixStream>,
    _server: Server,
}

impl Redis {
    fn start(protocol: Protocol) -> Self {
        Self::start_as(Flavor::System, protocol)
    }

    fn start_as(flavor: Flavor, protocol: Protocol) -> Self {
        // Redis trims only whole nodes for a `~`. With one entry in each, it trims exactly, as we do.
        let server = Server::start_as(flavor, &["--stream-node-max-bytes", "1"]).unwrap();
        let stream = UnixStream::connect(server.socket()).unwrap();
        stream.set_read_timeout(Some(Duration::from_mins(1))).unwrap();
        let mut redis = Self { stream: BufReader::new(stream), _server: server };
        if protocol == Protocol::Resp3 {
            redis.exchange(&[b"HELLO", b"3"]);
        }
        redis
    }

    fn exchange(&mut self, words: &[&[u8]]) -> Wire {
        let mut request = Vec::new();
        Reply::Array(words.iter().copied().map(Reply::bulk).collect())
            .encode(Protocol::Resp2, &mut request);
        self.stream.get_mut().write_all(&request).unwrap();
        Wire::read(&mut self.stream)
    }
}

impl Peer for Redis {
    /// A blocking command is sent within `MULTI`, where it does not wait.
    fn send(&mut self, words: &[&[u8]]) -> Wire {
        let name = words[0].to_ascii_lowercase();
        if name.starts_with(b"sort") {
            // Redis's SORT fails on the `errno` that an earlier `1e400` left. Any score clears it.
            self.exchange(&[b"ZADD", b"absent", b"XX", b"1.5", b"member"]);
        }
        if !["bl", "br", "bz", "xread"].iter().any(|start| name.starts_with(start.as_bytes())) {
            return self.exchange(words);
        }
        self.exchange(&[b"MULTI"]);
        let (queued, replies) = (self.exchange(words), self.exchange(&[b"EXEC"]));
        if queued.error().is_some() { queued } else { replies.items()[0].clone() }
    }
}
