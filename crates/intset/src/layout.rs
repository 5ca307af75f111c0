//! The format: the width of an element (4 bytes), the count (4), then the elements in ascending
//! order. Everything is little-endian.

use bytemuck::Pod;

pub(crate) const COUNT_OFFSET: usize = 4;
pub(crate) const HEADER_BYTES: usize = 8;

/// The size at which a set stores each of its elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Width {
    /// Two bytes.
    I16 = 2,
    /// Four bytes.
    I32 = 4,
    /// Eight bytes.
    I64 = 8,
}

impl Width {
    /// The narrowest width that holds `value`.
    #[inline]
    pub fn of(value: i64) -> Self {
        if i16::try_from(value).is_ok() {
            Self::I16
        } else if i32::try_from(value).is_ok() {
            Self::I32
        } else {
            Self::I64
        }
    }

    /// The size of one element.
    #[inline]
    pub fn bytes(self) -> usize {
        self as usize
    }

    pub(crate) fn from_stored(stored: u32) -> Option<Self> {
        [Self::I16, Self::I32, Self::I64].into_iter().find(|&width| width as u32 == stored)
    }

    /// Where the element at `index` starts.
    pub(crate) fn offset(self, index: usize) -> usize {
        HEADER_BYTES + index * self.bytes()
    }

    /// The element at `index` of an encoded `set`, if the bytes reach that far.
    #[inline]
    pub(crate) fn read(self, set: &[u8], index: usize) -> Option<i64> {
        with_elements!(self, set, |elements| elements.get(index).map(|element| element.wide()))
    }

    /// Stores `value`, which must fit this width, at `index` of an encoded `set`.
    pub(crate) fn write(self, set: &mut [u8], index: usize, value: i64) {
        match self {
            Self::I16 => elements_mut(set)[index] = (value as i16).to_le_bytes(),
            Self::I32 => elements_mut(set)[index] = (value as i32).to_le_bytes(),
            Self::I64 => elements_mut(set)[index] = value.to_le_bytes(),
        }
    }
}

/// An element as it is stored. Loops over these run at the stored width, so they vectorise.
///
/// Elements are byte arrays and not integers, because a set may start at any address.
pub(crate) trait Element: Pod {
    type Native: Ord + Into<i64>;

    fn native(self) -> Self::Native;

    #[inline]
    fn wide(self) -> i64 {
        self.native().into()
    }
}

macro_rules! elements {
    ($($native:ty),*) => {$(
        impl Element for [u8; size_of::<$native>()] {
            type Native = $native;

            #[inline]
            fn native(self) -> $native {
                <$native>::from_le_bytes(self)
            }
        }
    )*};
}

elements!(i16, i32, i64);

/// The elements of an encoded `set`.
#[inline]
pub(crate) fn elements<E: Element>(set: &[u8]) -> &[E] {
    let bytes = &set[HEADER_BYTES..];
    // A valid set has no bytes left over. Rounding down proves that to the compiler, which then
    // drops the cast's own check from every lookup and every step of an iterator.
    bytemuck::cast_slice(&bytes[..bytes.len() / size_of::<E>() * size_of::<E>()])
}

#[inline]
fn elements_mut<E: Element>(set: &mut [u8]) -> &mut [E] {
    bytemuck::cast_slice_mut(&mut set[HEADER_BYTES..])
}

/// Runs `$body` on the elements of an encoded set, compiled once for each width.
macro_rules! with_elements {
    ($width:expr, $set:expr, |$elements:ident| $body:expr) => {{
        match $width {
            Width::I16 => {
                let $elements: &[[u8; 2]] = $crate::layout::elements($set);
                $body
            }
            Width::I32 => {
                let $elements: &[[u8; 4]] = $crate::layout::elements($set);
                $body
            }
            Width::I64 => {
                let $elements: &[[u8; 8]] = $crate::layout::elements($set);
                $body
            }
        }
    }};
}

pub(crate) use with_elements;
