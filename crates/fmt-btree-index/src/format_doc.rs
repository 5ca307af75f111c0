//! The generated parts of `docs/format/index.md`, which each layout makes in its own `spec`.

use std::fmt::Display;

use crate::index::Pointer;
use crate::{Index, Key, direct8, direct16, fixed, hashed, mark, paged};

/// The name and the text of each.
pub(crate) type Parts = Vec<(&'static str, String)>;

/// An index with a fixed seed, in which `keys` have the pointers 1, 2, 3 and so on.
pub(crate) fn example<'k, K: Key + ?Sized>(
    keys: impl IntoIterator<Item = &'k K>,
) -> Index<K, Vec<u8>> {
    let mut index = Index::create_with_seed(Vec::new(), 42).unwrap();
    for (pointer, key) in (1..).zip(keys) {
        index.insert(key, Pointer::new(pointer).unwrap()).unwrap();
    }
    index
}

#[test]
fn the_page_is_current() {
    let parts = [
        mark::format_doc::parts(),
        direct8::format_doc::parts(),
        direct16::format_doc::parts(),
        paged::format_doc::parts(),
        fixed::format_doc::parts(),
        hashed::format_doc::parts(),
    ];
    let parts = parts.iter().flatten().map(|(name, text)| (*name, text as &dyn Display));
    kist_spec::page("index", &parts.collect::<Vec<_>>());
}
