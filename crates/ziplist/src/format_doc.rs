//! The generated parts of `docs/format/ziplist.md`.

use alloc::format;
use alloc::string::{String, ToString};

use kist_spec::{Dump, Field, Fields, constants, page, table};

use crate::decode::RawEntry;
use crate::layout::{
    COUNT_UNKNOWN, END_MARK, HEADER_BYTES, Header, IMMEDIATE_0, IMMEDIATE_12, INT_8, INT_16,
    INT_24, INT_32, INT_64, LONG_PREVIOUS, MAX_BYTES, STRING_14, STRING_32,
};
use crate::{Entry, Ziplist};

/// The header's struct is not its stored form, so each field is found by writing it alone.
fn header() -> Fields {
    let field = |name, meaning, set: fn(&mut Header)| {
        let mut header = Header { total_bytes: 0, tail_offset: 0, count: 0 };
        let mut stored = [0; HEADER_BYTES];
        set(&mut header);
        header.write(&mut stored);
        let offset = stored.iter().position(|&byte| byte != 0).unwrap();
        Field { name, offset, bytes: stored.iter().filter(|&&byte| byte != 0).count(), meaning }
    };
    let tail = "Where the last entry starts; in an empty list, where the end mark is";
    let fields = [
        field("total_bytes", "The length of the whole list", |it| it.total_bytes = u32::MAX),
        field("tail_offset", tail, |it| it.tail_offset = u32::MAX),
        field("count", "The number of entries, or `COUNT_UNKNOWN`", |it| it.count = u16::MAX),
    ];
    Fields::new(HEADER_BYTES, fields.into())
}

fn tags() -> String {
    let range = |first: u8, last: u8, followed_by: &str, value: &str| {
        [format!("{first:#04x} to {last:#04x}"), followed_by.into(), value.into()]
    };
    let strings = [
        range(0, STRING_14 - 1, "The string", "A string whose length is the tag"),
        range(
            STRING_14,
            STRING_32 - 1,
            "1 byte, the string",
            "A string of length `(tag & 0x3f) << 8`, plus that byte",
        ),
        range(
            STRING_32,
            INT_16 - 1,
            "4 bytes, the string",
            "A string whose length is those bytes, **big-endian**",
        ),
    ];
    let integers = [INT_8, INT_16, INT_24, INT_32, INT_64].map(|tag| {
        let bytes = [0, tag, 0, 0, 0, 0, 0, 0, 0, 0];
        let width = RawEntry::split(&bytes).ok().unwrap().0.len - 2;
        let unit = if width == 1 { "byte" } else { "bytes" };
        [format!("{tag:#04x}"), format!("{width} {unit}"), "An integer, in two's complement".into()]
    });
    let immediate = format!("The integer `tag - {IMMEDIATE_0:#04x}`");
    let immediates = range(IMMEDIATE_0, IMMEDIATE_12, "Nothing", &immediate);
    table(["Tag", "Followed by", "Value"], strings.into_iter().chain(integers).chain([immediates]))
}

fn dump() -> String {
    let (long, longer) = ("x".repeat(300), "y".repeat(16_384));
    let integers = ["7", "-100", "1000", "100000", "100000000", "1000000000000"];
    let list: Ziplist = ["abc", &long].into_iter().chain(integers).chain([&*longer]).collect();
    let mut dump = Dump::new(list.as_bytes());
    dump.fields("header", &header());
    while let Ok((entry, _)) = RawEntry::split(&list.as_bytes()[dump.position()..]) {
        dump.note(entry.field.len(), format_args!("previous length: {}", entry.previous_len));
        let body = entry.len - entry.field.len();
        match entry.value() {
            Entry::Int(value) => dump.note(body, format_args!("  the integer {value}")),
            Entry::Bytes(bytes) => dump
                .note(body - bytes.len(), format_args!("  a string of {} bytes", bytes.len()))
                .note(bytes.len(), "  its bytes"),
        };
    }
    dump.note(1, "end mark").to_string()
}

#[test]
fn the_page_is_current() {
    let constants = constants! {
        END_MARK = (format!("{END_MARK:#04x}")): "The last byte. No entry starts with it",
        LONG_PREVIOUS = (format!("{LONG_PREVIOUS:#04x}")): "Opens a long previous length",
        COUNT_UNKNOWN: "The entries have to be counted by a walk",
        MAX_BYTES: "The longest list that is written",
    };
    page(
        "ziplist",
        &[("header", &header()), ("constants", &constants), ("tags", &tags()), ("dump", &dump())],
    );
}
