//! What an optimistic transaction has read. Like its changes, this gets coarser as it grows.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::Dict;
use super::write_set::{KEY_BYTES, KeySet, MAX_KEYS, MAX_SET_BYTES, Marks, NAME_BYTES};
use crate::model::name::{KeyspaceId, Name, Target, Type};
use crate::model::range::{End, Span, SpanBuf};

/// Each changed key is compared with each range, so a collection has few before all of it counts.
const MAX_SPANS: usize = 256;

/// The part of a collection that a result depends on.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Read<'a> {
    /// Only that the name holds no other type.
    Type,
    /// Whether it is present, its kind and its deadline.
    Record,
    Length,
    /// A value's bytes.
    Value,
    /// The element at one end of a list that is not empty.
    End(End),
    Key(&'a [u8]),
    Keys(Span<'a>),
    Places(Span<'a>),
    Whole,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum KeyspaceRead {
    /// Which names are present, and their deadlines.
    Names,
    Whole,
}

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(crate) struct ReadParts: u8 {
        const WHOLE = 1;
        const RECORD = 1 << 1;
        const LENGTH = 1 << 2;
        const VALUE = 1 << 3;
        const FRONT = 1 << 4;
        const BACK = 1 << 5;
    }
}

#[derive(Debug, Default)]
pub(crate) struct NameReads {
    pub(crate) parts: ReadParts,
    pub(crate) keys: KeySet,
    pub(crate) key_spans: Vec<SpanBuf>,
    pub(crate) place_spans: Vec<SpanBuf>,
    pub(crate) opened_as: SmallVec<[Type<'static>; 1]>,
    /// What the transaction itself did to it, in children that rolled back too. What it reads
    /// after that depends on more than it seems to.
    pub(crate) own_edits: Marks,
}

#[derive(Debug, Default)]
pub(crate) struct ReadSet {
    pub(crate) names: Dict<Name, NameReads>,
    pub(crate) keyspaces: BTreeMap<KeyspaceId, KeyspaceRead>,
    /// Which keyspaces hold a name, which one that was never used can come to do.
    lists_keyspaces: bool,
    bytes: usize,
}

/// The reads of a transaction, and of the snapshots that it takes of itself.
#[derive(Clone, Debug, Default)]
pub(crate) struct SharedReadSet(pub(crate) Arc<Mutex<ReadSet>>);

impl SharedReadSet {
    pub(crate) fn note(&self, target: &Target, read: Read<'_>) {
        self.0.lock().with_name(&target.name, |reads, room| {
            if !reads.opened_as.contains(&target.opened_as) {
                // A name takes a second type only after it has gone, maybe by an edit of its own.
                reads.parts |=
                    if reads.opened_as.is_empty() { ReadParts::empty() } else { ReadParts::RECORD };
                reads.opened_as.push(target.opened_as.clone());
            }
            reads.add(read, room)
        });
    }

    /// Notes a read that takes any type.
    pub(crate) fn note_name(&self, name: &Name, read: Read<'_>) {
        self.0.lock().with_name(name, |reads, room| reads.add(read, room));
    }

    pub(crate) fn note_edit(&self, name: &Name, marks: Marks) {
        self.0.lock().with_name(name, |reads, _| {
            reads.own_edits |= marks;
            0
        });
    }

    pub(crate) fn note_list_of_keyspaces(&self) {
        self.0.lock().lists_keyspaces = true;
    }

    pub(crate) fn note_keyspace(&self, keyspace: KeyspaceId, read: KeyspaceRead) {
        let mut reads = self.0.lock();
        let noted = reads.keyspaces.entry(keyspace).or_insert(read);
        *noted = read.max(*noted);
    }
}

impl ReadSet {
    pub(crate) fn of_keyspace(&self, keyspace: KeyspaceId) -> Option<KeyspaceRead> {
        self.keyspaces
            .get(&keyspace)
            .copied()
            .or(self.lists_keyspaces.then_some(KeyspaceRead::Names))
    }

    /// `add` is told how many bytes there is room for, and says how many it took.
    fn with_name(&mut self, name: &Name, add: impl FnOnce(&mut NameReads, usize) -> usize) {
        let room = MAX_SET_BYTES.saturating_sub(self.bytes);
        if let Some(reads) = self.names.get_mut(name) {
            self.bytes += add(reads, room);
        } else if name.bytes.len() < room {
            let reads = self.names.entry(name.clone()).or_default();
            self.bytes += NAME_BYTES + name.bytes.len() + add(reads, room);
        } else {
            self.keyspaces.insert(name.keyspace, KeyspaceRead::Whole);
        }
    }
}

impl NameReads {
    fn add(&mut self, read: Read<'_>, room: usize) -> usize {
        let bytes = KEY_BYTES
            + match read {
                Read::Key(key) => key.len(),
                Read::Keys(span) | Read::Places(span) => SpanBuf::bytes(span),
                _ => 0,
            };
        let fits = bytes <= room && !self.parts.contains(ReadParts::WHOLE);
        self.parts |= match read {
            Read::Type => ReadParts::empty(),
            Read::Record => ReadParts::RECORD,
            Read::Length => ReadParts::LENGTH,
            Read::Value => ReadParts::VALUE,
            Read::End(End::Front) => ReadParts::FRONT,
            Read::End(End::Back) => ReadParts::BACK,
            Read::Key(key) if fits && self.keys.len() < MAX_KEYS => {
                return bytes * usize::from(self.keys.insert(key.into(), ()).is_none());
            }
            Read::Keys(span) if fits && self.key_spans.len() < MAX_SPANS => {
                self.key_spans.push(SpanBuf::new(span));
                return bytes;
            }
            Read::Places(span) if fits && self.place_spans.len() < MAX_SPANS => {
                self.place_spans.push(SpanBuf::new(span));
                return bytes;
            }
            Read::Key(_) | Read::Keys(_) | Read::Places(_) | Read::Whole => ReadParts::WHOLE,
        };
        0
    }
}
