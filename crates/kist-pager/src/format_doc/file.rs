//! The generated parts of `docs/format/file.md`.

use fmt_space::{Offset, PAGE_BYTES, Result, Space};
use kist_spec::{Dump, Fields, constants, fields};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};
use zerocopy::FromBytes;

use crate::api::options::Options;
use crate::disk::simulated::SimulatedDisk;
use crate::features::USER_FEATURE_BITS;
use crate::file::pointer::Pointer;
use crate::ids::{MAX_SPACE_BYTES, PAGE_LEN, PageNumber, SpaceId};
use crate::stored::free_map::CHUNK_PAGES;
use crate::stored::page_table::{FANOUT, MAX_HEIGHT, PageTable, ROOTS};
use crate::stored::superblock::{FORMAT_VERSION, MAGIC, MAX_COUNT, MAX_LOG_EXTENTS, RawSuperblock};

/// The one page of the example's second space that is not a hole.
const FAR_PAGE: usize = 8;

fn superblock_fields() -> Fields {
    fields!(RawSuperblock {
        magic: "`MAGIC`",
        format_version: "`FORMAT_VERSION`",
        page_bytes: "`PAGE_BYTES`",
        checksum: "XXH3 of the rest of the page, seeded with XXH3 of the bytes before this field",
        read_features: "Flags that a program must know to read the file",
        write_features: "Flags that a program must know to write the file",
        generation: "How many times the superblock has changed",
        commit: "The number of the last commit that the checkpoint holds",
        next_space: "The id that the next new space gets",
        least_pages: "The greatest of `checkpoint_end` and the ends of the log's extents",
        checkpoint_end: "The page after the last one that the checkpoint reaches",
        used_pages: "How many bits of the free map are set",
        log_salt: "The seed of the checksums of the log's headers",
        log_base: "The log position of the first extent's first byte",
        log_start: "The log position of the first record to replay",
        log_chain: "The seed of that record's `chain`",
        log_extent_count: "How many of `log_extents` are in use",
        directory.len: "The [page table](#page-tables) of the directory",
        directory.height: "",
        directory.reserved: "",
        directory.roots: "",
        free_map.len: "The page table of the free map",
        free_map.height: "",
        free_map.reserved: "",
        free_map.roots: "",
        patch_queue.len: "The page table of the [patch queue](#the-patch-queue); zeros without its flag",
        patch_queue.height: "",
        patch_queue.reserved: "",
        patch_queue.roots: "",
        log_extents: "`MAX_LOG_EXTENTS` pairs of 8-byte numbers: a first page, a count of pages",
    })
}

fn table_fields() -> Fields {
    fields!(PageTable {
        len: "The length of the space in bytes",
        height: "The levels of table pages between `roots` and the data",
        reserved: "Zeros",
        roots: "`ROOTS` pointers",
    })
}

fn pointer_fields() -> Fields {
    fields!(Pointer {
        page: "The number of a page of the file, or 0 for a hole",
        checksum: "XXH3 of that whole page; 0 for a hole",
    })
}

fn example() -> Result<Vec<u8>> {
    let disk = SimulatedDisk::new(Vec::new())?;
    let pager = disk.open(&Options::new())?;
    let mut tx = pager.begin()?;
    let sparse = (tx.create_space()?, FAR_PAGE as u64 * PAGE_LEN, &b"far"[..]);
    for (id, at, bytes) in [(SpaceId::FIRST, 0, &b"hello"[..]), sparse] {
        let mut space = tx.space_mut(id)?;
        space.resize(at + bytes.len() as u64)?;
        space.write(Offset::new(at), bytes)?;
    }
    tx.commit()?;
    pager.close()?;
    disk.image()
}

/// Where the page of `pointer` starts in `file`, once it has matched its checksum.
fn follow(file: &[u8], pointer: Pointer) -> usize {
    let start = pointer.page().offset().get() as usize;
    assert_eq!(xxh3_64(&file[start..][..PAGE_BYTES]), pointer.checksum());
    start
}

fn read<T: FromBytes>(file: &[u8], at: usize) -> T {
    T::read_from_prefix(&file[at..]).unwrap().0
}

fn dump(file: &[u8]) -> Dump<'_> {
    let stored: RawSuperblock = read(file, 0);
    let (before, rest) = file[..PAGE_BYTES].split_at(std::mem::offset_of!(RawSuperblock, checksum));
    assert_eq!(stored.checksum, xxh3_64_with_seed(&rest[8..], xxh3_64(before)));
    assert_eq!(file[..PAGE_BYTES], file[PAGE_BYTES..2 * PAGE_BYTES]);
    let mut dump = Dump::new(file);
    dump.fields("superblock", &superblock_fields()).note(PAGE_BYTES, "the second copy");

    let directory = follow(file, stored.directory.roots[0]);
    let [first, second] = [0, 1].map(|id| {
        let at = directory + id * size_of::<PageTable>();
        let table: PageTable = read(file, at);
        let (len, height) = (table.len(), table.height());
        dump.at(at).note(
            std::mem::offset_of!(PageTable, roots),
            format_args!("directory: space {id} has len {len}, height {height}"),
        );
        dump.fields(format_args!("directory: space {id}, root 0"), &pointer_fields());
        follow(file, table.roots[0])
    });
    dump.at(first).note(5, "space 0, page 0: \"hello\"");
    let far = second + FAR_PAGE * size_of::<Pointer>();
    dump.at(far)
        .fields(format_args!("table page of space 1, pointer {FAR_PAGE}"), &pointer_fields());
    dump.at(follow(file, read(file, far)))
        .note(3, format_args!("space 1, page {FAR_PAGE}: \"far\""));

    let (map, pages) = (follow(file, stored.free_map.roots[0]), file.len() / PAGE_BYTES);
    let used: Vec<_> =
        (0..pages).filter(|page| file[map + page / 8] >> (page % 8) & 1 == 1).collect();
    dump.at(map).note(pages.div_ceil(8), format_args!("free map: pages {used:?} are used"));
    dump
}

#[test]
fn the_page_is_current() {
    let constants = constants! {
        MAGIC = (format!("`{}`", MAGIC.escape_ascii())): "The first bytes of a superblock",
        FORMAT_VERSION: "The version of this page and of the log",
        PAGE_BYTES: "The size of a page",
        FIRST_DATA = (PageNumber::FIRST_DATA.0): "The first page after the superblocks",
        MAX_LOG_EXTENTS: "The most extents of a log",
        MAX_COUNT = (format!("2^{}", MAX_COUNT.ilog2())):
            "`generation`, `commit`, `used_pages` and `log_base` are below this",
        USER_FEATURE_BITS: "The feature bits below this belong to what the spaces hold",
        ROOTS: "The pointers in a page table's root",
        FANOUT: "The pointers in a table page",
        MAX_HEIGHT: "The greatest height of a page table",
        MAX_SPACE_BYTES = (format!("2^{}", MAX_SPACE_BYTES.ilog2())): "The greatest length of a space",
        SPACE_LIMIT = (format!("2^{}", SpaceId::LIMIT.get().ilog2())): "Space ids are below this",
        TABLE_BYTES = (size_of::<PageTable>()): "The size of a page table's root",
        CHUNK_PAGES: "The pages of the file that one page of the free map describes",
    };
    let file = example().unwrap();
    kist_spec::page(
        "file",
        &[
            ("constants", &constants),
            ("superblock", &superblock_fields()),
            ("table", &table_fields()),
            ("pointer", &pointer_fields()),
            ("example", &dump(&file)),
        ],
    );
}
