//! The text form of a UUID. Every program must be able to show and find the UUIDs in a file, whether
//! or not it is built with the `uuid` crate.

use std::fmt;

/// The bytes before which the text form has a hyphen.
const HYPHENS: [usize; 4] = [4, 6, 8, 10];

/// Displays as 32 hexadecimal digits in five groups.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct UuidBytes(pub(crate) [u8; 16]);

impl UuidBytes {
    /// Parses the displayed form, in either case.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let (mut rest, mut bytes) = (text.chars(), [0; 16]);
        for (at, byte) in bytes.iter_mut().enumerate() {
            if HYPHENS.contains(&at) && rest.next()? != '-' {
                return None;
            }
            *byte = (rest.next()?.to_digit(16)? << 4 | rest.next()?.to_digit(16)?) as u8;
        }
        rest.next().is_none().then_some(Self(bytes))
    }
}

impl fmt::Display for UuidBytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().enumerate().try_for_each(|(at, byte)| {
            write!(f, "{}{byte:02x}", if HYPHENS.contains(&at) { "-" } else { "" })
        })
    }
}
