//! The write sets of older commits, serialised into large blocks of bytes.
//!
//! A write set's hash tables take kilobytes however little they hold, and a transaction that stays
//! open can need very many write sets. So the ledger packs all but the latest, and validation
//! unpacks them one at a time.

use std::collections::VecDeque;
use std::sync::Arc;

use kist_pager::CommitNumber;

use crate::model::error::Result;
use crate::model::name::{KeyspaceId, Name};
use crate::tracking::key_log::KeyLog;
use crate::tracking::write_set::{Marks, NameChanges, WriteSet};

/// The size of a block. It is large enough that the allocator returns a freed block to the
/// operating system.
const BLOCK_BYTES: usize = 1 << 20;

type Keys<'a> = Vec<&'a [u8]>;
/// The changes to one collection: its keyspace's index, its name, and its marks, keys and places.
type PackedName<'a> = (usize, &'a [u8], u16, Keys<'a>, Keys<'a>);
/// One commit: its number, the keyspaces that it changed as a whole, and its changes to
/// collections.
type Packed<'a> = (u64, Vec<usize>, Vec<PackedName<'a>>);

/// Packed write sets, in commit order. Each is pushed with a tag, which is its transaction's id. A
/// block remembers its highest tag, from which the ledger tells when the block can be dropped.
#[derive(Debug, Default)]
pub(super) struct History<Tag> {
    blocks: VecDeque<Block<Tag>>,
    pub(super) commits: usize,
    pub(super) bytes: usize,
}

#[derive(Debug)]
struct Block<Tag> {
    /// The `Arc` is shared only while a transaction is being validated against the block.
    bytes: Arc<Vec<u8>>,
    commits: usize,
    last_commit: CommitNumber,
    highest_tag: Tag,
}

impl<Tag: Copy + Ord> History<Tag> {
    pub(super) fn push(&mut self, commit: CommitNumber, tag: Tag, write_set: &WriteSet) {
        let record = pack(commit, write_set);
        let has_room = |last: &Block<Tag>| last.bytes.len() + record.len() <= last.bytes.capacity();
        if !self.blocks.back().is_some_and(has_room) {
            let bytes = Arc::new(Vec::with_capacity(BLOCK_BYTES.max(record.len())));
            self.bytes += bytes.capacity();
            self.blocks.push_back(Block {
                bytes,
                commits: 0,
                last_commit: commit,
                highest_tag: tag,
            });
        }
        let last = self.blocks.back_mut().expect("a block was just added");
        self.bytes -= last.bytes.capacity();
        Arc::make_mut(&mut last.bytes).extend(record);
        self.bytes += last.bytes.capacity();
        (last.last_commit, last.highest_tag) = (commit, tag.max(last.highest_tag));
        last.commits += 1;
        self.commits += 1;
    }

    /// The last commit and the highest tag of the oldest block.
    pub(super) fn oldest(&self) -> Option<(CommitNumber, Tag)> {
        self.blocks.front().map(|block| (block.last_commit, block.highest_tag))
    }

    pub(super) fn drop_oldest(&mut self) {
        if let Some(block) = self.blocks.pop_front() {
            self.commits -= block.commits;
            self.bytes -= block.bytes.capacity();
        }
    }

    /// Collects the packed commits after `base`, followed by the unpacked ones in `recent`.
    pub(super) fn after(&self, base: CommitNumber, recent: Vec<Arc<WriteSet>>) -> Unseen {
        let later = self.blocks.iter().filter(|block| block.last_commit > base);
        Unseen { base, blocks: later.map(|block| block.bytes.clone()).collect(), recent }
    }
}

/// The write sets of the commits that came after a transaction's snapshot.
pub(crate) struct Unseen {
    base: CommitNumber,
    blocks: Vec<Arc<Vec<u8>>>,
    recent: Vec<Arc<WriteSet>>,
}

impl Unseen {
    pub(super) fn try_for_each(
        &self,
        mut visit: impl FnMut(&WriteSet) -> Result<()>,
    ) -> Result<()> {
        for block in &self.blocks {
            let mut rest = &block[..];
            while !rest.is_empty() {
                let packed: Packed<'_>;
                (packed, rest) = postcard::take_from_bytes(rest).expect("a block is as packed");
                if packed.0 > self.base.get() {
                    visit(&unpack(packed))?;
                }
            }
        }
        self.recent.iter().try_for_each(|write_set| visit(write_set))
    }
}

fn pack(commit: CommitNumber, write_set: &WriteSet) -> Vec<u8> {
    let keyspaces = write_set.keyspaces.iter().map(|keyspace| keyspace.index()).collect();
    let names = write_set.names.iter().map(|(name, NameChanges { marks, keys, places })| {
        let (keys, places) = (keys.iter().collect(), places.iter().collect());
        (name.keyspace.index(), &name.bytes[..], marks.bits(), keys, places)
    });
    let packed: Packed<'_> = (commit.get(), keyspaces, names.collect());
    postcard::to_allocvec(&packed).expect("numbers and bytes can be encoded")
}

fn unpack((_, keyspaces, names): Packed<'_>) -> WriteSet {
    let log = |keys: Keys<'_>| {
        let mut log = KeyLog::default();
        for key in keys {
            log.add(key);
        }
        log
    };
    let mut write_set = WriteSet::default();
    write_set.keyspaces.extend(keyspaces.into_iter().map(KeyspaceId::at_index));
    for (keyspace, name, marks, keys, places) in names {
        let (marks, keys, places) = (Marks::from_bits_retain(marks), log(keys), log(places));
        let name = Name::new(KeyspaceId::at_index(keyspace), name);
        write_set.names.insert(name, NameChanges { marks, keys, places });
    }
    write_set
}
