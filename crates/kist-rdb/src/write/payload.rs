//! The reply to `DUMP`.

use super::ValueWriter;
use super::output::Output;
use super::value::Encoder;
use crate::error::Latch;
use crate::format::WRITTEN_VERSION;
use crate::{Kind, Result};

/// Writes what `RESTORE` takes: one value, the version 9, and a checksum.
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
    encoder: Encoder,
    latch: Latch,
}

impl PayloadWriter {
    /// Starts a value of `count` elements: 1 for a string, at least 1 for the others.
    pub fn new(kind: Kind, count: u64) -> Result<Self> {
        let mut output = Output::new(Vec::new());
        let encoder = Encoder::open(output.sink(), None, kind, count)?;
        Ok(Self { output, encoder, latch: Latch::default() })
    }

    /// Where the remaining elements go.
    pub fn value(&mut self) -> ValueWriter<'_> {
        let Self { output, encoder, latch } = self;
        ValueWriter { output: output.sink(), encoder, latch, key: None }
    }

    /// The payload, if all its elements were given and none was refused.
    pub fn finish(mut self) -> Result<Vec<u8>> {
        self.latch.run(|| self.encoder.check_complete())?;
        self.output.seal(&WRITTEN_VERSION.to_le_bytes())
    }
}
