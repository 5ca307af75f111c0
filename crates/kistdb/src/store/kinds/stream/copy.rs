//! The parts of a copy of a stream.
//!
//! A salvage copies whichever keys can still be read, and the result must be a sound stream. So the
//! listings are built again from the pending entries. A lost group starts again from the first
//! entry, since delivering an entry twice does less harm than never delivering it.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::iter::{empty, once};

use super::edit::StreamEdit;
use super::layout::{Encoded, Head, Key, Owned};
use crate::model::error::{Error, Result};
use crate::model::stream::{Activity, Position, StreamId};
use crate::model::time::Moment;
use crate::store::copy::{Part, Parts};
use crate::store::kinds::Edit;
use crate::store::tree::{TreeEntry, tree_entries};
use crate::store::view::Contents;

pub(super) fn parts(contents: Contents<'_>) -> Result<Parts<'_>> {
    let Some([id]) = contents.body.spaces()? else { return Ok(Box::new(empty())) };
    let mut copier = Copier::default();
    let rest = tree_entries(contents.view.tree(id)?).flat_map(move |entry| {
        let own = entry.and_then(|entry| copier.add(&entry)).transpose();
        std::mem::take(&mut copier.derived).into_iter().map(Ok).chain(own)
    });
    Ok(Box::new(once(Ok(part(Key::Head, &Head::default().encode()))).chain(rest)))
}

fn part<'a>(key: Key<'_>, value: &[u8]) -> Part<'a> {
    Edit::Stream(StreamEdit::SetKey(key.encode().into_vec().into(), Cow::Owned(value.to_vec())))
}

#[derive(Default)]
struct Copier<'a> {
    /// The keys of the groups and consumers that the copy has.
    known: BTreeSet<Encoded>,
    /// The parts that the last key needs beside its own.
    derived: Vec<Part<'a>>,
}

impl<'a> Copier<'a> {
    /// Returns the part for `entry`, unless it is a listing.
    fn add(&mut self, entry: &TreeEntry<'a>) -> Result<Option<Part<'a>>> {
        let (key, value) = (entry.key()?, entry.value()?);
        match Key::parse(&key)? {
            Key::ByConsumer(..) | Key::ByTime(..) => return Ok(None),
            Key::Entry(StreamId::MIN) => return Err(Error::corrupt("an id above 0-0")),
            Key::Entry(_) => {}
            Key::Head => drop(Head::parse(&value)?),
            Key::Group(_) => {
                Position::parse(&value)?;
                self.known.insert(key[..].into());
            }
            Key::Consumer(group, _) => {
                Activity::parse(&value)?;
                self.supply(Key::Group(group), &Position::default().encode());
                self.known.insert(key[..].into());
            }
            Key::Pending(group, _) => {
                let owner = Owned::parse(&value)?;
                let unseen = Activity { seen: Moment(0), active: None };
                self.supply(Key::Group(group), &Position::default().encode());
                self.supply(Key::Consumer(group, owner.consumer), &unseen.encode());
            }
        }
        Ok(Some(Edit::Stream(StreamEdit::SetKey(key, value))))
    }

    /// Gives the copy `key`, if it does not have it yet.
    fn supply(&mut self, key: Key<'_>, value: &[u8]) {
        if self.known.insert(key.encode()) {
            self.derived.push(part(key, value));
        }
    }
}
