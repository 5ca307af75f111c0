//! Whole keys in memory, to compare with what is read and to feed to writers.

use std::io::Read;

use fastrand::Rng;
use kist_rdb::{
    DatabaseId, Element, Item, Kind, PayloadReader, PayloadWriter, Reader, Reason, Result,
    UnixMillis, ValueReader, ValueWriter, Writer,
};

/// Scores are kept as bits, so that -0 differs from 0.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Owned {
    Bytes(Vec<u8>),
    Scored(Vec<u8>, u64),
    Field(Vec<u8>, Vec<u8>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Value {
    pub(crate) kind: Kind,
    pub(crate) elements: Vec<Owned>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Key {
    pub(crate) database: u32,
    pub(crate) name: Vec<u8>,
    pub(crate) deadline: Option<u64>,
    pub(crate) value: Value,
}

/// The keys of a dump, and its unsupported parts as they display.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Contents {
    pub(crate) keys: Vec<Key>,
    pub(crate) left_out: Vec<(Reason, String)>,
}

impl Value {
    pub(crate) fn of(kind: Kind, elements: &[impl AsRef<[u8]>]) -> Self {
        let elements = elements.iter().map(|bytes| Owned::Bytes(bytes.as_ref().into())).collect();
        Self { kind, elements }
    }

    pub(crate) fn string(text: &str) -> Self {
        Self::of(Kind::String, &[text])
    }

    pub(crate) fn scored(members: &[(&str, f64)]) -> Self {
        let scored = |&(member, score): &(&str, f64)| Owned::Scored(member.into(), score.to_bits());
        Self { kind: Kind::SortedSet, elements: members.iter().map(scored).collect() }
    }

    pub(crate) fn hash(fields: &[(&str, &str)]) -> Self {
        let elements = fields.iter().map(|&(name, value)| Owned::Field(name.into(), value.into()));
        Self { kind: Kind::Hash, elements: elements.collect() }
    }

    pub(crate) fn named(self, name: &str) -> Key {
        Key { database: 0, name: name.into(), deadline: None, value: self }
    }

    /// Without the order of what has none.
    pub(crate) fn sorted(mut self) -> Self {
        if self.kind != Kind::List {
            self.elements.sort();
        }
        self
    }

    pub(crate) fn from_payload(payload: &[u8]) -> Result<Self> {
        let mut reader = PayloadReader::new(payload)?;
        Ok(Self::read(reader.value()?).expect("a payload's value is checked before it is given"))
    }

    pub(crate) fn to_payload(&self) -> Vec<u8> {
        let mut writer = PayloadWriter::new(self.kind, self.elements.len() as u64).unwrap();
        self.write(writer.value());
        writer.finish().unwrap()
    }

    fn read(mut value: ValueReader<'_>) -> Result<Self> {
        let mut elements = Vec::new();
        while let Some(element) = value.next_element()? {
            elements.push(match element {
                Element::Bytes(bytes) => Owned::Bytes(bytes.into()),
                Element::Scored { member, score } => Owned::Scored(member.into(), score.to_bits()),
                Element::Field { name, value } => Owned::Field(name.into(), value.into()),
            });
        }
        assert!(!elements.is_empty());
        Ok(Self { kind: value.kind(), elements })
    }

    fn write(&self, mut out: ValueWriter<'_>) {
        for element in &self.elements {
            let element = match element {
                Owned::Bytes(bytes) => Element::Bytes(bytes),
                Owned::Scored(member, bits) => {
                    Element::Scored { member, score: f64::from_bits(*bits) }
                }
                Owned::Field(name, value) => Element::Field { name, value },
            };
            out.push(element).unwrap();
        }
    }
}

pub(crate) fn read(source: impl Read) -> Result<Contents> {
    let (mut reader, mut contents) = (Reader::new(source)?, Contents::default());
    while let Some(item) = reader.next_item()? {
        match item {
            Item::Entry(entry) => contents.keys.push(Key {
                database: entry.database.0,
                name: entry.key.into(),
                deadline: entry.deadline.map(|deadline| deadline.0),
                value: Value::read(entry.value)?,
            }),
            Item::Unsupported(part) => {
                contents.left_out.push((part.reason.clone(), part.to_string()));
            }
        }
    }
    Ok(contents)
}

/// Counts the items without asking for any element.
pub(crate) fn skim(source: impl Read) -> Result<usize> {
    let (mut reader, mut count) = (Reader::new(source)?, 0);
    while reader.next_item()?.is_some() {
        count += 1;
    }
    Ok(count)
}

pub(crate) fn write(keys: &[Key]) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new());
    for Key { database, name, deadline, value } in keys {
        let (deadline, count) = (deadline.map(UnixMillis), value.elements.len() as u64);
        value
            .write(writer.entry(DatabaseId(*database), name, deadline, value.kind, count).unwrap());
    }
    writer.finish().unwrap()
}

