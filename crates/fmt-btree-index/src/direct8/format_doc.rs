//! The 8-bit layout's parts of `docs/format/index.md`.

use kist_spec::{Dump, constants, fields};

use super::layout::{Header, SLOTS, slot_at};
use crate::format_doc::{Parts, example};
use crate::index::{Number, Pointer};

pub(crate) fn parts() -> Parts {
    let header = fields!(Header { mark: "The [mark](#the-mark)", len: "The number of entries" });
    let constants = constants! { SLOTS: "The pointers before the header" };

    let keys = [-1_i8, 5];
    let bytes = example(&keys).into_space();
    let mut dump = Dump::new(&bytes);
    for key in keys {
        let slot = key.ordinal().unwrap() as usize;
        dump.at(slot_at(slot).get() as usize);
        dump.note(size_of::<Pointer>(), format_args!("slot {slot}: the pointer of {key}"));
    }
    dump.at(slot_at(SLOTS).get() as usize).fields("header", &header);
    vec![("direct8", format!("{header}\n{constants}")), ("direct8 dump", dump.to_string())]
}
