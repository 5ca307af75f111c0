//! The eight bytes that start every header, and name the format, its version and the key type.

#[cfg(test)]
pub(crate) mod format_doc;

use fmt_space::{Error, ErrorKind, Offset, Result, SpaceRef};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::{direct8, direct16};

const MAGIC: [u8; 6] = *b"kbtree";
const VERSION: u8 = 1;

/// Where the layouts keep their headers.
const PLACES: [Offset; 3] = [Offset::ZERO, direct8::HEADER_AT, direct16::HEADER_AT];

#[derive(Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Mark {
    magic: [u8; 6],
    version: u8,
    tag: u8,
}

const _: () = assert!(size_of::<Mark>() == 8);

/// What an index maps from. The values are stored, so they never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Tag {
    OrderedBytes = 1,
    U32 = 2,
    I32 = 3,
    F32 = 4,
    U64 = 5,
    I64 = 6,
    F64 = 7,
    HashedStr = 8,
    HashedBytes = 9,
    Bool = 10,
    U8 = 11,
    I8 = 12,
    U16 = 13,
    I16 = 14,
}

const NAMES: [(Tag, &str); 14] = [
    (Tag::OrderedBytes, "ordered byte"),
    (Tag::U32, "u32"),
    (Tag::I32, "i32"),
    (Tag::F32, "f32"),
    (Tag::U64, "u64"),
    (Tag::I64, "i64"),
    (Tag::F64, "f64"),
    (Tag::HashedStr, "hashed str"),
    (Tag::HashedBytes, "hashed [u8]"),
    (Tag::Bool, "bool"),
    (Tag::U8, "u8"),
    (Tag::I8, "i8"),
    (Tag::U16, "u16"),
    (Tag::I16, "i16"),
];

impl Mark {
    #[inline]
    pub(crate) const fn new(tag: Tag) -> Self {
        Self { magic: MAGIC, version: VERSION, tag: tag as u8 }
    }

    /// Reads the header at `at`, which must start with this mark.
    #[inline(always)]
    #[expect(clippy::inline_always, reason = "the header stays in registers")]
    pub(crate) fn read_header<'a, H>(self, view: impl SpaceRef<'a>, at: Offset) -> Result<H>
    where
        H: FromBytes + IntoBytes + Immutable,
    {
        if let Ok(bytes) = view.chunk(at)
            && bytes.starts_with(self.as_bytes())
            && let Ok((header, _)) = H::read_from_prefix(bytes)
        {
            return Ok(header);
        }
        self.gather_header(view, at)
    }

    /// The same for a header in two chunks, and for every failure.
    #[cold]
    fn gather_header<'a, H>(self, view: impl SpaceRef<'a>, at: Offset) -> Result<H>
    where
        H: FromBytes + IntoBytes + Immutable,
    {
        if (at + size_of::<H>() as u64).get() <= view.len() {
            let header: H = view.read_as(at)?;
            if header.as_bytes().starts_with(self.as_bytes()) {
                return Ok(header);
            }
        }
        Err(self.mismatch(view, at))
    }

    /// Says what the space holds instead, which may be an index with its header elsewhere.
    #[cold]
    fn mismatch<'a>(self, view: impl SpaceRef<'a>, at: Offset) -> Error {
        let marks = [at].into_iter().chain(PLACES).filter_map(|at| view.read_as::<Self>(at).ok());
        match { marks }.find(|found| found.magic == MAGIC && found.version != 0) {
            None => Error::new(ErrorKind::WrongFormat, "not a B+tree index: its mark is missing"),
            Some(found) if found == self => Error::corrupt(at, "a whole header"),
            Some(Self { version, .. }) if version > VERSION => Error::new(
                ErrorKind::NewerFormat,
                format_args!("an index of version {version}; this build reads up to {VERSION}"),
            ),
            Some(found) => {
                let (found, wanted) = (found.keys(), self.keys());
                let message =
                    format!("an index of {found} keys was opened as one of {wanted} keys");
                Error::new(ErrorKind::WrongFormat, message)
            }
        }
    }

    /// The key type in words.
    pub(crate) fn keys(self) -> &'static str {
        NAMES.iter().find(|(tag, _)| *tag as u8 == self.tag).map_or("unknown", |(_, name)| name)
    }
}
