//! Zipmaps, the small hashes of Redis before 2.6.
//!
//! The number of fields (1 byte; from 254 up it means "walk to count"), the fields, `FF`. A field
//! is a length and the name, then a length, a count of spare bytes (1), the value and those spare
//! bytes. A length is one byte below 254, else `FE` and 4 bytes.

const LONG: u8 = 254;
const END_MARK: u8 = 0xFF;

/// The names and values of a zipmap, alternating.
#[derive(Debug)]
pub(super) struct Zipmap {
    bytes: Vec<u8>,
    position: usize,
    at_value: bool,
}

impl Zipmap {
    /// Checks all of `bytes`, and counts the names and values.
    pub(super) fn new(bytes: Vec<u8>) -> Result<(Self, usize), String> {
        let [stated, ref fields @ .., END_MARK] = *bytes else {
            return Err("a zipmap lacks its count or its end mark".into());
        };
        let (mut rest, mut count) = (fields, 0);
        while !rest.is_empty() {
            let offset = bytes.len() - 1 - rest.len();
            take_name(&mut rest)
                .and_then(|_| take_value(&mut rest))
                .ok_or_else(|| format!("the field at byte {offset} of a zipmap is malformed"))?;
            count += 1;
        }
        if stated < LONG && usize::from(stated) != count {
            return Err(format!("a zipmap of {count} fields says that it has {stated}"));
        }
        Ok((Self { bytes, position: 1, at_value: false }, 2 * count))
    }

    pub(super) fn next_entry(&mut self) -> Option<&[u8]> {
        let mut rest = &self.bytes[self.position..];
        let entry = if self.at_value { take_value(&mut rest) } else { take_name(&mut rest) }?;
        self.position = self.bytes.len() - rest.len();
        self.at_value = !self.at_value;
        Some(entry)
    }
}

fn take_name<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = take_length(rest)?;
    rest.split_off(..len)
}

fn take_value<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = take_length(rest)?;
    let spare = usize::from(*rest.split_off_first()?);
    let value = rest.split_off(..len)?;
    rest.split_off(..spare).and(Some(value))
}

fn take_length(rest: &mut &[u8]) -> Option<usize> {
    match *rest.split_off_first()? {
        len @ ..LONG => Some(len.into()),
        LONG => Some(u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?) as usize),
        END_MARK => None,
    }
}
