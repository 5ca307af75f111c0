//! How steps are written to the database, and how all of it is read back.
//!
//! A deadline depends on the clock, so the model cannot know it. Each one is therefore also written
//! to an ordinary sorted map in the same transaction, and a snapshot must have exactly those expiring
//! names and entries whose deadline in that map is still ahead of it.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use kistdb::{Database, KeyspaceId, List, Map, Snapshot, SortedMap, Transaction, Value};
use kistdb::{Stream, StreamId};

use super::model::{Holdings, Model, Progress, ensure_same};
use super::step::{Edit, Key, Mode, QUEUE_LEN, STREAM_LEN, Step, StepNumber, WriterId};
use crate::blob::Blob;

pub(super) const ACCOUNTS: Map<Key, u64> = Map::new("accounts");

const GROUP: &str = "workers";
const EXPIRING_LEN: usize = 100;
/// A deadline stays on record for this long after it has come, so a name that outlives it is seen.
const DEADLINE_KEPT: Duration = Duration::from_secs(1);

/// Where one writer's data is.
struct Layout {
    last_step: Value<'static, u64>,
    records: Map<'static, Key, [u8]>,
    scratch: SortedMap<'static, Key, [u8]>,
    queue: List<'static, [u8]>,
    jobs: Stream<'static, [u8]>,
    sessions: Map<'static, Key, [u8]>,
    /// What expires, by deadline in milliseconds: `true` for a name, and `false` for a session.
    deadlines: SortedMap<'static, (u64, Key), bool>,
    names: KeyspaceId,
    expiring: KeyspaceId,
}

impl Layout {
    fn of(writer: WriterId) -> Self {
        let first = 1 + 3 * writer.index() as u16;
        let [collections, names, expiring] = [first, first + 1, first + 2].map(KeyspaceId::new);
        Self {
            last_step: Value::new("last step").in_keyspace(collections),
            records: Map::new("records").in_keyspace(collections),
            scratch: SortedMap::new("scratch").in_keyspace(collections),
            queue: List::new("queue").in_keyspace(collections),
            jobs: Stream::new("jobs").in_keyspace(collections),
            sessions: Map::new("sessions").in_keyspace(collections),
            deadlines: SortedMap::new("deadlines").in_keyspace(collections),
            names,
            expiring,
        }
    }

    fn write(&self, tx: &Transaction, step: &Step) -> kistdb::Result<()> {
        tx.set_durability(step.durability);
        tx.open(self.jobs)?.create_group(GROUP, StreamId::MIN)?;
        for &edit in &step.edits {
            self.edit(tx, edit)?;
        }
        tx.open(self.deadlines)?.remove_range(..(millis(tx.now() - DEADLINE_KEPT), 0))?;
        tx.open(self.last_step)?.set(&step.number.0)
    }

    fn edit(&self, tx: &Transaction, edit: Edit) -> kistdb::Result<()> {
        match edit {
            Edit::SetName(key, blob) => {
                tx.keyspace(self.names).replace::<[u8]>(key.to_string(), &blob.bytes(), None)?;
            }
            Edit::SetRecord(key, blob) => _ = tx.open(self.records)?.insert(&key, &blob.bytes())?,
            Edit::RemoveRecord(key) => _ = tx.open(self.records)?.remove(&key)?,
            Edit::Push(blob) => {
                let queue = tx.open(self.queue)?;
                queue.push_back(&blob.bytes())?;
                if queue.len()? > QUEUE_LEN {
                    queue.pop_front()?;
                }
            }
            Edit::Pop => _ = tx.open(self.queue)?.pop_front()?,
            Edit::SetExpiring(key, time_to_live) => {
                let (deadline, value) = (tx.now() + time_to_live, expiring_value(key).bytes());
                let names = tx.keyspace(self.expiring);
                names.replace::<[u8]>(key.to_string(), &value, Some(deadline))?;
                tx.open(self.deadlines)?.insert(&(millis(deadline), key), &true)?;
            }
            Edit::SetSession(key, time_to_live) => {
                let (deadline, value) = (tx.now() + time_to_live, expiring_value(key).bytes());
                tx.open(self.sessions)?.insert_with_deadline(&key, &value, Some(deadline))?;
                tx.open(self.deadlines)?.insert(&(millis(deadline), key), &false)?;
            }
            Edit::Append(blob) => {
                tx.open(self.jobs)?.append(&blob.bytes())?;
                tx.open(self.jobs)?.trim_to_len(STREAM_LEN)?;
            }
            Edit::Claim(count) => {
                _ = tx.open(self.jobs)?.group(GROUP)?.claim([count as u8], count)?;
            }
            Edit::Finish(count) => {
                let jobs = tx.open(self.jobs)?;
                let group = jobs.group(GROUP)?;
                for pending in group.pending(.., count)? {
                    group.acknowledge(pending.id)?;
                    jobs.remove(pending.id)?;
                }
            }
            Edit::SetScratch(key, blob) => {
                tx.open(self.scratch)?.insert(&key, &blob.bytes())?;
            }
            Edit::DropScratch => tx.open(self.scratch)?.clear()?,
            Edit::ClearNames => tx.keyspace(self.names).clear()?,
            Edit::Deposit(key, amount) => {
                let accounts = tx.open(ACCOUNTS)?;
                accounts.insert(&key, &(accounts.get(&key)?.unwrap_or(0) + amount))?;
            }
        }
        Ok(())
    }

