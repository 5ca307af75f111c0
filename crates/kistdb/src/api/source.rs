//! The [`Source`] trait, through which snapshots and transactions share one set of read methods.

use std::borrow::Cow;
use std::path::Path;
use std::time::SystemTime;

use super::collections::Collection;
use super::keyspace::Keyspace;
use super::snapshot::Snapshot;
use super::transaction::Transaction;
use crate::model::error::Result;
use crate::model::lent::{Lent, Plain};
use crate::model::name::KeyspaceId;
use crate::store::app_version::app_version_name;
use crate::store::view::View;
use crate::tracking::read_set::{Read, SharedReadSet};

/// Something to read from: a [`Snapshot`], a `&Snapshot` or a [`&Transaction`](Transaction). They
/// also have these methods as inherent methods, so only code that is generic over them needs the
/// trait.
///
/// Take it by value, as `impl Source`. Pass a [`Nested`](crate::Nested) transaction as `&*child`.
///
/// ```
/// use kistdb::{Database, List, Result, Source};
///
/// fn backlog(source: impl Source) -> Result<u64> {
///     source.open(List::<str>::new("jobs"))?.len()
/// }
///
/// let db = Database::in_memory()?;
/// let snapshot = db.snapshot();
/// assert_eq!(backlog(&snapshot)? + backlog(db.snapshot())?, 0);
/// assert_eq!(db.write(|tx| backlog(tx))?, 0);
///
/// let mut tx = db.begin()?;
/// let child = tx.begin_nested()?;
/// child.open(List::<str>::new("jobs"))?.push_back("sweep")?;
/// assert_eq!(backlog(&*child)?, 1);
/// # Ok::<(), kistdb::Error>(())
/// ```
///
/// A `Transaction` itself is not a source, so a parameter of type `&impl Source` needs `&tx` where
/// `tx` is a reference already:
///
/// ```compile_fail,E0277
/// fn backlog(source: &impl kistdb::Source) {}
///
/// fn work(tx: &kistdb::Transaction) {
///     backlog(tx);
/// }
/// ```
// The fix is in the message, because the compiler leaves the notes out when it can suggest a `&`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a `Source`: take `impl Source`, not `&impl Source`, and pass a `&Transaction` or a snapshot",
    label = "expected a `Snapshot`, a `&Snapshot` or a `&Transaction`",
    note = "pass a `Transaction` as `&tx`, a `Nested` as `&*child`, and a `Database` as `db.snapshot()`"
)]
pub trait Source: Clone + Sealed {
    /// Opens a collection: see [`Snapshot::open`].
    #[inline]
    fn open<C: Collection>(&self, collection: C) -> Result<C::Handle<Self>> {
        collection.open_in(self.clone())
    }

    /// Returns a handle to the names of keyspace `id`.
    fn keyspace(&self, id: KeyspaceId) -> Keyspace<Self> {
        Keyspace::new(self.clone(), id)
    }

    /// The time that deadlines (TTLs) are compared with.
    fn now(&self) -> SystemTime {
        match self.origin() {
            Origin::Snapshot(snapshot) => snapshot.now(),
            Origin::Transaction(transaction) => transaction.now(),
        }
    }

    /// The application's version: see [`Snapshot::app_version`].
    fn app_version(&self) -> Result<u64> {
        let (origin, name) = (self.origin(), app_version_name());
        if let Some(reads) = origin.reads() {
            reads.note_name(&name, Read::Whole);
        }
        let version = origin.read::<Plain<u64>>(|view| view.app_version());
        version.map_err(|error| error.located(origin.path(), Some(&name)))
    }
}

mod sealed {
    use crate::api::snapshot::Snapshot;
    use crate::api::transaction::Transaction;

    pub trait Sealed {
        fn origin(&self) -> Origin<'_>;
    }

    /// A borrowed source, as an enum that non-generic code can match on.
    #[derive(Clone, Copy, Debug)]
    pub enum Origin<'a> {
        Snapshot(&'a Snapshot),
        Transaction(&'a Transaction),
    }
}
pub(crate) use sealed::{Origin, Sealed};

impl Source for Snapshot {}

impl Sealed for Snapshot {
    #[inline]
    fn origin(&self) -> Origin<'_> {
        Origin::Snapshot(self)
    }
}

impl Source for &Snapshot {}

impl Sealed for &Snapshot {
    #[inline]
    fn origin(&self) -> Origin<'_> {
        Origin::Snapshot(self)
    }
}

// There is no such impl for `&Nested`. With the trait in scope, `child.open(..)` would then find this
// trait's method before the transaction's, and return a handle that cannot write.
impl Source for &Transaction {}

impl Sealed for &Transaction {
    #[inline]
    fn origin(&self) -> Origin<'_> {
        Origin::Transaction(self)
    }
}

impl<'a> Origin<'a> {
    /// Runs `read` on the current state. A snapshot's result may borrow from its pages. A
    /// transaction's result is copied, because later writes can change the pages.
    #[inline]
    pub(crate) fn read<L: Lent>(
        self,
        read: impl for<'v> FnOnce(View<'v>) -> Result<L::At<'v>>,
    ) -> Result<L::At<'a>> {
        match self {
            Self::Snapshot(snapshot) => read(snapshot.view()),
            Self::Transaction(transaction) => transaction.read(|view| read(view).map(L::own)),
        }
    }

    /// Returns a snapshot of the current state, which later writes do not affect.
    #[inline]
    pub(crate) fn freeze(self) -> Result<Cow<'a, Snapshot>> {
        match self {
            Self::Snapshot(snapshot) => Ok(Cow::Borrowed(snapshot)),
            Self::Transaction(transaction) => transaction.snapshot().map(Cow::Owned),
        }
    }

    /// The read set to add reads to, if this is an optimistic transaction or a snapshot of one.
    #[inline]
    pub(crate) fn reads(self) -> Option<&'a SharedReadSet> {
        match self {
            Self::Snapshot(snapshot) => snapshot.reads(),
            Self::Transaction(transaction) => transaction.reads(),
        }
    }

    pub(crate) fn path(self) -> &'a Path {
        match self {
            Self::Snapshot(snapshot) => snapshot.path(),
            Self::Transaction(transaction) => transaction.path(),
        }
    }
}
