//! Online backup, which copies a snapshot into a new database file.

mod destination;

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use kist_pager::Access;

use self::destination::{Destination, failed};
use super::check::{Damage, Findings, Location};
use crate::api::database::Database;
use crate::engine::commit::Author;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::name::{KeyspaceId, Name, Target};
use crate::model::shape::ShapeId;
use crate::store::app_version::{APP_VERSION, app_version_name};
use crate::store::copy::Builder;
use crate::store::edit::NameEdit;
use crate::store::editor::Editor;
use crate::store::hashed::hashed_entries;
use crate::store::kinds;
use crate::store::record::{Body, Record};
use crate::store::view::{Contents, View};

/// Settings for [`Database::backup_with`].
#[derive(Clone, Debug, Default)]
pub struct BackupOptions {
    overwrite: bool,
    salvage: bool,
}

impl BackupOptions {
    /// The default options: the backup fails if the file exists, or if it finds any damage.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets whether to replace an existing file, which happens only once the copy is complete. A
    /// database that is open is never replaced, and nor is a file that appears at the path during
    /// the backup. If the path is a symbolic link, the link is kept and the backup goes to its
    /// target.
    #[must_use]
    pub fn overwrite(self, overwrite: bool) -> Self {
        Self { overwrite, ..self }
    }

    /// Sets whether to continue past damage, and copy everything that can still be read. A damaged
    /// collection keeps its readable entries, but a damaged [`Value`](crate::Value) is left out.
    #[must_use]
    pub fn salvage(self, salvage: bool) -> Self {
        Self { salvage, ..self }
    }
}

/// What a backup wrote.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BackupReport {
    /// How many collections the copy has.
    pub collections: u64,
    /// The length of the new file.
    pub file_bytes: u64,
    /// In a salvage, the damage that caused data to be left out, in whole or in part. Only the
    /// first 1,000 are listed.
    pub damage: Vec<Damage>,
}

