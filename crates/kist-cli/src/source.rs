//! The file that `import` reads, in a form that can be read more than once.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Seek, SeekFrom, Take};
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, bail};

use crate::{progress, terminal};

/// A run of bytes in a regular file.
#[derive(Debug)]
pub(crate) struct Source {
    file: File,
    range: Range<u64>,
}

impl Source {
    /// Opens `path`. Standard input (`-`) and pipes are first copied to a temporary file.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        if is_dash(path) {
            if io::stdin().is_terminal() {
                terminal::say("reading standard input; Ctrl-D ends it");
            }
            return Self::spool(io::stdin().lock());
        }
        let file = File::open(path).context("cannot open it")?;
        let metadata = file.metadata()?;
        if metadata.is_dir() {
            bail!("it is a directory");
        }
        if metadata.is_file() { Self::whole(file) } else { Self::spool(file) }
    }

    pub(crate) fn whole(file: File) -> Result<Self> {
        let range = 0..file.metadata()?.len();
        Ok(Self { file, range })
    }

    fn spool(mut stream: impl Read) -> Result<Self> {
        let _spinner = (!io::stdin().is_terminal()).then(|| progress::spinner("Receiving"));
        let mut file = scratch_file()?;
        io::copy(&mut stream, &mut file).context("cannot copy it to a temporary file")?;
        Self::whole(file)
    }

    pub(crate) fn len(&self) -> u64 {
        self.range.end - self.range.start
    }

    /// Leaves out `front` bytes at the start and `back` bytes at the end.
    pub(crate) fn trim(&mut self, front: usize, back: usize) {
        self.range.start = self.range.end.min(self.range.start + front as u64);
        self.range.end = self.range.start.max(self.range.end.saturating_sub(back as u64));
    }

    /// Reads from the start. Readers share one position, so only the newest may be used.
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

/// Whether `path` stands for standard input or output.
pub(crate) fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// A file with no name, which goes when it is closed.
pub(crate) fn scratch_file() -> Result<File> {
    tempfile::tempfile().with_context(|| {
        let folder = std::env::temp_dir();
        format!("cannot make a temporary file in {} (TMPDIR names the folder)", folder.display())
    })
}
