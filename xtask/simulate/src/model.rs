//! What a database should hold, in plain collections.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use kistdb::{KeyspaceId, Kind};

use crate::rows::Stage;
use crate::streams::Queue;

pub(crate) type Bytes = Vec<u8>;

pub(crate) const KINDS: [Kind; 8] = [
    Kind::Value,
    Kind::Map,
    Kind::Set,
    Kind::List,
    Kind::SortedMap,
    Kind::SortedSet,
    Kind::Table,
    Kind::Stream,
];

/// Seconds on the simulated clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Second(pub(crate) u64);

impl From<Second> for SystemTime {
    fn from(second: Second) -> Self {
        Self::UNIX_EPOCH + Duration::from_secs(second.0)
    }
}

/// What is put under a name, which decides the encodings that it reaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Size {
    Small,
    Large,
    /// More than the least memory budget.
    Bulk,
}

/// A name says what kind it holds, so no edit meets a wrong type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Name {
    pub(crate) keyspace: KeyspaceId,
    pub(crate) kind: Kind,
    pub(crate) size: Size,
}

impl Name {
    /// In a keyspace that random edits leave alone.
    pub(crate) const PROBE: Self =
        Self { keyspace: KeyspaceId::new(9), kind: Kind::Value, size: Size::Small };

    /// What fills the disk, in the same keyspace.
    pub(crate) const BALLAST: Self = Self { kind: Kind::Map, size: Size::Bulk, ..Self::PROBE };

    /// A map of many pages whose entries are overwritten at random, in the same keyspace.
    pub(crate) const CHURNED: Self = Self { kind: Kind::Map, size: Size::Large, ..Self::PROBE };

    /// A list of postcard values whose shape changes as it grows, in the same keyspace. The model
    /// has the JSON of its elements.
    pub(crate) const SHAPED: Self = Self { kind: Kind::List, ..Self::PROBE };

    pub(crate) fn bytes(self) -> [u8; 2] {
        [b'a' + self.kind as u8, b'0' + self.size as u8]
    }

    pub(crate) fn parse(keyspace: KeyspaceId, bytes: &[u8]) -> Option<Self> {
        let sizes = [Size::Small, Size::Large, Size::Bulk];
        let mut all =
            KINDS.iter().flat_map(|&kind| sizes.map(|size| Self { keyspace, kind, size }));
        all.find(|name| name.bytes() == bytes)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} {:?} of keyspace {}", self.size, self.kind, self.keyspace)
    }
}

/// Opens the collection of a [`Name`] in a snapshot or a transaction.
macro_rules! open {
    ($source:expr, $collection:ty, $name:expr) => {
        $source.open(<$collection>::from_bytes(&$name.bytes()).in_keyspace($name.keyspace))?
    };
}
pub(crate) use open;

/// What one name holds. The fields that its kind does not use are empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Content {
    pub(crate) deadline: Option<SystemTime>,
    pub(crate) value: Bytes,
    pub(crate) elements: Vec<Bytes>,
    /// A key with its value, a member with nothing or its score, or a row's key with its note.
    pub(crate) entries: BTreeMap<Bytes, Bytes>,
    /// The deadline of each entry of a map that has one.
    pub(crate) entry_deadlines: BTreeMap<Bytes, SystemTime>,
    pub(crate) queue: Queue,
    /// Which schema a table has.
    pub(crate) stage: Stage,
}

/// The collections, and the application's version. Clones share what neither changes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Model(pub(crate) BTreeMap<Name, Arc<Content>>, pub(crate) u64);

impl Model {
    /// Without what has expired by `now`.
    pub(crate) fn at(&self, now: Second) -> Self {
        let mut model = self.clone();
        let has_come = |deadline: &SystemTime| *deadline <= now.into();
        model.0.retain(|_, content| {
            if content.entry_deadlines.values().any(has_come) {
                let Content { entries, entry_deadlines, .. } = Arc::make_mut(content);
                for (key, _) in entry_deadlines.extract_if(.., |_, deadline| has_come(deadline)) {
                    entries.remove(&key);
                }
                if entries.is_empty() {
                    return false;
                }
            }
            !content.deadline.as_ref().is_some_and(has_come)
        });
        model
    }

    pub(crate) fn content_mut(&mut self, name: Name) -> &mut Content {
        Arc::make_mut(self.0.entry(name).or_default())
    }

    /// The names under which the two differ, in words.
    pub(crate) fn differences(&self, other: &Self) -> String {
        let names = self.0.keys().chain(other.0.keys().filter(|name| !self.0.contains_key(name)));
        let differing = names.filter(|name| self.0.get(name) != other.0.get(name));
        let version = (self.1 != other.1).then(|| "the application's version".to_owned());
        differing.map(Name::to_string).chain(version).collect::<Vec<_>>().join(", ")
    }
}
