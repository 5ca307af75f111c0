//! The integrity check of a whole database.
//!
//! The pager verifies checksums and accounts for every page. This module then checks the structure
//! of each keyspace and collection, and that each space has exactly one owner. An owner *claims*
//! its spaces when it is visited, so a space that is claimed twice or never is damage.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::Path;

use kist_pager::SpaceId;

use crate::api::database::Database;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::name::{KeyspaceId, Name};
use crate::model::shape::ShapeId;
use crate::store::app_version::app_version_name;
use crate::store::catalog::KeyspaceEntry;
use crate::store::hashed::hashed_entries;
use crate::store::kinds;
use crate::store::record::Record;
use crate::store::view::View;

/// A report lists at most this many findings.
const MAX_LISTED: usize = 1000;

/// What [`Database::check`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CheckReport {
    /// How many collections were checked.
    pub collections: u64,
    /// How many pages are in use.
    pub used_pages: u64,
    /// How many pages are free.
    pub free_pages: u64,
    /// The damage that was found, with at most one entry for each collection and 1,000 in all. It
    /// is empty if the file is intact.
    pub damage: Vec<Damage>,
}

/// A part of the database that cannot be read, or that breaks a rule of the file format.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Damage {
    /// The keyspace that contains the damage, if any.
    pub keyspace: Option<KeyspaceId>,
    /// The name of the damaged collection, if any. If there is a keyspace but no name, the
    /// keyspace's own structures are damaged, and some of its names may be lost.
    pub name: Option<Vec<u8>>,
    /// An error that says where the damage is, and what was expected there.
    pub error: Error,
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.fmt(f)?;
        match self {
            Self { keyspace: Some(keyspace), name: None, .. } => {
                write!(f, " (in the names of keyspace {keyspace})")
            }
            _ => Ok(()),
        }
    }
}

/// The part of the database that a piece of damage is attributed to.
#[derive(Clone, Copy)]
pub(super) enum Location<'a> {
    File,
    Keyspace(KeyspaceId),
    Collection(&'a Name),
}

pub(super) struct Findings<'a> {
    pub(super) path: &'a Path,
    pub(super) damage: Vec<Damage>,
}

impl Findings<'_> {
    /// Records a corruption error in `outcome` as damage, and returns `None` so that the caller can
    /// continue. Any other error is returned.
    pub(super) fn note<T>(
        &mut self,
        location: Location<'_>,
        outcome: Result<T>,
    ) -> Result<Option<T>> {
        let (keyspace, name) = match location {
            // No user can name the scratch keyspace. Damage to a shape is also reported for each
            // collection that has it.
            Location::File
            | Location::Keyspace(KeyspaceId::SCRATCH)
            | Location::Collection(Name { keyspace: KeyspaceId::SCRATCH, .. }) => (None, None),
            Location::Keyspace(keyspace) => (Some(keyspace), None),
            Location::Collection(name) => (Some(name.keyspace), Some(name)),
        };
        let error = match outcome.map_err(|error| error.located(self.path, name)) {
            Err(error) if error.kind() == ErrorKind::Corrupt => error,
            outcome => return outcome.map(Some),
        };
        let name = name.map(|name| name.bytes.to_vec());
        let is_known = |known: &Damage| {
            keyspace.is_some() && (known.keyspace, &known.name) == (keyspace, &name)
        };
        if self.damage.len() < MAX_LISTED && !self.damage.iter().rev().any(is_known) {
            self.damage.push(Damage { keyspace, name, error });
        }
        Ok(None)
    }
}

impl Database {
    /// Checks the integrity of the database. It verifies every checksum, every structure and index,
    /// and that each page is either free or used exactly once. It reads the whole file, and other
    /// threads can read and write meanwhile.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// for damage in db.check()?.damage {
    ///     eprintln!("{damage}");
    /// }
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    ///
    /// # Errors
    /// Damage is listed in the report, and is not returned as an error. Other failures, such as I/O
    /// errors, are.
    pub fn check(&self) -> Result<CheckReport> {
        let (engine, mut findings) =
            (self.engine(), Findings { path: self.path(), damage: Vec::new() });
        if engine.settings.access.writes() {
            // The pager checks only the last checkpoint, so make one that covers all commits. If
            // that fails, the commits are still safe in the write-ahead log.
            let _ = engine.pager.checkpoint();
        }
        let snapshot = self.snapshot();
        let account = engine.pager.check()?;
        let mut bad_pages = BTreeMap::new();
        for kist_pager::Damage { space, error, .. } in account.damage {
            match space {
                Some(space) => drop(bad_pages.entry(space).or_insert(error.into())),
                None => drop(findings.note::<()>(Location::File, Err(error.into()))?),
            }
        }
        let spaces =
            findings.note(Location::File, snapshot.pages().spaces().map_err(Into::into))?;
        let spaces = spaces.unwrap_or_default().into_iter().map(|id| (id, false)).collect();
        let (view, (owned_empty, sound_shapes)) = (snapshot.view(), Default::default());
        let mut checker = Checker {
            view,
            findings,
            spaces,
            owned_empty,
            bad_pages,
            sound_shapes,
            collections: 0,
        };
        checker.check_file()?;
        Ok(CheckReport {
            collections: checker.collections,
            used_pages: account.data_pages + account.table_pages + account.log_pages,
            free_pages: account.free_pages,
            damage: checker.findings.damage,
        })
    }
}

