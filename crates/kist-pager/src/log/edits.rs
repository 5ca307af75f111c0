//! Encodes and decodes a transaction's edits, which are the payload of its log record.
//!
//! Each edit is a tag, then its numbers in LEB128, and then, for a write, the bytes. An edit
//! applies to the space that was last selected.

use fmt_space::{Error, ErrorKind, Offset, PAGE_BYTES, Result};

use crate::ids::SpaceId;
use crate::log::format::HEADER_BYTES;

/// The limit on the total length of the moves, of those longer than a page, in all records since a
/// checkpoint. A move takes a few bytes to log and may dirty no new page, so nothing else bounds
/// the work of replaying them.
pub(crate) const MAX_MOVED_BYTES: u64 = 1 << 30;

pub(crate) const SELECT: u8 = 1;
pub(crate) const WRITE: u8 = 2;
pub(crate) const MOVE: u8 = 3;
pub(crate) const RESIZE: u8 = 4;
pub(crate) const DISCARD: u8 = 5;
pub(crate) const CREATE: u8 = 6;

#[derive(Clone, Copy)]
pub(crate) enum Edit<'a> {
    Write { offset: Offset, bytes: &'a [u8] },
    Move { from: Offset, to: Offset, len: u64 },
    Resize { len: u64 },
    Discard { offset: Offset, len: u64 },
}

/// The state of a [`Redo`] at a savepoint.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Mark {
    len: usize,
    moved_bytes: u64,
    selected: Option<SpaceId>,
    changed: bool,
}

/// The log record that a transaction builds up as it makes its edits.
#[derive(Debug, Default)]
pub(crate) struct Redo {
    /// Room for the record's header, followed by the edits. It is `None` if the transaction is not
    /// logged, or has outgrown the log and will commit as a checkpoint.
    record: Option<Vec<u8>>,
    limit_bytes: usize,
    /// The bytes that count towards [`MAX_MOVED_BYTES`], in this record and those before it.
    moved_bytes: u64,
    selected: Option<SpaceId>,
    changed: bool,
}

impl Redo {
    pub(crate) fn new(mut buffer: Vec<u8>, limit_bytes: usize, moved_bytes: u64) -> Self {
        buffer.clear();
        buffer.resize(HEADER_BYTES, 0);
        Self { record: Some(buffer), limit_bytes, moved_bytes, ..Self::default() }
    }

    pub(crate) fn has_changes(&self) -> bool {
        self.changed
    }

    pub(crate) fn moved_bytes(&self) -> u64 {
        self.moved_bytes
    }

    /// Takes the record, if every edit is in it. Later edits are not recorded.
    pub(crate) fn take(&mut self) -> Option<Vec<u8>> {
        self.record.take()
    }

    /// Records an edit, or gives up on the record if that would make it too large.
    #[inline]
    pub(crate) fn note(&mut self, space: SpaceId, edit: Edit<'_>) {
        self.changed = true;
        let Some(record) = &mut self.record else { return };
        let fits = match edit {
            Edit::Write { bytes, .. } => record.len() + bytes.len() <= self.limit_bytes,
            Edit::Move { len, .. } if !count_move(&mut self.moved_bytes, len) => false,
            _ => record.len() <= self.limit_bytes,
        };
        if !fits {
            self.record = None;
            return;
        }
        encode_edit(record, &mut self.selected, space, edit);
    }

    pub(crate) fn note_new_space(&mut self) {
        self.changed = true;
        self.record.take_if(|record| record.len() > self.limit_bytes);
        if let Some(record) = &mut self.record {
            put(record, CREATE, []);
        }
    }

    /// Notes a change that has no edit in the record, so that the transaction commits all the same.
    pub(crate) fn note_other_change(&mut self) {
        self.changed = true;
    }

    pub(crate) fn mark(&self) -> Mark {
        let len = self.record.as_ref().map_or(0, Vec::len);
        Mark { len, moved_bytes: self.moved_bytes, selected: self.selected, changed: self.changed }
    }

