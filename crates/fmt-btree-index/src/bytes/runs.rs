//! Inserting and removing many keys, a run at a time.
//!
//! A *run* is some keys that ascend and are neighbours in one leaf. It takes one descent, one update of
//! the counts and one move of the slots, which single keys would each repeat.

use std::cmp::Ordering;

use fmt_space::{Result, Space};

use super::BytesTreeRef;
use super::balance::{Edge, settle};
use super::edit::NodeId;
use super::insert::insert;
use super::layout::{CAPACITY, InnerSlot, LeafSlot, MAX_CELL_BYTES};
use super::node::Item;
use super::path::Path;
use super::remove::{cut, cut_only, spare_pages};
use super::slot::Child;
use crate::paged::{Field, NewField, Pages};

/// Inserts some of the first `entries`, and at least one. Returns how many, and how many were new.
pub(super) fn insert_some(
    pages: &mut Pages<impl Space>,
    entries: &[(impl AsRef<[u8]>, impl AsRef<[u8]>)],
) -> Result<(usize, u64)> {
    let entry = |at: usize| (entries[at].0.as_ref(), entries[at].1.as_ref());
    let alone = |pages: &mut Pages<_>, edge| {
        insert(pages, entry(0).0, entry(0).1, edge).map(|is_new| (1, is_new.into()))
    };
    let height = pages.header.height();
    if height == 0 || entries.len() == 1 {
        return alone(pages, Edge::Neither);
    }
    let (tree, mut path) = (BytesTreeRef::new(pages.space.view(), pages.header), Path::new(height));
    let (leaf, gap) = path.seek(&tree, entry(0).0)?;
    if gap.found {
        return alone(pages, Edge::Neither);
    }

    // The second key is looked at even if there is no room, to tell whether a split is within a run.
    let (room, mut sizes) = (CAPACITY - leaf.used()?, vec![0]);
    for at in 0..entries.len() {
        let is_next = at == 0 || entry(at - 1).0 < entry(at).0;
        match local_size(entry(at))? {
            Some(size) if is_next && (at < 2 || sizes[at] + size <= room) => {
                sizes.push(sizes[at] + size);
            }
            _ => break,
        }
    }
    let is_in_gap = |at: usize| -> Result<bool> {
        let (other, result) = tree.find(entry(at).0, |_, _| ())?;
        Ok(other.id == leaf.id && result.index == gap.index && !result.found)
    };
    let mut count = sizes.len() - 1;
    while count > 1 && !is_in_gap(count - 1)? {
        count = if count > 2 && is_in_gap(1)? { count / 2 + 1 } else { 1 };
    }
    if count < 2 || sizes[count] > room {
        return alone(pages, if count < 2 { Edge::Neither } else { Edge::Run });
    }

    let (node, mut cells) = (NodeId { page: leaf.id, level: 0 }, vec![0; sizes[count]]);
    let (mut items, mut rest) = (Vec::with_capacity(count), &mut cells[..]);
    for (key, value) in (0..count).map(entry) {
        let key_size = Field { local: key, ..Field::EMPTY }.encode(rest);
        let size = key_size + Field { local: value, ..Field::EMPTY }.encode(&mut rest[key_size..]);
        let cell;
        (cell, rest) = rest.split_at_mut(size);
        items.push(Item { cell, child: Child::ENTRY });
    }
    pages.reserve(spare_pages(height))?;
    path.recount(pages, 0, count as i64)?;
    node.insert_run(&mut pages.space, gap.index, &items).map(|()| (count, count as u64))
}

/// The bytes that an entry takes in a leaf, unless it needs overflow pages.
fn local_size((key, value): (&[u8], &[u8])) -> Result<Option<usize>> {
    let key = NewField::key(key)?;
    let value = NewField::value(value, MAX_CELL_BYTES - key.size())?;
    Ok((key.pages() + value.pages() == 0)
        .then(|| size_of::<LeafSlot>() + key.size() + value.size()))
}

/// Removes some of the first `keys`, and at least one. Returns how many, and how many were there.
pub(super) fn remove_some(
    pages: &mut Pages<impl Space>,
    keys: &[impl AsRef<[u8]>],
) -> Result<(usize, u64)> {
    let height = pages.header.height();
    if height == 0 {
        return Ok((keys.len(), 0));
    }
    let (view, mut path) = (pages.space.view(), Path::new(height));
    let (leaf, first) = path.seek(&BytesTreeRef::new(view, pages.header), keys[0].as_ref())?;
    if !first.found {
        return Ok((1, 0));
    }
    let mut slots = first.index..first.index + 1;
    while let Some(key) = keys.get(slots.len()).filter(|_| slots.end < leaf.len())
        && leaf.key(slots.end)?.compare(view, key.as_ref())? == Ordering::Equal
    {
        slots.end += 1;
    }
    let (node, count) = (NodeId { page: leaf.id, level: 0 }, slots.len());
    match (count == leaf.len(), path.parent(0)) {
        (true, None) => pages.clear()?,
        (true, Some((parent, index))) => {
            cut::<InnerSlot>(pages, &path, parent, index..index + 1)?;
        }
        (false, _) => {
            // A leaf that is being emptied from its front is left to drain, as the ends of the tree are.
            let is_draining = count > 1 && slots.start == 0;
            cut_only::<LeafSlot>(pages, &path, node, slots)?;
            if !is_draining {
                settle::<LeafSlot>(pages, &path, node)?;
            }
        }
    }
    Ok((count, count as u64))
}