struct Checker<'a> {
    view: View<'a>,
    findings: Findings<'a>,
    /// The ids of the non-empty spaces, sorted, each with whether an owner has claimed it.
    spaces: Vec<(SpaceId, bool)>,
    /// The empty spaces that have been claimed.
    owned_empty: BTreeSet<SpaceId>,
    /// The error for the first bad page of each space. It is held back until the space is claimed,
    /// so that it can be attributed to the owner.
    bad_pages: BTreeMap<SpaceId, Error>,
    /// The shapes that have been read, so that each is verified once.
    sound_shapes: BTreeSet<ShapeId>,
    collections: u64,
}

impl Checker<'_> {
    fn check_file(&mut self) -> Result<()> {
        let garbage = self.claim_garbage();
        self.findings.note(Location::File, garbage)?;
        for (id, entry) in
            self.findings.note(Location::File, self.view.keyspaces())?.unwrap_or_default()
        {
            let checked = self.check_keyspace(id, entry);
            self.findings.note(Location::Keyspace(id), checked)?;
        }
        for error in std::mem::take(&mut self.bad_pages).into_values() {
            self.findings.note::<()>(Location::File, Err(error))?;
        }
        // Damage can hide a space's owner, so an unclaimed space is reported only if no other
        // damage was found.
        let lost = self
            .spaces
            .iter()
            .find(|(_, owned)| !owned)
            .filter(|_| self.findings.damage.is_empty());
        let lost = lost
            .map_or(Ok(()), |(id, _)| Err(Error::corrupt(format_args!("an owner of space {id}"))));
        self.findings.note(Location::File, lost).map(drop)
    }

    /// Marks the spaces `ids` as owned. Fails if one already has an owner, or has a bad page.
    fn claim(&mut self, ids: impl IntoIterator<Item = SpaceId>) -> Result<()> {
        let mut outcome = Ok(());
        for id in ids {
            let was_owned = if let Ok(at) = self.spaces.binary_search_by_key(&id, |&(id, _)| id) {
                std::mem::replace(&mut self.spaces[at].1, true)
            } else {
                // No other part of the check opens an empty space, but a later write may, so verify
                // that it can be opened.
                outcome = self.view.space(id).and(outcome);
                !self.owned_empty.insert(id)
            };
            if was_owned {
                outcome = Err(Error::corrupt(format_args!("one owner of space {id}")));
            }
            outcome = self.bad_pages.remove(&id).map_or(outcome, Err);
        }
        outcome
    }

    /// Claims the catalog, and the spaces of cleared keyspaces that have not been freed yet.
    fn claim_garbage(&mut self) -> Result<()> {
        self.claim([SpaceId::FIRST])?;
        self.claim(self.view.garbage_space()?)?;
        for garbage in self.view.garbage()? {
            let garbage = garbage?;
            self.claim(
                self.view
                    .garbage_spaces(garbage, usize::MAX)?
                    .0
                    .into_iter()
                    .chain([garbage.names()?]),
            )?;
        }
        Ok(())
    }

    fn check_keyspace(&mut self, id: KeyspaceId, entry: KeyspaceEntry) -> Result<()> {
        let claimed = self.claim(entry.names.get().into_iter().chain(entry.deadlines.get()));
        let (names, mut listings) = (self.view.names(id)?, 0);
        for entry in names.into_iter().flat_map(hashed_entries) {
            let name = entry.and_then(|entry| Ok((Name::new(id, &entry.key()?), entry)));
            let Some((name, entry)) = self.findings.note(Location::Keyspace(id), name)? else {
                continue;
            };
            let checked = entry
                .value()
                .map_err(Into::into)
                .and_then(|record| self.check_record(&name, &record));
            listings += self.findings.note(Location::Collection(&name), checked)?.unwrap_or(0);
        }
        claimed?;
        names.map(|names| names.check()).transpose()?;
        let deadlines = self.view.deadlines(id)?;
        deadlines.map(|tree| tree.check()).transpose()?;
        if deadlines.map_or(0, |tree| tree.len()) != listings && self.findings.damage.is_empty() {
            return Err(Error::corrupt("a name for each listed deadline"));
        }
        Ok(())
    }

    /// Checks one name's record and collection, and returns how often the deadline tree lists it.
    fn check_record(&mut self, name: &Name, record: &[u8]) -> Result<u64> {
        let record = Record::parse(record)?;
        self.collections += u64::from(name.keyspace != KeyspaceId::SCRATCH);
        self.claim(record.body.all_spaces())?;
        kinds::check(self.view, &record)?;
        if *name == app_version_name() {
            self.view.app_version()?;
        }
        // A shape that nothing uses is verified too, because a new collection may come to use it.
        let is_shape = name.keyspace == KeyspaceId::SCRATCH;
        if let Some(id) =
            ShapeId::from_bytes(&name.bytes).filter(|_| is_shape).or(record.holds.shape)
            && !self.sound_shapes.contains(&id)
        {
            self.view.shape(id)?;
            self.sound_shapes.insert(id);
        }
        self.view.check_listed(name, record.deadlines)
    }
}
