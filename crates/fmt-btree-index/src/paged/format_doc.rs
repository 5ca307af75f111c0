//! What the trees share, as parts of `docs/format/index.md` and as notes for each tree's dump.

use kist_spec::{Dump, Fields, constants, fields};

pub(crate) use super::layout::SHORT_KEY_BYTES;
use super::layout::{
    Chain, LENGTH_BYTES, LINK_BYTES, OVERFLOWS, PIECE_BYTES, TRUNK_CAPACITY, TRUNK_MARK, Trunk,
};
use super::{Field, Header, MAX_BYTES, MAX_HEIGHT, PageId};
use crate::format_doc::Parts;

pub(crate) fn header() -> Fields {
    fields!(Header {
        mark: "The [mark](#the-mark)",
        len: "The number of entries",
        root: "The page number of the root, or 0 if there is no entry",
        height: "The number of levels, leaves included, or 0 if there is no entry",
        pages: "The pages in use or free, page 0 included",
        trunk: "The page number of the free list's first trunk, or 0",
        free: "The number of free pages, trunks included",
        seed: "The seed of the hash for hashed strings, and otherwise 0",
    })
}

fn trunk() -> Fields {
    fields!(Trunk {
        mark: "`TRUNK_MARK`",
        count: "How many page numbers follow. The bytes after them mean nothing",
        next: "The page number of the next trunk, or 0",
    })
}

fn chain() -> Fields {
    fields!(Chain {
        len: "The bytes in overflow pages; never 0",
        first: "The page number of the first",
    })
}

/// Where `page` starts in a dump.
pub(crate) fn start(page: PageId) -> usize {
    page.start().get() as usize
}

/// Explains the stored string at the dump's position, and its overflow page if it has one.
pub(crate) fn note_string(dump: &mut Dump<'_>, what: &str, field: Field<'_>) {
    dump.note(LENGTH_BYTES, format_args!("{what}: length word"));
    if !field.chain.is_none() {
        assert_eq!(field.chain.pages(), 1);
        let (resume, page) =
            (dump.fields(format_args!("{what}: chain"), &chain()).position(), field.chain.first);
        dump.at(start(page)).note(LINK_BYTES, format_args!("overflow page {}: next", page.get()));
        dump.note(field.chain.len(), "  the rest of the string").at(resume);
    }
    match field.local.len() {
        len @ ..=16 => dump.note(len, format_args!("{what}: \"{}\"", field.local.escape_ascii())),
        len => dump.note(len, format_args!("{what}: local bytes")),
    };
}

/// Explains the first trunk of the free list.
pub(crate) fn note_trunk(dump: &mut Dump<'_>, bytes: &[u8], page: PageId) {
    let count = Trunk::read(bytes, page).unwrap().count();
    dump.at(start(page)).fields(format_args!("trunk, page {}", page.get()), &trunk());
    dump.note(count * size_of::<PageId>(), "  free pages");
}

pub(crate) fn parts() -> Parts {
    let height = constants! { MAX_HEIGHT: "The most levels" };
    let free = constants! {
        TRUNK_MARK = (format!("`{}`", TRUNK_MARK.escape_ascii())): "In ASCII",
        TRUNK_CAPACITY: "The most page numbers in a trunk",
    };
    let strings = constants! {
        LENGTH_BYTES: "The size of the length word",
        OVERFLOWS = (format!("{OVERFLOWS:#x}")): "Its bit that says that a chain follows",
        LINK_BYTES: "An overflow page starts with the next one's number, or 0, in this many bytes",
        PIECE_BYTES: "The bytes of the string that follow in each page but the last",
        MAX_BYTES: "The longest string",
    };
    vec![
        ("header", format!("{}\n{height}", header())),
        ("trunk", format!("{}\n{free}", trunk())),
        ("strings", format!("{}\n{strings}", chain())),
    ]
}
