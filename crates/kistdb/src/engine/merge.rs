//! Merge functions, which resolve an optimistic transaction's conflict over one value or map entry.
//!
//! This is a three-way merge. If another commit has changed the value, the user's function receives
//! the value that the transaction began with, the current value and the transaction's own value.
//! Its result is written after the transaction's other edits.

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

/// The result of a merge function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Merged<T> {
    /// Store this value, and commit.
    Set(T),
    /// Remove the value or the map entry, and commit.
    Remove,
    /// Fail the commit with a conflict.
    Refuse,
}

type MaybeBytes = Option<Vec<u8>>;
/// A merge function on stored bytes. Its arguments are the value when the transaction began, the
/// latest committed value, and the value as the transaction left it.
type Function = Box<dyn FnOnce([MaybeBytes; 3]) -> Result<Merged<Vec<u8>>>>;

/// A merge function, with the value or map entry that it applies to.
pub(crate) struct Merger {
    subject: Subject,
    function: Function,
}

/// What a merge function applies to: a value if `key` is `None`, and otherwise an entry of a map.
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

    /// Calls `function`, and returns the edit that stores its result. Returns `None` without
    /// calling it if the committed value is still the one that the transaction began with.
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

/// A transaction's mergers, by name and key. If several were registered for the same value or map
/// entry, the last one wins.
pub(super) struct Mergers(BTreeMap<(Name, Option<Vec<u8>>), Merger>);

impl Mergers {
    pub(super) fn new(given: Vec<Merger>) -> Self {
        let place =
            |Merger { subject, .. }: &Merger| (subject.target.name.clone(), subject.key.clone());
        Self(given.into_iter().map(|merger| (place(&merger), merger)).collect())
    }

    /// Whether a merge function is registered for this value or map entry.
    pub(super) fn cover(&self, name: &Name, key: Option<&[u8]>) -> bool {
        !self.0.is_empty() && self.0.contains_key(&(name.clone(), key.map(<[u8]>::to_vec)))
    }

    /// Runs the merge functions, and returns the edits to apply after the transaction's own.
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
