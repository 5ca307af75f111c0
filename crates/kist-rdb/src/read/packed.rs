//! Collections, and nodes of lists, that a dump stores as one string.
//!
//! The string is checked whole before its first entry is given out.

use intset::IntSet;
use ziplist::{Entry, Ziplist};

use super::encoding::Packing;
use super::input::Source;
use super::listpack::Listpack;
use super::string::replace;
use super::zipmap::Zipmap;
use crate::{Error, Result};

/// The entries of one packed string that are still to come.
#[derive(Debug)]
pub(super) struct Packed {
    entries: Entries,
    left: usize,
    /// Where the string starts.
    pub(super) offset: u64,
}

#[derive(Debug)]
enum Entries {
    Bare(Vec<u8>),
    Zipmap(Zipmap),
    Ziplist(ziplist::IntoIter),
    Intset(intset::IntoIter),
    Listpack(Listpack),
}

impl Packed {
    /// Reads a string in which each `stride` entries make an element.
    pub(super) fn read(input: &mut Source<'_>, packing: Packing, stride: usize) -> Result<Self> {
        let (offset, mut bytes) = (input.offset(), Vec::new());
        input.string(&mut bytes)?;
        let (entries, left) =
            unpack(packing, bytes).map_err(|flaw| Error::corrupt(offset, flaw))?;
        if !left.is_multiple_of(stride) {
            let flaw = format_args!("{left} packed entries should come in groups of {stride}");
            return Err(Error::corrupt(offset, flaw));
        }
        Ok(Self { entries, left, offset })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.left == 0
    }

    /// Replaces `out` with the next entry. There must be one.
    pub(super) fn next_into(&mut self, out: &mut Vec<u8>) {
        const COUNTED: &str = "the entries were counted when they were checked";
        self.left -= 1;
        match &mut self.entries {
            Entries::Bare(bytes) => *out = std::mem::take(bytes),
            Entries::Zipmap(map) => replace(out, Entry::Bytes(map.next_entry().expect(COUNTED))),
            Entries::Ziplist(list) => *out = list.next().expect(COUNTED),
            Entries::Intset(set) => replace(out, Entry::Int(set.next().expect(COUNTED))),
            Entries::Listpack(pack) => replace(out, pack.next_entry().expect(COUNTED)),
        }
    }

    /// Whether any field of an unread listpack of names, values and deadlines has a deadline.
    pub(super) fn has_field_deadline(&mut self) -> bool {
        let Entries::Listpack(pack) = &mut self.entries else { return false };
        let found = (0..self.left).any(|index| {
            let entry = pack.next_entry();
            index % 3 == 2 && entry != Some(Entry::Int(0))
        });
        pack.rewind();
        found
    }
}

fn unpack(packing: Packing, bytes: Vec<u8>) -> Result<(Entries, usize), String> {
    match packing {
        Packing::Bare => Ok((Entries::Bare(bytes), 1)),
        Packing::Zipmap => Zipmap::new(bytes).map(|(map, len)| (Entries::Zipmap(map), len)),
        Packing::Listpack => Listpack::new(bytes).map(|(pack, len)| (Entries::Listpack(pack), len)),
        Packing::Ziplist => {
            let list = Ziplist::from_bytes(bytes).map_err(|flaw| flaw.to_string())?;
            let len = list.len();
            Ok((Entries::Ziplist(list.into_iter()), len))
        }
        Packing::Intset => {
            let set = IntSet::from_bytes(bytes).map_err(|flaw| flaw.to_string())?;
            let len = set.len();
            Ok((Entries::Intset(set.into_iter()), len))
        }
    }
}
