//! Decoding postcard bytes by a stored shape.
//!
//! Neither is trusted. A shape can contain itself without consuming a byte, and five bytes can
//! claim a sequence of four billion units. So each decoded part is paid for from a budget that the
//! value's length sets, and nesting is limited.

use serde::Deserialize;

use super::{Dynamic, take_scalar};
use crate::model::shape::{Form, Node, NodeId, Shape};

const MAX_DEPTH: usize = 256;
/// The budget of parts is this many, and [`PARTS_PER_BYTE`] for each byte, up to [`MAX_PARTS`].
const SPARE_PARTS: usize = 4096;
const PARTS_PER_BYTE: usize = 8;
const MAX_PARTS: usize = 1 << 22;

/// Decodes a value from the front of `bytes`. Returns `None` if they do not fit the shape, if they
/// reach a part that is unknown, or if the value is over a limit.
pub(super) fn take(shape: &Shape, bytes: &mut &[u8]) -> Option<Dynamic> {
    let parts_left = (SPARE_PARTS + PARTS_PER_BYTE * bytes.len()).min(MAX_PARTS);
    Reader { shape, bytes, parts_left }.read(NodeId::ROOT, 0)
}

fn take_postcard<'b, T: Deserialize<'b>>(bytes: &mut &'b [u8]) -> Option<T> {
    let (value, rest) = postcard::take_from_bytes(bytes).ok()?;
    *bytes = rest;
    Some(value)
}

struct Reader<'a, 'b> {
    shape: &'a Shape,
    bytes: &'a mut &'b [u8],
    parts_left: usize,
}

impl Reader<'_, '_> {
    fn read(&mut self, id: NodeId, depth: usize) -> Option<Dynamic> {
        self.parts_left = self.parts_left.checked_sub(1).filter(|_| depth < MAX_DEPTH)?;
        let (Node { form, parts }, depth) = (self.shape.node(id), depth + 1);
        Some(match form {
            Form::Char => Dynamic::Text(take_postcard::<char>(self.bytes)?.into()),
            Form::Text => Dynamic::Text(take_postcard::<&str>(self.bytes)?.into()),
            Form::Bytes => Dynamic::Bytes(take_postcard::<&[u8]>(self.bytes)?.into()),
            Form::Option if take_postcard(self.bytes)? => self.read(parts[0].node, depth)?,
            Form::Option => Dynamic::Null,
            Form::Sequence => {
                let len = take_postcard(self.bytes)?;
                Dynamic::List(self.many(len, |this, _| this.read(parts[0].node, depth))?)
            }
            Form::Map => {
                let len = take_postcard(self.bytes)?;
                Dynamic::Map(self.many(len, |this, _| {
                    Some((this.read(parts[0].node, depth)?, this.read(parts[1].node, depth)?))
                })?)
            }
            Form::Tuple => {
                Dynamic::List(self.many(parts.len(), |this, at| this.read(parts[at].node, depth))?)
            }
            Form::Struct => Dynamic::Struct(self.many(parts.len(), |this, at| {
                Some((parts[at].name.clone(), this.read(parts[at].node, depth)?))
            })?),
            Form::Enum => {
                let variant = parts.get(take_postcard::<u32>(self.bytes)? as usize)?;
                let contents = match self.shape.node(variant.node).form {
                    Form::Unit => None,
                    _ => Some(Box::new(self.read(variant.node, depth)?)),
                };
                Dynamic::Variant(variant.name.clone(), contents)
            }
            form => take_scalar!(form, take_postcard, self.bytes)?,
        })
    }

    /// Reads `len` items. It reserves no room for them, because `len` is not trusted.
    fn many<T>(
        &mut self,
        len: usize,
        mut read: impl FnMut(&mut Self, usize) -> Option<T>,
    ) -> Option<Vec<T>> {
        if len > self.parts_left {
            return None;
        }
        let mut items = (0..len).map(|at| read(self, at)).collect::<Option<Vec<_>>>()?;
        items.shrink_to_fit();
        Some(items)
    }
}
