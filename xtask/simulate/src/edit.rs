//! Random edits, each made to a transaction and to the model alike.

use std::time::Duration;

use fastrand::Rng;
use kistdb::table::Cell;
use kistdb::{
    KeyspaceId, Kind, List, Map, Postcard, Result, Set, SortedMap, SortedSet, Table, Transaction,
    Value,
};

use crate::model::{Bytes, KINDS, Model, Name, Size, open};
use crate::read::score_bytes;
use crate::rows::{self, Stage};

const KEYSPACES: [KeyspaceId; 2] = [KeyspaceId::DEFAULT, KeyspaceId::new(1)];

/// After an error the model is of no use, as the transaction is.
pub(crate) struct Editor<'a> {
    pub(crate) tx: &'a Transaction,
    pub(crate) model: &'a mut Model,
    pub(crate) rng: &'a mut Rng,
}

impl Editor<'_> {
    pub(crate) fn some_edits(&mut self) -> Result<()> {
        (0..self.rng.u8(1..5)).try_for_each(|_| self.edit())
    }

    /// Fills a small and a large collection of each kind.
    pub(crate) fn every_kind(&mut self) -> Result<()> {
        for kind in KINDS {
            for size in [Size::Small, Size::Large] {
                self.add(Name { keyspace: KeyspaceId::DEFAULT, kind, size })?;
            }
        }
        let small_set = Name { keyspace: KEYSPACES[1], kind: Kind::Set, size: Size::Small };
        self.add(small_set)?;
        self.add_shaped()?;
        self.set_deadline(small_set, Some(100))
    }

    /// Writes more than the least budget. It expires soon, which leaves the file room to shrink.
    pub(crate) fn bulk(&mut self) -> Result<()> {
        let name = Name { size: Size::Bulk, ..self.any_name() };
        self.add(name)?;
        self.set_deadline(name, Some(2))
    }

    /// Changes [`Name::PROBE`] to what it has never been.
    pub(crate) fn probe(&mut self) -> Result<()> {
        let value = self.noise(16);
        open!(self.tx, Value<[u8]>, Name::PROBE).set(&value)?;
        self.model.content_mut(Name::PROBE).value = value;
        Ok(())
    }

    /// Fills [`Name::CHURNED`], or else overwrites entries all over it. It expires in a while, which
    /// keeps most files small.
    pub(crate) fn churn(&mut self) -> Result<()> {
        const ENTRIES: u16 = 260;
        let (name, is_new) = (Name::CHURNED, !self.model.0.contains_key(&Name::CHURNED));
        for number in 0..if is_new { ENTRIES } else { 30 } {
            let key = if is_new { number } else { self.rng.u16(..ENTRIES) }.to_be_bytes();
            let value_bytes = if self.rng.u8(..8) == 0 { self.rng.usize(100..240) } else { 200 };
            let value = self.noise(value_bytes);
            open!(self.tx, Map<[u8], [u8]>, name).insert(&key, &value)?;
            self.model.content_mut(name).entries.insert(key.into(), value);
        }
        self.set_deadline(name, Some(8))
    }

    /// Adds so many entries to [`Name::BALLAST`].
    pub(crate) fn add_ballast(&mut self, entries: u8) -> Result<()> {
        (0..entries).try_for_each(|_| self.add_item(Name::BALLAST))
    }

    /// Takes one entry out of it, or with `whole` removes it.
    pub(crate) fn drop_ballast(&mut self, whole: bool) -> Result<()> {
        let (name, entries) = (Name::BALLAST, &mut self.model.content_mut(Name::BALLAST).entries);
        if let Some((key, _)) = entries.pop_first().filter(|_| !whole && !entries.is_empty()) {
            return open!(self.tx, Map<[u8], [u8]>, name).remove(&key).map(drop);
        }
        self.model.0.remove(&name);
        self.tx.keyspace(name.keyspace).remove(name.bytes()).map(drop)
    }

    fn edit(&mut self) -> Result<()> {
        let name = self.any_name();
        if name.kind == Kind::List {
            self.add_shaped()?;
        }
        match self.rng.u8(..40) {
            ..20 => self.add(name),
            20..30 => self.take(name),
            30..33 => {
                let seconds = self.rng.u64(..12).checked_sub(2).map(|seconds| seconds + 1);
                self.set_deadline(name, seconds)
            }
            33 => {
                self.model.0.remove(&name);
                self.tx.keyspace(name.keyspace).remove(name.bytes()).map(drop)
            }
            34..37 => self.transfer(name),
            37 => self.change_schema(Name { kind: Kind::Table, ..name }),
            38 => self.swap_keyspaces(),
            _ => {
                self.model.0.retain(|name, _| name.keyspace != KEYSPACES[1]);
                self.tx.keyspace(KEYSPACES[1]).clear()
            }
        }
    }

    /// Appends to [`Name::SHAPED`]. Its second and third elements each bring a wider type, and the
    /// fourth starts the list again with the first type.
    fn add_shaped(&mut self) -> Result<()> {
        let (tx, name, flag) = (self.tx, Name::SHAPED, self.model.0.len().is_multiple_of(2));
        let elements = &mut self.model.content_mut(name).elements;
        if elements.len() == 3 {
            elements.clear();
            tx.keyspace(name.keyspace).remove(name.bytes())?;
        }
        let number = 1_u64 << (15 + 16 * elements.len());
        match elements.len() {
            0 => open!(tx, List<Postcard<(u16, bool)>>, name).push_back(&(number as u16, flag)),
            1 => open!(tx, List<Postcard<(u32, bool)>>, name).push_back(&(number as u32, flag)),
            _ => open!(tx, List<Postcard<(u64, bool)>>, name).push_back(&(number, flag)),
        }?;
        elements.push(format!("[{number},{flag}]").into());
        Ok(())
    }

    fn any_name(&mut self) -> Name {
        Name {
            keyspace: KEYSPACES[usize::from(self.rng.u8(..5) == 0)],
            kind: KINDS[self.rng.usize(..KINDS.len())],
            size: if self.rng.bool() { Size::Small } else { Size::Large },
        }
    }

    fn noise(&mut self, len: usize) -> Bytes {
        let mut bytes = vec![0; len];
        self.rng.fill(&mut bytes);
        bytes
    }

    /// A key and a value.
    fn item(&mut self, name: Name) -> (Bytes, Bytes) {
        let (key, value_bytes) = match name.size {
            // A small set of these is an intset.
            Size::Small if name.keyspace == KEYSPACES[0] => (self.rng.u8(..12).to_string(), 1..9),
            Size::Small => (format!("key {}", self.rng.u8(..12)), 1..9),
            // A member is all that a set stores, and the set must still outgrow its record.
            Size::Large if matches!(name.kind, Kind::Set | Kind::SortedSet) => {
                (format!("{:0250}", self.rng.u8(..90)), 90..160)
            }
            Size::Large => (format!("{:0100}", self.rng.u8(..90)), 90..160),
            Size::Bulk => (format!("{:06}", self.rng.u16(..)).repeat(250), 1000..5000),
        };
        let value_bytes = self.rng.usize(value_bytes);
        (key.into(), self.noise(value_bytes))
    }

    fn add(&mut self, name: Name) -> Result<()> {
        let is_new = !self.model.0.contains_key(&name);
        if is_new && name.kind == Kind::Table {
            let schema = rows::schema(name.size == Size::Large, Stage::Plain);
            let bytes = name.bytes();
            self.tx.create_table(Table::from_bytes(&bytes).in_keyspace(name.keyspace), &schema)?;
        }
        let count = match name.size {
            Size::Bulk if name.kind == Kind::Set => 90,
            Size::Bulk
                if matches!(
                    name.kind,
                    Kind::Table | Kind::Map | Kind::SortedMap | Kind::Stream
                ) =>
            {
                30
            }
            Size::Bulk => 46,
            Size::Large if is_new && matches!(name.kind, Kind::Table | Kind::Stream) => 16,
            Size::Large if is_new && matches!(name.kind, Kind::List | Kind::SortedMap) => 60,
            Size::Large if is_new => 48,
            _ => self.rng.u8(1..5),
        };
        let is_timed = name.kind == Kind::Map && self.rng.bool();
        (0..count)
            .try_for_each(|_| if is_timed { self.add_timed(name) } else { self.add_item(name) })
    }

    /// Sets an entry of a map with a deadline, or seldom with none.
    fn add_timed(&mut self, name: Name) -> Result<()> {
        let ((key, value), seconds) = (self.item(name), self.rng.u64(..20));
        let deadline = (seconds > 0).then(|| self.tx.now() + Duration::from_secs(seconds));
        open!(self.tx, Map<[u8], [u8]>, name).insert_with_deadline(&key, &value, deadline)?;
        let content = self.model.content_mut(name);
        content.entry_deadlines.remove(&key);
        content.entry_deadlines.extend(deadline.map(|deadline| (key.clone(), deadline)));
        content.entries.insert(key, value);
        Ok(())
    }

    fn add_item(&mut self, name: Name) -> Result<()> {
        let (key, mut value) = self.item(name);
        let (tx, content) = (self.tx, self.model.content_mut(name));
        match name.kind {
            Kind::Value => {
                content.value.extend(&value);
                return open!(tx, Value<[u8]>, name).append(&value).map(drop);
            }
            Kind::List => {
                let len = content.elements.len();
                let position = [0, len, self.rng.usize(..=len)][self.rng.usize(..3)];
                open!(tx, List<[u8]>, name).insert(position as u64, &value)?;
                content.elements.insert(position, value);
                return Ok(());
            }
            Kind::Stream => return content.queue.add(tx, name, [key, value].concat(), self.rng),
            Kind::Map => open!(tx, Map<[u8], [u8]>, name).insert(&key, &value)?,
            Kind::SortedMap => open!(tx, SortedMap<[u8], [u8]>, name).insert(&key, &value)?,
            Kind::Set => {
                value.clear();
                open!(tx, Set<[u8]>, name).insert(&key)?
            }
            Kind::SortedSet => {
                let score = f64::from(value[0]) / 2.0;
                value = score_bytes(score);
                open!(tx, SortedSet<[u8]>, name).insert(&key, score)?
            }
            _ => open!(tx, Table, name).upsert(&rows::cells(&key, &value, content.stage))?,
        };
        content.entries.insert(key, value);
        Ok(())
    }

    /// Removes a part, which may be all.
    fn take(&mut self, name: Name) -> Result<()> {
        if !self.model.0.contains_key(&name) {
            return Ok(());
        }
        let (tx, content) = (self.tx, self.model.content_mut(name));
        if name.kind == Kind::Stream {
            return content.queue.take(tx, name, self.rng);
        }
        let len = content.value.len() + content.elements.len() + content.entries.len();
        let start = self.rng.usize(..len.max(1));
        let end = (start + self.rng.usize(1..12)).min(len);
        if name.kind == Kind::Value {
            let value = open!(tx, Value<[u8]>, name);
            if self.rng.bool() {
                content.value.truncate(end);
                return value.set(&content.value);
            }
            content.value[start..end].fill(0);
            return value.set_range(start as u64, &content.value[start..end]);
        } else if name.kind == Kind::List {
            content.elements.drain(start..end);
            open!(tx, List<[u8]>, name).remove_range(start as u64..end as u64)?;
        }
        let keys: Vec<_> = content.entries.keys().take(end).skip(start).cloned().collect();
        for key in &keys {
            content.entries.remove(key);
            content.entry_deadlines.remove(key);
            match name.kind {
                Kind::Map => open!(tx, Map<[u8], [u8]>, name).remove(key)?,
                Kind::SortedMap => open!(tx, SortedMap<[u8], [u8]>, name).remove(key)?,
                Kind::Set => open!(tx, Set<[u8]>, name).remove(key)?,
                Kind::SortedSet => open!(tx, SortedSet<[u8]>, name).remove(key)?,
                _ => open!(tx, Table, name).remove([Cell::Bytes(key.into())])?,
            };
        }
        if end - start == len && name.kind != Kind::Table {
            self.model.0.remove(&name);
        }
        Ok(())
    }

    fn set_deadline(&mut self, name: Name, in_seconds: Option<u64>) -> Result<()> {
        let deadline = in_seconds.map(|seconds| self.tx.now() + Duration::from_secs(seconds));
        if self.model.0.contains_key(&name) {
            self.model.content_mut(name).deadline = deadline;
        }
        self.tx.keyspace(name.keyspace).set_deadline(name.bytes(), deadline).map(drop)
    }

    /// Copies or renames into the other keyspace.
    fn transfer(&mut self, from: Name) -> Result<()> {
        let (to, keyspace) = (in_other_keyspace(from), self.tx.keyspace(from.keyspace));
        let content = if self.rng.bool() {
            keyspace.copy_into(from.bytes(), to.keyspace, to.bytes())?;
            self.model.0.get(&from).cloned()
        } else {
            keyspace.rename_into(from.bytes(), to.keyspace, to.bytes())?;
            self.model.0.remove(&from)
        };
        self.model.0.extend(content.map(|content| (to, content)));
        Ok(())
    }

    fn swap_keyspaces(&mut self) -> Result<()> {
        let names = std::mem::take(&mut self.model.0).into_iter();
        self.model.0 = names.map(|(name, content)| (in_other_keyspace(name), content)).collect();
        self.tx.keyspace(KEYSPACES[0]).swap(KEYSPACES[1])
    }

    fn change_schema(&mut self, name: Name) -> Result<()> {
        if !self.model.0.contains_key(&name) {
            return Ok(());
        }
        let (table, content) = (open!(self.tx, Table, name), self.model.content_mut(name));
        // Few tables live through many edits, so one edit can go round the whole cycle.
        for _ in 0..self.rng.usize(1..=Stage::ALL.len() + 1) {
            content.stage = content.stage.advance(&table)?;
        }
        Ok(())
    }
}

fn in_other_keyspace(name: Name) -> Name {
    let place = KEYSPACES.iter().position(|&keyspace| keyspace == name.keyspace);
    Name { keyspace: place.map_or(name.keyspace, |place| KEYSPACES[1 - place]), ..name }
}
