//! The records of a dump file.

use std::io::Read;

use super::encoding::Encoding;
use super::input::{Input, Source};
use super::string::to_time;
use super::value::{Decoder, Opened, Scope};
use super::{AnyValue, Reason, Unsupported, ValueReader, skip};
use crate::error::Latch;
use crate::format::{BUFFER_BYTES, opcode};
use crate::header::{Dialect, Version};
use crate::{DatabaseId, Error, HEADER_BYTES, Result, UnixMillis};

/// The hexadecimal digits with which a server ends a dump that it streams to a replica.
const REPLICATION_MARK_BYTES: usize = 40;

/// Reads a dump from start to end. It buffers, so `R` need not.
#[derive(Debug)]
pub struct Reader<R> {
    input: Input<R>,
    records: Records,
    latch: Latch,
}

/// What a dump holds next.
#[derive(Debug)]
pub enum Item<'a> {
    /// A key and its value.
    Entry(Entry<'a>),
    /// Something that was passed over. The caller can fail, or count it and read on.
    Unsupported(Unsupported<'a>),
}

/// A key whose value is about to be read. Elements that are left unread are passed over.
#[derive(Debug)]
#[non_exhaustive]
pub struct Entry<'a> {
    /// The database that the key is in.
    pub database: DatabaseId,
    /// The key.
    pub key: &'a [u8],
    /// When the key expires, which may be in the past.
    pub deadline: Option<UnixMillis>,
    /// The kind and the elements.
    pub value: ValueReader<'a>,
}

/// What a dump holds next, for a program that also reads streams and the deadlines of fields.
#[derive(Debug)]
pub enum Record<'a> {
    /// A key whose value is about to be read. What is left unread is passed over.
    Key {
        /// The database that the key is in.
        database: DatabaseId,
        /// The key.
        key: &'a [u8],
        /// When the key expires, which may be in the past.
        deadline: Option<UnixMillis>,
        /// Its value.
        value: AnyValue<'a>,
    },
    /// Something that was passed over. The caller can fail, or count it and read on.
    Unsupported(Unsupported<'a>),
}

impl<R: Read> Reader<R> {
    /// Reads the header.
    pub fn new(source: R) -> Result<Self> {
        let mut input = Input::new(source, BUFFER_BYTES);
        let records = Records {
            version: Version::of_dump(&input.source().up_to(HEADER_BYTES)?)?,
            database: DatabaseId(0),
            key: Vec::new(),
            decoder: Decoder::new(),
            announced: None,
            has_ended: false,
        };
        Ok(Self { input, records, latch: Latch::default() })
    }

    /// The next item, or `None` once the checksum has matched and the source is at its end.
    /// Streams, and hashes whose fields have deadlines, are [`Unsupported`].
    pub fn next_item(&mut self) -> Result<Option<Item<'_>>> {
        let found = self.latch.run(|| self.records.advance(self.input.source(), Scope::Kinds))?;
        let Records { database, ref key, ref mut decoder, .. } = self.records;
        Ok(found.map(|found| match found {
            Found::Entry { deadline } => {
                let (input, latch) = (self.input.source(), &mut self.latch);
                let value = ValueReader { input, decoder, latch, key: Some(key) };
                Item::Entry(Entry { database, key, deadline, value })
            }
            Found::UnsupportedKey(reason) => {
                Item::Unsupported(Unsupported { key: Some((database, key)), reason })
            }
            Found::Unsupported(reason) => Item::Unsupported(Unsupported { key: None, reason }),
        }))
    }

    /// Like [`next_item`](Self::next_item), and also reads streams, and hashes whose fields have
    /// deadlines.
    pub fn next_record(&mut self) -> Result<Option<Record<'_>>> {
        let found = self.latch.run(|| self.records.advance(self.input.source(), Scope::Any))?;
        let Records { database, ref key, ref mut decoder, .. } = self.records;
        Ok(found.map(|found| match found {
            Found::Entry { deadline } => {
                let value = decoder.reader(self.input.source(), &mut self.latch, Some(key));
                Record::Key { database, key, deadline, value }
            }
            Found::UnsupportedKey(reason) => {
                Record::Unsupported(Unsupported { key: Some((database, key)), reason })
            }
            Found::Unsupported(reason) => Record::Unsupported(Unsupported { key: None, reason }),
        }))
    }

    /// How many bytes of the dump have been decoded, for showing progress.
    pub fn offset(&self) -> u64 {
        self.input.offset()
    }
}

/// An [`Item`] without its borrows.
enum Found {
    Entry { deadline: Option<UnixMillis> },
    UnsupportedKey(Reason),
    Unsupported(Reason),
}

