//! The file or stream that an import reads.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::error::{Error, Result};
use crate::format::{self, Format, SIGNATURE_BYTES};
use crate::read::{Source, scratch_file};

/// The bytes to import, in a form that can be read more than once.
#[derive(Debug)]
pub struct Input {
    pub(crate) source: Source,
    /// What errors call it.
    pub(crate) name: String,
    /// The format that the file's extension suggests.
    pub(crate) format_hint: Option<Format>,
}

impl Input {
    /// Opens a file. Anything but a regular file, such as a named pipe, is first copied to a
    /// temporary file. The file must not change until the import has ended.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let name = path.to_string_lossy().into_owned();
        let source = open_path(path).map_err(|error| error.in_input(&name))?;
        Ok(Self { source, name, format_hint: Format::from_path(path) })
    }

    /// Copies all of `reader` to a temporary file, which is deleted when it is no longer needed.
    pub fn from_reader(reader: impl Read) -> Result<Self> {
        let name = "the input".to_owned();
        let source = spool(reader).map_err(|error| error.in_input(&name))?;
        Ok(Self { source, name, format_hint: None })
    }

    /// The size in bytes.
    pub fn size(&self) -> u64 {
        self.source.len()
    }

    /// Reads the bytes from the start, for a program that also takes formats of its own. The input
    /// can still be imported afterwards.
    pub fn reader(&mut self) -> Result<impl Read + '_> {
        self.source.reader().map_err(|error| Error::from(error).in_input(&self.name))
    }

    /// Fails with [`UnsupportedFormat`](crate::ErrorKind::UnsupportedFormat) if the first bytes
    /// are those of a well-known binary format, such as gzip, Excel or Parquet.
    ///
    /// An import makes this check by itself, unless its format is given.
    pub fn check_signature(&mut self) -> Result<()> {
        let head = self.source.head(SIGNATURE_BYTES).map_err(Error::from);
        head.and_then(|head| format::check_signature(&head))
            .map_err(|error| error.in_input(&self.name))
    }
}

fn open_path(path: &Path) -> Result<Source> {
    let file = File::open(path).map_err(|error| Error::from(error).context("cannot open it"))?;
    let metadata = file.metadata()?;
    if metadata.is_dir() {
        return Err(io::Error::new(io::ErrorKind::IsADirectory, "it is a directory").into());
    }
    if metadata.is_file() { Source::whole(file) } else { spool(file) }
}

fn spool(mut stream: impl Read) -> Result<Source> {
    let mut file = scratch_file()?;
    io::copy(&mut stream, &mut file)
        .map_err(|error| Error::from(error).context("cannot copy it to a temporary file"))?;
    Source::whole(file)
}
