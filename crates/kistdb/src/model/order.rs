//! Encodings whose bytes sort in the same order as the values do.
//!
//! Trees compare keys byte by byte, so every key is stored in one of these encodings: the keys of
//! sorted maps, the scores of sorted sets, and the primary keys and index values of tables.

/// A value of fixed width that has an order-preserving encoding.
pub(crate) trait Ordered: Copy {
    type Bytes: AsRef<[u8]> + for<'a> TryFrom<&'a [u8]>;

    /// The encoding, from which exactly the same value can be decoded.
    fn to_ordered(self) -> Self::Bytes;

    fn from_ordered(bytes: Self::Bytes) -> Self;

    /// The encoding for a key, where equal values must have equal bytes. NaN equals nothing, and so
    /// gives `None`.
    #[inline]
    fn to_key(self) -> Option<Self::Bytes> {
        Some(self.to_ordered())
    }

    /// Decodes `bytes`, if they have the right length.
    #[inline]
    fn from_slice(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self::from_ordered)
    }
}

impl Ordered for bool {
    type Bytes = [u8; 1];

    #[inline]
    fn to_ordered(self) -> [u8; 1] {
        [self.into()]
    }

    #[inline]
    fn from_ordered([byte]: [u8; 1]) -> Self {
        byte != 0
    }
}

/// An integer is big-endian. A signed one has its sign bit flipped, so that negatives sort first.
macro_rules! integers {
    ($($type:ty),*) => {$(
        impl Ordered for $type {
            type Bytes = [u8; size_of::<Self>()];

            #[inline]
            fn to_ordered(self) -> Self::Bytes {
                (self ^ Self::MIN).to_be_bytes()
            }

            #[inline]
            fn from_ordered(bytes: Self::Bytes) -> Self {
                Self::from_be_bytes(bytes) ^ Self::MIN
            }
        }
    )*};
}

integers!(u8, u16, u32, u64, u128, i8, i16, i32, i64, i128);

/// A float is its bits, big-endian. A positive one has its sign bit set. A negative one has every
/// bit flipped, because a larger magnitude must sort earlier.
macro_rules! floats {
    ($($type:ty: $bits:ty),*) => {$(
        impl Ordered for $type {
            type Bytes = [u8; size_of::<Self>()];

            #[inline]
            fn to_ordered(self) -> Self::Bytes {
                let (bits, sign) = (self.to_bits(), !(<$bits>::MAX >> 1));
                (if self.is_sign_negative() { !bits } else { bits | sign }).to_be_bytes()
            }

            #[inline]
            fn from_ordered(bytes: Self::Bytes) -> Self {
                let (bits, magnitude) = (<$bits>::from_be_bytes(bytes), <$bits>::MAX >> 1);
                Self::from_bits(if bits > magnitude { bits & magnitude } else { !bits })
            }

            #[inline]
            fn to_key(self) -> Option<Self::Bytes> {
                // Adding 0 turns −0 into 0.
                (!self.is_nan()).then(|| (self + 0.0).to_ordered())
            }
        }
    )*};
}

floats!(f32: u32, f64: u64);

/// Appends `string` as one part of a compound key.
///
/// The part ends with `00 00`, and each zero within it becomes `00 FF`. A string therefore sorts
/// before every longer string that begins with it, whatever part follows.
pub(crate) fn escape(string: &[u8], bytes: &mut Vec<u8>) {
    for piece in string.split_inclusive(|&byte| byte == 0) {
        bytes.extend_from_slice(piece);
        if piece.ends_with(&[0]) {
            bytes.push(u8::MAX);
        }
    }
    bytes.extend_from_slice(&[0, 0]);
}

/// Decodes a string that [`escape`] wrote at the start of `bytes`, and advances `bytes` past it.
/// Returns `None` if the string is malformed.
pub(crate) fn unescape(bytes: &mut &[u8]) -> Option<Vec<u8>> {
    let mut string = Vec::new();
    loop {
        let zero = bytes.iter().position(|&byte| byte == 0)?;
        match bytes.split_off(..zero + 2) {
            Some([piece @ .., 0, 0]) => return Some([&string, piece].concat()),
            Some([piece @ .., u8::MAX]) => string.extend_from_slice(piece),
            _ => return None,
        }
    }
}
