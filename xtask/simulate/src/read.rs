//! Reading a database back, through the public API alone.

use std::borrow::Cow;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use kistdb::table::Query;
use kistdb::untyped::Element;
use kistdb::{Kind, List, Map, Set, Snapshot, SortedMap, SortedSet, Table, Untyped, Value};

use crate::model::{Bytes, Content, Model, Name, Size, open};
use crate::rows::{self, Stage};
use crate::streams::Queue;

pub(crate) fn model(snapshot: &Snapshot) -> Result<Model> {
    let read = |name| Ok((name, Arc::new(content(snapshot, name)?)));
    let collections = names(snapshot)?.into_iter().map(read).collect::<Result<_>>()?;
    Ok(Model(collections, snapshot.app_version()?))
}

/// In order.
pub(crate) fn names(snapshot: &Snapshot) -> Result<Vec<Name>> {
    let mut names = Vec::new();
    for id in snapshot.keyspaces()? {
        for name in snapshot.keyspace(id).names()? {
            names.push(Name::parse(id, &name?).context("a name that was never written")?);
        }
    }
    names.sort_unstable();
    Ok(names)
}

pub(crate) fn content(snapshot: &Snapshot, name: Name) -> Result<Content> {
    let deadline = snapshot.keyspace(name.keyspace).deadline(name.bytes())?;
    let mut content = Content { deadline, ..Content::default() };
    let mut add = |key: Cow<'_, [u8]>, value: Bytes| {
        ensure!(content.entries.insert(key.into(), value).is_none(), "a key twice in {name}");
        Ok(())
    };
    match name.kind {
        Kind::Value => {
            let value = open!(snapshot, Value<[u8]>, name);
            content.value = value.get()?.with_context(|| format!("{name} is absent"))?.into();
        }
        Kind::List if name == Name::SHAPED => {
            for element in open!(snapshot, Untyped, name).iter()? {
                let Element::Value(value) = element? else { bail!("{name} is not a list") };
                content.elements.push(value.to_string().into());
            }
        }
        Kind::List => {
            for element in open!(snapshot, List<[u8]>, name).iter()? {
                content.elements.push(element?.into());
            }
        }
        Kind::Map => {
            let map = open!(snapshot, Map<[u8], [u8]>, name);
            for entry in map.iter()? {
                let (key, value) = entry?;
                content.entry_deadlines.extend(map.deadline(&key)?.map(|at| (key.to_vec(), at)));
                add(key, value.into())?;
            }
        }
        Kind::Stream => content.queue = Queue::read(snapshot, name)?,
        Kind::SortedMap => open!(snapshot, SortedMap<[u8], [u8]>, name)
            .iter()?
            .try_for_each(|entry| entry.map(|(key, value)| add(key, value.into()))?)?,
        Kind::Set => open!(snapshot, Set<[u8]>, name)
            .iter()?
            .try_for_each(|member| add(member?, Bytes::new()))?,
        Kind::SortedSet => open!(snapshot, SortedSet<[u8]>, name)
            .iter()?
            .try_for_each(|entry| entry.map(|(key, score)| add(key, score_bytes(score)))?)?,
        _ => {
            let table = open!(snapshot, Table, name);
            let (schema, is_large) = (table.schema()?, name.size == Size::Large);
            let stage = Stage::ALL.into_iter().find(|&it| rows::schema(is_large, it) == schema);
            content.stage = stage.with_context(|| format!("a wrong schema in {name}"))?;
            for row in table.iter()? {
                let row = row?;
                let [key, note] = [0, 1].map(|at| row.cells()[at].as_bytes().unwrap_or_default());
                ensure!(
                    row.cells() == rows::cells(key, note, content.stage),
                    "a wrong cell in {name}"
                );
                add(key.into(), note.into())?;
            }
        }
    }
    Ok(content)
}

pub(crate) fn score_bytes(score: f64) -> Bytes {
    score.to_le_bytes().into()
}

/// Looks up a few of the items of `expected`, by the paths that a scan does not take.
pub(crate) fn look_up(snapshot: &Snapshot, name: Name, expected: &Content) -> Result<()> {
    if name == Name::SHAPED {
        return Ok(());
    }
    for (position, element) in (0..).zip(&expected.elements).step_by(16) {
        let list = open!(snapshot, List<[u8]>, name);
        ensure!(list.get(position)?.as_deref() == Some(element), "a wrong element in {name}");
    }
    for (key, value) in expected.entries.iter().step_by(16) {
        let found = match name.kind {
            Kind::Map => open!(snapshot, Map<[u8], [u8]>, name).get(key)?.map(Bytes::from),
            Kind::SortedMap => {
                open!(snapshot, SortedMap<[u8], [u8]>, name).get(key)?.map(Bytes::from)
            }
            Kind::Set => open!(snapshot, Set<[u8]>, name).contains(key)?.then(Bytes::new),
            Kind::SortedSet => open!(snapshot, SortedSet<[u8]>, name).score(key)?.map(score_bytes),
            _ => return query_each_column(snapshot, name, expected),
        };
        ensure!(found.as_ref() == Some(value), "a wrong entry in {name}");
    }
    Ok(())
}

fn query_each_column(snapshot: &Snapshot, name: Name, expected: &Content) -> Result<()> {
    let table = open!(snapshot, Table, name);
    let all: Vec<_> =
        expected.entries.iter().map(|(key, note)| rows::cells(key, note, expected.stage)).collect();
    for (at, column) in table.schema()?.columns().iter().enumerate() {
        let cell = &all[0][at];
        let found = table.count(&Query::new().eq(&column.name, cell))?;
        let matching = all.iter().filter(|row| row[at] == *cell).count();
        ensure!(found == matching as u64, "a wrong count by {} in {name}", column.name);
    }
    Ok(())
}
