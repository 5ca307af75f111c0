//! Generates the constants, the field tables and the example for the format of a large list.

use fmt_space::PAGE_BYTES;
use kist_spec::{Dump, Fields, constants, fields, table};

use super::show::{contents, database, record, record_dump, spaces, tree_rows};
use crate::api::collections::list::List;
use crate::model::error::Result;
use crate::store::kinds::list::layout::{
    LONG, Link, LongCell, MAX_LEVEL, NODE_LINKS, NodeHead, PageIndex, SHORT, SHORT_BYTES,
};
use crate::store::record::INLINE_BYTES;

pub(super) fn constants() -> String {
    constants! {
        NODE_LINKS: "The most children of a node",
        MAX_LEVEL: "The highest level of the root",
        SHORT: "The first byte of a cell that holds its element",
        LONG: "The first byte of a cell that names its element",
        SHORT_BYTES: "The longest element that a cell holds",
        INDEX_BYTES = (size_of::<PageIndex>()): "The size of a page number",
    }
}

pub(super) fn node_fields() -> Fields {
    fields!(NodeHead {
        links: "How many children follow",
        level: "1 if the children are segments; otherwise one more than their level",
        len: "In the root, the length of the list. Elsewhere 0",
    })
}

pub(super) fn link_fields() -> Fields {
    fields!(Link {
        page: "The number of the child's page in this space",
        count: "The elements under it; never 0",
    })
}

pub(super) fn long_cell_fields() -> Fields {
    fields!(LongCell {
        tag: "`LONG`",
        id: "Big-endian: the element's key in the tree of long elements",
        len: "The element's length",
    })
}

pub(super) fn example() -> Result<String> {
    let database = database()?;
    database.write(|tx| {
        let list = tx.open(List::<str>::new("list"))?;
        list.push_back("a")?;
        list.push_back(&"x".repeat(INLINE_BYTES + 1))
    })?;
    let snapshot = database.snapshot();
    let view = snapshot.view();
    let ids = spaces(view, "list")?;
    let pages = contents(view, ids[0])?;
    let (root, segment) = pages.split_at(PAGE_BYTES);
    let mut root = Dump::new(root);
    root.fields("root", &node_fields()).fields("child 0", &link_fields());

    let mut cells = Vec::new();
    for cell in &fmt_list::ListRef::open(segment)? {
        cells.extend_from_slice(&cell?);
    }
    let mut cells = Dump::new(&cells);
    cells.note(2, "cell 0: SHORT, \"a\"").fields("cell 1", &long_cell_fields());

    let record = record_dump(&record(view, "list")?)?;
    let long = table(["Space", "Key", "Value"], tree_rows(view, "long elements", ids[1])?);
    Ok(format!("{record}\n{root}\n{cells}\n{long}"))
}