    fn read_last_step(&self, snapshot: &Snapshot) -> Result<StepNumber> {
        Ok(StepNumber(snapshot.open(self.last_step)?.get()?.unwrap_or(0)))
    }

    fn read(&self, snapshot: &Snapshot) -> Result<Holdings> {
        self.ensure_expiry_is_exact(snapshot)?;
        let queue = snapshot.open(self.queue)?;
        let mut holdings = Holdings {
            last_step: self.read_last_step(snapshot)?,
            names: read_names(snapshot, self.names)?,
            records: read_entries(snapshot.open(self.records)?.iter()?)?,
            scratch: read_entries(snapshot.open(self.scratch)?.iter()?)?,
            queue: queue.iter()?.map(|bytes| Blob::parse(&bytes?)).collect::<Result<_>>()?,
            ..Holdings::default()
        };
        let jobs = snapshot.open(self.jobs)?;
        if jobs.exists()? {
            let group = jobs.group(GROUP)?;
            let after = group.position()?.last_delivered.next().context("no id is left")?;
            for entry in jobs.range(after..)? {
                holdings.waiting.push_back(Blob::parse(&entry?.1)?);
            }
            for pending in group.pending(.., usize::MAX)? {
                holdings
                    .pending
                    .push_back(jobs.get(pending.id)?.as_deref().map(Blob::parse).transpose()?);
            }
        }
        Ok(holdings)
    }

    fn ensure_expiry_is_exact(&self, snapshot: &Snapshot) -> Result<()> {
        let [mut names, mut entries] = [BTreeMap::new(), BTreeMap::new()];
        for entry in snapshot.open(self.deadlines)?.range((millis(snapshot.now()) + 1, 0)..)? {
            let ((_, key), is_name) = entry?;
            if is_name { &mut names } else { &mut entries }.insert(key, expiring_value(key));
        }
        ensure_same("the expiring names", &names, &read_names(snapshot, self.expiring)?)?;
        let sessions = snapshot.open(self.sessions)?;
        ensure_same("the sessions", &entries, &read_entries(sessions.iter()?)?)?;
        ensure!(sessions.len()? == entries.len() as u64, "the sessions have the wrong length");
        Ok(())
    }
}

pub(super) fn commit(db: &Database, step: &Step) -> Result<()> {
    let layout = Layout::of(step.writer);
    let outcome = match step.mode {
        Mode::Exclusive => db.write(|tx| layout.write(tx, step)),
        Mode::Optimistic => db.write_optimistic(|tx| layout.write(tx, step)),
    };
    outcome.with_context(|| format!("{} of {} failed", step.number, step.writer))
}

pub(super) fn read_progress(snapshot: &Snapshot) -> Result<Progress> {
    let mut progress = Progress::default();
    for writer in WriterId::all() {
        progress[writer.index()] = Layout::of(writer).read_last_step(snapshot)?;
    }
    Ok(progress)
}

