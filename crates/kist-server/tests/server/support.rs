//! A server on a thread, and a clock by which a test steers it.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread::{self, JoinHandle};
use std::time::{Duration, SystemTime};

use kist_server::testing::is_writing_inline;
use kist_server::{Config, Error, Limits, Server, Stopper};
use kistdb::{Database, Options};
use tempfile::TempDir;

use crate::peer::{Peer, eventually};
use crate::placement::placed;

pub(crate) struct Running {
    pub(crate) address: SocketAddr,
    pub(crate) clock: Arc<Clock>,
    pub(crate) stopper: Stopper,
    thread: Option<JoinHandle<Result<(), Error>>>,
    folder: TempDir,
}

/// The writer reads the clock as it begins a batch, which is where a test can hold it or break it.
#[derive(Default)]
pub(crate) struct Clock {
    pub(crate) ahead_seconds: AtomicU64,
    pub(crate) holds_writer: AtomicBool,
    pub(crate) is_holding: AtomicBool,
    pub(crate) panics: AtomicBool,
}

impl Clock {
    fn now(&self) -> SystemTime {
        if thread::current().name() == Some("kist-write") || is_writing_inline() {
            assert!(!self.panics.load(SeqCst), "the test asked for this panic");
            self.is_holding.store(self.holds_writer.load(SeqCst), SeqCst);
            eventually(|| !self.holds_writer.load(SeqCst));
        }
        SystemTime::now() + Duration::from_secs(self.ahead_seconds.load(SeqCst))
    }
}

pub(crate) fn on_loopback() -> Config {
    placed(Config::new()).address(Some(([127, 0, 0, 1], 0).into()))
}

impl Running {
    pub(crate) fn start() -> Self {
        Self::with(|config| config)
    }

    pub(crate) fn with(configure: impl FnOnce(Config) -> Config) -> Self {
        Self::on(|options, path| options.open(path).unwrap(), configure)
    }

    pub(crate) fn limited(set: impl FnOnce(&mut Limits)) -> Self {
        let mut limits = Limits::default();
        set(&mut limits);
        Self::with(|config| config.limits(limits))
    }

    pub(crate) fn on(
        open: impl FnOnce(Options, PathBuf) -> Database,
        configure: impl FnOnce(Config) -> Config,
    ) -> Self {
        let (folder, clock) = (tempfile::tempdir().unwrap(), Arc::<Clock>::default());
        let hand = clock.clone();
        let options = Options::new().sweeper(false).clock(move || hand.now());
        let database = open(options, folder.path().join("db.kist"));
        let config = configure(on_loopback().socket(folder.path().join("socket")));
        let server = Server::bind(database, config).unwrap();
        let (address, stopper) = (server.address().unwrap(), server.stopper());
        let thread = Some(thread::spawn(move || server.run()));
        Self { address, clock, stopper, thread, folder }
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn connect(&self) -> Peer {
        Peer::tcp(self.address)
    }

    /// Sends each pipeline from a client of its own, so that all are in one batch.
    pub(crate) fn in_one_batch(&self, pipelines: &[String]) -> Vec<Peer> {
        let (mut first, mut observer) = (self.connect(), self.connect());
        self.clock.holds_writer.store(true, SeqCst);
        first.send("DEL never-set");
        eventually(|| self.clock.is_holding.load(SeqCst));
        let send = |lines: &String| {
            let mut peer = self.connect();
            let list = format!("CLIENT LIST ID {}", &peer.call("CLIENT ID")[1..]);
            peer.send(lines);
            eventually(|| !observer.call(&list).contains("cmd=client|id"));
            peer
        };
        let peers = pipelines.iter().map(send).collect();
        self.clock.holds_writer.store(false, SeqCst);
        assert_eq!(first.reply(), ":0");
        peers
    }

    /// Waits for the server to end, and gives what `run` did.
    pub(crate) fn join(&mut self) -> Result<(), Error> {
        self.thread.take().unwrap().join().unwrap()
    }

    pub(crate) fn stop(&mut self) -> Result<(), Error> {
        self.stopper.stop();
        self.join()
    }
}

impl Drop for Running {
    /// Each test ends with a clean close and a check of the file.
    fn drop(&mut self) {
        self.stopper.stop();
        if self.thread.is_some() && !thread::panicking() {
            self.join().unwrap();
            assert_sound(&Database::open(self.path("db.kist")).unwrap());
        }
    }
}

pub(crate) fn assert_sound(database: &Database) {
    let damage = database.check().unwrap().damage;
    assert!(damage.is_empty(), "{damage:?}");
}

pub(crate) fn text(database: &Database, key: &str) -> Option<String> {
    let value = database.snapshot().open(kistdb::Value::<str>::new(key)).unwrap();
    value.get().unwrap().map(|text| text.to_string())
}
