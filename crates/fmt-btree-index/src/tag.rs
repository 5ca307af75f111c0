//! The byte by which a header names its layout and key type.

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
}

impl Tag {
    /// Says in words what a stored tag stands for.
    pub(crate) fn describe(stored: u8) -> &'static str {
        let names = [
            (Self::OrderedBytes, "ordered byte"),
            (Self::U32, "u32"),
            (Self::I32, "i32"),
            (Self::F32, "f32"),
            (Self::U64, "u64"),
            (Self::I64, "i64"),
            (Self::F64, "f64"),
            (Self::HashedStr, "hashed str"),
            (Self::HashedBytes, "hashed [u8]"),
        ];
        names.iter().find(|(tag, _)| *tag as u8 == stored).map_or("unknown", |(_, name)| name)
    }
}
