//! Reads the log's records back, and tells a torn tail from damage.
//!
//! An unreadable record is normally a write that a crash interrupted, and it ends the log. But each
//! header names the last commit that was synced when it was written. If a later header shows that
//! the unreadable record had been synced, that record is damaged, and the reader reports it.

use std::ops::Range;

use fmt_space::{Error, Offset, Result};
use xxhash_rust::xxh3::xxh3_64_with_seed;
use zerocopy::FromBytes;

use crate::file::page_file::PageFile;
use crate::ids::CommitNumber;
use crate::log::format::{ALIGNMENT, Cursor, HEADER_BYTES, Header, Layout, Position};

/// The log is read in pieces that double from the first size to the second. They start small
/// because a live reader often looks for only a record or two.
const WINDOW_BYTES: Range<u64> = 2 << 10..256 << 10;

pub(crate) struct Reader<'a> {
    file: &'a PageFile,
    layout: &'a Layout,
    end: Position,
    cursor: Cursor,
    /// The last commit read.
    commit: CommitNumber,
    window: Vec<u8>,
    window_start: Position,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(
        file: &'a PageFile,
        layout: &'a Layout,
        start: Cursor,
        after: CommitNumber,
    ) -> Self {
        let (end, window_start) = (layout.end(), start.position);
        Self { file, layout, end, cursor: start, commit: after, window: Vec::new(), window_start }
    }

    /// The offset in the file of the next record.
    pub(crate) fn offset(&self) -> Offset {
        self.layout.locate(self.cursor.position).map_or(Offset::ZERO, |(offset, _)| offset)
    }

    /// Where the next record starts.
    pub(crate) fn cursor(&self) -> Cursor {
        self.cursor
    }

    /// The edits of the next commit, or `None` if its record is unreadable.
    pub(crate) fn next(&mut self) -> Result<Option<&[u8]>> {
        let Some((start, header)) = self.next_header()? else { return Ok(None) };
        let position = Position(start.0 + header.len.get().next_multiple_of(ALIGNMENT as u64));
        self.cursor = Cursor { position, chain: header.chain.get() };
        self.commit = self.commit.next();
        self.read(start, header.len.get())
    }

    /// The start of the next record's edits and its header, if the record is whole.
    fn next_header(&mut self) -> Result<Option<(Position, Header)>> {
        let Cursor { position, chain } = self.cursor;
        let start = Position(position.0 + HEADER_BYTES as u64);
        if let Some(header) = self.header_at(position)?
            && header.commit.get() == self.commit.next().get()
            && let Some(edits) = self.read(start, header.len.get())?
            && xxh3_64_with_seed(edits, chain) == header.chain.get()
        {
            return Ok(Some((start, header)));
        }
        Ok(None)
    }

    /// Searches the rest of the log, after [`next`](Self::next) has found no record.
    ///
    /// # Errors
    /// If a later record says that the missing one was synced.
    pub(crate) fn ensure_ended(&mut self) -> Result<()> {
        let commit = self.commit.next().get();
        for later in (self.cursor.position.0..self.end.0).step_by(ALIGNMENT).map(Position) {
            if self.header_at(later)?.is_some_and(|header| header.synced.get() >= commit) {
                // A writer in another process may have written both records since.
                self.window.clear();
                return self.next_header()?.map(drop).ok_or_else(|| self.missing("synced"));
            }
        }
        Ok(())
    }

    /// The error for a next record that is unreadable, although it is known to have been `what`.
    pub(crate) fn missing(&self, what: &str) -> Error {
        let commit = self.commit.next().get();
        let expected = format_args!("the log record of commit {commit}, which was {what}");
        self.file.corrupt(self.offset(), expected)
    }

    #[inline]
    fn header_at(&mut self, position: Position) -> Result<Option<Header>> {
        let salt = self.layout.salt;
        let bytes = self.read(position, HEADER_BYTES as u64)?;
        Ok(bytes.and_then(|bytes| Header::read_from_bytes(bytes).ok()).filter(|header| {
            header.position.get() == position.0
                && header.checksum.get() == header.compute_checksum(salt)
        }))
    }

    /// Reads a range of the stream, or returns `None` if it runs past the end of the log.
    #[inline]
    fn read(&mut self, start: Position, len: u64) -> Result<Option<&[u8]>> {
        if start.0.saturating_add(len) > self.end.0 {
            return Ok(None);
        }
        let window_end = self.window_start.0 + self.window.len() as u64;
        if start < self.window_start || start.0 + len > window_end {
            let least = (2 * self.window.len() as u64).clamp(WINDOW_BYTES.start, WINDOW_BYTES.end);
            self.fill(start, len.max(least).min(self.end.0 - start.0))?;
        }
        Ok(Some(&self.window[(start.0 - self.window_start.0) as usize..][..len as usize]))
    }

    fn fill(&mut self, start: Position, len: u64) -> Result<()> {
        self.window.resize(len as usize, 0);
        self.window_start = start;
        let mut done = 0;
        while done < len
            && let Some((offset, room)) = self.layout.locate(Position(start.0 + done))
        {
            let step = room.min(len - done);
            self.file.read_at(offset, &mut self.window[done as usize..][..step as usize])?;
            done += step;
        }
        Ok(())
    }
}