#[derive(Debug)]
struct Records {
    version: Version,
    database: DatabaseId,
    key: Vec<u8>,
    decoder: Decoder,
    /// The encoding and the deadline of a key whose metadata was reported, and whose value is next.
    announced: Option<(Encoding, Option<UnixMillis>)>,
    has_ended: bool,
}

impl Records {
    fn advance(&mut self, input: &mut Source<'_>, scope: Scope) -> Result<Option<Found>> {
        let drained = self.decoder.drain(input);
        if let Some(reason) = drained.map_err(|error| error.in_key(Some(&self.key)))? {
            return Ok(Some(Found::UnsupportedKey(reason)));
        }
        if let Some((encoding, deadline)) = self.announced.take()
            && let Some(found) = self.open_value(input, encoding, deadline, scope)?
        {
            return Ok(Some(found));
        }
        let mut deadline = None;
        while !self.has_ended {
            let offset = input.offset();
            let unsupported = |reason| Ok(Some(Found::Unsupported(reason)));
            match input.byte()? {
                opcode::END => self.end(input)?,
                opcode::SELECT_DATABASE => self.database = database(input)?,
                opcode::DEADLINE_SECONDS => {
                    deadline = to_time(i64::from(i32::from_le_bytes(input.array()?)) * 1000);
                }
                opcode::DEADLINE_MILLIS => deadline = input.optional_time()?,
                opcode::AUXILIARY_FIELD => input.skip_strings(2)?,
                opcode::DATABASE_SIZES => input.skip_lengths(2)?,
                opcode::SLOT_SIZES => input.skip_lengths(3)?,
                opcode::IDLE_TIME => input.skip_lengths(1)?,
                opcode::FREQUENCY => input.skip(1)?,
                opcode::MODULE_DATA => {
                    return unsupported(Reason::ModuleData(skip::module(input)?));
                }
                opcode::FUNCTION => {
                    input.skip_strings(1)?;
                    return unsupported(Reason::Function);
                }
                opcode::PRERELEASE_FUNCTION => {
                    skip::prerelease_function(input)?;
                    return unsupported(Reason::Function);
                }
                opcode::SLOT_IMPORT if self.version.dialect == Dialect::Valkey => {
                    skip::slot_import(input)?;
                    return unsupported(Reason::SlotImport);
                }
                opcode::KEY_METADATA => {
                    skip::key_metadata(input)?;
                    let offset = input.offset();
                    let encoding = Encoding::of(input.byte()?, self.version, offset)?;
                    input.string(&mut self.key)?;
                    self.announced = Some((encoding, deadline));
                    return Ok(Some(Found::UnsupportedKey(Reason::KeyMetadata)));
                }
                byte => {
                    let encoding = Encoding::of(byte, self.version, offset)?;
                    input.string(&mut self.key)?;
                    if let Some(found) = self.open_value(input, encoding, deadline.take(), scope)? {
                        return Ok(Some(found));
                    }
                }
            }
        }
        Ok(None)
    }

    /// Returns `None` for an empty collection.
    fn open_value(
        &mut self,
        input: &mut Source<'_>,
        encoding: Encoding,
        deadline: Option<UnixMillis>,
        scope: Scope,
    ) -> Result<Option<Found>> {
        let opened = self.decoder.open(input, encoding, scope);
        Ok(match opened.map_err(|error| error.in_key(Some(&self.key)))? {
            Opened::Value => Some(Found::Entry { deadline }),
            Opened::Unsupported(reason) => Some(Found::UnsupportedKey(reason)),
            Opened::Empty => None,
        })
    }

    fn end(&mut self, input: &mut Source<'_>) -> Result<()> {
        if self.version.has_checksum() {
            let (offset, actual) = (input.offset(), input.checksum());
            let stored = u64::from_le_bytes(input.array()?);
            if stored != 0 && stored != actual {
                return Err(Error::checksum(offset, stored, actual));
            }
        }
        // Redis stops reading here. To do the same would silently lose the commands of an
        // append-only file, or all that follows a byte damaged into an end mark.
        let offset = input.offset();
        let rest = input.up_to(REPLICATION_MARK_BYTES + 1)?;
        let is_mark =
            rest.len() == REPLICATION_MARK_BYTES && rest.iter().all(u8::is_ascii_hexdigit);
        if !rest.is_empty() && !is_mark {
            let flaw = "bytes follow the end of the dump (of an append-only file, \
                        have its server SAVE a dump instead)";
            return Err(Error::corrupt(offset, flaw));
        }
        self.has_ended = true;
        Ok(())
    }
}

fn database(input: &mut Source<'_>) -> Result<DatabaseId> {
    let offset = input.offset();
    let number = input.length()?;
    u32::try_from(number)
        .map(DatabaseId)
        .map_err(|_| Error::corrupt(offset, format_args!("no server has a database {number}")))
}
