//! Ordered migrations, which bring a file from an earlier version of the application to this one.
//!
//! The file stores the number of the last step that has run. A step and its number commit in one
//! transaction, and that transaction reads the stored number under the write lock. So no step runs
//! twice or in part, whatever fails and whoever else is migrating.

use std::fmt;

use super::database::Database;
use super::transaction::Transaction;
use crate::model::error::{Error, ErrorKind, Result};

/// The numbered steps by which an application's data has changed, for [`Database::migrate`].
///
/// Add a step for each change, and leave the steps that have been released as they are. The number
/// of the last one is the application's version. `E` is the error of a step, which is another type
/// than [`Error`] only for [`Database::try_migrate`].
///
/// ```
/// use kistdb::{Database, KeyspaceId, Map, Migrations};
///
/// let migrations = Migrations::new()
///     .step(1, |tx| tx.open(Map::<str, u32>::new("stock"))?.insert("kettle", &4).map(drop))
///     .step(2, |tx| tx.keyspace(KeyspaceId::DEFAULT).rename("stock", "shelf").map(drop));
///
/// let db = Database::in_memory()?;
/// db.migrate(&migrations)?;
/// assert_eq!(db.snapshot().app_version()?, 2);
/// assert_eq!(db.snapshot().open(Map::<str, u32>::new("shelf"))?.get("kettle")?, Some(4));
/// # Ok::<(), kistdb::Error>(())
/// ```
pub struct Migrations<'a, E = Error> {
    steps: Vec<Step<'a, E>>,
}

type Work<'a, E> = dyn Fn(&Transaction) -> Result<(), E> + Send + Sync + 'a;

struct Step<'a, E> {
    version: u64,
    work: Box<Work<'a, E>>,
}

impl<'a, E> Migrations<'a, E> {
    /// No steps, which is version 0.
    pub fn new() -> Self {
        Self { steps: Vec::new() }
    }

    /// Adds the step that brings a file to `version`. The numbers must rise, from 1 or more, and
    /// may have gaps. [`Database::migrate`] checks that.
    #[must_use]
    pub fn step(
        mut self,
        version: u64,
        work: impl Fn(&Transaction) -> Result<(), E> + Send + Sync + 'a,
    ) -> Self {
        self.steps.push(Step { version, work: Box::new(work) });
        self
    }

    /// The number of the last step, or 0 if there is none. Fails unless the numbers rise.
    fn latest(&self) -> Result<u64> {
        self.steps.iter().try_fold(0, |before, &Step { version, .. }| match version {
            0 => Err(Error::invalid("a migration step has the number 0, but they start at 1")),
            _ if version <= before => Err(Error::invalid(format_args!(
                "migration step {version} follows step {before}, but the numbers must rise"
            ))),
            _ => Ok(version),
        })
    }
}

impl<E> Default for Migrations<'_, E> {
    fn default() -> Self {
        Self::new()
    }
}

impl<E> fmt::Debug for Migrations<'_, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let steps: Vec<_> = self.steps.iter().map(|step| step.version).collect();
        f.debug_struct("Migrations").field("steps", &steps).finish()
    }
}

impl Database {
    /// Runs each step whose number is above the file's [version](crate::Snapshot::app_version), in
    /// order. A new file has version 0, so it runs them all.
    ///
    /// Each step has an exclusive transaction of its own, which also stores the step's number as
    /// the version. So an error, a panic or a crash leaves the file at the step before, and the next
    /// call goes on from there. If several threads call this at once, each step still runs once.
    ///
    /// If the file is current, this writes nothing and waits for no writer. A handle that is open
    /// for reading can therefore call it to check the version.
    ///
    /// # Errors
    /// These are found before any step runs:
    /// - [`InvalidInput`](ErrorKind::InvalidInput) unless the numbers rise, from 1 or more.
    /// - [`NewerAppVersion`](ErrorKind::NewerAppVersion) if the file's version is above the last
    ///   step.
    /// - [`ReadOnly`](ErrorKind::ReadOnly) if a step is due and the file is open for reading.
    ///
    /// An error from a step or its commit keeps its kind, and its message gains the step's number.
    pub fn migrate(&self, migrations: &Migrations<'_>) -> Result<()> {
        self.run_steps(migrations, Error::in_step)
    }

    /// Like [`migrate`](Self::migrate), for steps that fail with an error type of their own. Such an
    /// error is returned as it is. The step that failed is the first above the file's version.
    ///
    /// ```
    /// use kistdb::{Database, Migrations, Value};
    ///
    /// let migrations = Migrations::<Box<dyn std::error::Error>>::new()
    ///     .step(1, |tx| Ok(tx.open(Value::<u16>::new("port"))?.set(&"http".parse()?)?));
    ///
    /// let error = Database::in_memory()?.try_migrate(&migrations).unwrap_err();
    /// assert!(error.is::<std::num::ParseIntError>());
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    pub fn try_migrate<E: From<Error>>(&self, migrations: &Migrations<'_, E>) -> Result<(), E> {
        self.run_steps(migrations, |error, _| error)
    }

    /// `name_step` adds the number of a step to the error that the step returned.
    fn run_steps<E: From<Error>>(
        &self,
        migrations: &Migrations<'_, E>,
        name_step: impl Fn(E, u64) -> E,
    ) -> Result<(), E> {
        let latest = migrations.latest()?;
        let stored = self.snapshot().app_version()?;
        self.ensure_not_newer(stored, latest)?;
        if stored < latest && !self.engine().settings.access.writes() {
            let message = format_args!(
                "the data must be migrated from version {stored} of the application to version \
                 {latest}, but the file is open for reading only"
            );
            return Err(Error::new(ErrorKind::ReadOnly, message).in_file(self.path()).into());
        }
        for Step { version, work } in migrations.steps.iter().filter(|step| step.version > stored) {
            let in_step = |error: Error| error.in_step(*version);
            let transaction = self.begin().map_err(in_step)?;
            // Another thread may have migrated since the snapshot.
            let stored = transaction.app_version().map_err(in_step)?;
            if stored >= *version {
                transaction.rollback().map_err(in_step)?;
                self.ensure_not_newer(stored, latest)?;
                continue;
            }
            if let Err(error) = work(&transaction) {
                transaction.rollback().map_err(in_step)?;
                return Err(name_step(error, *version));
            }
            transaction.set_app_version(*version).map_err(in_step)?;
            transaction.commit().map_err(in_step)?;
        }
        Ok(())
    }

    fn ensure_not_newer(&self, stored: u64, latest: u64) -> Result<()> {
        if stored <= latest {
            return Ok(());
        }
        let message = format_args!(
            "the data is from version {stored} of the application, and this program knows only \
             versions up to {latest}"
        );
        Err(Error::new(ErrorKind::NewerAppVersion, message).in_file(self.path()))
    }
}
