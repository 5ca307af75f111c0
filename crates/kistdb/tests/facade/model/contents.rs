//! Reading all that a snapshot holds, to compare with a model or with another snapshot.

use std::borrow::Cow;

use kistdb::{KeyspaceId, Kind, List, Map, Result, Set, Snapshot};
use kistdb::{SortedMap, SortedSet, Stream, Table, Value};

use super::stream::Log;
use super::table::Rows;
use super::{Contents, Data, Entry};
use crate::support::{all, millis};

/// Every name, where all are of strings and all tables are the model's.
pub(crate) fn contents(snapshot: &Snapshot) -> Contents {
    let mut contents = Contents::new();
    for id in snapshot.keyspaces().unwrap() {
        let keyspace = snapshot.keyspace(id);
        for name in all(keyspace.names()) {
            let name = String::from_utf8(name.into_owned()).unwrap();
            let kind = keyspace.kind(&name).unwrap().unwrap();
            let data = data(snapshot, id, &name, kind).unwrap();
            let deadline = keyspace.deadline(&name).unwrap().map(millis);
            assert!(contents.insert((id, name), Entry { kind, data, deadline }).is_none());
        }
    }
    contents
}

fn data(snapshot: &Snapshot, id: KeyspaceId, name: &str, kind: Kind) -> Result<Data> {
    let pair = |(key, value): (Cow<'_, str>, Cow<'_, str>)| (key.into(), value.into());
    macro_rules! read {
        ($type:ty, $own:expr) => {{
            let open = snapshot.open(<$type>::new(name).in_keyspace(id))?;
            let items = all(open.iter());
            assert_eq!(items.len() as u64, open.len()?);
            items.into_iter().map($own).collect()
        }};
    }
    Ok(match kind {
        Kind::Value => {
            let value = snapshot.open(Value::<[u8]>::new(name).in_keyspace(id))?;
            Data::Value(value.get()?.map(Cow::into_owned))
        }
        Kind::Map => {
            let map = snapshot.open(Map::<str, str>::new(name).in_keyspace(id))?;
            Data::Map(read!(Map<str, str>, |(key, value)| {
                let deadline = map.deadline(&key).unwrap().map(millis);
                (key.into(), (value.into(), deadline))
            }))
        }
        Kind::Stream => {
            Data::Stream(Some(Log::read(&snapshot.open(Stream::new(name).in_keyspace(id))?)?))
        }
        Kind::Set => Data::Set(read!(Set<str>, Cow::into_owned)),
        Kind::List => Data::List(read!(List<str>, Cow::into_owned)),
        Kind::SortedMap => Data::SortedMap(read!(SortedMap<str, str>, pair)),
        Kind::SortedSet => Data::SortedSet(read!(SortedSet<str>, |(m, score)| (m.into(), score))),
        _ => Data::Table(Some(Rows::read(&snapshot.open(Table::new(name).in_keyspace(id))?)?)),
    })
}
