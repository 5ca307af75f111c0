//! Redis's dump files and `DUMP` payloads, with their checksums made right. What is read must come
//! back the same through the writer.

use crc::{CRC_64_REDIS, Crc};
use kist_rdb::{
    DatabaseId, Element, ErrorKind, Item, Kind, PayloadReader, PayloadWriter, Reader, Result,
    UnixMillis, ValueReader, ValueWriter, Writer,
};

use super::dump_any;
use crate::Verdict;
use crate::script::Script;
use crate::target::within_memory;

static CRC: Crc<u64> = Crc::<u64>::new(&CRC_64_REDIS);

/// A value with each element as two strings, of which the second is a score, a field's value or
/// nothing.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Value {
    pub(super) kind: Kind,
    pub(super) elements: Vec<[Vec<u8>; 2]>,
}

#[derive(Debug, PartialEq)]
pub(super) struct Record {
    pub(super) database: DatabaseId,
    pub(super) key: Vec<u8>,
    pub(super) deadline: Option<UnixMillis>,
    pub(super) value: Value,
}

impl Value {
    fn read(reader: &mut ValueReader<'_>) -> Result<Self> {
        let mut elements = Vec::new();
        while let Some(element) = reader.next_element()? {
            elements.push(match element {
                Element::Bytes(bytes) => [bytes.into(), Vec::new()],
                Element::Scored { member, score } => [member.into(), score.to_le_bytes().into()],
                Element::Field { name, value } => [name.into(), value.into()],
            });
        }
        Ok(Self { kind: reader.kind(), elements })
    }

    fn write(&self, writer: &mut ValueWriter<'_>) -> Result<()> {
        self.elements.iter().try_for_each(|[first, second]| {
            writer.push(match self.kind {
                Kind::String | Kind::List | Kind::Set => Element::Bytes(first),
                Kind::Hash => Element::Field { name: first, value: second },
                Kind::SortedSet => {
                    let score = f64::from_le_bytes(second[..].try_into().unwrap());
                    Element::Scored { member: first, score }
                }
            })
        })
    }

    pub(super) fn to_payload(&self) -> Result<Vec<u8>> {
        let mut writer = PayloadWriter::new(self.kind, self.elements.len() as u64)?;
        self.write(&mut writer.value())?;
        writer.finish()
    }
}

pub(super) fn write_file(records: &[Record]) -> Result<Vec<u8>> {
    let mut writer = Writer::new(Vec::new());
    for Record { database, key, deadline, value } in records {
        let count = value.elements.len() as u64;
        value.write(&mut writer.entry(*database, key, *deadline, value.kind, count)?)?;
    }
    writer.finish()
}

fn read_file(file: &[u8]) -> Result<Vec<Record>> {
    let (mut reader, mut records) = (Reader::new(file)?, Vec::new());
    while let Some(item) = reader.next_item()? {
        match item {
            Item::Entry(mut entry) => records.push(Record {
                database: entry.database,
                key: entry.key.into(),
                deadline: entry.deadline,
                value: Value::read(&mut entry.value)?,
            }),
            Item::Unsupported(part) => assert!(!part.to_string().is_empty()),
        }
    }
    Ok(records)
}

/// Counts the entries, and leaves their values unread.
fn skim_file(file: &[u8]) -> Result<usize> {
    let (mut reader, mut count) = (Reader::new(file)?, 0);
    while let Some(item) = reader.next_item()? {
        count += usize::from(matches!(item, Item::Entry(_)));
    }
    Ok(count)
}

fn sealed(bytes: &[u8]) -> Vec<u8> {
    let body = &bytes[..bytes.len().saturating_sub(8)];
    [body, &CRC.checksum(body).to_le_bytes()].concat()
}

/// The reader's buffer, and a string that grows by doubling to the 88 times that LZF can expand.
fn reader_bytes(input: &[u8]) -> u64 {
    (128 << 10) + 300 * input.len() as u64
}

pub(super) fn run_file(_: &mut Script<'_>, bytes: &[u8]) -> Verdict {
    // The first versions have no checksum to end in.
    let is_old = bytes.get(..9).is_some_and(|header| header < &b"REDIS0005"[..]);
    let file = if is_old { bytes.into() } else { sealed(bytes) };
    let skimmed = within_memory(reader_bytes(&file), || skim_file(&file));
    // This also looks inside the values that the rest passes over.
    let is_sound = within_memory(reader_bytes(&file), || dump_any::file_is_sound(&file));
    match (read_file(&file), skimmed) {
        (Ok(records), Ok(count)) => {
            assert_eq!(records.len(), count);
            assert_eq!(read_file(&write_file(&records).unwrap()).unwrap(), records);
            if is_sound { Verdict::Sound } else { Verdict::Damaged }
        }
        (Err(error), Err(same)) => {
            assert!(!is_sound, "only reading less fails: {error}");
            assert_eq!(error.to_string(), same.to_string());
            assert!(error.offset().is_some_and(|offset| offset <= file.len() as u64), "{error}");
            if error.kind() == ErrorKind::NotADump { Verdict::Refused } else { Verdict::Damaged }
        }
        differing => panic!("reading and skimming disagree: {differing:?}"),
    }
}

pub(super) fn run_payload(_: &mut Script<'_>, bytes: &[u8]) -> Verdict {
    let payload = sealed(bytes);
    let Ok(mut reader) = PayloadReader::new(&payload) else { return Verdict::Refused };
    let (is_plain, is_sound) = within_memory(reader_bytes(&payload), || {
        (reader.value().is_ok(), reader.any_value().is_ok())
    });
    if !is_sound {
        assert!(!is_plain, "only reading more fails");
        return Verdict::Damaged;
    }
    if !is_plain {
        dump_any::copy_payload(&payload);
        return Verdict::Sound;
    }
    let read = |payload: &[u8]| {
        let value = Value::read(&mut PayloadReader::new(payload).unwrap().value().unwrap());
        value.expect("a payload is checked whole before its first element")
    };
    let value = read(&payload);
    assert_eq!(read(&value.to_payload().unwrap()), value);
    Verdict::Sound
}
