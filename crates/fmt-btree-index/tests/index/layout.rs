//! The bytes of each layout, written out from its description.

use fmt_btree_index::{BytesTree, Index, IndexRef, Key, OrderedKey};

use crate::keys::{SEED, Sample, colliding, hash};
use crate::support::{HEIGHT, NEXT, PAGE, ROOT, SPARE, index_of, number, pointer, set_number};

/// Expected bytes: zeros, but for what is put.
struct Image(Vec<u8>);

impl Image {
    fn new(len: usize) -> Self {
        Self(vec![0; len])
    }

    /// A tree's header page, and pages of zeros.
    fn tree(tag: u8, [len, root, height, pages]: [usize; 4]) -> Self {
        let mut image = Self::new(pages * PAGE);
        image.mark(0, tag).put(8, 8, [len]).put(16, 4, [root, height, pages]);
        image
    }

    fn mark(&mut self, at: usize, tag: u8) -> &mut Self {
        self.bytes(at, b"kbtree\x01").bytes(at + 7, &[tag])
    }

    fn bytes(&mut self, at: usize, bytes: &[u8]) -> &mut Self {
        self.0[at..at + bytes.len()].copy_from_slice(bytes);
        self
    }

    /// Little-endian numbers of `width` bytes, one after another.
    fn put(&mut self, at: usize, width: usize, of: impl IntoIterator<Item = usize>) -> &mut Self {
        for (at, value) in (at..).step_by(width).zip(of) {
            set_number(&mut self.0, at, width, value as u64);
        }
        self
    }

    #[track_caller]
    fn assert_is(&self, actual: &[u8]) {
        if let Some(at) = self.0.iter().zip(actual).position(|(a, b)| a != b) {
            panic!("byte {at} is {}, and should be {}", actual[at], self.0[at]);
        }
        assert_eq!(actual.len(), self.0.len());
    }
}

#[test]
fn eight_bit_keys_address_their_pointers() {
    let table = |tag, len| {
        let mut image = Image::new(2058);
        image.mark(2048, tag).put(2056, 2, [len]);
        image
    };
    table(10, 2).put(0, 8, [2, 1]).assert_is(&index_of::<bool>([true, false]).into_space());
    let unsigned = index_of::<u8>([255, 3]).into_space();
    table(11, 2).put(2040, 8, [1]).put(24, 8, [2]).assert_is(&unsigned);
    let signed = index_of::<i8>([-128, -1, 0]).into_space();
    table(12, 3).put(0, 8, [1]).put(127 * 8, 8, [2, 3]).assert_is(&signed);
}

#[test]
fn sixteen_bit_keys_are_bits_and_their_pointers_lie_in_key_order() {
    let mut image = Image::new(8496 + 2056);
    image.bytes(0, &[2, 0b1000_0000, 0b0100_0000]).bytes(255 * 33, &[1]).bytes(8447, &[1]);
    image.mark(8448, 13).put(8456, 8, [1]).put(8464, 2, [2]).put(8494, 2, [1]);
    image.put(8496, 8, [0, 3, 2, 1]).assert_is(&index_of::<u16>([65_535, 9, 0]).into_space());
    image.mark(8448, 14).assert_is(&index_of::<i16>([32_767, -32_759, -32_768]).into_space());
}

#[test]
fn a_full_group_counts_zero_and_an_emptied_block_stays_linked() {
    let mut index = index_of::<u16>(256..=512);
    let mut image = Image::new(8496 + 2 * 2056);
    image.bytes(33, &[0]).bytes(34, &[255; 32]).bytes(66, &[1, 128]);
    image.mark(8448, 13).put(8456, 8, [2]).put(8464, 2, [257]);
    image.put(8496, 8, [8496 + 2056]).put(8504, 8, 1..=256).put(8496 + 2056, 8, [0, 257]);
    image.assert_is(&index_of::<u16>(256..=512).into_space());

    index.remove(&512).unwrap();
    image.bytes(66, &[0, 0]).put(8464, 2, [256]).put(8496 + 2056, 8, [0, 0]);
    image.assert_is(&index.into_space());
}

fn assert_leaf<K: Key + Copy>(tag: u8, [high, low]: [K; 2], stored: [usize; 2]) {
    let (width, mut image) = (size_of::<K>(), Image::tree(tag, [2, 1, 1, 2]));
    image.put(PAGE, 8, [2]).put(PAGE + 8, width, [stored[1]]);
    image.put(PAGE + 8 + width, 8, [1]).put(PAGE + 16 + width, width, [stored[0]]);
    image.assert_is(&index_of::<K>([high, low]).into_space());
}

