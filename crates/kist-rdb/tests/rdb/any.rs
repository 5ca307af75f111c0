//! Whole streams, and whole hashes with deadlines, in memory.

use fastrand::Rng;
use kist_rdb::stream::{Id, Part, StreamWriter, Totals, is_portable};
use kist_rdb::{
    AnyValue, DatabaseId, Element, PayloadReader, PayloadWriter, Reader, Reason, Record, Result,
    Target, UnixMillis, ValueWriter, Writer,
};

use crate::model::random_string;

/// A [`Part`] whose strings are empty, and then those strings.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct OwnedPart(pub(crate) Part<'static>, pub(crate) [Vec<u8>; 2]);

/// A field's name, value and deadline.
pub(crate) type Field = (Vec<u8>, Vec<u8>, Option<u64>);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Any {
    Stream(Vec<OwnedPart>),
    /// The fields are sorted.
    Hash(Vec<Field>),
    OtherKind,
    LeftOut(Reason),
}

impl OwnedPart {
    pub(crate) fn new(part: Part<'_>) -> Self {
        let (part, first, second): (_, &[u8], &[u8]) = match part {
            Part::Field { name, value } => (Part::Field { name: b"", value: b"" }, name, value),
            Part::Group { name, last_delivered, entries_read } => {
                (Part::Group { name: b"", last_delivered, entries_read }, name, b"")
            }
            Part::Consumer { name, seen_at, active_at } => {
                (Part::Consumer { name: b"", seen_at, active_at }, name, b"")
            }
            Part::Pending { id, delivered_at, deliveries } => {
                (Part::Pending { id, delivered_at, deliveries }, b"", b"")
            }
            Part::Entry(id) => (Part::Entry(id), b"", b""),
            Part::Totals(totals) => (Part::Totals(totals), b"", b""),
            Part::Held(id) => (Part::Held(id), b"", b""),
            Part::Released(id) => (Part::Released(id), b"", b""),
        };
        Self(part, [first.into(), second.into()])
    }

    pub(crate) fn part(&self) -> Part<'_> {
        let (mut part, [first, second]) = (self.0, &self.1);
        match &mut part {
            Part::Field { name, value } => (*name, *value) = (first, second),
            Part::Group { name, .. } | Part::Consumer { name, .. } => *name = first,
            _ => {}
        }
        part
    }
}