/// Reads every byte of every value, and fails if one was never written.
pub(super) fn read(snapshot: &Snapshot) -> Result<Model> {
    let accounts = snapshot.open(ACCOUNTS)?.iter()?.collect::<kistdb::Result<_>>()?;
    let mut model = Model { accounts, ..Model::default() };
    for writer in WriterId::all() {
        model.writers[writer.index()] = Layout::of(writer).read(snapshot).context(writer)?;
    }
    Ok(model)
}

fn read_entries<'a>(
    entries: impl Iterator<Item = kistdb::Result<(Key, Cow<'a, [u8]>)>>,
) -> Result<BTreeMap<Key, Blob>> {
    let mut found = BTreeMap::new();
    for entry in entries {
        let (key, bytes) = entry?;
        ensure!(found.insert(key, Blob::parse(&bytes)?).is_none(), "key {key} is listed twice");
    }
    Ok(found)
}

fn read_names(snapshot: &Snapshot, keyspace: KeyspaceId) -> Result<BTreeMap<Key, Blob>> {
    let mut found = BTreeMap::new();
    for name in snapshot.keyspace(keyspace).names()? {
        let name = String::from_utf8(name?.into_owned())?;
        let value = snapshot.open(Value::<[u8]>::new(&name).in_keyspace(keyspace))?;
        let bytes = value.get()?.with_context(|| format!("name {name} is listed but absent"))?;
        found.insert(name.parse()?, Blob::parse(&bytes)?);
    }
    Ok(found)
}

fn expiring_value(key: Key) -> Blob {
    Blob::new(key, EXPIRING_LEN)
}

fn millis(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, |since| since.as_millis() as u64)
}

#[cfg(test)]
mod tests {
    use kistdb::Options;

    use super::*;

    const SEED: u64 = 1;

    /// Runs twenty steps of each writer, and compares with the model after `tamper`.
    fn compare(tamper: impl FnOnce(&Transaction, &Layout) -> kistdb::Result<()>) -> Result<()> {
        let folder = tempfile::tempdir()?;
        let now = SystemTime::UNIX_EPOCH + Duration::from_secs(1000);
        let db = Options::new().clock(move || now).open(folder.path().join("db"))?;
        for number in 1..=20 {
            for writer in WriterId::all() {
                commit(&db, &Step::new(SEED, writer, StepNumber(number)))?;
            }
        }
        db.write(|tx| tamper(tx, &Layout::of(WriterId::all().last().unwrap())))?;
        let mut model = Model::default();
        model.advance(SEED, read_progress(&db.snapshot())?)?;
        model.ensure_matches(&read(&db.snapshot())?)
    }

    #[test]
    fn the_database_matches_the_model() {
        compare(|_, _| Ok(())).unwrap();
    }

    #[test]
    fn a_stray_edit_of_any_collection_is_noticed() {
        let blob = Blob::new(1, 10);
        for (edit, place) in [
            (Edit::SetName(0, blob), "the names"),
            (Edit::SetRecord(0, blob), "the map"),
            (Edit::DropScratch, "the sorted map"),
            (Edit::Pop, "the queue"),
            (Edit::Append(blob), "the waiting jobs"),
            (Edit::Claim(9), "jobs"),
            (Edit::Deposit(0, 1), "the accounts"),
        ] {
            let error = compare(|tx, layout| layout.edit(tx, edit)).unwrap_err();
            assert!(format!("{error:#}").contains(place), "{error:#}");
        }
    }

    #[test]
    fn a_step_without_its_edits_is_noticed() {
        assert!(compare(|tx, layout| tx.open(layout.last_step)?.set(&21)).is_err());
    }

    #[test]
    fn names_that_go_early_or_stay_late_are_noticed() {
        let early = compare(|tx, layout| tx.keyspace(layout.expiring).clear());
        let late = compare(|tx, layout| tx.open(layout.deadlines)?.clear());
        for error in [early.unwrap_err(), late.unwrap_err()] {
            assert!(format!("{error:#}").contains("the expiring names"), "{error:#}");
        }
        let error = compare(|tx, layout| tx.open(layout.sessions)?.clear()).unwrap_err();
        assert!(format!("{error:#}").contains("the sessions"), "{error:#}");
    }
}
