//! Gathers a stream's entries into nodes, laid out as `format::stream_node` says.

use super::listpack::Items;
use crate::format::listpack::FullSizes;
use crate::format::stream_node::{SAME_NAMES, item_count};
use crate::stream::Id;

/// A node ends at the limits that a server has by default.
const MAX_ENTRIES: u64 = 100;
const MAX_BYTES: usize = 4096;

/// An entry whose fields are still arriving.
#[derive(Debug)]
pub(super) struct OpenEntry {
    id: Id,
    names: Items,
    values: Items,
    /// The names and the values in turn.
    pairs: Items,
}

impl OpenEntry {
    pub(super) fn new(id: Id, full_sizes: FullSizes) -> Self {
        let [names, values, pairs] = [full_sizes; 3].map(Items::new);
        Self { id, names, values, pairs }
    }

    pub(super) fn add(&mut self, name: &[u8], value: &[u8]) {
        self.names.text(name);
        self.values.text(value);
        self.pairs.text(name);
        self.pairs.text(value);
    }

    pub(super) fn len_bytes(&self) -> usize {
        self.pairs.len_bytes()
    }
}

/// A node that has one entry or more.
#[derive(Debug)]
pub(super) struct Node {
    pub(super) base: Id,
    shared_names: Items,
    entries: Items,
    count: u64,
}

impl Node {
    pub(super) fn new(first: &OpenEntry) -> Self {
        let (shared_names, entries) = (first.names.clone(), Items::new(first.names.full_sizes));
        let mut node = Self { base: first.id, shared_names, entries, count: 0 };
        node.add(first);
        node
    }

    pub(super) fn has_room_for(&self, entry: &OpenEntry) -> bool {
        let len = self.shared_names.len_bytes() + self.entries.len_bytes() + entry.len_bytes();
        self.count < MAX_ENTRIES && len < MAX_BYTES
    }

    pub(super) fn add(&mut self, entry: &OpenEntry) {
        let (items, fields) = (&mut self.entries, entry.names.count());
        let shares_names = entry.names == self.shared_names;
        items.integer(if shares_names { SAME_NAMES } else { 0 });
        items.integer(entry.id.millis.wrapping_sub(self.base.millis) as i64);
        items.integer(entry.id.sequence.wrapping_sub(self.base.sequence) as i64);
        if shares_names {
            items.append(&entry.values);
        } else {
            items.integer(fields as i64);
            items.append(&entry.pairs);
        }
        items.integer(item_count(fields, shares_names) as i64);
        self.count += 1;
    }

    pub(super) fn to_listpack(&self) -> Vec<u8> {
        let mut header = Items::new(self.entries.full_sizes);
        for number in [self.count, 0, self.shared_names.count()] {
            header.integer(number as i64);
        }
        header.append(&self.shared_names);
        header.integer(0);
        header.listpack_with(&self.entries)
    }
}
