//! Feature flags, which keep an older program away from data that it would misread or harm.
//!
//! This floor defines only the set of flags. It must not know what any flag stands for, or how
//! flags are stored.

/// The bits below this belong to the pager's user. The others are kept for the pager's own
/// features.
pub(crate) const USER_FEATURE_BITS: u8 = 48;

/// A set of feature flags.
///
/// The pager does not know what its spaces hold, so its user decides what each flag means. A
/// program declares the flags that it understands with [`Options::known_features`], and a
/// transaction that stores data in a new layout calls [`Transaction::require`]. From then on, a
/// program that does not know a *read* feature cannot open the file, and one that does not know a
/// *write* feature can open it only for reading. A flag is never cleared.
///
/// There are 48 flags of each kind. A read flag and a write flag with the same number are
/// unrelated.
///
/// ```
/// use kist_pager::{ErrorKind, Features, Options, Pager};
///
/// const COMPRESSED: Features = Features::read(0);
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("data.kist");
/// let pager = Options::new().known_features(COMPRESSED).open(&path)?;
/// let mut tx = pager.begin()?;
/// tx.require(COMPRESSED)?;
/// tx.commit()?;
/// assert!(pager.snapshot().features().contains(COMPRESSED));
/// pager.close()?;
///
/// assert_eq!(Pager::open(&path).unwrap_err().kind(), ErrorKind::NewerFormat);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// [`Options::known_features`]: crate::Options::known_features
/// [`Transaction::require`]: crate::Transaction::require
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Features {
    pub(crate) read: u64,
    pub(crate) write: u64,
}

impl Features {
    /// The empty set.
    pub const NONE: Self = Self { read: 0, write: 0 };
    pub(crate) const ALL: Self = Self { read: u64::MAX, write: u64::MAX };
    /// The pager's own flag for a checkpoint with a patch queue. Only the stored superblock has it,
    /// and only for as long as the queue is not empty.
    pub(crate) const PATCH_QUEUE: Self = Self { read: 1 << USER_FEATURE_BITS, write: 0 };
    /// The pager's own flag for a file that a writer shares with live readers. It is called the mark,
    /// and keeps out the programs that know nothing of those. Only the stored superblock has it.
    pub(crate) const MARK: Self = Self { read: 2 << USER_FEATURE_BITS, write: 0 };
    pub(crate) const PAGER: Self = Self::PATCH_QUEUE.union(Self::MARK);

    /// A flag that a program must know in order to open the file at all.
    ///
    /// # Panics
    /// If `bit` is 48 or more. In a constant, that is an error at compile time.
    pub const fn read(bit: u8) -> Self {
        Self { read: user_mask(bit), write: 0 }
    }

    /// A flag that a program must know in order to open the file for writing.
    ///
    /// # Panics
    /// If `bit` is 48 or more. In a constant, that is an error at compile time.
    pub const fn write(bit: u8) -> Self {
        Self { read: 0, write: user_mask(bit) }
    }

    /// The flags that are in either set.
    #[must_use]
    pub const fn union(self, other: Self) -> Self {
        Self { read: self.read | other.read, write: self.write | other.write }
    }

    /// Whether every flag of `other` is in this set.
    #[inline]
    pub const fn contains(self, other: Self) -> bool {
        let missing = other.without(self);
        missing.read | missing.write == 0
    }

    /// The flags of this set that are not in `other`.
    #[inline]
    pub(crate) const fn without(self, other: Self) -> Self {
        Self { read: self.read & !other.read, write: self.write & !other.write }
    }
}

const fn user_mask(bit: u8) -> u64 {
    assert!(bit < USER_FEATURE_BITS, "feature bits from 48 up are reserved for the pager");
    1 << bit
}
