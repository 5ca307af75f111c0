//! Settling a conflict over one value or map entry by a function of the caller's.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::optimistic::Effect;
use crate::isolation::validate::conflict;
use crate::model::error::Result;
use crate::model::lent::Bytes;
use crate::model::name::{Name, Target};
use crate::store::edit::NameEdit;
use crate::store::kinds::map::edit::MapEdit;
use crate::store::kinds::map::read::MapRef;
use crate::store::kinds::value::edit::ValueEdit;
use crate::store::kinds::value::read::ValueRef;
use crate::store::kinds::{Edit, KindEdit};
use crate::store::view::View;

/// What a merge function decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Merged<T> {
    /// Commit, with this value.
    Set(T),
    /// Commit, without the value or the entry.
    Remove,
    /// Fail the commit with a conflict.
    Refuse,
}

type MaybeBytes = Option<Vec<u8>>;
/// Takes the value as the transaction first saw it, as it is now, and as the transaction left it.
type Function = Box<dyn FnOnce([MaybeBytes; 3]) -> Result<Merged<Vec<u8>>>>;

pub(crate) struct Merger {
    subject: Subject,
    function: Function,
}

/// A value, or with a key an entry of a map.
struct Subject {
    target: Target,
    key: Option<Vec<u8>>,
}

impl Merger {
    pub(crate) fn new(target: Target, key: Option<Vec<u8>>, function: Function) -> Self {
        Self { subject: Subject { target, key }, function }
    }
}

impl Subject {
    fn stored(&self, view: View<'_>) -> Result<MaybeBytes> {
        let bytes = view.lend::<Option<Bytes>>(&self.target, |contents| match &self.key {
            Some(key) => MapRef::open(contents)?.get(key),
            None => ValueRef::open(contents)?.map(|value| value.read(0..u64::MAX)).transpose(),
        });
        match bytes {
            Err(error) if !error.interrupts() => Err(self.refusal(error)),
            bytes => Ok(bytes?.map(Cow::into_owned)),
        }
    }

    fn refusal(&self, cause: impl std::fmt::Display) -> crate::model::error::Error {
        conflict(&self.target.name, self.key.as_deref(), format_args!("cannot be merged: {cause}"))
    }

    /// The edit that settles it, unless nobody else has changed the value.
    fn resolve(
        self,
        function: Function,
        [base, newest, fork]: [View<'_>; 3],
    ) -> Result<Option<Effect>> {
        let (base, current) = (self.stored(base)?, self.stored(newest)?);
        if base == current {
            return Ok(None);
        }
        let own = self.stored(fork)?;
        let edit = match (function([base, current, own])?, self.key.clone()) {
            (Merged::Refuse, _) => return Err(self.refusal("the merge function refused")),
            (Merged::Remove, None) => {
                return Ok(Some(Effect::Names(NameEdit::Remove(self.target.name))));
            }
            (Merged::Remove, Some(key)) => Edit::Map(MapEdit::Remove(key)),
            (Merged::Set(value), None) => Edit::Value(ValueEdit::Set(value)),
            (Merged::Set(value), Some(key)) => Edit::Map(MapEdit::Insert(key, value)),
        };
        edit.map(Vec::as_slice).check_sizes()?;
        Ok(Some(Effect::Edit(self.target, edit)))
    }
}

/// The last merger that was given for each value or entry.
pub(super) struct Mergers(BTreeMap<(Name, Option<Vec<u8>>), Merger>);

impl Mergers {
    pub(super) fn new(given: Vec<Merger>) -> Self {
        let place =
            |Merger { subject, .. }: &Merger| (subject.target.name.clone(), subject.key.clone());
        Self(given.into_iter().map(|merger| (place(&merger), merger)).collect())
    }

    pub(super) fn cover(&self, name: &Name, key: Option<&[u8]>) -> bool {
        !self.0.is_empty() && self.0.contains_key(&(name.clone(), key.map(<[u8]>::to_vec)))
    }

    /// The edits to make after the transaction's own.
    pub(super) fn resolve(
        self,
        base: View<'_>,
        newest: View<'_>,
        fork: View<'_>,
    ) -> Result<Vec<Effect>> {
        let resolve = |Merger { subject, function }| {
            subject.resolve(function, [base, newest, fork]).transpose()
        };
        self.0.into_values().filter_map(resolve).collect()
    }
}
