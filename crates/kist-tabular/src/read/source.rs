//! A byte range of a file, which each pass of an import reads again from its start.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Take};
use std::ops::Range;

use crate::error::{Error, Result};

/// A range of bytes in a regular file.
#[derive(Debug)]
pub(crate) struct Source {
    file: File,
    range: Range<u64>,
}

impl Source {
    pub(crate) fn whole(file: File) -> Result<Self> {
        let range = 0..file.metadata()?.len();
        Ok(Self { file, range })
    }

    pub(crate) fn len(&self) -> u64 {
        self.range.end - self.range.start
    }

    /// Shrinks the range by `front` bytes at the start and `back` bytes at the end.
    pub(crate) fn trim(&mut self, front: usize, back: usize) {
        self.range.start = self.range.end.min(self.range.start + front as u64);
        self.range.end = self.range.start.max(self.range.end.saturating_sub(back as u64));
    }

    /// Reads from the start. All readers share the file's offset, so only the newest may be used.
    pub(crate) fn reader(&self) -> io::Result<Take<&File>> {
        self.reader_from(0)
    }

    /// The first `limit` bytes, or all if there are fewer.
    pub(crate) fn head(&self, limit: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.reader()?.take(limit as u64).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// The last `limit` bytes, or all if there are fewer.
    pub(crate) fn tail(&self, limit: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.reader_from(self.len().saturating_sub(limit as u64))?.read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    fn reader_from(&self, offset: u64) -> io::Result<Take<&File>> {
        (&self.file).seek(SeekFrom::Start(self.range.start + offset))?;
        Ok((&self.file).take(self.len() - offset))
    }
}

/// Creates an unnamed temporary file, which is deleted when it is closed.
pub(crate) fn scratch_file() -> Result<File> {
    tempfile::tempfile().map_err(|error| {
        Error::from(error).context(format_args!(
            "cannot make a temporary file in {} (TMPDIR names the folder)",
            std::env::temp_dir().display()
        ))
    })
}
