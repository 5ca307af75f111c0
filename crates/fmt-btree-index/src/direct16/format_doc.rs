//! The 16-bit layout's parts of `docs/format/index.md`.

use kist_spec::{Dump, constants, fields};

use super::blocks::pointer_at;
use super::layout::{
    BLOCK_BYTES, BLOCK_POINTERS, GROUP_KEYS, GROUPS, Group, HEADER_AT, Header, MAX_BLOCKS,
    SECTION_GROUPS, WORD_BYTES, block_at, group_at,
};
use crate::format_doc::{Parts, example};

pub(crate) fn parts() -> Parts {
    let group = fields!(Group {
        count: "The bits that are set, modulo 256: a full group has 0",
        bitmap: "A bit for each key. Bit `b` is the mask `0x80 >> (b % 8)` of byte `b / 8`",
    });
    let header = fields!(Header {
        mark: "The [mark](#the-mark)",
        blocks: "The number of blocks, emptied ones included",
        sections: "For each section, its number of keys in 2 bytes. Their sum counts the entries",
    });
    let constants = constants! {
        GROUPS: "The groups before the header",
        GROUP_KEYS: "The keys that a group covers",
        SECTION_GROUPS: "The consecutive groups that make a section",
        FIRST_BLOCK = (block_at(0).get()): "Where the blocks start",
        BLOCK_BYTES: "The size of a block",
        BLOCK_POINTERS: "The pointers in a block",
        MAX_BLOCKS: "The most blocks",
    };

    let keys = [1_u16, 10, 0x1234];
    let bytes = example(&keys).into_space();
    let mut dump = Dump::new(&bytes);
    for number in [keys[0], keys[2]].map(|key| usize::from(key) / GROUP_KEYS) {
        dump.at(group_at(number).get() as usize).fields(format_args!("group {number}"), &group);
    }
    dump.at(HEADER_AT.get() as usize).fields("header", &header).note(WORD_BYTES, "block 0: link");
    for (rank, key) in keys.into_iter().enumerate() {
        dump.at(pointer_at(rank).get() as usize);
        dump.note(WORD_BYTES, format_args!("block 0: the pointer of {key}"));
    }
    vec![
        ("direct16 group", group.to_string()),
        ("direct16 header", format!("{header}\n{constants}")),
        ("direct16 dump", dump.to_string()),
    ]
}