impl Any {
    pub(crate) fn stream(parts: &[Part<'_>]) -> Self {
        Self::Stream(parts.iter().copied().map(OwnedPart::new).collect())
    }

    pub(crate) fn hash(fields: &[(&str, &str, Option<u64>)]) -> Self {
        let owned = fields.iter().map(|&(name, value, time)| (name.into(), value.into(), time));
        Self::Hash(owned.collect())
    }

    pub(crate) fn from_payload(payload: &[u8]) -> Result<Self> {
        let mut reader = PayloadReader::new(payload)?;
        Ok(Self::read(reader.any_value()?).expect("a payload is checked before it is given"))
    }

    pub(crate) fn to_payload(&self, target: Target) -> Result<Vec<u8>> {
        match self {
            Self::Stream(parts) => PayloadWriter::stream(target, |out| push_parts(parts, out)),
            Self::Hash(fields) => {
                let mut writer = PayloadWriter::expiring_hash(target, fields.len() as u64)?;
                push_fields(fields, writer.value())?;
                writer.finish()
            }
            _ => panic!("{self:?} has no content"),
        }
    }

    fn read(value: AnyValue<'_>) -> Result<Self> {
        match value {
            AnyValue::Stream(mut stream) => {
                let mut parts = Vec::new();
                while let Some(part) = stream.next_part()? {
                    parts.push(OwnedPart::new(part));
                }
                Ok(Self::Stream(parts))
            }
            AnyValue::Elements(mut value) => {
                let mut fields = Vec::new();
                while let Some((element, deadline)) = value.next_with_deadline()? {
                    if let Element::Field { name, value } = element {
                        fields.push((name.into(), value.into(), deadline.map(|time| time.0)));
                    }
                }
                fields.sort();
                Ok(if fields.is_empty() { Self::OtherKind } else { Self::Hash(fields) })
            }
            _ => panic!("{value:?} is new"),
        }
    }
}

fn push_parts(parts: &[OwnedPart], out: &mut StreamWriter<'_>) -> Result<()> {
    parts.iter().try_for_each(|owned| out.push(owned.part()))
}

fn push_fields(fields: &[Field], mut out: ValueWriter<'_>) -> Result<()> {
    fields.iter().try_for_each(|(name, value, deadline)| {
        out.push_with_deadline(Element::Field { name, value }, deadline.map(UnixMillis))
    })
}

/// Each record with its key, in the order of the dump.
pub(crate) fn read_records(file: &[u8]) -> Result<Vec<(Vec<u8>, Any)>> {
    let (mut reader, mut records) = (Reader::new(file)?, Vec::new());
    while let Some(record) = reader.next_record()? {
        records.push(match record {
            Record::Key { key, value, .. } => (key.into(), Any::read(value)?),
            Record::Unsupported(part) => {
                (part.key.map_or(Vec::new(), |(_, key)| key.into()), Any::LeftOut(part.reason))
            }
        });
    }
    Ok(records)
}

/// Counts the records without asking for any element or part.
pub(crate) fn skim_records(file: &[u8]) -> Result<usize> {
    let (mut reader, mut count) = (Reader::new(file)?, 0);
    while reader.next_record()?.is_some() {
        count += 1;
    }
    Ok(count)
}

pub(crate) fn write_records(records: &[(Vec<u8>, Any)], target: Target) -> Vec<u8> {
    let (mut writer, database) = (Writer::with_target(Vec::new(), target), DatabaseId(0));
    for (key, value) in records {
        let written = match value {
            Any::Stream(parts) => writer.stream(database, key, None, |out| push_parts(parts, out)),
            Any::Hash(fields) => writer
                .expiring_hash(database, key, None, fields.len() as u64)
                .and_then(|out| push_fields(fields, out)),
            _ => panic!("{value:?} has no content"),
        };
        written.unwrap();
    }
    writer.finish().unwrap()
}

/// Values from `make`, in the order of their names.
pub(crate) fn random_records(
    seed: u64,
    count: usize,
    make: fn(&mut Rng) -> Any,
) -> Vec<(Vec<u8>, Any)> {
    let mut rng = Rng::with_seed(seed);
    (0..count).map(|index| (format!("key {seed} {index:05}").into(), make(&mut rng))).collect()
}

/// A hash whose deadlines are after the year 2100.
pub(crate) fn random_hash(rng: &mut Rng) -> Any {
    let (count, variety) = (rng.choice([1, 2, 9, 200]).unwrap(), rng.u8(1..=4));
    let mut names: Vec<_> = (0..count).map(|_| random_string(rng, variety)).collect();
    names.sort();
    names.dedup();
    let field =
        |name| (name, random_string(rng, variety), rng.bool().then(|| rng.u64(5 << 40..1 << 46)));
    Any::Hash(names.into_iter().map(field).collect())
}

fn portable_string(rng: &mut Rng, variety: u8) -> Vec<u8> {
    Some(random_string(rng, variety)).filter(|text| is_portable(text)).unwrap_or_default()
}

/// A stream with its groups and consumers in the order of their names, as a server keeps them.
pub(crate) fn random_stream(rng: &mut Rng) -> Any {
    let mut parts = Vec::new();
    let mut push = |part: Part<'_>| parts.push(OwnedPart::new(part));
    let any_width = |rng: &mut Rng| rng.u64(..) >> rng.u32(..64);
    let count = rng.choice([0, 1, 3, 20, 350]).unwrap();
    let mut ids: Vec<_> =
        (0..count).map(|_| Id { millis: any_width(rng), sequence: any_width(rng) | 1 }).collect();
    ids.sort();
    ids.dedup();

    let (variety, mut deleted) = (rng.u8(1..=4), Id::default());
    let usual: Vec<_> = (0..rng.usize(1..4)).map(|_| portable_string(rng, variety)).collect();
    for &id in &ids {
        if rng.u8(..8) == 0 {
            deleted = id;
            continue;
        }
        push(Part::Entry(id));
        let other: Vec<_> = (0..rng.usize(1..4)).map(|_| portable_string(rng, variety)).collect();
        for name in if rng.bool() { &usual } else { &other } {
            push(Part::Field { name, value: &portable_string(rng, variety) });
        }
    }
    let (last_id, added) = (ids.last().copied().unwrap_or_default(), ids.len() as u64);
    push(Part::Totals(Totals { last_id, entries_added: added, max_deleted_id: deleted }));

    let time = |rng: &mut Rng| UnixMillis(rng.u64(1..1 << 40));
    for group in 0..rng.u8(..3) {
        let entries_read = rng.bool().then(|| rng.u64(..=added));
        push(Part::Group { name: &[b'g', group], last_delivered: last_id, entries_read });
        let consumers = rng.u8(..4);
        // An id whose owner is past the last consumer is not pending.
        let owners: Vec<_> = ids.iter().map(|&id| (id, rng.u8(..6))).collect();
        for &(id, _) in owners.iter().filter(|&&(_, owner)| owner < consumers) {
            push(Part::Pending { id, delivered_at: time(rng), deliveries: rng.u64(..70_000) });
        }
        for consumer in 0..consumers {
            let active_at = rng.bool().then(|| time(rng));
            push(Part::Consumer { name: &[b'c', consumer], seen_at: time(rng), active_at });
            for &(id, _) in owners.iter().filter(|&&(_, owner)| owner == consumer) {
                push(Part::Held(id));
            }
        }
    }
    Any::Stream(parts)
}
