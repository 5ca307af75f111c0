//! The generated parts of `docs/format/ordered.md`.

use kist_spec::{Dump, Fields, constants, fields, page};

use super::BytesTree;
use super::layout::{InnerSlot, LeafSlot, MAX_CELL_BYTES, MAX_PREFIX_BYTES, NODE_MARK, NodeHeader};
use super::node::Node;
use super::slot::Slot;
use crate::mark::Tag;
use crate::paged::format_doc::{SHORT_KEY_BYTES, header, note_string, start};
use crate::paged::{Header, LONG_KEY_LOCAL_BYTES, PageId};

fn node_header() -> Fields {
    fields!(NodeHeader {
        mark: "`NODE_MARK`",
        level: "0 in a leaf, and otherwise one more than in its children",
        usage.slots: "The number of slots: at least 1 in a leaf, and 2 in an inner node",
        usage.heap: "Where in the node the heap starts",
        usage.dead: "The bytes of the heap that are in no cell",
        prefix_len: "The length of a prefix that the node's keys share; not always the longest",
        prefix: "That prefix, or as much of it as fits",
    })
}

fn note_node<T: Slot>(dump: &mut Dump<'_>, bytes: &[u8], page: PageId, level: usize) {
    let node = Node::<T>::read(bytes, page, level).unwrap();
    let (what, slot_fields) =
        if T::IS_LEAF { ("leaf", "head, cell") } else { ("inner node", "head, cell, page, count") };
    let before_prefix = std::mem::offset_of!(NodeHeader, prefix_len);
    let prefix = node.prefix().unwrap().escape_ascii();
    dump.at(start(page))
        .note(before_prefix, format_args!("{what}, page {}: mark to usage.dead", page.get()))
        .note(size_of::<NodeHeader>() - before_prefix, format_args!("  prefix_len, \"{prefix}\""));
    for index in 0..node.len() {
        dump.note(size_of::<T>(), format_args!("  slot {index}: {slot_fields}"));
    }
    let gap = &bytes[dump.position()..][..node.gap_and_dead().unwrap().0];
    if gap.iter().any(|&byte| byte != 0) {
        dump.note(gap.len(), "  the gap");
    }
    for (index, slot) in node.slots.iter().enumerate() {
        let cell = node.cell(index).unwrap();
        note_string(dump.at(start(page) + slot.cell()), &format!("  key {index}"), cell.key);
        if T::IS_LEAF {
            note_string(dump, &format!("  value {index}"), cell.value);
        } else {
            note_node::<LeafSlot>(dump, bytes, slot.child().page, level - 1);
        }
    }
}

fn dump() -> String {
    let mut tree = BytesTree::create(Vec::new()).unwrap();
    for (key, fill) in [("user:ada", b'a'), ("user:alan", b'b'), ("user:grace", b'c')] {
        tree.insert(key.as_bytes(), &[fill; 1500]).unwrap();
    }
    let bytes = &tree.into_space()[..];
    let (stored, mut dump) = (Header::read(bytes, Tag::OrderedBytes).unwrap(), Dump::new(bytes));
    note_node::<InnerSlot>(dump.fields("header", &header()), bytes, stored.root, 1);
    dump.to_string()
}

#[test]
fn the_page_is_current() {
    let leaf_slot = fields!(LeafSlot {
        head: "The [head](#prefixes-and-heads) of the key",
        cell: "Where in the node the cell starts",
    });
    let inner_slot = fields!(InnerSlot {
        key.head: "The head of the separator",
        key.cell: "Where in the node the cell starts",
        page: "The page number of the child",
        count_low: "The number of entries below the child: its low bits",
        count_high: "Its high bits",
    });
    let constants = constants! {
        NODE_MARK = (format!("`{}`", char::from(NODE_MARK))): "In ASCII",
        MAX_CELL_BYTES: "The largest cell",
        SHORT_KEY_BYTES: "The longest key or separator that is wholly local",
        LONG_KEY_LOCAL_BYTES: "The local bytes of a longer one",
        MAX_PREFIX_BYTES: "The longest prefix, so that a head is always within the local bytes",
    };
    page(
        "ordered",
        &[
            ("node", &node_header()),
            ("constants", &constants),
            ("leaf slot", &leaf_slot),
            ("inner slot", &inner_slot),
            ("dump", &dump()),
        ],
    );
}
