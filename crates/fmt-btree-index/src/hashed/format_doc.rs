//! The hashed layout's parts of `docs/format/index.md`.

use kist_spec::{Dump, Fields, constants, fields};

use super::layout::{
    KEY_ROOM_BYTES, OPEN_SLABS_START, RecordHead, SLAB_BYTES, SLAB_MARK, SLOT_BYTES, SlabHead,
};
use super::record::{Link, Record};
use super::slab::{Class, Slab};
use crate::fixed::format_doc::note_nodes;
use crate::format_doc::{Parts, example};
use crate::mark::Tag;
use crate::paged::format_doc::{header, note_string, note_trunk, start};
use crate::paged::{Header, PageId};

fn record() -> Fields {
    fields!(RecordHead {
        next: "The offset of the next record with this hash, which is a higher one, or 0",
        pointer: "The entry's pointer",
    })
}

fn slab() -> Fields {
    fields!(SlabHead {
        mark: "`SLAB_MARK`",
        class: "Picks the size of its slots from `SLOT_BYTES`, counting from 0",
        used: "Slot `s` holds a record if byte `s / 8` has the bit `1 << (s % 8)`",
        previous: "The page number of the open slab before it in its class, or 0",
        next: "That of the one after it, or 0. A full slab has neither",
    })
}

fn dump() -> String {
    let (long, removed) = ("x".repeat(4095), "y".repeat(8187));
    let mut index = example(["ada lovelace", &long, &removed]);
    index.remove(&removed).unwrap();
    let bytes = &index.into_space()[..];

    let (stored, mut dump) = (Header::read(bytes, Tag::HashedStr).unwrap(), Dump::new(bytes));
    dump.fields("header", &header());
    for (number, class) in Class::all().enumerate() {
        let page = class.first_open(bytes).unwrap();
        if page.is_none() {
            continue;
        }
        dump.at(OPEN_SLABS_START + number * size_of::<PageId>());
        dump.note(size_of::<PageId>(), format_args!("the first open slab of class {number}"));
        dump.at(start(page)).fields(format_args!("slab, page {}", page.get()), &slab());
        let open = Slab::read(bytes, &stored, page, class).unwrap();
        for slot in (0..class.slots()).filter(|&slot| open.has(slot)) {
            let at = open.slot_at(slot).get();
            let key = Record::read(bytes, &stored, Link::new(at).unwrap()).unwrap().key;
            dump.at(at as usize).fields(format_args!("record {slot}"), &record());
            note_string(&mut dump, "  key", key);
        }
    }
    note_nodes::<u64>(&mut dump, bytes, &stored, (stored.root, stored.height() - 1));
    note_trunk(&mut dump, bytes, stored.trunk);
    dump.to_string()
}

pub(crate) fn parts() -> Parts {
    let sizes = SLOT_BYTES.map(|bytes| bytes.to_string()).join(", ");
    let constants = constants! {
        SLAB_MARK = (format!("`{}`", char::from(SLAB_MARK))): "In ASCII",
        SLAB_BYTES: "The bytes after a slab's head, which hold as many whole slots as fit",
        SLOT_BYTES = (sizes): "The size of a slot in each class",
        KEY_ROOM_BYTES: "The room for a key's stored string",
        OPEN_SLABS_START: "Where page 0 lists each class's first open slab: a page number, or 0",
    };
    vec![
        ("record", record().to_string()),
        ("slab", format!("{}\n{constants}", slab())),
        ("hashed dump", dump()),
    ]
}
