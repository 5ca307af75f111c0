//! The [shapes](crate::model::shape) that a file holds, and their check when a collection is opened.
//!
//! A record holds only the id of its shape, since a file can have millions of records of one type.
//! The shape itself is stored once, as a value in the scratch keyspace whose name is that id. It never
//! changes and is never removed, so renaming or copying a record needs no bookkeeping. A backup
//! leaves out the shapes that no record uses.
//!
//! A collection has the shape of the last type that added to it. That type passed the check, so its
//! shape also describes every earlier value.

use kist_pager::Features;

use super::deadlines::Deadlines;
use super::edit::NameEdit;
use super::editor::Editor;
use super::record::{Body, Record};
use super::view::View;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::name::{KeyspaceId, Kind, Name, Target, Type};
use crate::model::shape::compare::ensure_decodes;
use crate::model::shape::{Shape, ShapeId};

/// The flag of a file in which a record may have a shape. Format 1 takes such a record for damage.
pub(crate) const SHAPES: Features = Features::read(SHAPES_BIT);
pub(crate) const SHAPES_BIT: u8 = 1;

fn name_of(id: ShapeId) -> Name {
    Name::new(KeyspaceId::SCRATCH, &id.to_bytes())
}

impl View<'_> {
    /// Reads a shape, with its encoded bytes.
    pub(crate) fn shape(self, id: ShapeId) -> Result<(Shape, Vec<u8>)> {
        let found = self.with_record(&name_of(id), |record| {
            Ok(match record.body {
                Body::Inline(encoded) if ShapeId::of(encoded) == id => {
                    Shape::parse(encoded).map(|shape| (shape, encoded.to_vec()))
                }
                _ => None,
            })
        })?;
        found.flatten().ok_or_else(|| Error::corrupt("the stored shape of the values"))
    }
}

impl Target {
    /// Fails with `WrongType` unless the opened type decodes the values that were stored as `holds`.
    /// If either has no shape, nothing speaks against it.
    pub(super) fn check_shape(&self, view: View<'_>, holds: &Type<'_>) -> Result<()> {
        let (Some(opened), Some(id)) = (self.traced, holds.shape) else { return Ok(()) };
        if opened.accepted.get(id).is_none() {
            ensure_decodes(&view.shape(id)?.0, &opened.shape).map_err(|difference| {
                let message =
                    format_args!("{} holds {holds} of another shape: {difference}", self.name);
                Error::new(ErrorKind::WrongType, message)
            })?;
            opened.accepted.insert(id, ());
        }
        Ok(())
    }
}

impl Editor {
    /// Stores a shape, unless the file has it. No user can see that, so the write set is not told.
    pub(crate) fn store_shape(&mut self, id: ShapeId, encoded: &[u8]) -> Result<()> {
        let name = name_of(id);
        if let Some(names) = self.view().names(name.keyspace)?
            && names.contains_key(&name.bytes)?
        {
            return Ok(());
        }
        let holds = Type::plain(Kind::Value);
        self.put(
            &name,
            &Record { holds, deadlines: Deadlines::default(), body: Body::Inline(encoded) },
        )
    }

    /// Stores the shape of the opened type, before a record first refers to it.
    #[inline]
    pub(super) fn store_shape_of(&mut self, target: &Target) -> Result<()> {
        target.traced.map_or(Ok(()), |traced| self.store_shape(traced.id, &traced.encoded))
    }

    /// Gives a collection the shape of the type that has just added to it.
    pub(super) fn learn_shape(&mut self, target: &Target) -> Result<()> {
        let shape = target.opened_as.shape;
        if self.view().with_record(&target.name, |record| Ok(record.holds.shape != shape))?
            == Some(true)
        {
            self.store_shape_of(target)?;
            self.set_shape(&target.name, shape)?;
        }
        Ok(())
    }

    /// Makes the record of `name` refer to a shape that the file has.
    pub(crate) fn set_shape(&mut self, name: &Name, shape: Option<ShapeId>) -> Result<()> {
        self.with_present(name, |editor, mut record| {
            record.holds.shape = shape;
            editor.put(name, &record)
        })
        .map(drop)
    }

    /// Frees any copy that a compaction has left in the scratch keyspace. Unless there are shapes
    /// or a version of the application, that frees the keyspace's own hash map too.
    pub(crate) fn discard_copy(&mut self) -> Result<()> {
        let (view, copy) = (self.view(), Name::of_copy());
        let names = view.names(copy.keyspace)?.map_or(0, |names| names.len());
        let has_others = names > u64::from(view.stored(&copy)?.is_some());
        let edit = if has_others { NameEdit::Remove(copy) } else { NameEdit::Clear(copy.keyspace) };
        self.edit_names(&edit).map(drop)
    }
}