impl Database {
    /// Writes a compacted copy of the latest state to a new file. Other threads can read and write
    /// meanwhile. It takes time linear in the size of the data.
    ///
    /// The copy is built in the same folder as `path`, under a name that ends in `.partial`, and is
    /// renamed once it is complete and durable. If the process is killed before then, only the
    /// `.partial` file is left behind. The copy gets the permissions of the database's file, or for
    /// a database [in memory](Self::in_memory) those of any new file.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// # let path = folder.path().join("copy");
    /// use kistdb::{Database, Value};
    ///
    /// const MOTTO: Value<str> = Value::new("motto");
    /// db.write(|tx| tx.open(MOTTO)?.set("keep two"))?;
    /// assert_eq!(db.backup(&path)?.collections, 1);
    /// assert!(Database::open(&path)?.snapshot().open(MOTTO)?.exists()?);
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Io`](ErrorKind::Io) if `path` exists, and [`Corrupt`](ErrorKind::Corrupt) if any damage is
    /// found.
    pub fn backup(&self, path: impl AsRef<Path>) -> Result<BackupReport> {
        self.backup_with(path, &BackupOptions::new())
    }

    /// Like [`backup`](Self::backup), with options.
    pub fn backup_with(
        &self,
        path: impl AsRef<Path>,
        options: &BackupOptions,
    ) -> Result<BackupReport> {
        let path = path.as_ref();
        let destination = Destination::claim(path, options.overwrite)?;
        let partial = destination.create_partial(self.is_in_memory())?;
        let mut report = self.copy_to(partial.path(), options)?;
        if !self.is_in_memory()
            && let Ok(original) = fs::metadata(self.path())
        {
            fs::set_permissions(&partial, original.permissions())
                .map_err(failed("set the permissions", path))?;
        }
        report.file_bytes = fs::metadata(&partial).map_err(failed("read the backup", path))?.len();
        destination.publish(partial)?;
        Ok(report)
    }

    fn copy_to(&self, path: &Path, options: &BackupOptions) -> Result<BackupReport> {
        let own = self.options().clone();
        let copy = own.access(Access::Write).sweeper(false).max_size(u64::MAX).open(path)?;
        let snapshot = self.snapshot();
        let (view, mut editor) = (snapshot.view(), copy.engine().edit()?);
        editor.now = view.now;
        let findings = Findings { path: self.path(), damage: Vec::new() };
        let (salvage, shapes) = (options.salvage, BTreeSet::new());
        let mut copier = Copier { view, editor, findings, salvage, shapes };
        // Without the flag there is no version to lose, whatever is damaged in the scratch keyspace.
        if snapshot.pages().features().contains(APP_VERSION) {
            copier.copy_app_version()?;
        }
        let mut collections = 0;
        for (id, _) in copier.tolerate(Location::File, view.keyspaces())?.unwrap_or_default() {
            if id != KeyspaceId::SCRATCH {
                copier.copy_keyspace(id)?;
                collections += copier.editor.view().count_names(id)?;
            }
        }
        let Copier { editor, findings: Findings { damage, .. }, .. } = copier;
        drop(snapshot);
        copy.engine().submit(editor, Author::Exclusive)?.wait()?;
        // Shrink the copy as far as possible. It needs no reserve of free pages until it is written
        // to.
        copy.engine().pager.shrink_to(0)?;
        copy.close().map(|()| BackupReport { collections, file_bytes: 0, damage })
    }
}

struct Copier<'a> {
    view: View<'a>,
    editor: Editor,
    findings: Findings<'a>,
    salvage: bool,
    /// The shapes that the copy has so far.
    shapes: BTreeSet<ShapeId>,
}

impl Copier<'_> {
    /// Handles the `outcome` of a read of the original database. Damage is an error, unless this is
    /// a salvage, in which case it is recorded and `None` is returned.
    fn tolerate<T>(&mut self, location: Location<'_>, outcome: Result<T>) -> Result<Option<T>> {
        let value = self.findings.note(location, outcome)?;
        self.findings
            .damage
            .first()
            .filter(|_| !self.salvage)
            .map_or(Ok(value), |first| Err(first.error.clone()))
    }

    fn copy_app_version(&mut self) -> Result<()> {
        let name = app_version_name();
        let version = self.view.app_version().map_err(|error| error.within(&name));
        match self.tolerate(Location::File, version)? {
            None | Some(0) => Ok(()),
            Some(version) => self.editor.set_app_version(version),
        }
    }

    fn copy_keyspace(&mut self, id: KeyspaceId) -> Result<()> {
        let Some(Some(names)) = self.tolerate(Location::Keyspace(id), self.view.names(id))? else {
            return Ok(());
        };
        self.editor.reserve_names(id, names.len())?;
        for entry in hashed_entries(names) {
            let name = entry.and_then(|entry| Ok((Name::new(id, &entry.key()?), entry)));
            let Some((name, entry)) = self.tolerate(Location::Keyspace(id), name)? else {
                continue;
            };
            let (location, bytes) =
                (Location::Collection(&name), entry.value().map_err(Error::from));
            let record = bytes.as_deref().map_err(Error::clone).and_then(Record::parse);
            // A damaged map can yield a name twice, so after any damage, skip names already copied.
            if let Some(mut record) = self.tolerate(location, record)?
                && record.is_live(self.view.now)
                && (self.findings.damage.is_empty() || self.editor.view().stored(&name)?.is_none())
            {
                if let Some(id) = record.holds.shape {
                    record.holds.shape = self.copy_shape(&name, id)?;
                }
                self.copy_collection(&name, &record)?;
            }
        }
        Ok(())
    }

    /// Copies the shape of the collection `name`, and returns its id. In a salvage it returns `None`
    /// for a damaged shape, since the values are still readable without one.
    fn copy_shape(&mut self, name: &Name, id: ShapeId) -> Result<Option<ShapeId>> {
        if !self.shapes.contains(&id) {
            let shape = self.tolerate(Location::Collection(name), self.view.shape(id))?;
            let Some((_, encoded)) = shape else { return Ok(None) };
            self.editor.store_shape(id, &encoded)?;
            self.shapes.insert(id);
        }
        Ok(Some(id))
    }

    fn copy_collection(&mut self, name: &Name, record: &Record<'_>) -> Result<()> {
        let (contents, location) =
            (Contents { view: self.view, body: record.body }, Location::Collection(name));
        if !matches!(record.body, Body::Spaces(_)) {
            let sound = self.tolerate(location, kinds::check(self.view, record))?;
            return sound.map_or(Ok(()), |()| self.editor.import(self.view, name, record));
        }
        let kind = kinds::of(record.holds.kind);
        let Some(parts) = self.tolerate(location, kind.parts(contents))? else {
            return Ok(());
        };
        let target = Target::untyped(name.clone(), record.holds.clone());
        let mut builder = Builder::new(target, contents);
        for part in parts {
            let added =
                part.and_then(|part| builder.add(&mut self.editor, &part)).map_err(|error| {
                    if error.kind() == ErrorKind::Duplicate {
                        Error::corrupt(format_args!("no {error}"))
                    } else {
                        error
                    }
                });
            if self.tolerate(location, added)?.is_none() && !kind.properties().is_salvaged_in_part {
                return self.editor.edit_names(&NameEdit::Remove(name.clone())).map(drop);
            }
        }
        self.editor
            .edit_names(&NameEdit::SetDeadline(name.clone(), record.deadlines.name))
            .map(drop)
    }
}
