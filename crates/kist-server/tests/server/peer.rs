//! A client that shows the bytes of replies.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant};

use socket2::Socket;

/// Only a test that has failed waits this long.
const PATIENCE: Duration = Duration::from_mins(2);

pub(crate) struct Peer(BufReader<Socket>);

impl Peer {
    pub(crate) fn tcp(address: SocketAddr) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_nodelay(true).unwrap();
        Self::new(stream.into())
    }

    pub(crate) fn unix(path: &Path) -> Self {
        Self::new(UnixStream::connect(path).unwrap().into())
    }

    fn new(socket: Socket) -> Self {
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.set_write_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(socket))
    }

    pub(crate) fn try_write(&mut self, bytes: impl AsRef<[u8]>) -> io::Result<()> {
        self.0.get_mut().write_all(bytes.as_ref())
    }

    pub(crate) fn write(&mut self, bytes: impl AsRef<[u8]>) {
        self.try_write(bytes).unwrap();
    }

    /// Sends a command on each line, as arrays and in one write.
    pub(crate) fn send(&mut self, lines: &str) {
        self.write(encode(lines));
    }

    pub(crate) fn end_input(&mut self) {
        self.0.get_ref().shutdown(Shutdown::Write).unwrap();
    }

    /// One reply with a space for each line end, or `None` if the connection ends first.
    pub(crate) fn try_reply(&mut self) -> Option<String> {
        let (mut bytes, mut missing) = (Vec::new(), 1);
        while missing > 0 {
            let start = bytes.len();
            ended_is_none(self.0.read_until(b'\n', &mut bytes))?;
            let (&mark, line) = bytes[start..].strip_suffix(b"\r\n")?.split_first().unwrap();
            let number = String::from_utf8_lossy(line).parse::<usize>().ok();
            missing -= 1;
            match (mark, number) {
                (b'*' | b'~' | b'>', Some(items)) => missing += items,
                (b'%', Some(pairs)) => missing += 2 * pairs,
                (b'$' | b'=', Some(len)) => {
                    let mut blob = vec![0; len + 2];
                    ended_is_none(self.0.read_exact(&mut blob))?;
                    bytes.extend(blob);
                }
                _ => {}
            }
        }
        Some(String::from_utf8_lossy(&bytes[..bytes.len() - 2]).replace("\r\n", " "))
    }

    #[track_caller]
    pub(crate) fn reply(&mut self) -> String {
        self.try_reply().expect("a reply before the end of the connection")
    }

    #[track_caller]
    pub(crate) fn call(&mut self, line: &str) -> String {
        self.send(line);
        self.reply()
    }

    /// Sends `lines` as a pipeline, and gives all replies.
    #[track_caller]
    pub(crate) fn pipeline(&mut self, lines: &str) -> Vec<String> {
        self.send(lines);
        lines.lines().map(|_| self.reply()).collect()
    }

    /// The replies up to the end of the connection.
    pub(crate) fn rest(&mut self) -> Vec<String> {
        std::iter::from_fn(|| self.try_reply()).collect()
    }

    pub(crate) fn has_reply(&self) -> bool {
        use rustix::net::{RecvFlags, recv};
        let peeked = recv(self.0.get_ref(), &mut [0], RecvFlags::PEEK | RecvFlags::DONTWAIT);
        !self.0.buffer().is_empty() || peeked.is_ok()
    }

    /// A field of `INFO`.
    pub(crate) fn info(&mut self, name: &str) -> String {
        let (info, label) = (self.call("INFO"), format!("{name}:"));
        let value = info.split(' ').find_map(|field| field.strip_prefix(&label));
        value.unwrap_or_else(|| panic!("no {name} in {info}")).to_owned()
    }

    pub(crate) fn figure(&mut self, name: &str) -> u64 {
        self.info(name).parse().unwrap()
    }

    #[track_caller]
    pub(crate) fn await_figure(&mut self, name: &str, value: u64) {
        eventually(|| self.figure(name) == value);
    }
}

fn ended_is_none<T>(outcome: io::Result<T>) -> Option<T> {
    use io::ErrorKind::{ConnectionReset, UnexpectedEof};
    match outcome {
        Err(error) if matches!(error.kind(), ConnectionReset | UnexpectedEof) => None,
        outcome => Some(outcome.unwrap()),
    }
}

pub(crate) fn encode(lines: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    for line in lines.lines() {
        let words = kist_server::split_words(line.as_bytes()).unwrap();
        write!(bytes, "*{}\r\n", words.len()).unwrap();
        for word in words {
            write!(bytes, "${}\r\n", word.len()).unwrap();
            bytes.extend(word);
            bytes.extend(b"\r\n");
        }
    }
    bytes
}

/// How [`Peer::reply`] shows a bulk string.
pub(crate) fn bulk(text: impl std::fmt::Display) -> String {
    format!("${} {text}", text.to_string().len())
}

#[track_caller]
pub(crate) fn eventually(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "it never came to hold");
        std::thread::sleep(Duration::from_millis(2));
    }
}
