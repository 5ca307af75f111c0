//! The argument of `RESTORE`.

use super::encoding::Encoding;
use super::input::Input;
use super::value::{Decoder, Opened, Scope};
use super::{AnyValue, Reason, ValueReader};
use crate::checksum::Checksum;
use crate::error::Latch;
use crate::format::{BUFFER_BYTES, opcode};
use crate::header::{Dialect, Version};
use crate::{Error, ErrorKind, Result};

/// Reads what `DUMP` returns: one value, a version and a checksum.
///
/// Its two steps fail as `RESTORE` does: an error of [`new`](Self::new) is Redis's "DUMP payload
/// version or checksum are wrong", and one of [`value`](Self::value) is its "Bad data format".
///
/// ```
/// use kist_rdb::{Element, ErrorKind, Kind, PayloadReader};
///
/// let payload = b"\x00\xc0\n\t\x00\xbem\x06\x89Z(\x00\n";
/// let mut reader = PayloadReader::new(payload)?;
/// let mut value = reader.value()?;
/// assert_eq!(value.kind(), Kind::String);
/// assert_eq!(value.next_element()?, Some(Element::Bytes(b"10")));
///
/// assert_eq!(PayloadReader::new(&payload[..12]).unwrap_err().kind(), ErrorKind::Checksum);
/// # Ok::<(), kist_rdb::Error>(())
/// ```
#[derive(Debug)]
pub struct PayloadReader<'a> {
    body: &'a [u8],
    version: Version,
    input: Input<&'a [u8]>,
    decoder: Decoder,
    latch: Latch,
}

impl<'a> PayloadReader<'a> {
    /// Checks the checksum and the version. As with dumps, later versions are tried.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Checksum`], which a payload cannot avoid with a checksum of 0, or
    /// [`ErrorKind::Version`] for a version of 0 or above 999. No other call gives those kinds.
    pub fn new(payload: &'a [u8]) -> Result<Self> {
        let Some((covered @ [body @ .., low, high], &stored)) = payload.split_last_chunk() else {
            let message = "the payload is too short to hold a version and a checksum";
            return Err(Error::new(ErrorKind::Checksum, message).at(payload.len() as u64));
        };
        let (stored, actual) = (u64::from_le_bytes(stored), Checksum::new().ending_with(covered));
        if stored != actual {
            return Err(Error::checksum(covered.len() as u64, stored, actual));
        }
        let version = Version::of_payload(u16::from_le_bytes([*low, *high]), body.len() as u64)?;
        let input = Input::new(body, 0);
        Ok(Self { body, version, input, decoder: Decoder::new(), latch: Latch::default() })
    }

    /// The value, from its first element. It is checked whole first, in a pass of its own, so
    /// that a caller who stores elements as they come is never stopped halfway.
    ///
    /// # Errors
    ///
    /// Damage, an empty collection, or [`ErrorKind::Unsupported`] with the reason.
    pub fn value(&mut self) -> Result<ValueReader<'_>> {
        self.check_and_open(Scope::Kinds)?;
        let Self { input, decoder, latch, .. } = self;
        Ok(ValueReader { input: input.source(), decoder, latch, key: None })
    }

    /// Like [`value`](Self::value), and also reads a stream, or a hash whose fields have deadlines.
    ///
    /// # Errors
    ///
    /// A payload has no way to report a part that was passed over, so a value with key metadata or
    /// with a record of idempotent producers is [`ErrorKind::Unsupported`].
    pub fn any_value(&mut self) -> Result<AnyValue<'_>> {
        self.check_and_open(Scope::Any)?;
        Ok(self.decoder.reader(self.input.source(), &mut self.latch, None))
    }

    fn check_and_open(&mut self, scope: Scope) -> Result<()> {
        self.open(scope)?;
        let input = self.input.source();
        if let Some(reason) = self.decoder.drain(input)? {
            return Err(reason.into_error(0));
        }
        if !input.is_at_end()? {
            return Err(Error::corrupt(input.offset(), "bytes follow the end of the value"));
        }
        self.open(scope)
    }

    fn open(&mut self, scope: Scope) -> Result<()> {
        self.input = Input::new(self.body, self.body.len().min(BUFFER_BYTES));
        self.decoder = Decoder::new();
        let input = self.input.source();
        let byte = input.byte()?;
        if byte == opcode::KEY_METADATA && self.version.dialect == Dialect::Redis {
            return Err(Reason::KeyMetadata.into_error(0));
        }
        match self.decoder.open(input, Encoding::of(byte, self.version, 0)?, scope)? {
            Opened::Value => Ok(()),
            Opened::Empty => Err(Error::corrupt(0, "the collection is empty")),
            Opened::Unsupported(reason) => Err(reason.into_error(0)),
        }
    }
}
