//! Who wrote a dump or a payload, and in which version.

use std::fmt;

use crate::{Error, ErrorKind, Result};

/// How many bytes [`is_dump`] needs to see.
pub const HEADER_BYTES: usize = 9;

/// Whether a file that begins with `start` is a dump, of any version.
///
/// ```
/// assert!(kist_rdb::is_dump(b"REDIS0011\xfa") && kist_rdb::is_dump(b"VALKEY080"));
/// assert!(!kist_rdb::is_dump(b"REDIS,VALKEY\n") && !kist_rdb::is_dump(b"REDIS"));
/// ```
pub fn is_dump(start: &[u8]) -> bool {
    start.first_chunk().and_then(Version::parse).is_some()
}

/// Redis and Valkey agree on type bytes up to 21, and have each gone their own way since.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dialect {
    Redis,
    Valkey,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Version {
    pub(crate) dialect: Dialect,
    number: u16,
}

impl Version {
    /// Reads the first [`HEADER_BYTES`] of a dump, or all of a shorter one.
    pub(crate) fn of_dump(start: &[u8]) -> Result<Self> {
        if let Some(version) = start.first_chunk().and_then(Self::parse) {
            return version.checked(0);
        }
        let is_cut = [*b"REDIS0000", *b"VALKEY000"].into_iter().any(|mut header| {
            header[..start.len()].copy_from_slice(start);
            is_dump(&header)
        });
        Err(if is_cut {
            Error::new(ErrorKind::Truncated, "the input ends before the header of a dump does")
                .at(start.len() as u64)
        } else {
            let message = "not a dump: it does not start with REDIS or VALKEY and a version";
            Error::new(ErrorKind::NotADump, message).at(0)
        })
    }

    /// A payload does not name its writer, but Valkey's own numbers start at 80.
    pub(crate) fn of_payload(number: u16, offset: u64) -> Result<Self> {
        let dialect = if number < 80 { Dialect::Redis } else { Dialect::Valkey };
        Self { dialect, number }.checked(offset)
    }

    pub(crate) fn has_checksum(self) -> bool {
        self.number >= 5
    }

    pub(crate) fn unknown_type(self, byte: u8, offset: u64) -> Error {
        let newest = match self.dialect {
            Dialect::Redis => 14,
            Dialect::Valkey => 80,
        };
        let hint = if self.number > newest {
            format!("{self} is read only as far as it agrees with version {newest}")
        } else {
            format!("{self} has none such, so this is damage or a fork's extension")
        };
        Error::new(ErrorKind::UnknownType, format_args!("unknown type {byte}: {hint}")).at(offset)
    }

    fn parse(header: &[u8; HEADER_BYTES]) -> Option<Self> {
        let (dialect, digits) = match header.strip_prefix(b"REDIS") {
            Some(digits) => (Dialect::Redis, digits),
            None => (Dialect::Valkey, header.strip_prefix(b"VALKEY")?),
        };
        let number = digits.iter().try_fold(0, |number, digit| {
            digit.is_ascii_digit().then(|| number * 10 + u16::from(digit - b'0'))
        })?;
        Some(Self { dialect, number })
    }

    fn checked(self, offset: u64) -> Result<Self> {
        // Valkey's header has room for three digits.
        match (self.dialect, self.number) {
            (Dialect::Redis, 1..) | (Dialect::Valkey, 80..=999) => Ok(self),
            _ => Err(Error::new(ErrorKind::Version, format_args!("there is no {self}")).at(offset)),
        }
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} dump version {}", self.dialect, self.number)
    }
}
