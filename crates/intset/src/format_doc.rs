//! The generated parts of `docs/format/intset.md`.

use alloc::string::{String, ToString};

use kist_spec::{Dump, Field, Fields, page, table};

use crate::layout::{COUNT_OFFSET, HEADER_BYTES};
use crate::{IntSet, Width};

fn header() -> Fields {
    let (offset, bytes) = (COUNT_OFFSET, HEADER_BYTES - COUNT_OFFSET);
    let width = Field { name: "width", offset: 0, bytes: offset, meaning: "Bytes in an element" };
    let count = Field { name: "count", offset, bytes, meaning: "The number of elements" };
    Fields::new(HEADER_BYTES, [width, count].into())
}

fn widths() -> String {
    let rows = [Width::I16, Width::I32, Width::I64].map(|width| {
        let highest = i64::MAX >> (64 - 8 * width.bytes());
        assert_eq!([Width::of(!highest), Width::of(highest)], [width; 2]);
        [width.bytes().to_string(), (!highest).to_string(), highest.to_string()]
    });
    table(["`width`:", "Lowest:", "Highest:"], rows)
}

fn dump(set: &IntSet) -> String {
    let mut dump = Dump::new(set.as_bytes());
    dump.fields("header", &header());
    for value in set {
        dump.note(set.width().bytes(), value);
    }
    dump.to_string()
}

#[test]
fn the_page_is_current() {
    let [narrow, wider] = [300, 100_000].map(|last| dump(&[-2, 7, last].into()));
    page(
        "intset",
        &[("header", &header()), ("widths", &widths()), ("narrow", &narrow), ("wider", &wider)],
    );
}
