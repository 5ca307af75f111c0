//! A value: its bytes inline, or a space that is exactly its bytes.

use std::borrow::Cow;
use std::ops::Range;

use fmt_space::{Offset, Space, SpaceRef};
use kist_pager::SpaceView;

use super::catalog::SpaceLink;
use super::editor::Slot;
use super::record::{Body, INLINE_BYTES, Record};
use super::walk::{clamp, indices};
use super::{Contents, Editor};
use crate::isolation::Marks;
use crate::name::Target;
use crate::time::Moment;
use crate::{Error, MAX_BYTES, Result};

#[derive(Clone, Copy)]
pub(crate) enum ValueRef<'a> {
    Small(&'a [u8]),
    Large(SpaceView<'a>),
}

impl<'a> ValueRef<'a> {
    #[inline]
    pub(crate) fn open(Contents { view, body }: Contents<'a>) -> Result<Option<Self>> {
        if let Body::Inline(bytes) = body {
            return Ok(Some(Self::Small(bytes)));
        }
        let Some([id]) = body.spaces()? else { return Ok(None) };
        match view.space(id)? {
            space if space.len() <= MAX_BYTES as u64 => Ok(Some(Self::Large(space))),
            _ => Err(Error::corrupt("a value of at most 512 MiB")),
        }
    }

    pub(crate) fn len(self) -> u64 {
        match self {
            Self::Small(bytes) => bytes.len() as u64,
            Self::Large(space) => space.len(),
        }
    }

    /// The bytes of `range` that the value has.
    #[inline]
    pub(crate) fn read(self, range: Range<u64>) -> Result<Cow<'a, [u8]>> {
        match self {
            Self::Small(bytes) => Ok(Cow::Borrowed(&bytes[indices(range, bytes.len())])),
            Self::Large(space) => {
                let range = clamp(range, space.len());
                Ok(space.read(Offset::new(range.start), (range.end - range.start) as usize)?)
            }
        }
    }
}

pub(super) fn set(editor: &mut Editor, slot: &Slot<'_>, value: &[u8]) -> Result<()> {
    for id in slot.body().all_spaces() {
        editor.pages.drop_space(id)?;
    }
    with_body(editor, value, |editor, body| editor.save(slot, body))?;
    editor.journal.note(&slot.target.name, Marks::CONTENTS);
    Ok(())
}

pub(super) fn replace(
    editor: &mut Editor,
    Target { name, opened_as }: &Target,
    value: &[u8],
    deadline: Option<Moment>,
) -> Result<()> {
    if deadline.is_some_and(|deadline| deadline <= editor.now) {
        return editor.delete(name, Marks::WHOLE);
    }
    with_body(editor, value, |editor, body| {
        editor.overwrite(name, &Record { holds: opened_as.clone(), deadline, body })
    })
}

/// Lays `value` out as a body for `store` to put in a record.
fn with_body(
    editor: &mut Editor,
    value: &[u8],
    store: impl FnOnce(&mut Editor, Body<'_>) -> Result<()>,
) -> Result<()> {
    if value.len() <= INLINE_BYTES {
        return store(editor, Body::Inline(value));
    }
    let id = editor.pages.create_space()?;
    write_space(&mut editor.pages.space_mut(id)?, 0, value)?;
    store(editor, Body::Spaces(&[SpaceLink::from(id)]))
}

/// Overwrites the bytes at `offset`, after filling any gap before it with zeros.
pub(super) fn write(editor: &mut Editor, slot: &Slot<'_>, offset: u64, bytes: &[u8]) -> Result<()> {
    let old = if let Body::Inline(old) = slot.body() { old } else { &[] };
    if let Some([id]) = slot.body().spaces()? {
        write_space(&mut editor.pages.space_mut(id)?, offset, bytes)?;
    } else if offset + bytes.len() as u64 <= INLINE_BYTES as u64 {
        let mut value = old.to_vec();
        write_space(&mut value, offset, bytes)?;
        editor.save(slot, Body::Inline(&value))?;
    } else {
        let [id] = editor.save_spaces(slot)?;
        let mut space = editor.pages.space_mut(id)?;
        write_space(&mut space, 0, old)?;
        write_space(&mut space, offset, bytes)?;
    }
    editor.journal.note(&slot.target.name, Marks::CONTENTS);
    Ok(())
}

fn write_space(space: &mut impl Space, offset: u64, bytes: &[u8]) -> Result<()> {
    let len = space.view().len().max(offset + bytes.len() as u64);
    space.resize(len)?;
    Ok(space.write(Offset::new(offset), bytes)?)
}
