//! One node of a stream: a run of entries in a listpack, laid out as `format::stream_node` says.

use ziplist::Entry;

use super::listpack::{Listpack, Position};
use crate::format::stream_node::{DELETED, SAME_NAMES, item_count};
use crate::stream::Id;

type Flaw = &'static str;

const CUT: Flaw = "a stream's node ends within an entry";

/// What a node holds next. A field is given by position, so that passing over it copies nothing.
#[derive(Clone, Copy, Debug)]
pub(super) enum Token {
    Entry(Id),
    Field { name: Position, value: Position },
}

#[derive(Debug)]
pub(super) struct Node {
    pack: Listpack,
    position: Position,
    base: Id,
    /// The first of the names that entries can share, and how many there are.
    shared_names: Position,
    shared_count: u64,
    /// How many entries the header promises beyond those that were started.
    live_left: u64,
    deleted_left: u64,
    entry: Option<OpenEntry>,
}

#[derive(Debug)]
struct OpenEntry {
    is_deleted: bool,
    fields_left: u64,
    /// The next name, if the entry uses the shared ones.
    shared_name: Option<Position>,
    /// The number with which the entry must end.
    item_count: u64,
}

impl Node {
    pub(super) fn new(base: Id, bytes: Vec<u8>) -> Result<Self, String> {
        let (pack, _) = Listpack::new(bytes)?;
        let mut position = Position::FIRST;
        let live_left = count(&pack, &mut position)?;
        let deleted_left = count(&pack, &mut position)?;
        let shared_count = count(&pack, &mut position)?;
        let shared_names = position;
        for _ in 0..shared_count {
            pass(&pack, &mut position)?;
        }
        if count(&pack, &mut position)? != 0 {
            return Err("the header of a stream's node does not end in 0".into());
        }
        let entry = None;
        Ok(Self {
            pack,
            position,
            base,
            shared_names,
            shared_count,
            live_left,
            deleted_left,
            entry,
        })
    }

    /// The next token that is not a part of a deleted entry.
    pub(super) fn next(&mut self) -> Result<Option<Token>, Flaw> {
        loop {
            let Self { pack, position, .. } = self;
            let token = match &mut self.entry {
                None if self.live_left == 0 && self.deleted_left == 0 => {
                    return match pack.entry_at(position) {
                        None => Ok(None),
                        Some(_) => Err("a stream's node has more entries than it says"),
                    };
                }
                None => Token::Entry(self.open_entry()?),
                Some(entry) if entry.fields_left == 0 => {
                    if count(pack, position)? != entry.item_count {
                        return Err("a stream's entry ends with the wrong size");
                    }
                    self.entry = None;
                    continue;
                }
                Some(entry) => {
                    entry.fields_left -= 1;
                    let name = pass(pack, entry.shared_name.as_mut().unwrap_or(position))?;
                    Token::Field { name, value: pass(pack, position)? }
                }
            };
            if self.entry.as_ref().is_some_and(|entry| !entry.is_deleted) {
                return Ok(Some(token));
            }
        }
    }

    /// The name or the value at a position that a token gave.
    pub(super) fn text<'a>(&'a self, mut position: Position, digits: &'a mut Vec<u8>) -> &'a [u8] {
        match self.pack.entry_at(&mut position).expect("a token's positions were passed over") {
            Entry::Bytes(bytes) => bytes,
            integer @ Entry::Int(_) => {
                super::string::replace(digits, integer);
                digits
            }
        }
    }

    fn open_entry(&mut self) -> Result<Id, Flaw> {
        let Self { pack, position, base, .. } = self;
        let flags = integer(pack, position)?;
        // The differences wrap: the sequence is often below the base's.
        let millis = base.millis.wrapping_add_signed(integer(pack, position)?);
        let sequence = base.sequence.wrapping_add_signed(integer(pack, position)?);
        let (is_deleted, shares_names) = (flags & DELETED != 0, flags & SAME_NAMES != 0);
        let left = if is_deleted { &mut self.deleted_left } else { &mut self.live_left };
        *left = left.checked_sub(1).ok_or("a stream's node miscounts its deleted entries")?;
        let fields_left = if shares_names { self.shared_count } else { count(pack, position)? };
        self.entry = Some(OpenEntry {
            is_deleted,
            fields_left,
            shared_name: shares_names.then_some(self.shared_names),
            item_count: item_count(fields_left, shares_names),
        });
        Ok(Id { millis, sequence })
    }
}

/// Moves past one item, and returns where it was.
fn pass(pack: &Listpack, position: &mut Position) -> Result<Position, Flaw> {
    let start = *position;
    pack.entry_at(position).map(|_| start).ok_or(CUT)
}

fn integer(pack: &Listpack, position: &mut Position) -> Result<i64, Flaw> {
    match pack.entry_at(position).ok_or(CUT)? {
        Entry::Int(integer) => Ok(integer),
        Entry::Bytes(text) => {
            ziplist::parse_decimal(text).ok_or("a stream's node has text in place of a number")
        }
    }
}

fn count(pack: &Listpack, position: &mut Position) -> Result<u64, Flaw> {
    u64::try_from(integer(pack, position)?).map_err(|_| "a stream's node has a negative count")
}
