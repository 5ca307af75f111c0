//! The child process.
//!
//! Readiness is asked over the Unix socket in the server's own folder, never over a port, so
//! whoever answers is the child and not some other process that took the port first.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use redis::{Client, Connection, ConnectionAddr};
use tempfile::TempDir;

use crate::Flavor;

const SOCKET: &str = "redis.sock";
const LOG: &str = "redis.log";
const START_TIMEOUT: Duration = Duration::from_mins(1);
const PORT_ATTEMPTS: usize = 5;

/// A running `redis-server`, killed on drop.
#[derive(Debug)]
pub struct Server {
    flavor: Flavor,
    child: Child,
    address: Option<SocketAddr>,
    folder: TempDir,
}

impl Server {
    /// Starts a server on a Unix socket only, and waits until it has loaded its data and answers.
    ///
    /// `arguments` follow the defaults (no automatic saves), and so override them. If the server
    /// exits or stays silent for a minute, the error holds its log.
    pub fn start(arguments: &[&str]) -> io::Result<Self> {
        Self::start_as(Flavor::System, arguments)
    }

    /// Like [`start`](Self::start), with a chosen program.
    pub fn start_as(flavor: Flavor, arguments: &[&str]) -> io::Result<Self> {
        Self::launch(flavor, None, arguments)
    }

    /// Like [`start`](Self::start), and also listens on a free loopback port.
    pub fn start_on_loopback(arguments: &[&str]) -> io::Result<Self> {
        Self::start_on_loopback_as(Flavor::System, arguments)
    }

    /// Like [`start_on_loopback`](Self::start_on_loopback), with a chosen program.
    pub fn start_on_loopback_as(flavor: Flavor, arguments: &[&str]) -> io::Result<Self> {
        let mut attempts = 1;
        loop {
            // Another process can take the port between this probe and the server's own bind.
            let address = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?;
            match Self::launch(flavor, Some(address), arguments) {
                Err(error) if error.kind() == ErrorKind::AddrInUse && attempts < PORT_ATTEMPTS => {
                    attempts += 1;
                }
                outcome => return outcome,
            }
        }
    }

    /// The loopback address, if the server was started with one.
    pub fn address(&self) -> Option<SocketAddr> {
        self.address
    }

    /// The Unix socket.
    pub fn socket(&self) -> PathBuf {
        self.folder().join(SOCKET)
    }

    /// The working folder, where `SAVE` writes `dump.rdb` unless `--dir` says otherwise.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// A new connection: over loopback if the server listens there, else over its socket.
    pub fn connection(&self) -> io::Result<Connection> {
        connect(match self.address {
            Some(address) => ConnectionAddr::Tcp(address.ip().to_string(), address.port()),
            None => ConnectionAddr::Unix(self.socket()),
        })
    }

    fn launch(flavor: Flavor, address: Option<SocketAddr>, arguments: &[&str]) -> io::Result<Self> {
        let folder = tempfile::tempdir()?;
        let log = File::create(folder.path().join(LOG))?;
        let port = address.map_or(0, |address| address.port());
        let program = flavor.program();
        let child = Command::new(&program)
            .current_dir(folder.path())
            .args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--save", ""])
            .arg("--unixsocket")
            .arg(folder.path().join(SOCKET))
            .args(arguments)
            .stdin(Stdio::null())
            .stdout(log.try_clone()?)
            .stderr(log)
            .spawn()
            .map_err(|cause| {
                io::Error::new(cause.kind(), format!("cannot run {}: {cause}", program.display()))
            })?;
        let mut server = Self { flavor, child, address, folder };
        server.wait_until_ready()?;
        Ok(server)
    }

    fn wait_until_ready(&mut self) -> io::Result<()> {
        let deadline = Instant::now() + START_TIMEOUT;
        while !self.answers() {
            if let Some(status) = self.child.try_wait()? {
                return Err(self.failure(&format!("ended ({status})")));
            }
            if Instant::now() > deadline {
                return Err(self.failure("did not answer in time"));
            }
            thread::sleep(Duration::from_millis(5));
        }
        Ok(())
    }

    fn answers(&self) -> bool {
        connect(ConnectionAddr::Unix(self.socket())).is_ok_and(|mut connection| {
            // A demand for a password is an answer; `LOADING` is not one yet.
            let reply = redis::cmd("PING").exec(&mut connection);
            reply.err().is_none_or(|error| error.code() == Some("NOAUTH"))
        })
    }

    fn failure(&self, what: &str) -> io::Error {
        let log = fs::read(self.folder().join(LOG)).unwrap_or_default();
        let log = String::from_utf8_lossy(&log);
        let in_use = log.contains("Address already in use");
        let kind = if in_use { ErrorKind::AddrInUse } else { ErrorKind::Other };
        io::Error::new(kind, format!("{} {what}:\n{log}", self.flavor))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Either call fails only if the child is gone already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn connect(address: ConnectionAddr) -> io::Result<Connection> {
    Client::open(address)
        .and_then(|client| client.get_connection_with_timeout(START_TIMEOUT))
        .map_err(io::Error::other)
}
