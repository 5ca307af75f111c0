//! The records of a dump file.

use std::io::Write;

use super::output::{Output, Sink};
use super::value::{Encoder, Shape};
use super::{StreamWriter, ValueWriter, stream};
use crate::error::Latch;
use crate::format::opcode;
use crate::{DatabaseId, Error, Kind, Result, Target, UnixMillis};

/// Writes a dump, of version 9 unless a [`Target`] is given. It buffers, so `W` need not.
///
/// Only [`finish`](Self::finish) writes the end, and it fails if any call before it did, so output
/// that was abandoned or is incomplete never loads.
#[derive(Debug)]
pub struct Writer<W> {
    output: Output<W>,
    target: Target,
    database: Option<DatabaseId>,
    key: Vec<u8>,
    encoder: Encoder,
    latch: Latch,
}

impl<W: Write> Writer<W> {
    /// Starts a dump of version 9.
    pub fn new(sink: W) -> Self {
        Self::with_target(sink, Target::default())
    }

    /// Starts a dump in the version that `target` writes.
    pub fn with_target(sink: W, target: Target) -> Self {
        let mut output = Output::new(sink);
        output.sink().put(target.header().as_bytes());
        let (encoder, latch) = (Encoder::new(), Latch::default());
        Self { output, target, database: None, key: Vec::new(), encoder, latch }
    }

    /// The server that the dump is for.
    pub fn target(&self) -> Target {
        self.target
    }

    /// Starts a key whose value has `count` elements: 1 for a string, at least 1 for the others.
    /// Databases may come in any order.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) for any other count, for a deadline above
    /// `i64::MAX`, or if the value before is still short of elements.
    pub fn entry(
        &mut self,
        database: DatabaseId,
        key: &[u8],
        deadline: Option<UnixMillis>,
        kind: Kind,
        count: u64,
    ) -> Result<ValueWriter<'_>> {
        self.open_value(database, key, deadline, Shape::Plain(kind), count)
    }

    /// Starts a hash of `count` fields that [can have deadlines](ValueWriter::push_with_deadline).
    ///
    /// # Errors
    ///
    /// As for [`entry`](Self::entry), and if the target has no such hashes.
    pub fn expiring_hash(
        &mut self,
        database: DatabaseId,
        key: &[u8],
        deadline: Option<UnixMillis>,
        count: u64,
    ) -> Result<ValueWriter<'_>> {
        self.open_value(database, key, deadline, Shape::ExpiringHash(self.target), count)
    }

    /// Writes a key whose value is a stream, without what the [`Target`] lacks.
    ///
    /// `parts` is called twice, and must push the same [parts](crate::stream) each time. The first
    /// call finds the counts that the format puts before them.
    ///
    /// # Errors
    ///
    /// Those of `parts`, and [`InvalidInput`](crate::ErrorKind::InvalidInput) if it gives no
    /// totals, or if the counts of the second call differ.
    pub fn stream<E: From<Error>>(
        &mut self,
        database: DatabaseId,
        key: &[u8],
        deadline: Option<UnixMillis>,
        parts: impl FnMut(&mut StreamWriter<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        self.open_record(database, key, deadline)?;
        stream::write(self.output.sink(), &mut self.latch, Some(key), self.target, parts)
    }

    /// Writes the end and the checksum, flushes the sink, and returns it. A file is not synced.
    pub fn finish(mut self) -> Result<W> {
        self.close_value()?;
        self.output.seal(&[opcode::END])
    }

    fn open_value(
        &mut self,
        database: DatabaseId,
        key: &[u8],
        deadline: Option<UnixMillis>,
        shape: Shape,
        count: u64,
    ) -> Result<ValueWriter<'_>> {
        self.open_record(database, key, deadline)?;
        let Self { output, encoder, latch, .. } = self;
        let output = output.sink();
        *encoder = latch.run(|| {
            Encoder::open(output, Some(key), shape, count).map_err(|error| error.in_key(Some(key)))
        })?;
        key.clone_into(&mut self.key);
        Ok(ValueWriter { output, encoder, latch, key: Some(&self.key) })
    }

    /// Writes what comes before a key's type.
    fn open_record(
        &mut self,
        database: DatabaseId,
        key: &[u8],
        deadline: Option<UnixMillis>,
    ) -> Result<()> {
        self.close_value()?;
        let output = self.output.sink();
        if self.database.replace(database) != Some(database) {
            output.put(&[opcode::SELECT_DATABASE]);
            output.length(database.0.into());
        }
        let Some(deadline) = deadline else { return Ok(()) };
        self.latch.run(|| put_deadline(output, deadline).map_err(|error| error.in_key(Some(key))))
    }

    fn close_value(&mut self) -> Result<()> {
        let Self { encoder, latch, key, .. } = self;
        latch.run(|| encoder.check_complete().map_err(|error| error.in_key(Some(key))))
    }
}

fn put_deadline(output: &mut Sink<'_>, UnixMillis(millis): UnixMillis) -> Result<()> {
    // Redis would read it as negative, and drop the key.
    let millis = i64::try_from(millis)
        .map_err(|_| Error::invalid(format_args!("the deadline {millis} is too late for Redis")))?;
    output.tagged(opcode::DEADLINE_MILLIS, &millis.to_le_bytes());
    Ok(())
}