    pub(crate) fn rewind(&mut self, mark: Mark) {
        if let Some(record) = &mut self.record {
            record.truncate(mark.len);
        }
        (self.selected, self.changed) = (mark.selected, mark.changed);
        self.moved_bytes = mark.moved_bytes;
    }
}

/// Appends an edit of `space`, after choosing that space unless it is the `selected` one.
#[inline]
pub(super) fn encode_edit(
    record: &mut Vec<u8>,
    selected: &mut Option<SpaceId>,
    space: SpaceId,
    edit: Edit<'_>,
) {
    if selected.replace(space) != Some(space) {
        put(record, SELECT, [space.get()]);
    }
    match edit {
        Edit::Write { offset, bytes } => {
            put(record, WRITE, [offset.get(), bytes.len() as u64]);
            record.extend_from_slice(bytes);
        }
        Edit::Move { from, to, len } => put(record, MOVE, [from.get(), to.get(), len]),
        Edit::Resize { len } => put(record, RESIZE, [len]),
        Edit::Discard { offset, len } => put(record, DISCARD, [offset.get(), len]),
    }
}

/// Adds a move to `moved_bytes` if it is long, and says whether the log may hold it.
#[inline]
fn count_move(moved_bytes: &mut u64, len: u64) -> bool {
    if len > PAGE_BYTES as u64 {
        *moved_bytes = moved_bytes.saturating_add(len);
    }
    *moved_bytes <= MAX_MOVED_BYTES
}

#[inline]
fn put<const N: usize>(record: &mut Vec<u8>, tag: u8, numbers: [u64; N]) {
    record.push(tag);
    for mut number in numbers {
        while number >= 0x80 {
            record.push(number as u8 | 0x80);
            number >>= 7;
        }
        record.push(number as u8);
    }
}

/// One decoded entry of a record.
#[derive(Clone, Copy)]
pub(crate) enum Entry<'a> {
    CreateSpace,
    Edit(SpaceId, Edit<'a>),
}

/// Decodes the edits of one record, and shows them to `visit` in order.
///
/// `moved_bytes` adds up the long moves of all the records in one replay. A record that takes it
/// past [`MAX_MOVED_BYTES`] is malformed.
pub(crate) fn decode_edits(
    mut edits: &[u8],
    moved_bytes: &mut u64,
    mut visit: impl FnMut(Entry<'_>) -> Result<()>,
) -> Result<()> {
    let edits = &mut edits;
    let mut selected = SpaceId::FIRST;
    while let Some(&tag) = edits.split_off_first() {
        let edit = match tag {
            SELECT => {
                selected = SpaceId::new(number(edits)?);
                continue;
            }
            CREATE => {
                visit(Entry::CreateSpace)?;
                continue;
            }
            WRITE => {
                let (offset, len) = (offset(edits)?, number(edits)?);
                let bytes = usize::try_from(len).ok().and_then(|len| edits.split_off(..len));
                Edit::Write { offset, bytes: bytes.ok_or_else(malformed)? }
            }
            MOVE => {
                let (from, to, len) = (offset(edits)?, offset(edits)?, number(edits)?);
                if !count_move(moved_bytes, len) {
                    return Err(malformed());
                }
                Edit::Move { from, to, len }
            }
            RESIZE => Edit::Resize { len: number(edits)? },
            DISCARD => Edit::Discard { offset: offset(edits)?, len: number(edits)? },
            _ => return Err(malformed()),
        };
        visit(Entry::Edit(selected, edit))?;
    }
    Ok(())
}

/// Takes one LEB128 number from the front of `edits`.
pub(crate) fn number(edits: &mut &[u8]) -> Result<u64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let &byte = edits.split_off_first().ok_or_else(malformed)?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Ok(number);
        }
    }
    Err(malformed())
}

fn offset(edits: &mut &[u8]) -> Result<Offset> {
    number(edits).map(Offset::new)
}

pub(crate) fn malformed() -> Error {
    Error::new(ErrorKind::Corrupt, "a malformed edit")
}