#[test]
fn a_leaf_is_pairs_of_pointer_and_key_in_order_of_value() {
    assert_leaf(2, [u32::MAX, 7], [0xffff_ffff, 7]);
    assert_leaf(3, [7, -2_i32], [7, 0xffff_fffe]);
    assert_leaf(4, [-0.0, -1.5_f32], [0, 0xbfc0_0000]);
    assert_leaf(5, [1_u64 << 63, 7], [1 << 63, 7]);
    assert_leaf(6, [7, -2_i64], [7, usize::MAX - 1]);
    assert_leaf(7, [1.5, -0.0_f64], [0x3ff8 << 48, 0]);
}

/// The tree after one key more than a leaf holds, and after that key has gone again.
fn assert_split_and_merge<K: Key + From<u16>>(tag: u8, capacity: usize, kept: usize) {
    let keys = || (0..=capacity as u16).map(K::from);
    let (width, [left, right, root]) = (size_of::<K>(), [PAGE, 2 * PAGE, 3 * PAGE]);
    let leaf = |image: &mut Image, start: usize, keys: std::ops::Range<usize>| {
        for (at, key) in (start..).step_by(8 + width).zip(keys) {
            image.put(at, 8, [key + 1]).put(at + 8, width, [key]);
        }
    };
    let mut image = Image::tree(tag, [capacity + 1, 3, 2, 4]);
    leaf(&mut image, left, 0..kept);
    leaf(&mut image, right, kept..capacity + 1);
    image.put(left + NEXT, 8, [right]).put(right + SPARE, 8, [left]);
    image.put(root, 8, [left]).put(root + 8, width, [kept]).put(root + 8 + width, 8, [right]);
    image.assert_is(&index_of::<K>(keys()).into_space());

    let mut index = index_of::<K>(keys());
    index.remove(&K::from(0)).unwrap();
    let mut image = Image::tree(tag, [capacity, 1, 1, 4]);
    leaf(&mut image, left, 1..capacity + 1);
    image.put(28, 4, [2, 2]).bytes(right, b"FR").put(right + 2, 2, [1]).put(right + 4, 4, [0, 3]);
    image.assert_is(&index.into_space());
}

#[test]
fn a_full_leaf_splits_in_half_and_a_merge_frees_its_pages() {
    assert_split_and_merge::<u32>(2, 340, 170);
    assert_split_and_merge::<u64>(5, 255, 128);
}

/// Inserts until the root of two levels splits, and expects its halves to have `halves` keys.
fn assert_inner_split<K: Sample<Owned = K> + OrderedKey>(capacity: usize, halves: [usize; 2]) {
    let (mut space, pair) = (index_of::<K>(None::<K>).into_space(), 8 + size_of::<K>());
    let mut full_root = Vec::new();
    for id in 0.. {
        Index::<K, _>::open(&mut space).unwrap().insert(&K::nth(id), pointer(1)).unwrap();
        let root = number(&space, ROOT, 4) * PAGE;
        if number(&space, HEIGHT, 4) == 3 {
            break;
        } else if full_root.is_empty() && number(&space, root + SPARE, 8) != 0 {
            full_root = space[root..root + PAGE].to_vec();
            let last_leaf = number(&full_root, SPARE, 8);
            assert_eq!(number(&space, last_leaf + SPARE, 8), number(&full_root, SPARE - pair, 8));
        }
    }
    let children =
        |node: &[u8]| (0..=capacity).take_while(|i| number(node, i * pair, 8) != 0).count();
    assert_eq!((children(&full_root), capacity * pair), (capacity + 1, SPARE));
    let root = number(&space, ROOT, 4) * PAGE;
    let [left, right] = [root, root + pair].map(|at| number(&space, at, 8));
    assert_eq!([left, right].map(|node| children(&space[node..]) - 1), halves);
    assert_eq!([left, right].map(|node| number(&space, node + NEXT, 8)), [right, 0]);
}

#[test]
fn a_full_inner_node_has_its_last_child_in_the_spare_pointer_and_splits_in_half() {
    assert_inner_split::<u32>(340, [170, 170]);
    assert_inner_split::<u64>(255, [128, 127]);
}