/// Keys of every kind in the order of their names, with deadlines after the year 2100.
pub(crate) fn random_keys(seed: u64, count: usize) -> Vec<Key> {
    let mut rng = Rng::with_seed(seed);
    let key = |index| Key {
        database: rng.u32(..3) * 7,
        name: format!("key {index:05}").into(),
        deadline: rng.bool().then(|| rng.u64(5 << 40..1 << 50)),
        value: random_value(&mut rng),
    };
    (0..count).map(key).collect()
}

fn random_value(rng: &mut Rng) -> Value {
    let kinds = [Kind::String, Kind::List, Kind::Set, Kind::SortedSet, Kind::Hash];
    let kind = rng.choice(kinds).unwrap();
    let count = if kind == Kind::String { 1 } else { rng.choice([1, 2, 9, 64, 200]).unwrap() };
    // Values of integers alone, or of short strings alone, are the ones that Redis packs.
    let variety = rng.u8(1..=4);
    let mut names: Vec<_> = (0..count).map(|_| random_string(rng, variety)).collect();
    if kind != Kind::List {
        names.sort();
        names.dedup();
    }
    let elements = names.into_iter().map(|name| match kind {
        Kind::SortedSet => Owned::Scored(name, random_score(rng).to_bits()),
        Kind::Hash => Owned::Field(name, random_string(rng, variety)),
        _ => Owned::Bytes(name),
    });
    Value { kind, elements: elements.collect() }.sorted()
}

pub(crate) fn random_string(rng: &mut Rng, variety: u8) -> Vec<u8> {
    match rng.u8(..variety) {
        // On and beside each power of two, where the width of an integer changes.
        0 => ((i64::MIN >> rng.u32(..64)).wrapping_mul(rng.choice([1, -1]).unwrap()))
            .wrapping_add(rng.i64(-1..=1))
            .to_string()
            .into(),
        1 => rng.choice(["", "-0", "007", "+1", "1.0", "9223372036854775808"]).unwrap().into(),
        2 => (0..rng.usize(..40)).map(|_| rng.u8(..)).collect(),
        _ => {
            let edge = if rng.u8(..40) == 0 { rng.choice([4096, 16380, 70_000]) } else { None };
            let edge = edge.or(rng.choice([64, 126, 254])).unwrap();
            let period: Vec<u8> = (0..rng.usize(1..300)).map(|_| rng.u8(..)).collect();
            period.into_iter().cycle().take(edge - 4 + rng.usize(..9)).collect()
        }
    }
}

fn random_score(rng: &mut Rng) -> f64 {
    let any = f64::from_bits(rng.u64(..));
    let any = if any.is_nan() { f64::MIN_POSITIVE } else { any };
    let whole = (rng.i64(..) >> rng.u32(..64)) as f64;
    rng.choice([any, whole, rng.clone().f64(), f64::INFINITY, f64::NEG_INFINITY]).unwrap()
}
