//! Verifying a whole database.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::Path;

use kist_pager::{Access, SpaceId};

use crate::api::database::Database;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::name::{KeyspaceId, Name};
use crate::store::catalog::KeyspaceEntry;
use crate::store::hashed::hashed_entries;
use crate::store::kinds;
use crate::store::record::Record;
use crate::store::view::{Contents, View};

/// A report lists this many findings.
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
    /// What is wrong, once for each collection and up to a thousand times. Empty for a sound file.
    pub damage: Vec<Damage>,
}

/// Something that cannot be read, or that breaks a rule of the format.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Damage {
    /// The keyspace, if it lies in one.
    pub keyspace: Option<KeyspaceId>,
    /// The collection, if it lies in one. With a keyspace and no name, names may be lost.
    pub name: Option<Vec<u8>>,
    /// Where it is and what was expected.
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

/// Where damage lies.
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
    /// Lists damage and goes on. Any other failure is returned.
    pub(super) fn note<T>(
        &mut self,
        location: Location<'_>,
        outcome: Result<T>,
    ) -> Result<Option<T>> {
        let (keyspace, name) = match location {
            Location::File => (None, None),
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
    /// Verifies every checksum, every structure and index, and that each page is used once or is
    /// free. It reads the whole file, while others read and write.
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
    /// Damage is not an error: it is in the report.
    pub fn check(&self) -> Result<CheckReport> {
        let (engine, mut findings) =
            (self.engine(), Findings { path: self.path(), damage: Vec::new() });
        if engine.settings.access != Access::Read {
            // So that the account covers all commits. If it fails they are still in the log.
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
        let (view, owned_empty) = (snapshot.view(), BTreeSet::new());
        let mut checker =
            Checker { view, findings, spaces, owned_empty, bad_pages, collections: 0 };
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
    /// The spaces that are not empty, in order, and whether each has been found an owner.
    spaces: Vec<(SpaceId, bool)>,
    owned_empty: BTreeSet<SpaceId>,
    /// The first bad page of each space, until its owner is known.
    bad_pages: BTreeMap<SpaceId, Error>,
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
        // Damage hides owners, so after any, a space without one says nothing new.
        let lost = self
            .spaces
            .iter()
            .find(|(_, owned)| !owned)
            .filter(|_| self.findings.damage.is_empty());
        let lost = lost
            .map_or(Ok(()), |(id, _)| Err(Error::corrupt(format_args!("an owner of space {id}"))));
        self.findings.note(Location::File, lost).map(drop)
    }

    fn claim(&mut self, ids: impl IntoIterator<Item = SpaceId>) -> Result<()> {
        let mut outcome = Ok(());
        for id in ids {
            let was_owned = if let Ok(at) = self.spaces.binary_search_by_key(&id, |&(id, _)| id) {
                std::mem::replace(&mut self.spaces[at].1, true)
            } else {
                // Nothing else reads an empty space, though a later write may.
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
        let (names, mut with_deadline) = (self.view.names(id)?, 0);
        for entry in names.into_iter().flat_map(hashed_entries) {
            let name = entry.and_then(|entry| Ok((Name::new(id, &entry.key()?), entry)));
            let Some((name, entry)) = self.findings.note(Location::Keyspace(id), name)? else {
                continue;
            };
            let checked = entry
                .value()
                .map_err(Into::into)
                .and_then(|record| self.check_record(&name, &record));
            with_deadline += u64::from(
                self.findings.note(Location::Collection(&name), checked)?.unwrap_or(false),
            );
        }
        claimed?;
        names.map(|names| names.check()).transpose()?;
        let deadlines = self.view.deadlines(id)?;
        deadlines.map(|tree| tree.check()).transpose()?;
        if deadlines.map_or(0, |tree| tree.len()) != with_deadline
            && self.findings.damage.is_empty()
        {
            return Err(Error::corrupt("a name for each listed deadline"));
        }
        Ok(())
    }

    /// Says whether it has a deadline.
    fn check_record(&mut self, name: &Name, record: &[u8]) -> Result<bool> {
        let Record { holds, deadline, body } = Record::parse(record)?;
        self.collections += u64::from(name.keyspace != KeyspaceId::SCRATCH);
        self.claim(body.all_spaces())?;
        kinds::check(Contents { view: self.view, body }, &holds)?;
        let Some(deadline) = deadline else { return Ok(false) };
        // A tree that cannot be read is the keyspace's damage, and is reported for that.
        if self.view.lists_deadline(name, deadline).unwrap_or(true) {
            Ok(true)
        } else {
            Err(Error::corrupt("its deadline to be listed"))
        }
    }
}
