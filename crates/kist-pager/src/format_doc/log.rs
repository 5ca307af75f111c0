//! The generated parts of `docs/format/log.md`.

use std::fmt::Write;

use fmt_space::{Offset, PAGE_BYTES, Result, Space};
use kist_spec::{Dump, Fields, constants, fields, table};
use xxhash_rust::xxh3::xxh3_64_with_seed;
use zerocopy::FromBytes;

use crate::api::options::Options;
use crate::disk::simulated::SimulatedDisk;
use crate::features::Features;
use crate::ids::SpaceId;
use crate::log::edits::{CREATE, DISCARD, MAX_MOVED_BYTES, MOVE, RESIZE, SELECT, WRITE, number};
use crate::log::format::{ALIGNMENT, HEADER_BYTES, Header};
use crate::stored::superblock::Superblock;

/// The tag, the name, the numbers and the effect of each edit.
const EDITS: [(u8, &str, &[&str], &str); 6] = [
    (SELECT, "select", &["id"], "Later edits of this record apply to space `id`"),
    (WRITE, "write", &["offset", "len"], "`len` bytes follow, and replace those at `offset`"),
    (MOVE, "move", &["from", "to", "len"], "Copies `len` bytes, as `memmove` does"),
    (RESIZE, "resize", &["len"], "Sets the length. Bytes that a space gains are zeros"),
    (DISCARD, "discard", &["offset", "len"], "Sets `len` bytes at `offset` to zero"),
    (CREATE, "create", &[], "Adds 1 to `next_space`. The new space is empty, and is not selected"),
];

fn edit_table() -> String {
    let rows = EDITS.map(|(tag, name, numbers, effect)| {
        let numbers: Vec<_> = numbers.iter().map(|number| format!("`{number}`")).collect();
        [tag.to_string(), name.into(), numbers.join(", "), effect.into()]
    });
    table(["Tag:", "Edit", "Numbers", "Effect"], rows)
}

fn header_fields() -> Fields {
    fields!(Header {
        position: "The position of this header",
        commit: "The number of the commit",
        synced: "The last commit that was known to be on the disk when this was written",
        len: "The bytes of the edits, without padding",
        chain: "XXH3 of the edits, seeded with the `chain` of the record before",
        checksum: "XXH3 of the fields above, seeded with `log_salt`",
    })
}

/// The file as a process leaves it that is killed after two commits.
fn example() -> Result<Vec<u8>> {
    let disk = SimulatedDisk::new(Vec::new())?;
    let pager = disk.open(&Options::new())?;
    let mut tx = pager.begin()?;
    let mut space = tx.space_mut(SpaceId::FIRST)?;
    space.resize(300)?;
    space.write(Offset::ZERO, b"hello")?;
    tx.commit()?;

    let mut tx = pager.begin()?;
    let mut space = tx.space_mut(SpaceId::FIRST)?;
    space.move_bytes(Offset::ZERO, Offset::new(200), 5)?;
    space.discard(Offset::new(1), 4)?;
    let id = tx.create_space()?;
    tx.space_mut(id)?.resize(1)?;
    tx.commit()?;
    disk.image()
}

fn note_edits(dump: &mut Dump<'_>, mut edits: &[u8]) {
    while let Some(&tag) = edits.first() {
        let (_, name, numbers, _) = EDITS.into_iter().find(|edit| edit.0 == tag).unwrap();
        let (mut rest, mut text, mut last) = (&edits[1..], name.to_owned(), 0);
        for what in numbers {
            last = number(&mut rest).unwrap();
            write!(text, " {what}={last}").unwrap();
        }
        if tag == WRITE {
            let bytes = rest.split_off(..last as usize).unwrap();
            write!(text, " \"{}\"", bytes.escape_ascii()).unwrap();
        }
        dump.note(edits.len() - rest.len(), text);
        edits = rest;
    }
}

fn dump(file: &[u8]) -> String {
    let Superblock { commit, log, log_start, .. } =
        Superblock::decode(file[..PAGE_BYTES].try_into().unwrap(), Offset::ZERO, Features::NONE)
            .unwrap();
    let [extent] = log.extents[..] else { panic!("the example has one extent") };
    let stream = &file[extent.first.offset().get() as usize..][..extent.bytes() as usize];
    let (mut dump, mut chain) = (Dump::new(stream), log_start.chain);
    for record in 1..=2 {
        let (header, rest) = Header::read_from_prefix(&stream[dump.position()..]).unwrap();
        let edits = &rest[..header.len.get() as usize];
        chain = xxh3_64_with_seed(edits, chain);
        assert_eq!(header.chain, chain);
        assert_eq!(header.checksum, header.compute_checksum(log.salt));
        note_edits(dump.fields(format_args!("record {record}"), &header_fields()), edits);
        dump.at(dump.position().next_multiple_of(ALIGNMENT));
    }
    let heads = [
        "`commit`:",
        "`log_salt`:",
        "`log_base`:",
        "`log_start`:",
        "`log_chain`:",
        "`log_extents`",
    ];
    let row = [
        commit.get().to_string(),
        format!("{:#018x}", log.salt.0),
        log.base.0.to_string(),
        log_start.position.0.to_string(),
        log_start.chain.to_string(),
        format!("{} pages from page {}", extent.pages, extent.first.0),
    ];
    format!("{}\n{dump}", table(heads, [row]))
}

#[test]
fn the_page_is_current() {
    let constants = constants! {
        HEADER_BYTES: "The size of a record's header",
        ALIGNMENT: "Records start at positions that are multiples of this",
        MAX_MOVED_BYTES: "The most that the moves longer than a page add up to in one replay",
    };
    kist_spec::page(
        "log",
        &[
            ("constants", &constants),
            ("header", &header_fields()),
            ("edits", &edit_table()),
            ("example", &dump(&example().unwrap())),
        ],
    );
}
