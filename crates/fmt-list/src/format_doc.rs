//! The generated parts of `docs/format/list.md`.

use kist_spec::{Dump, Fields, constants, fields, page};
use zerocopy::FromBytes;

use crate::List;
use crate::layout::{BlockHead, DEAD, ENTRY_BYTES, LIVE, MAX_DATA_BYTES};

fn header() -> Fields {
    fields!(crate::layout::Header {
        capacity: "The entries in the index, used or not. It can be 0",
        len: "The number of elements, at most `capacity`",
    })
}

fn block() -> Fields {
    fields!(BlockHead {
        flag: "`LIVE` or `DEAD`",
        hash: "The low 32 bits of the payload's XXH3-64, with seed 0",
        len: "The length of the payload, which follows",
    })
}

fn dump() -> String {
    let mut list = List::create_with_capacity(Vec::new(), 4).unwrap();
    for stop in ["Oslo", "Finse", "Bergen"] {
        list.push(stop.as_bytes()).unwrap();
    }
    list.remove(1).unwrap();
    let (len, unused) = (list.len(), list.view().capacity() as usize - list.len());
    let bytes = list.into_space();

    let mut dump = Dump::new(&bytes);
    dump.fields("header", &header());
    for position in 0..len {
        dump.note(ENTRY_BYTES as usize, format_args!("index: element {position}"));
    }
    dump.note(unused * ENTRY_BYTES as usize, "index: unused");
    while let Ok((head, rest)) = BlockHead::read_from_prefix(&bytes[dump.position()..]) {
        let what = if head.flag == LIVE { "block" } else { "dead block" };
        let payload = &rest[..head.len.get() as usize];
        dump.fields(what, &block());
        dump.note(payload.len(), format_args!("{what}: \"{}\"", payload.escape_ascii()));
    }
    dump.to_string()
}

#[test]
fn the_page_is_current() {
    let constants = constants! {
        ENTRY_BYTES: "The size of an entry of the index",
        MAX_DATA_BYTES: "The longest data region, dead blocks included",
        LIVE: "The flag of an element's block",
        DEAD: "The flag of a removed one. Any flag but `LIVE` reads as this",
    };
    page(
        "list",
        &[("header", &header()), ("block", &block()), ("constants", &constants), ("dump", &dump())],
    );
}
