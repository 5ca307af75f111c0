//! The generated parts of `database.md`, `shapes.md`, `streams.md` and `tables.md` in `docs/format`.
//!
//! This module is compiled only for tests. They build small example databases, dump their bytes,
//! and fail if the pages no longer match what the code writes.

mod codecs;
mod collections;
mod list;
mod shapes;
mod show;
mod streams;
mod tables;

use std::time::{Duration, UNIX_EPOCH};

use kist_pager::SpaceId;
use kist_spec::{Dump, Fields, constants, fields, table};

use self::show::{contents, database, record, record_dump, tree_rows};
use crate::api::collections::map::Map;
use crate::api::database::Database;
use crate::api::migrations::Migrations;
use crate::model::error::{MAX_BYTES, Result};
use crate::model::name::{KeyspaceId, Kind};
use crate::store::app_version::{APP_VERSION_BIT, APP_VERSION_NAME, app_version_name};
use crate::store::catalog::{Garbage, Header, KeyspaceEntry, MARK, VERSION};
use crate::store::kinds::map::timed::ENTRY_DEADLINES_BIT;
use crate::store::kinds::sorted_map::INLINE_SORTED_MAPS_BIT;
use crate::store::kinds::sorted_set::score::FLOAT_MARK;
use crate::store::record::{
    HAS_DEADLINE, HAS_ENTRY_DEADLINES, HAS_SHAPE, HAS_TYPES, INLINE, INLINE_BYTES,
    INLINE_SORTED_BYTES, INLINE_VALUE_BYTES, INTSET, RecordHead, SPACES, TIMED,
};
use crate::store::view::View;

fn header_fields() -> Fields {
    fields!(Header {
        mark: "`MARK`",
        version: "`VERSION`",
        garbage: "A link to the stack of [cleared keyspaces](#cleared-keyspaces)",
    })
}

fn entry_fields() -> Fields {
    fields!(KeyspaceEntry {
        names: "A link to a [hash map](hashmap.md) from each name to its record",
        deadlines: "A link to the keyspace's [deadlines](#deadlines)",
    })
}

fn garbage_fields() -> Fields {
    fields!(Garbage {
        names: "A link to the hash map of names that the keyspace had",
        cursor: "How far freeing has come; 0 at the start",
    })
}

fn head_fields() -> Fields {
    fields!(RecordHead {
        kind: "The number of the [kind](#collections)",
        body: "`INLINE`, `INTSET`, `SPACES` or `TIMED`",
        flags: "`HAS_DEADLINE`, `HAS_TYPES`, `HAS_SHAPE` and `HAS_ENTRY_DEADLINES`, or'ed",
    })
}

/// Builds a database that has a typed map with a deadline, and a cleared keyspace that is too large
/// to be freed at once.
fn example() -> Result<Database> {
    let database = database()?;
    database.write(|tx| {
        tx.open(Map::<str, u16>::new("stock"))?.insert("nut", &7)?;
        let deadline = UNIX_EPOCH + Duration::from_millis(0x0200_0000_0001);
        tx.keyspace(KeyspaceId::DEFAULT).set_deadline("stock", Some(deadline))?;
        let cleared = tx.keyspace(KeyspaceId::new(1));
        (0..1000).try_for_each(|name| cleared.replace::<str>(name.to_string(), "", None))
    })?;
    // Clear in a separate transaction, because one that adds names would also sweep the cleared
    // ones.
    database.write(|tx| tx.keyspace(KeyspaceId::new(1)).clear())?;
    Ok(database)
}

fn catalog_dump(view: View<'_>) -> Result<String> {
    let bytes = contents(view, SpaceId::FIRST)?;
    let mut dump = Dump::new(&bytes);
    dump.fields("header", &header_fields());
    for keyspace in ["scratch keyspace", "keyspace 0", "keyspace 1"] {
        dump.fields(keyspace, &entry_fields());
    }
    Ok(dump.to_string())
}

fn app_version_dump() -> Result<String> {
    let database = database()?;
    database.migrate(&Migrations::new().step(3, |_| Ok(())))?;
    let snapshot = database.snapshot();
    let record = snapshot.view().stored(&app_version_name())?.unwrap();
    let mut dump = Dump::new(&record);
    dump.note(size_of::<RecordHead>(), format_args!("head: a value of bytes"));
    dump.note(size_of::<u64>(), format_args!("version 3"));
    Ok(dump.to_string())
}

#[test]
fn the_page_is_current() -> Result<()> {
    let constants = constants! {
        MARK = (format!("`{}`", MARK.escape_ascii())): "The first bytes of the catalog",
        VERSION: "The version of this page and of [Tables](tables.md)",
        INLINE: "The body is a value's bytes, or a [ziplist](ziplist.md)",
        INTSET: "The body is an [intset](intset.md); only for a set",
        SPACES: "The body is links, none of them 0",
        TIMED: "The body is the ziplist of a [map with deadlines](#maps-with-deadlines)",
        HAS_DEADLINE: "The record has a deadline",
        HAS_TYPES: "The record has type names",
        HAS_SHAPE: "The record has the id of a [shape](shapes.md)",
        HAS_ENTRY_DEADLINES: "The record is a map's, and some entry has a deadline",
        INLINE_BYTES: "A writer moves a map, set or list whose body would grow past this to spaces",
        INLINE_SORTED_BYTES: "The same limit, for a sorted map or a sorted set",
        INLINE_VALUE_BYTES: "The same limit, for a value",
        INLINE_SORTED_MAPS_BIT: "The bit of `read_features` that allows a sorted map an `INLINE` body",
        ENTRY_DEADLINES_BIT: "The bit of `read_features` that allows a record `HAS_ENTRY_DEADLINES`",
        APP_VERSION_BIT: "The bit of `read_features` that allows [the application's version](#the-applications-version)",
        APP_VERSION_NAME = (format!("`{APP_VERSION_NAME}`")): "The name of that version in the scratch keyspace",
        MAX_BYTES: "The longest name, key, member, element or value",
        FLOAT_MARK = (format!("{FLOAT_MARK:#04x}")): "The first byte of a score that is no integer",
    };
    let kinds = Kind::all().map(collections::kind_row);
    let kinds = table(["`kind`", "Kind", "Type names", "`INLINE` body", "`SPACES` body"], kinds);

    let snapshot = example()?.snapshot();
    let view = snapshot.view();
    let deadlines = view.keyspace(KeyspaceId::DEFAULT)?.deadlines.get().unwrap();
    let deadlines = table(["Space", "Key", "Value"], tree_rows(view, "deadlines", deadlines)?);
    let garbage = contents(view, view.garbage_space()?.unwrap())?;
    kist_spec::page(
        "database",
        &[
            ("constants", &constants),
            ("header", &header_fields()),
            ("keyspace", &entry_fields()),
            ("catalog", &catalog_dump(view)?),
            ("head", &head_fields()),
            ("record", &record_dump(&record(view, "stock")?)?),
            ("deadlines", &deadlines),
            ("garbage", &garbage_fields()),
            ("garbage example", Dump::new(&garbage).fields("entry 0", &garbage_fields())),
            ("app version", &app_version_dump()?),
            ("kinds", &kinds),
            ("small", &collections::small()?),
            ("large", &collections::large()?),
            ("timed", &collections::timed()?),
            ("list constants", &list::constants()),
            ("node", &list::node_fields()),
            ("link", &list::link_fields()),
            ("long cell", &list::long_cell_fields()),
            ("list", &list::example()?),
            ("codecs", &codecs::examples()?),
        ],
    );
    Ok(())
}
