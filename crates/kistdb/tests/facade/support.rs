//! A database in a folder of its own, with a clock that the test moves.

use std::fmt::Debug;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use fmt_hashmap::HashMapRef;
use fmt_space::{Offset, SpaceRef};
use kist_pager::{Features, Pager, SpaceId};
use kistdb::{Database, Durability, Encoding, ErrorKind, KeyspaceId, Options, Result, Transaction};

pub(crate) const MAIN: KeyspaceId = KeyspaceId::DEFAULT;
pub(crate) const OTHER: KeyspaceId = KeyspaceId::new(1);
/// The clock of a new database, in milliseconds.
pub(crate) const START: u64 = 1000;
/// Only a test that is about to fail waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_mins(2);

pub(crate) fn at(millis: u64) -> SystemTime {
    UNIX_EPOCH + Duration::from_millis(millis)
}

pub(crate) fn millis(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH).unwrap().as_millis() as u64
}

/// Dropping it checks the database, if that is open.
pub(crate) struct TestDb {
    db: Option<Database>,
    options: Options,
    clock: Arc<AtomicU64>,
    folder: tempfile::TempDir,
}

impl TestDb {
    pub(crate) fn new() -> Self {
        Self::with(|options| options)
    }

    pub(crate) fn with(change: impl FnOnce(Options) -> Options) -> Self {
        let mut db = Self::closed(change);
        db.reopen();
        db
    }

    /// A database in memory. Its folder is only for backups.
    pub(crate) fn in_memory(change: impl FnOnce(Options) -> Options) -> Self {
        let mut db = Self::closed(change);
        db.db = Some(db.options.open_in_memory().unwrap());
        db
    }

    fn closed(change: impl FnOnce(Options) -> Options) -> Self {
        let clock = Arc::new(AtomicU64::new(START));
        let time = clock.clone();
        let options = Options::new().durability(Durability::EverySecond).sweeper(false);
        let options = change(options.clock(move || at(time.load(Ordering::SeqCst))));
        Self { db: None, options, clock, folder: tempfile::tempdir().unwrap() }
    }

    pub(crate) fn file(&self) -> PathBuf {
        self.beside("test.kist")
    }

    pub(crate) fn beside(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn file_bytes(&self) -> u64 {
        self.file().metadata().unwrap().len()
    }

    pub(crate) fn files(&self) -> usize {
        self.folder.path().read_dir().unwrap().count()
    }

    pub(crate) fn shut(&mut self) {
        self.db.take().map(Database::close).transpose().unwrap();
    }

    pub(crate) fn reopen(&mut self) {
        self.shut();
        self.db = Some(self.options.open(self.file()).unwrap());
    }

    /// Opens another file of the folder, with the same clock.
    pub(crate) fn open_beside(&self, name: &str) -> Database {
        self.options.open(self.beside(name)).unwrap()
    }

    pub(crate) fn set_clock(&self, millis: u64) {
        self.clock.store(millis, Ordering::SeqCst);
    }

    #[track_caller]
    pub(crate) fn run<T>(&self, work: impl FnOnce(&Transaction) -> Result<T>) -> T {
        self.write(work).unwrap()
    }

    pub(crate) fn encoding(&self, name: &str) -> Option<Encoding> {
        self.snapshot().keyspace(MAIN).describe(name).unwrap().map(|found| found.encoding)
    }

    /// The bytes of the file that hold data.
    pub(crate) fn live_bytes(&self) -> u64 {
        self.checkpoint().unwrap();
        self.stats().live_bytes
    }

    /// Closes the database, and opens its file a layer down.
    pub(crate) fn pager(&mut self) -> Pager {
        self.shut();
        open_pager(&self.file())
    }
}

impl Deref for TestDb {
    type Target = Database;

    fn deref(&self) -> &Database {
        self.db.as_ref().expect("an open database")
    }
}

impl Drop for TestDb {
    fn drop(&mut self) {
        if let Some(db) = self.db.take().filter(|_| !std::thread::panicking()) {
            assert_sound(&db);
        }
    }
}

/// Opens a database's file a layer down, with the feature flags that the facade knows.
pub(crate) fn open_pager(path: &Path) -> Pager {
    let known = (0..6).map(Features::read).fold(Features::NONE, Features::union);
    kist_pager::Options::new().known_features(known).open(path).unwrap()
}

#[track_caller]
pub(crate) fn assert_sound(db: &Database) {
    let damage = db.check().unwrap().damage;
    assert!(damage.is_empty(), "{damage:#?}");
}

/// Asserts a failure of `kind`, whose message has all of `words`.
#[track_caller]
pub(crate) fn fails<T: Debug>(outcome: Result<T>, kind: ErrorKind, words: &[&str]) {
    let error = outcome.unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert!(words.iter().all(|word| error.to_string().contains(word)), "{error}, for {words:?}");
}

#[track_caller]
pub(crate) fn eventually(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "it never came to hold");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub(crate) fn all<T>(items: Result<impl Iterator<Item = Result<T>>>) -> Vec<T> {
    items.unwrap().map(Result::unwrap).collect()
}

pub(crate) fn space_bytes(pager: &Pager, id: SpaceId) -> Vec<u8> {
    let snapshot = pager.snapshot();
    let space = snapshot.space(id).unwrap();
    space.read(Offset::ZERO, space.len() as usize).unwrap().into_owned()
}

pub(crate) fn links(bytes: &[u8]) -> Vec<SpaceId> {
    bytes.as_chunks().0.iter().map(|&id| SpaceId::new(u64::from_le_bytes(id))).collect()
}

/// The spaces of the default keyspace: its names and its deadlines.
pub(crate) fn keyspace_spaces(pager: &Pager) -> Vec<SpaceId> {
    links(&space_bytes(pager, SpaceId::FIRST)[32..48])
}

/// The stored record of a name in the default keyspace.
pub(crate) fn record(pager: &Pager, name: &str) -> Vec<u8> {
    let snapshot = pager.snapshot();
    let names = HashMapRef::open(snapshot.space(keyspace_spaces(pager)[0]).unwrap()).unwrap();
    names.get(name.as_bytes()).unwrap().unwrap().into_owned()
}

/// The spaces of a collection of strings that has no deadline.
pub(crate) fn spaces(pager: &Pager, name: &str) -> Vec<SpaceId> {
    let record = record(pager, name);
    assert_eq!(record[1..3], [2, 0], "{name} has no spaces");
    links(&record[3..])
}