#[test]
fn strings_with_one_hash_are_a_chain_of_records_in_a_slab() {
    let keys = [colliding(0, 1), colliding(0, 2)];
    let (first, second) = (PAGE + 32, PAGE + 32 + 56);
    let mut image = Image::tree(8, [2, 2, 1, 3]);
    image.put(36, 8, [SEED as usize]).put(44 + 4 * 4, 4, [1]);
    image.bytes(PAGE, &[b'S', 4, 0b11]);
    image.put(first, 8, [second, 1]).put(first + 16, 2, [32]).bytes(first + 18, keys[0].as_bytes());
    image.put(second, 8, [0, 2]).put(second + 16, 2, [32]).bytes(second + 18, keys[1].as_bytes());
    image.put(2 * PAGE, 8, [first, hash(&keys[0]) as usize]);
    image.assert_is(&index_of::<str>(keys).into_space());
    assert!(
        IndexRef::<str, _>::open(&image.0[..]).unwrap().contains_key(&colliding(0, 2)).unwrap()
    );
}

#[test]
fn a_long_string_keeps_in_its_record_what_would_not_fill_a_page() {
    let key: Vec<u8> = (0..2 * 4092 + 5).map(|at| (at % 251) as u8).collect();
    let (record, mut image) = (PAGE + 32, Image::tree(9, [1, 4, 1, 5]));
    image.put(36, 8, [SEED as usize]).put(44 + 4, 4, [1]).bytes(PAGE, &[b'S', 1, 1]);
    image.put(record, 8, [0, 1]).put(record + 16, 2, [0x8005]).put(record + 18, 4, [8184, 2]);
    image.bytes(record + 26, &key[..5]);
    image
        .put(2 * PAGE, 4, [3])
        .bytes(2 * PAGE + 4, &key[5..4097])
        .bytes(3 * PAGE + 4, &key[4097..]);
    image.put(4 * PAGE, 8, [record, hash(&key) as usize]);
    image.assert_is(&index_of::<[u8]>([key]).into_space());
}

#[test]
fn an_ordered_leaf_has_a_prefix_slots_and_cells() {
    let mut tree = BytesTree::create(Vec::new()).unwrap();
    tree.insert(b"pear", b"green").unwrap();
    tree.insert(b"peach", b"").unwrap();
    let mut image = Image::tree(1, [2, 1, 1, 2]);
    image.bytes(PAGE, b"N\0").put(PAGE + 2, 2, [2, 4074, 0]).bytes(PAGE + 8, b"\x03pea");
    image.bytes(PAGE + 32, b"\0\0hc").put(PAGE + 36, 2, [4074]);
    image.bytes(PAGE + 38, b"\0\0\0r").put(PAGE + 42, 2, [4083]);
    image.bytes(PAGE + 4074, b"\x05\0peach\0\0\x04\0pear\x05\0green");
    image.assert_is(&tree.into_space());
}

#[test]
fn an_ordered_inner_node_has_counts_and_short_separators() {
    let mut tree = BytesTree::create(Vec::new()).unwrap();
    for key in [&b"apple"[..], b"banana", b"bean"] {
        tree.insert(key, &[1; 1500]).unwrap();
    }
    let bytes = tree.into_space();
    assert_eq!(bytes[..44], Image::tree(1, [3, 3, 2, 4]).0[..44]);
    let mut root = Image::new(PAGE);
    root.bytes(0, b"N\x01").put(2, 2, [2, 4090, 0]).bytes(8, b"\x02be");
    root.put(36, 2, [4090]).put(38, 4, [1]).put(42, 6, [2]);
    root.put(52, 2, [4092]).put(54, 4, [2]).put(58, 6, [1]);
    root.bytes(4090, b"\0\0\x02\0be").assert_is(&bytes[3 * PAGE..4 * PAGE]);
}

#[test]
fn a_long_ordered_key_keeps_its_first_256_bytes_in_its_cell() {
    let key: Vec<u8> = (0..769).map(|at| (at % 251) as u8).collect();
    let mut tree = BytesTree::create(Vec::new()).unwrap();
    tree.insert(&key, b"v").unwrap();
    let (cell, mut image) = (PAGE - 269, Image::tree(1, [1, 1, 1, 3]));
    image.bytes(PAGE, b"N\0").put(PAGE + 2, 2, [1, cell, 0]);
    image.bytes(PAGE + 8, &[252]).bytes(PAGE + 9, &key[..23]);
    image.bytes(PAGE + 32, &[4, 3, 2, 1]).put(PAGE + 36, 2, [cell]);
    image.put(PAGE + cell, 2, [0x8100]).put(PAGE + cell + 2, 4, [513, 2]);
    image.bytes(PAGE + cell + 10, &key[..256]).bytes(2 * PAGE - 3, b"\x01\0v");
    image.bytes(2 * PAGE + 4, &key[256..]).assert_is(&tree.into_space());
}
