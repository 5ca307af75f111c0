//! Editing a map: [`HashMap`], whose methods are spread over the modules here.
//!
//! Each operation changes a copy of the head and stores it in one write as it ends. The space is
//! grown before anything is linked, so a space that cannot grow is left with a whole map.

mod blocks;
mod compact;
mod differences;
mod insert;
mod links;
mod remove;
mod resize;

use std::borrow::Cow;
use std::fmt;
use std::hash::{BuildHasher, RandomState};

use fmt_space::{Error, ErrorKind, Offset, Result, Space, SpaceRef};
use zerocopy::{FromZeros, Immutable, IntoBytes};

use crate::HashMapRef;
use crate::bucket::{Bucket, MIN_CAPACITY};
use crate::head::Head;
use crate::layout::BlockHead;

/// A file whose creation was cut short holds up to this many zeros, and nothing else.
const MAX_BLANK_BYTES: u64 = 64 << 10;

/// A map that is edited in place. All its state is in the space after every call, so a handle can
/// be dropped and opened again at any time.
pub struct HashMap<S> {
    space: S,
    head: Head,
}

/// The bytes of a map without entries.
#[derive(IntoBytes, Immutable)]
#[repr(C)]
struct EmptyMap {
    head: Head,
    array: BlockHead,
    buckets: [Bucket; MIN_CAPACITY as usize],
}

impl<S: Space> HashMap<S> {
    /// Makes an empty map, of 400 bytes, with a random seed.
    ///
    /// # Errors
    /// [`InvalidInput`](ErrorKind::InvalidInput) unless the space is blank: empty, or at most 64 KiB
    /// of zeros, as a crash can leave a new flat file.
    pub fn create(space: S) -> Result<Self> {
        Self::create_with_seed(space, RandomState::new().hash_one(()))
    }

    /// Like [`create`](Self::create), for bytes that are the same on every run. Whoever knows the
    /// seed can choose keys that collide.
    pub fn create_with_seed(space: S, seed: u64) -> Result<Self> {
        if !is_blank(space.view())? {
            let message = "cannot create a hash map in a space that already holds something";
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        let mut map = Self { space, head: Head::new(seed) };
        map.clear()?;
        Ok(map)
    }

    /// Opens the map in `space`, with the cost and the errors of [`HashMapRef::open`].
    #[inline]
    pub fn open(space: S) -> Result<Self> {
        Ok(Self { head: *Head::read(space.view())?, space })
    }

    /// Creates a map if the space is blank, and opens it otherwise.
    #[inline]
    pub fn open_or_create(space: S) -> Result<Self> {
        match Head::read(space.view()).copied() {
            Ok(head) => Ok(Self { space, head }),
            Err(_) if is_blank(space.view())? => Self::create(space),
            Err(error) => Err(error),
        }
    }

    /// The map as it is now, with every way to read it.
    #[inline]
    pub fn view(&self) -> HashMapRef<'_, S::Ref<'_>> {
        HashMapRef { space: self.space.view(), head: &self.head }
    }

    /// The value of `key`; see [`HashMapRef::get`].
    #[inline]
    pub fn get(&self, key: &[u8]) -> Result<Option<Cow<'_, [u8]>>> {
        self.view().get(key)
    }

    /// Whether `key` is present.
    #[inline]
    pub fn contains_key(&self, key: &[u8]) -> Result<bool> {
        self.view().contains_key(key)
    }

    /// The number of entries.
    #[inline]
    pub fn len(&self) -> u64 {
        self.head.len.get()
    }

    /// Whether there is no entry.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Removes every entry and shrinks the space to that of a new map. The seed stays.
    pub fn clear(&mut self) -> Result<()> {
        let head = Head::new(self.head.seed.get());
        let array = BlockHead::live(head.whole_array().size());
        let empty = EmptyMap { head, array, buckets: FromZeros::new_zeroed() };
        self.space.resize(head.end.get())?;
        self.space.write_as(Offset::ZERO, &empty)?;
        self.head = head;
        Ok(())
    }

    /// Checks the whole structure: see [`HashMapRef::check`].
    pub fn check(&self) -> Result<()> {
        self.view().check()
    }

    /// Gives the space back.
    pub fn into_space(self) -> S {
        self.space
    }

    /// Runs `change` and stores the head. That happens after a failure too, as the steps before
    /// the failed one are whole and the head must tell of them.
    #[inline]
    fn edit(&mut self, change: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let before = self.head;
        let changed = change(self);
        let Some(range) = self.head.changes(&before) else { return changed };
        let stored =
            self.space.write(Offset::new(range.start as u64), &self.head.as_bytes()[range]);
        changed.and(stored.inspect_err(|_| self.head = before))
    }

    /// Does the share of upkeep that falls to a write that added or killed `bytes`.
    #[inline]
    fn upkeep(&mut self, bytes: u64) -> Result<()> {
        if self.head.is_resizing() {
            self.advance_resize(bytes)?;
        }
        if !self.head.is_resizing() && (self.head.is_compacting() || self.wants_compaction()) {
            self.advance_compaction(bytes)?;
        }
        Ok(())
    }
}

fn is_blank<'a>(space: impl SpaceRef<'a>) -> Result<bool> {
    Ok(space.len() <= MAX_BLANK_BYTES
        && space.read(Offset::ZERO, space.len() as usize)?.iter().all(|&byte| byte == 0))
}

impl<S> fmt::Debug for HashMap<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HashMap").field("len", &self.head.len.get()).finish_non_exhaustive()
    }
}
