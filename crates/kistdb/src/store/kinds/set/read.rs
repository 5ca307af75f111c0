//! Reading a set.

use std::borrow::Cow;

use fmt_hashmap::ScanCursor;
use intset::IntSetRef;
use kist_pager::SpaceId;
use ziplist::{Entry, ZiplistRef, parse_decimal};

use crate::model::error::Result;
use crate::model::lent::Bytes;
use crate::model::name::Type;
use crate::store::hashed::{HashedWalk, random_position};
use crate::store::record::Body;
use crate::store::small::check_distinct;
use crate::store::view::{Contents, Hashed};
use crate::store::walk::Run;
use crate::store::{hashed, small};

/// How a set's members are converted to and from the integers of an intset. Members are decimal
/// text, as in Redis, unless the set's codec is that of an integer type.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Spelling {
    Decimal,
    /// The form that the integer codecs write: big-endian, with `bias` added.
    Binary {
        bytes: usize,
        bias: u64,
    },
}

impl Spelling {
    #[inline]
    pub(crate) fn of(holds: &Type<'_>) -> Self {
        let bytes = match &*holds.key {
            "u8" | "i8" => 1,
            "u16" | "i16" => 2,
            "u32" | "i32" => 4,
            "u64" | "i64" => 8,
            _ => return Self::Decimal,
        };
        Self::Binary { bytes, bias: u64::from(holds.key.starts_with('i')) << (8 * bytes - 1) }
    }

    /// The integer that `member` encodes, if it encodes one.
    pub(super) fn read(self, member: &[u8]) -> Option<i64> {
        match self {
            Self::Decimal => parse_decimal(member),
            Self::Binary { bytes, bias } => (member.len() == bytes).then(|| {
                let biased = member.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte));
                biased.wrapping_sub(bias) as i64
            }),
        }
    }

    /// The member that encodes `integer`.
    pub(super) fn write<'a>(self, integer: i64) -> Cow<'a, [u8]> {
        Cow::Owned(match self {
            Self::Decimal => Entry::Int(integer).to_vec(),
            Self::Binary { bytes, bias } => {
                (integer as u64).wrapping_add(bias).to_be_bytes()[8 - bytes..].to_vec()
            }
        })
    }
}

pub(crate) enum SetRef<'a> {
    Integers(IntSetRef<'a>, Spelling),
    Small(ZiplistRef<'a>),
    Large(SpaceId, Hashed<'a>),
}

impl<'a> SetRef<'a> {
    #[inline]
    pub(crate) fn open(Contents { view, body }: Contents<'a>, spelling: Spelling) -> Result<Self> {
        match (body, body.spaces()?) {
            (_, Some([id])) => Ok(Self::Large(id, view.hashed(id)?)),
            (Body::IntSet(bytes), _) => Ok(Self::Integers(integers(bytes)?, spelling)),
            _ => small::open(body, 1).map(Self::Small),
        }
    }

    pub(crate) fn len(&self) -> u64 {
        match self {
            Self::Integers(set, _) => set.len() as u64,
            Self::Small(list) => list.len() as u64,
            Self::Large(_, map) => map.len(),
        }
    }

    #[inline]
    pub(crate) fn contains(&self, member: &[u8]) -> Result<bool> {
        Ok(match self {
            Self::Integers(set, spelling) => spelling.read(member).is_some_and(|n| set.contains(n)),
            Self::Small(list) => list.contains(member),
            Self::Large(_, map) => map.contains_key(member)?,
        })
    }

    pub(crate) fn members(&self) -> Run<'a, HashedWalk<Bytes>> {
        match *self {
            Self::Large(id, _) => HashedWalk::over(id),
            _ => Run::Few(self.inline_members().into()),
        }
    }

    fn inline_members(&self) -> Vec<Cow<'a, [u8]>> {
        match *self {
            Self::Integers(set, spelling) => set.iter().map(|n| spelling.write(n)).collect(),
            Self::Small(list) => list.iter().map(small::bytes).collect(),
            Self::Large(..) => Vec::new(),
        }
    }

    pub(crate) fn scan(
        &self,
        from: ScanCursor,
        count: usize,
    ) -> Result<(Vec<Cow<'a, [u8]>>, ScanCursor)> {
        match self {
            Self::Large(_, map) => hashed::scan::<Bytes>(map, from, count),
            _ => Ok((self.inline_members(), ScanCursor::START)),
        }
    }

    pub(crate) fn random(&self) -> Result<Option<Cow<'a, [u8]>>> {
        match self {
            Self::Integers(set, spelling) => {
                Ok(set.nth(random_position(set.len())).map(|n| spelling.write(n)))
            }
            Self::Small(list) => Ok(list.get(random_position(list.len())).map(small::bytes)),
            Self::Large(_, map) => hashed::random::<Bytes>(map),
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        match self {
            Self::Integers(..) => Ok(()),
            Self::Small(list) => check_distinct(list.iter()),
            Self::Large(_, map) => Ok(map.check()?),
        }
    }
}

pub(super) fn integers(bytes: &[u8]) -> Result<IntSetRef<'_>> {
    IntSetRef::new(bytes).map_err(small::damaged)
}
