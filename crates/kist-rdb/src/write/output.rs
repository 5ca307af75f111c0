//! Buffered bytes with their checksum, and the lengths and strings made of them.

use std::fmt;
use std::io::Write;

use crate::checksum::Checksum;
use crate::format::{BUFFER_BYTES, NO_TIME, prefix};
use crate::{Error, MAX_STRING_BYTES, Result, UnixMillis};

/// The writer's type is erased, so that one [`ValueWriter`](super::ValueWriter) serves every sink.
pub(super) type Sink<'a> = Output<dyn Write + 'a>;

pub(super) struct Output<W: ?Sized> {
    pending: Vec<u8>,
    /// The checksum of the bytes before the pending ones.
    checksum: Checksum,
    writer: W,
}

impl<W: Write> Output<W> {
    pub(super) fn new(writer: W) -> Self {
        Self { pending: Vec::new(), checksum: Checksum::new(), writer }
    }

    pub(super) fn sink(&mut self) -> &mut Sink<'_> {
        self
    }

    /// Writes `trailer` and the checksum of everything, and flushes.
    pub(super) fn seal(mut self, trailer: &[u8]) -> Result<W> {
        self.pending.extend_from_slice(trailer);
        let checksum = self.checksum.ending_with(&self.pending);
        self.pending.extend(checksum.to_le_bytes());
        let outcome = self.writer.write_all(&self.pending).and_then(|()| self.writer.flush());
        outcome.map_err(|cause| Error::io("write", cause))?;
        Ok(self.writer)
    }
}

impl Sink<'_> {
    /// Adds a few bytes. They go out with a later string, of which every record has one.
    pub(super) fn put(&mut self, bytes: &[u8]) {
        self.pending.extend_from_slice(bytes);
    }

    pub(super) fn length(&mut self, len: u64) {
        let bytes = len.to_be_bytes();
        match len {
            ..0x40 => self.put(&bytes[7..]),
            0x40..0x4000 => self.put(&[prefix::LEN_14 | bytes[6], bytes[7]]),
            0x4000..=0xFFFF_FFFF => self.tagged(prefix::LEN_32, &bytes[4..]),
            _ => self.tagged(prefix::LEN_64, &bytes),
        }
    }

    pub(super) fn tagged(&mut self, tag: u8, bytes: &[u8]) {
        self.pending.push(tag);
        self.put(bytes);
    }

    pub(super) fn string(&mut self, string: &[u8]) -> Result<()> {
        if string.len() > MAX_STRING_BYTES {
            return Err(Error::too_large(string.len() as u64));
        }
        let content = if let Some(Ok(integer)) = ziplist::parse_decimal(string).map(i32::try_from) {
            self.integer(integer);
            &[]
        } else {
            self.length(string.len() as u64);
            string
        };
        self.raw(content)
    }

    /// Adds a time of 8 bytes.
    pub(super) fn time(&mut self, time: Option<UnixMillis>) -> Result<()> {
        let millis = time.map_or(Ok(NO_TIME), |UnixMillis(millis)| {
            // Redis would read it as negative.
            i64::try_from(millis).map_err(|_| {
                Error::invalid(format_args!("the time {millis} is too late for Redis"))
            })
        })?;
        self.put(&millis.to_le_bytes());
        Ok(())
    }

    /// Adds bytes without a length, and writes out what has gathered if that fills the buffer.
    pub(super) fn raw(&mut self, content: &[u8]) -> Result<()> {
        if self.pending.len() + content.len() < BUFFER_BYTES {
            self.put(content);
            return Ok(());
        }
        for bytes in [&self.pending, content] {
            self.checksum.add(bytes);
            self.writer.write_all(bytes).map_err(|cause| Error::io("write", cause))?;
        }
        self.pending.clear();
        Ok(())
    }

    fn integer(&mut self, integer: i32) {
        let bytes = integer.to_le_bytes();
        match (i8::try_from(integer), i16::try_from(integer)) {
            (Ok(_), _) => self.tagged(prefix::INT_8, &bytes[..1]),
            (_, Ok(_)) => self.tagged(prefix::INT_16, &bytes[..2]),
            _ => self.tagged(prefix::INT_32, &bytes),
        }
    }
}

impl<W: ?Sized> fmt::Debug for Output<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Output").field("pending_bytes", &self.pending.len()).finish_non_exhaustive()
    }
}
