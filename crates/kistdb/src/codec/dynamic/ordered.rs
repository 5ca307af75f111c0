//! Decoding the order-preserving encodings of keys, on their own or as parts of a tuple.

use super::{Dynamic, take_scalar, text_or_bytes};
use crate::codec::array::{UUID_TYPE, array_length};
use crate::model::order::{Ordered, unescape};
use crate::model::shape::Form;
use crate::model::table::uuid::UuidBytes;

/// A type without parts, whose encoding shows where it ends.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Scalar {
    /// `()`, `bool`, a number, or an escaped string.
    Form(Form),
    /// A byte array of this length.
    Array(usize),
    Uuid,
}

impl Scalar {
    /// Returns the type that has `name` as a part of a tuple.
    pub(super) fn named(name: &str) -> Option<Self> {
        if name == UUID_TYPE {
            return Some(Self::Uuid);
        }
        let mut forms = (Form::ALL.iter().copied())
            .filter(|form| (Form::Bool..=Form::F64).contains(form) || *form == Form::Bytes);
        let form = forms.find(|form| form.to_string() == name);
        form.map(Self::Form).or_else(|| array_length(name).map(Self::Array))
    }

    /// Decodes a value from the front of `bytes`, and advances `bytes` past it.
    pub(super) fn take(self, bytes: &mut &[u8]) -> Option<Dynamic> {
        match self {
            Self::Form(Form::Bytes) => unescape(bytes).map(text_or_bytes),
            Self::Form(form) => take_scalar!(form, take_ordered, bytes),
            Self::Array(length) => Some(Dynamic::Bytes(bytes.split_off(..length)?.into())),
            Self::Uuid => {
                let uuid = UuidBytes(bytes.split_off(..16)?.try_into().ok()?);
                Some(Dynamic::Text(uuid.to_string()))
            }
        }
    }
}

fn take_ordered<T: Ordered>(bytes: &mut &[u8]) -> Option<T> {
    T::from_slice(bytes.split_off(..size_of::<T>())?)
}
