//! Changing a value.

use fmt_space::{Offset, Space, SpaceRef};

use crate::model::error::{Result, check_size};
use crate::model::name::Target;
use crate::model::time::Moment;
use crate::store::catalog::SpaceLink;
use crate::store::deadlines::Deadlines;
use crate::store::edit::Summary;
use crate::store::editor::{Editor, Slot};
use crate::store::kinds::KindEdit;
use crate::store::record::{Body, INLINE_VALUE_BYTES, Record};
use crate::tracking::write_set::Marks;

/// A change to a value.
#[derive(Clone, Debug)]
pub(crate) enum ValueEdit<B> {
    /// Replaces the bytes, and keeps the deadline.
    Set(B),
    /// Overwrites the bytes at an offset.
    Write(u64, B),
    /// Replaces whatever the name holds, of any kind, and its deadline too.
    Replace(B, Option<Moment>),
}

impl<B> ValueEdit<B> {
    #[inline]
    pub(crate) fn map<'a, C>(&'a self, mut convert: impl FnMut(&'a B) -> C) -> ValueEdit<C> {
        match self {
            Self::Set(value) => ValueEdit::Set(convert(value)),
            Self::Write(offset, bytes) => ValueEdit::Write(*offset, convert(bytes)),
            Self::Replace(value, deadline) => ValueEdit::Replace(convert(value), *deadline),
        }
    }
}

impl KindEdit for ValueEdit<&[u8]> {
    #[inline]
    fn summary(&self) -> Summary {
        match *self {
            Self::Set(_) | Self::Write(..) => Summary::WRITE,
            Self::Replace(_, deadline) => Summary { deadline, ..Summary::WRITE },
        }
    }

    #[inline]
    fn check_sizes(&self) -> Result<()> {
        match *self {
            Self::Set(value) | Self::Replace(value, _) => check_size("a value", value.len() as u64),
            Self::Write(offset, bytes) => {
                check_size("a value", offset.saturating_add(bytes.len() as u64))
            }
        }
    }

    #[inline]
    fn apply(&self, editor: &mut Editor, target: &Target) -> Result<u64> {
        match *self {
            Self::Set(value) => {
                let slot = editor.load_to_edit(target)?;
                set(editor, &slot, value)?;
            }
            Self::Write(offset, bytes) => {
                let slot = editor.load_to_edit(target)?;
                write(editor, &slot, offset, bytes)?;
            }
            Self::Replace(value, deadline) => replace(editor, target, value, deadline)?,
        }
        Ok(0)
    }
}

fn set(editor: &mut Editor, slot: &Slot<'_>, value: &[u8]) -> Result<()> {
    for id in slot.body().all_spaces() {
        editor.pages.drop_space(id)?;
    }
    with_body(editor, value, |editor, body| editor.save(slot, body))?;
    editor.write_set.note(&slot.target.name, Marks::CONTENTS);
    Ok(())
}

fn replace(
    editor: &mut Editor,
    target: &Target,
    value: &[u8],
    deadline: Option<Moment>,
) -> Result<()> {
    let Target { name, opened_as, .. } = target;
    if deadline.is_some_and(|deadline| deadline <= editor.now) {
        return editor.delete(name, Marks::WHOLE);
    }
    editor.store_shape_of(target)?;
    with_body(editor, value, |editor, body| {
        editor.overwrite(
            name,
            &Record { holds: opened_as.clone(), deadlines: Deadlines::of_name(deadline), body },
        )
    })
}

/// Builds the body for `value`, inline or in a new space, and passes it to `store` to be saved.
fn with_body(
    editor: &mut Editor,
    value: &[u8],
    store: impl FnOnce(&mut Editor, Body<'_>) -> Result<()>,
) -> Result<()> {
    if value.len() <= INLINE_VALUE_BYTES {
        return store(editor, Body::Inline(value));
    }
    let id = editor.pages.create_space()?;
    write_space(&mut editor.pages.space_mut(id)?, 0, value)?;
    store(editor, Body::Spaces(&[SpaceLink::from(id)]))
}

/// Overwrites the bytes at `offset`, after filling any gap before it with zeros.
fn write(editor: &mut Editor, slot: &Slot<'_>, offset: u64, bytes: &[u8]) -> Result<()> {
    let old = if let Body::Inline(old) = slot.body() { old } else { &[] };
    if let Some([id]) = slot.body().spaces()? {
        write_space(&mut editor.pages.space_mut(id)?, offset, bytes)?;
    } else if offset + bytes.len() as u64 <= INLINE_VALUE_BYTES as u64 {
        let mut value = old.to_vec();
        write_space(&mut value, offset, bytes)?;
        editor.save(slot, Body::Inline(&value))?;
    } else {
        let [id] = editor.save_spaces(slot)?;
        let mut space = editor.pages.space_mut(id)?;
        write_space(&mut space, 0, old)?;
        write_space(&mut space, offset, bytes)?;
    }
    editor.write_set.note(&slot.target.name, Marks::CONTENTS);
    Ok(())
}

fn write_space(space: &mut impl Space, offset: u64, bytes: &[u8]) -> Result<()> {
    let len = space.view().len().max(offset + bytes.len() as u64);
    space.resize(len)?;
    Ok(space.write(Offset::new(offset), bytes)?)
}
