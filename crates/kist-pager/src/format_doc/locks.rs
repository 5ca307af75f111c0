//! The generated parts of `docs/format/locks.md`.

use kist_spec::{constants, table};

use crate::disk::locks::layout::{
    ADMITTED, HORIZON, OWNER, PINS, READERS, SLOT_BYTES, WITHOUT_FLOCK,
};
use crate::stored::lock_pins::{CHECKSUM_BITS, HEIGHT_BITS, PAGE_BITS, PLACE_BITS};

fn power(number: u64) -> String {
    let exponent = number.next_power_of_two().ilog2();
    match (1 << exponent) - number {
        0 => format!("2^{exponent}"),
        less => format!("2^{exponent} - {less}"),
    }
}

#[test]
fn the_page_is_current() {
    let constants = constants! {
        ADMITTED = (power(ADMITTED)): "Where a writer says that it has its `flock`",
        WITHOUT_FLOCK = (power(WITHOUT_FLOCK)): "Where a live reader asks for a share of the `flock`",
        OWNER = (power(OWNER)): "The lock that decides who may open the file",
        READERS = (power(READERS.start)): "The start of the live readers' slots",
        SLOT_BYTES = (power(SLOT_BYTES)): "The size of a slot",
        HORIZON = (power(HORIZON.start)): "The start of the writer's horizon",
        PINS = (power(PINS.start)): "The start of the pins",
    };
    let fields = [
        (HEIGHT_BITS, "The `height` of the free map's page table"),
        (PLACE_BITS, "The index of the root in `roots`"),
        (PAGE_BITS, "The root's `page`"),
        (CHECKSUM_BITS, "The lowest bits of the root's `checksum`"),
    ];
    let pin =
        table(["Bits:", "Field"], fields.map(|(bits, field)| [bits.to_string(), field.into()]));
    kist_spec::page("locks", &[("constants", &constants), ("pin", &pin)]);
}
