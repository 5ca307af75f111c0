//! Buffered bytes, with their offset and their checksum.

use std::fmt;
use std::io::{self, Read};

use crate::checksum::Checksum;
use crate::{Error, ErrorKind, Result};

/// The reader's type is erased, so that one [`ValueReader`](super::ValueReader) serves every
/// source. That costs one indirect call for each refill of the buffer.
pub(super) type Source<'a> = Input<dyn Read + 'a>;

pub(super) struct Input<R: ?Sized> {
    buffer: Box<[u8]>,
    consumed: usize,
    filled: usize,
    /// The number and the checksum of the bytes before those in the buffer.
    earlier_bytes: u64,
    earlier_checksum: Checksum,
    reader: R,
}

impl<R: Read> Input<R> {
    pub(super) fn new(reader: R, buffer_bytes: usize) -> Self {
        Self {
            buffer: vec![0; buffer_bytes].into(),
            consumed: 0,
            filled: 0,
            earlier_bytes: 0,
            earlier_checksum: Checksum::new(),
            reader,
        }
    }

    pub(super) fn source(&mut self) -> &mut Source<'_> {
        self
    }
}

impl<R: ?Sized> Input<R> {
    /// How many bytes were consumed.
    pub(super) fn offset(&self) -> u64 {
        self.earlier_bytes + self.consumed as u64
    }

    /// The checksum of the bytes consumed.
    pub(super) fn checksum(&self) -> u64 {
        self.earlier_checksum.ending_with(&self.buffer[..self.consumed])
    }
}

impl Source<'_> {
    pub(super) fn byte(&mut self) -> Result<u8> {
        Ok(self.piece(1)?[0])
    }

    pub(super) fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (mut array, mut len) = ([0; N], 0);
        while len < N {
            let piece = self.piece((N - len) as u64)?;
            array[len..][..piece.len()].copy_from_slice(piece);
            len += piece.len();
        }
        Ok(array)
    }

    /// Replaces `out` with the next `len` bytes. It grows only as they arrive.
    pub(super) fn bytes(&mut self, len: usize, out: &mut Vec<u8>) -> Result<()> {
        out.clear();
        while out.len() < len {
            let missing = len - out.len();
            let piece = self.piece(missing as u64)?;
            if out.capacity() - out.len() < piece.len() {
                out.reserve_exact(out.len().clamp(piece.len(), missing));
            }
            out.extend_from_slice(piece);
        }
        Ok(())
    }

    /// The next `limit` bytes, or all that are left.
    pub(super) fn up_to(&mut self, limit: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        while bytes.len() < limit && !self.is_at_end()? {
            bytes.push(self.byte()?);
        }
        Ok(bytes)
    }

    pub(super) fn skip(&mut self, mut len: u64) -> Result<()> {
        while len > 0 {
            len -= self.piece(len)?.len() as u64;
        }
        Ok(())
    }

    pub(super) fn is_at_end(&mut self) -> Result<bool> {
        if self.consumed == self.filled {
            self.refill()?;
        }
        Ok(self.filled == 0)
    }

    /// Consumes from 1 to `limit` bytes.
    fn piece(&mut self, limit: u64) -> Result<&[u8]> {
        if self.is_at_end()? {
            let message = "cut short: the input ends here, but more must follow";
            return Err(Error::new(ErrorKind::Truncated, message).at(self.offset()));
        }
        let start = self.consumed;
        self.consumed += limit.min((self.filled - start) as u64) as usize;
        Ok(&self.buffer[start..self.consumed])
    }

    #[cold]
    fn refill(&mut self) -> Result<()> {
        self.earlier_checksum.add(&self.buffer[..self.filled]);
        self.earlier_bytes += self.filled as u64;
        (self.consumed, self.filled) = (0, 0);
        self.filled = loop {
            match self.reader.read(&mut self.buffer) {
                Ok(len) => break len,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(Error::io("read", cause).at(self.offset())),
            }
        };
        Ok(())
    }
}

impl<R: ?Sized> fmt::Debug for Input<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Input").field("offset", &self.offset()).finish_non_exhaustive()
    }
}
