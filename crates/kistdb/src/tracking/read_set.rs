//! The read set: what the results of an optimistic transaction depend on.
//!
//! For each collection, the set holds the keys and ranges that were read, and flags for reads that
//! no key describes, such as the length. Like the write set, it bounds its memory by recording
//! whole collections instead of keys, and then whole keyspaces instead of collections.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::Dict;
use super::write_set::{KEY_BYTES, KeySet, MAX_KEYS, MAX_SET_BYTES, Marks, NAME_BYTES};
use crate::model::name::{KeyspaceId, Name, Target, Type};
use crate::model::range::{End, Span, SpanBuf};

/// The most ranges of keys, or of places, that are tracked for one collection. Beyond that, the
/// whole collection counts as read. The limit is low because validation compares every changed key
/// with every range.
const MAX_SPANS: usize = 256;

/// The part of a collection that a result depends on.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Read<'a> {
    /// Only the fact that the name does not hold another type.
    Type,
    /// Whether the name is present, its kind and its deadline.
    Record,
    Length,
    /// A value's bytes.
    Value,
    /// The element at one end of a list that is not empty.
    End(End),
    Key(&'a [u8]),
    /// A range of keys, including the absence of keys that are not there.
    Keys(Span<'a>),
    /// A range in the second sort order: of a sorted set by score, or of a table by an index.
    Places(Span<'a>),
    Whole,
}

/// How much of a keyspace a result depends on. A later variant includes the earlier one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum KeyspaceRead {
    /// Which names are present, and their deadlines.
    Names,
    Whole,
}

bitflags::bitflags! {
    /// The reads of a collection that no key or range describes.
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

/// What a transaction has read of one collection.
#[derive(Debug, Default)]
pub(crate) struct NameReads {
    pub(crate) parts: ReadParts,
    pub(crate) keys: KeySet,
    pub(crate) key_spans: Vec<SpanBuf>,
    pub(crate) place_spans: Vec<SpanBuf>,
    /// Each type that the transaction has opened the name as.
    pub(crate) opened_as: SmallVec<[Type<'static>; 1]>,
    /// The kinds of edit that the transaction itself made to the collection, including those of
    /// child transactions that rolled back. A read that follows such an edit has extra
    /// dependencies. For example, whether a removal emptied the collection depends on its length.
    pub(crate) own_edits: Marks,
}

#[derive(Debug, Default)]
pub(crate) struct ReadSet {
    pub(crate) names: Dict<Name, NameReads>,
    pub(crate) keyspaces: BTreeMap<KeyspaceId, KeyspaceRead>,
    /// Whether the transaction has listed the keyspaces that are in use. That counts as reading the
    /// names of every keyspace, because even one that was never used can gain a name.
    lists_keyspaces: bool,
    bytes: usize,
}

/// A read set that a transaction shares with the snapshots that it takes of itself.
#[derive(Clone, Debug, Default)]
pub(crate) struct SharedReadSet(pub(crate) Arc<Mutex<ReadSet>>);

impl SharedReadSet {
    pub(crate) fn note(&self, target: &Target, read: Read<'_>) {
        self.0.lock().with_name(&target.name, |reads, room| {
            if !reads.opened_as.contains(&target.opened_as) {
                // A name can take a second type only once its collection is gone, perhaps through
                // this transaction's own edit. So the read depends on whether the name is present.
                reads.parts |=
                    if reads.opened_as.is_empty() { ReadParts::empty() } else { ReadParts::RECORD };
                reads.opened_as.push(target.opened_as.clone());
            }
            reads.add(read, room)
        });
    }

    /// Records a read that works on a collection of any type.
    pub(crate) fn note_name(&self, name: &Name, read: Read<'_>) {
        self.0.lock().with_name(name, |reads, room| reads.add(read, room));
    }

    /// Records that the transaction itself has edited `name`, for `NameReads::own_edits`.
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
    /// How much of `keyspace` as a whole was read, apart from the reads of single collections.
    pub(crate) fn of_keyspace(&self, keyspace: KeyspaceId) -> Option<KeyspaceRead> {
        // The list of keyspaces leaves out the one that holds shapes and compaction's copies.
        let is_listed = self.lists_keyspaces && keyspace != KeyspaceId::SCRATCH;
        self.keyspaces.get(&keyspace).copied().or(is_listed.then_some(KeyspaceRead::Names))
    }

    /// Calls `add` with the entry of `name` and the bytes left under the memory limit. `add`
    /// returns how many it used. If a new entry does not fit, the whole keyspace counts as read
    /// instead.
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
    /// Records `read`, and returns the bytes that it took. A key or range that is over a limit is
    /// recorded as a read of the whole collection.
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
