//! The records of a dump file.

use std::io::Write;

use super::ValueWriter;
use super::output::{Output, Sink};
use super::value::Encoder;
use crate::error::Latch;
use crate::format::{WRITTEN_VERSION, opcode};
use crate::{DatabaseId, Error, Kind, Result, UnixMillis};

/// Writes a dump of version 9. It buffers, so `W` need not.
///
/// Only [`finish`](Self::finish) writes the end, and it fails if any call before it did, so output
/// that was abandoned or is incomplete never loads.
#[derive(Debug)]
pub struct Writer<W> {
    output: Output<W>,
    database: Option<DatabaseId>,
    key: Vec<u8>,
    encoder: Encoder,
    latch: Latch,
}

impl<W: Write> Writer<W> {
    /// Starts a dump.
    pub fn new(sink: W) -> Self {
        let mut output = Output::new(sink);
        output.sink().put(format!("REDIS{WRITTEN_VERSION:04}").as_bytes());
        let (encoder, latch) = (Encoder::new(), Latch::default());
        Self { output, database: None, key: Vec::new(), encoder, latch }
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
        self.close_value()?;
        let Self { output, encoder, latch, .. } = self;
        let output = output.sink();
        if self.database.replace(database) != Some(database) {
            output.put(&[opcode::SELECT_DATABASE]);
            output.length(database.0.into());
        }
        *encoder = latch.run(|| {
            deadline
                .map_or(Ok(()), |deadline| put_deadline(output, deadline))
                .and_then(|()| Encoder::open(output, Some(key), kind, count))
                .map_err(|error| error.in_key(Some(key)))
        })?;
        key.clone_into(&mut self.key);
        Ok(ValueWriter { output, encoder, latch, key: Some(&self.key) })
    }

    /// Writes the end and the checksum, flushes the sink, and returns it. A file is not synced.
    pub fn finish(mut self) -> Result<W> {
        self.close_value()?;
        self.output.seal(&[opcode::END])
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
