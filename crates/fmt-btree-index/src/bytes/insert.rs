//! Adding an entry, or replacing its value.
//!
//! Every page that an insert can need is reserved before its first write. So are those that a
//! removal can need, as removing is how a full disk gets room again.

use fmt_space::{Result, Space, SpaceRef};

use super::BytesTreeRef;
use super::balance::{self, Edge};
use super::edit::NodeId;
use super::image::write_node;
use super::layout::{CAPACITY, LeafSlot, MAX_CELL_BYTES};
use super::node::{Item, Leaf};
use super::path::Path;
use super::remove::spare_pages;
use super::slot::Child;
use crate::paged::{Field, NewField, Pages, ensure};

/// Room for the largest cell.
struct CellBuffer([u8; MAX_CELL_BYTES]);

impl CellBuffer {
    #[inline]
    fn encode(&mut self, key: Field<'_>, value: Field<'_>) -> Item<'_> {
        let key_size = key.encode(&mut self.0);
        let size = key_size + value.encode(&mut self.0[key_size..]);
        Item { cell: &self.0[..size], child: Child::ENTRY }
    }
}

/// Returns whether the key is new.
/// `within` says how to split, unless the key is at an end of the tree.
#[inline]
pub(super) fn insert(
    pages: &mut Pages<impl Space>,
    key: &[u8],
    value: &[u8],
    within: Edge,
) -> Result<bool> {
    let new_key = NewField::key(key)?;
    let new_value = NewField::value(value, MAX_CELL_BYTES - new_key.size())?;
    let mut buffer = CellBuffer([0; _]);
    let height = pages.header.height();
    if height == 0 {
        pages.reserve(1 + new_key.pages() + new_value.pages())?;
        let root = pages.allocate()?;
        let item = buffer.encode(new_key.store(pages)?, new_value.store(pages)?);
        write_node::<LeafSlot>(&mut pages.space, root, 0, &[item])?;
        pages.set_root(root, 1)?;
        return pages.add_len(1).map(|()| true);
    }

    let (view, mut path) = (pages.space.view(), Path::new(height));
    let (leaf, result) = path.seek(&BytesTreeRef::new(view, pages.header), key)?;
    let (node, index) = (NodeId { page: leaf.id, level: 0 }, result.index);
    let size = size_of::<LeafSlot>() + new_key.size() + new_value.size();
    let fits = leaf.used()? + size <= CAPACITY;
    let spare = spare_pages(height);
    let for_splits = if fits {
        spare
    } else {
        split_pages(view, &leaf, height, new_key)? + spare_pages(height + 1)
    };
    if !result.found {
        let edge = match index {
            0 if path.is_first => Edge::First,
            _ if path.is_last && index == leaf.len() => Edge::Last,
            _ => within,
        };
        pages.reserve(for_splits + new_key.pages() + new_value.pages())?;
        let item = buffer.encode(new_key.store(pages)?, new_value.store(pages)?);
        path.recount(pages, 0, 1)?;
        return balance::insert::<LeafSlot>(pages, &path, node, (index, item), edge).map(|()| true);
    }

    let old = leaf.cell(index)?;
    if old.value.equals(view, value)? {
        return Ok(false);
    }
    ensure(old.key.is_key(), node.page.start(), "a key that overflows only if it is long")?;
    let (extent, is_alone) = (leaf.extent(index)?, leaf.len() == 1);
    let kept_key = Field { local: &key[..old.key.local.len()], chain: old.key.chain };
    let old_chain = old.value.chain;
    let in_place = kept_key.size() + new_value.size() <= extent.len();
    let for_value = new_value.pages().saturating_sub(old_chain.pages());
    pages.reserve(for_value + if in_place { spare } else { for_splits })?;
    old_chain.free(pages)?;
    let item = buffer.encode(kept_key, new_value.store(pages)?);
    if in_place {
        let start = extent.start + kept_key.size();
        pages.space.write(node.page.at(start), &item.cell[kept_key.size()..])?;
        if item.cell.len() < extent.len() {
            node.add_dead::<LeafSlot>(&mut pages.space, extent.len() - item.cell.len())?;
        }
    } else if is_alone {
        write_node::<LeafSlot>(&mut pages.space, node.page, 0, &[item])?;
    } else {
        node.remove::<LeafSlot>(&mut pages.space, index..index + 1)?;
        balance::insert::<LeafSlot>(pages, &path, node, (index, item), Edge::Neither)?;
    }
    Ok(false)
}

/// The most pages that splitting `leaf` can take: a node on each level, a root, and a separator,
/// which is no longer than a key.
#[inline(never)]
fn split_pages<'a>(
    view: impl SpaceRef<'a>,
    leaf: &Leaf<'a>,
    height: usize,
    new_key: NewField<'_>,
) -> Result<usize> {
    leaf.prefetch_cells();
    let mut separator = new_key.pages();
    for index in 0..leaf.len() {
        let chain = leaf.key(index)?.chain;
        chain.ensure_fits(view)?;
        separator = separator.max(chain.pages());
    }
    Ok(height + 1 + separator)
}
