//! The generated parts of `docs/format/hashmap.md`.

use kist_spec::{Dump, Fields, constants, fields, page};
use zerocopy::FromBytes;

use super::{FIRST_BLOCK, HEADER_BYTES, Head, NAME, STATE_BLOCK, VERSION};
use crate::bucket::{
    BUCKET_BYTES, Bucket, LINK_BITS, LONG_BIT, MAX_CAPACITY, MIN_CAPACITY, TAG_BITS,
};
use crate::layout::{BLOCK_HEAD_BYTES, BlockHead, DEAD, LIVE, Links, MAX_END, RecordHead};
use crate::read::Block;
use crate::{HashMap, HashMapRef};

const SEED: u64 = 42;

fn head() -> Fields {
    fields!(Head {
        mark: "`NAME`, then `VERSION` in one byte",
        capacity: "The buckets in the array: a power of two",
        len: "The number of entries",
        array: "The offset of the array's block",
        end: "Where the last block ends",
        seed: "The seed of the hash",
        state: "The offset of the state block: always `HEADER_BYTES`",
        state_block.flag: "`LIVE`",
        state_block.size: "Always `STATE_BLOCK`",
        dead_bytes: "The sum of the sizes of the dead blocks",
        progress.old_array: "During a resize, the offset of the old array's block; else 0",
        progress.old_capacity: "During a resize, the buckets in the old array; else 0",
        progress.relinked: "During a resize, how many old buckets are done; else 0",
        progress.compact_at: "During a compaction, the offset where it goes on; else 0",
        progress.back_piece: "While an array is in two pieces, the second's block; else 0",
        progress.front_buckets: "While an array is in two pieces, the buckets in the first; else 0",
        padding: "Zeros",
    })
}

fn head_constants() -> String {
    constants! {
        NAME = (format!("`{}`", NAME.escape_ascii())): "The start of the mark, in ASCII",
        VERSION: "The version that this page describes",
        HEADER_BYTES: "Where the state block starts",
        STATE_BLOCK = (STATE_BLOCK.size): "Its size",
        FIRST_BLOCK = (FIRST_BLOCK.get()): "Where the block after it starts",
        MAX_END: "`end` is below this",
        MIN_CAPACITY: "The fewest buckets in an array",
        MAX_CAPACITY: "The most",
        LIVE: "The flag of a block in use",
        DEAD: "The flag of a block to skip",
        BLOCK_HEAD_BYTES: "The size of a block's head, and of the smallest block",
        BUCKET_BYTES: "The size of a bucket",
    }
}

fn record() -> Fields {
    fields!(RecordHead {
        block.flag: "`LIVE`",
        block.size: "At least this head, the key and the value",
        links.previous: "A link to the record before it in its chain, or 0",
        links.next: "A link to the record after it, or 0",
        hash: "The hash of the key",
        key_len: "The length of the key, which follows this head",
        value_len: "The length of the value, which follows the key",
    })
}

fn bucket() -> Fields {
    fields!(Bucket {
        last: "The chain's last record, or 0 if it has fewer than two",
        first: "The chain's first record, or 0 if it has none",
    })
}

fn masks() -> String {
    let hex = |mask: u64| format!("{mask:#018x}");
    constants! {
        LINK_BITS = (hex(LINK_BITS)): "A link to the record",
        TAG_BITS = (hex(TAG_BITS)): "Its tag: `(hash >> 1) & TAG_BITS`, the top bits of its hash",
        LONG_BIT = (hex(LONG_BIT)): "In `last`: the chain has more than two records. 0 in `first`",
    }
}

/// Four keys of one bucket, of which the second is removed.
fn small_map() -> Vec<u8> {
    let mut map = HashMap::create_with_seed(Vec::new(), SEED).unwrap();
    let bucket_of = |key: &String| map.view().hash(key.as_bytes()) % MIN_CAPACITY;
    let keys = (0..).map(|number| format!("k{number}")).filter(|key| bucket_of(key) == 2);
    let keys: Vec<_> = keys.take(4).collect();
    for (key, value) in keys.iter().zip(["one", "two", "three", "four"]) {
        map.insert(key.as_bytes(), value.as_bytes()).unwrap();
    }
    map.remove(keys[1].as_bytes()).unwrap();
    map.into_space()
}

fn dump(bytes: &[u8]) -> String {
    let (map, mut dump) = (HashMapRef::open(bytes).unwrap(), Dump::new(bytes));
    let (mut at, block_head) = (FIRST_BLOCK, size_of::<BlockHead>());
    dump.fields("head", &head());
    while at < map.head.end() {
        let block = map.block(at).unwrap();
        dump.at(at.get() as usize);
        at += block.size();
        match block {
            Block::Dead { size } => {
                dump.note(block_head, "dead block: flag, size");
                dump.note(size as usize - block_head, "  means nothing");
            }
            Block::Buckets(piece) => {
                dump.note(block_head, "array: flag, size");
                for index in 0..piece.buckets {
                    let start = piece.bucket_at(index).get() as usize;
                    if Bucket::read_from_prefix(&bytes[start..]).unwrap().0 != Bucket::EMPTY {
                        dump.at(start).fields(format_args!("  bucket {index}"), &bucket());
                    }
                }
            }
            Block::Record(entry) => {
                let (key, value) = (entry.key().unwrap(), entry.value().unwrap());
                let text = format!("  \"{}\", \"{}\"", key.escape_ascii(), value.escape_ascii());
                let RecordHead { hash, key_len, value_len, .. } = entry.record.head;
                dump.note(block_head, "record: flag, size")
                    .note(size_of::<Links>(), "  previous, next")
                    .note(size_of_val(&hash), "  hash")
                    .note(size_of_val(&[key_len, value_len]), "  key_len, value_len")
                    .note(key.len() + value.len(), text);
            }
        }
    }
    dump.to_string()
}

fn resizing_head() -> String {
    let mut map = HashMap::create_with_seed(Vec::new(), SEED).unwrap();
    for key in 0..u16::MAX {
        map.insert(&key.to_le_bytes(), b"").unwrap();
        if map.view().head.is_resizing() {
            break;
        }
    }
    assert!(map.view().head.is_resizing());
    Dump::new(&map.into_space()[..size_of::<Head>()]).fields("head", &head()).to_string()
}

#[test]
fn the_page_is_current() {
    let block = fields!(BlockHead {
        flag: "`LIVE` or `DEAD`",
        size: "The size of the block, this head included",
    });
    page(
        "hashmap",
        &[
            ("head", &head()),
            ("constants", &head_constants()),
            ("block", &block),
            ("record", &record()),
            ("bucket", &bucket()),
            ("masks", &masks()),
            ("dump", &dump(&small_map())),
            ("resizing", &resizing_head()),
        ],
    );
}
