//! One look at a file that is being written: the superblock, and then the records of the log.
//!
//! Whatever a look finds, an error included, counts only if the superblock is unchanged afterwards.
//! The records are therefore copied and not yet applied, which also keeps the look short, so that
//! even a busy writer seldom overtakes it.

use fmt_space::{Offset, Result};

use crate::file::horizon::Horizon;
use crate::file::page_file::PageFile;
use crate::ids::{CommitNumber, PAGE_LEN, Page, PageNumber, ZEROS};
use crate::log::format::Cursor;
use crate::log::reader::Reader;
use crate::recovery::copies::{Found, pick_superblock, read_copies};
use crate::recovery::replay::Replay;
use crate::stored::store::Store;
use crate::stored::superblock::Superblock;

/// The two copies of the superblock, as they were last read.
#[derive(Debug)]
pub(super) struct Head {
    bytes: Box<[Page; 2]>,
    spare: Box<[Page; 2]>,
    found: Result<Found>,
}

impl Head {
    pub(super) fn read(store: &Store) -> Result<Self> {
        let (mut bytes, file) = (Box::new([ZEROS; 2]), &store.file);
        read_copies(file, file.follow_length()?, &mut bytes)?;
        // The length is taken again, because the file grows before the superblock names its pages.
        let found = pick_superblock(file, &bytes, file.follow_length()?, store.known_features);
        Ok(Self { bytes, spare: Box::new([ZEROS; 2]), found })
    }

    /// Reads the copies again, and says whether they have changed.
    pub(super) fn refresh(&mut self, store: &Store) -> Result<bool> {
        let file = &store.file;
        // A file that has both copies never loses one.
        let is_whole = file.pages() >= PageNumber::FIRST_DATA.0;
        let file_bytes = if is_whole { 2 * PAGE_LEN } else { file.follow_length()? };
        read_copies(file, file_bytes, &mut self.spare)?;
        let has_changed = self.spare != self.bytes;
        if has_changed {
            *self = Self::read(store)?;
        }
        Ok(has_changed)
    }

    pub(super) fn found(&self) -> Result<&Found> {
        self.found.as_ref().map_err(Clone::clone)
    }

    /// The copy to follow. A large transaction commits by writing the superblock, and until the
    /// second copy is written, the first may not be synced.
    pub(super) fn superblock(&self, horizon: Horizon) -> Result<&Superblock> {
        Ok(match (self.found()?, horizon) {
            (Found { superblock, older: Some(older), .. }, Horizon::At(visible))
                if superblock.commit > visible =>
            {
                older
            }
            (found, _) => &found.superblock,
        })
    }
}

/// A place in the log: the last commit before it, and where the next record starts.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub(super) commit: CommitNumber,
    pub(super) cursor: Cursor,
}

/// How far to read the log.
#[derive(Clone, Copy, Debug)]
pub(super) enum Extent {
    /// Up to this commit, whose record is known to have been written.
    Through(CommitNumber),
    /// Up to the first record that is unreadable.
    Readable,
    /// The same, and then the rest is searched for signs that this record is damaged.
    Searched,
}

/// Consecutive records, copied from the log.
#[derive(Debug)]
pub(super) struct Records {
    start: Place,
    edits: Vec<u8>,
    list: Vec<Record>,
}

#[derive(Debug)]
struct Record {
    offset: Offset,
    len: usize,
    next: Cursor,
}

impl Records {
    pub(super) fn read(
        file: &PageFile,
        superblock: &Superblock,
        start: Place,
        extent: Extent,
    ) -> Result<Self> {
        let mut reader = Reader::new(file, &superblock.log, start.cursor, start.commit);
        let mut read = Self { start, edits: Vec::new(), list: Vec::new() };
        while !matches!(extent, Extent::Through(last) if read.end().commit >= last) {
            let offset = reader.offset();
            let Some(edits) = reader.next()? else {
                return match extent {
                    Extent::Through(_) => Err(reader.missing("written")),
                    Extent::Readable => Ok(read),
                    Extent::Searched => reader.ensure_ended().map(|()| read),
                };
            };
            read.edits.extend_from_slice(edits);
            read.list.push(Record { offset, len: edits.len(), next: reader.cursor() });
        }
        Ok(read)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    pub(super) fn end(&self) -> Place {
        let commit = CommitNumber(self.start.commit.get() + self.list.len() as u64);
        Place { commit, cursor: self.list.last().map_or(self.start.cursor, |last| last.next) }
    }

    /// Drops the records of the commits after `last`.
    pub(super) fn keep_through(&mut self, last: CommitNumber) {
        self.list.truncate(last.get().saturating_sub(self.start.commit.get()) as usize);
    }

    pub(super) fn apply(&self, replay: &mut Replay) -> Result<()> {
        let mut rest = &self.edits[..];
        self.list.iter().try_for_each(|record| {
            let edits;
            (edits, rest) = rest.split_at(record.len);
            replay.apply(record.offset, edits)
        })
    }
}
