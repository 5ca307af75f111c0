//! The fixed-width trees' parts of `docs/format/index.md`.

use kist_spec::{Dump, Fields, constants, fields, table};
use zerocopy::little_endian::{U32, U64};

use super::layout::{NARROW, Pair, Shape, TAIL_START, Tail, WIDE};
use super::node::{Node, shape};
use crate::format_doc::{Parts, example};
use crate::index::Number;
use crate::mark::Tag;
use crate::paged::format_doc::{header, start};
use crate::paged::{Header, PageId};

/// The pairs of a node that a dump shows one by one.
const SHOWN_PAIRS: usize = 2;

fn tail() -> Fields {
    fields!(Tail {
        spare: "The offset of the previous leaf, or of the last child of a full inner node; else 0",
        next: "The offset of the next node of the same level, or 0",
    })
}

fn shapes() -> String {
    let rows = [("Narrow", NARROW), ("Wide", WIDE)].map(|(name, shape)| {
        let Shape { pair_bytes, capacity, min_leaf, min_inner } = shape;
        let numbers = [pair_bytes, capacity, min_leaf, min_inner];
        let [pair_bytes, capacity, min_leaf, min_inner] = numbers.map(|number| number.to_string());
        [name.into(), pair_bytes, capacity, min_leaf, min_inner]
    });
    table(["Tree", "Bytes in a pair:", "Capacity:", "Fewest keys: leaf:", "Inner node:"], rows)
}

/// Explains the node at `page` and all below it.
pub(crate) fn note_nodes<K: Number>(
    dump: &mut Dump<'_>,
    bytes: &[u8],
    header: &Header,
    (page, level): (PageId, usize),
) {
    let (node, pair_bytes) = (Node::<K>::read(bytes, page).unwrap(), shape::<K>().pair_bytes);
    let what = format!("{}, page {}", if level == 0 { "leaf" } else { "inner node" }, page.get());
    let pointers = node.len(level) + usize::from(level > 0);
    dump.at(start(page));
    for index in 0..pointers.min(SHOWN_PAIRS) {
        dump.note(pair_bytes, format_args!("{what}: pair {index}"));
    }
    let rest = pointers.saturating_sub(SHOWN_PAIRS);
    dump.note(rest * pair_bytes, format_args!("{what}: {rest} more pairs"));
    dump.at(start(page) + TAIL_START).fields(what, &tail());
    for index in (0..pointers).filter(|_| level > 0) {
        note_nodes::<K>(dump, bytes, header, (node.child(header, index).unwrap(), level - 1));
    }
}

fn dump() -> String {
    let keys: Vec<i32> = (-1..).take(NARROW.capacity + 1).collect();
    let bytes = example(&keys).into_space();
    let (stored, mut dump) = (Header::read(&bytes[..], Tag::I32).unwrap(), Dump::new(&bytes));
    dump.fields("header", &header());
    note_nodes::<i32>(&mut dump, &bytes, &stored, (stored.root, stored.height() - 1));
    dump.to_string()
}

pub(crate) fn parts() -> Parts {
    let pointer = "Leaf: the entry's pointer. Inner node: the offset of a child";
    let narrow = fields!(Pair<U32> { pointer: pointer, key: "The key, in a narrow tree" });
    let wide = fields!(Pair<U64> { pointer: "The same", key: "The key, in a wide tree" });
    let constants = constants! { TAIL_START: "Where the tail starts in a node" };
    vec![
        ("pairs", format!("{narrow}\n{wide}")),
        ("tail", format!("{}\n{constants}", tail())),
        ("shapes", shapes()),
        ("fixed dump", dump()),
    ]
}
