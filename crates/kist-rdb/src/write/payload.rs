//! The reply to `DUMP`.

use super::output::Output;
use super::value::{Encoder, Shape};
use super::{StreamWriter, ValueWriter, stream};
use crate::error::Latch;
use crate::{Error, Kind, Result, Target};

/// Writes what `RESTORE` takes: one value, a version, and a checksum. The version is 9, unless a
/// [`Target`] is given.
///
/// ```
/// use kist_rdb::{Element, Kind, PayloadWriter};
///
/// let mut writer = PayloadWriter::new(Kind::String, 1)?;
/// writer.value().push(Element::Bytes(b"10"))?;
/// assert_eq!(writer.finish()?, b"\x00\xc0\n\t\x00\xbem\x06\x89Z(\x00\n");
/// # Ok::<(), kist_rdb::Error>(())
/// ```
#[derive(Debug)]
pub struct PayloadWriter {
    output: Output<Vec<u8>>,
    target: Target,
    encoder: Encoder,
    latch: Latch,
}

impl PayloadWriter {
    /// Starts a value of `count` elements: 1 for a string, at least 1 for the others.
    pub fn new(kind: Kind, count: u64) -> Result<Self> {
        Self::open(Target::default(), Shape::Plain(kind), count)
    }

    /// Starts a hash of `count` fields that [can have deadlines](ValueWriter::push_with_deadline).
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if `target` has no such hashes.
    pub fn expiring_hash(target: Target, count: u64) -> Result<Self> {
        Self::open(target, Shape::ExpiringHash(target), count)
    }

    /// The whole payload of a stream. `parts` is called twice, as in
    /// [`Writer::stream`](crate::Writer::stream).
    pub fn stream<E: From<Error>>(
        target: Target,
        parts: impl FnMut(&mut StreamWriter<'_>) -> Result<(), E>,
    ) -> Result<Vec<u8>, E> {
        let mut output = Output::new(Vec::new());
        stream::write(output.sink(), &mut Latch::default(), None, target, parts)?;
        Ok(output.seal(&target.version().to_le_bytes())?)
    }

    fn open(target: Target, shape: Shape, count: u64) -> Result<Self> {
        let mut output = Output::new(Vec::new());
        let encoder = Encoder::open(output.sink(), None, shape, count)?;
        Ok(Self { output, target, encoder, latch: Latch::default() })
    }

    /// Where the remaining elements go.
    pub fn value(&mut self) -> ValueWriter<'_> {
        let Self { output, encoder, latch, .. } = self;
        ValueWriter { output: output.sink(), encoder, latch, key: None }
    }

    /// The payload, if all its elements were given and none was refused.
    pub fn finish(mut self) -> Result<Vec<u8>> {
        self.latch.run(|| self.encoder.check_complete())?;
        self.output.seal(&self.target.version().to_le_bytes())
    }
}
