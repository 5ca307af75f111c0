//! One value, element by element, held to the count that was promised.

use super::output::Sink;
use crate::error::Latch;
use crate::format::plain_type;
use crate::{Element, Error, Kind, Result};

/// Takes the elements of one value of a dump or a payload.
///
/// If it is given too few, the writer's next `entry` or its `finish` fails.
#[derive(Debug)]
#[must_use = "the value needs its elements"]
pub struct ValueWriter<'a> {
    pub(super) output: &'a mut Sink<'a>,
    pub(super) encoder: &'a mut Encoder,
    pub(super) latch: &'a mut Latch,
    pub(super) key: Option<&'a [u8]>,
}

impl ValueWriter<'_> {
    /// Writes the next element.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) for one too many, one of another kind's
    /// form, or a score that is NaN.
    pub fn push(&mut self, element: Element<'_>) -> Result<()> {
        let Self { output, encoder, latch, key } = self;
        latch.run(|| encoder.push(output, element).map_err(|error| error.in_key(*key)))
    }
}

/// The progress through a value.
#[derive(Debug)]
pub(super) struct Encoder {
    kind: Kind,
    promised: u64,
    given: u64,
}

impl Encoder {
    /// An encoder at the end of a value.
    pub(super) fn new() -> Self {
        Self { kind: Kind::String, promised: 0, given: 0 }
    }

    /// Writes what comes before the elements: the type, the key if there is one, and the count.
    pub(super) fn open(
        output: &mut Sink<'_>,
        key: Option<&[u8]>,
        kind: Kind,
        count: u64,
    ) -> Result<Self> {
        if count == 0 || (kind == Kind::String && count != 1) {
            return Err(Error::invalid(format_args!("Redis has no {kind} of {count} elements")));
        }
        output.put(&[match kind {
            Kind::String => plain_type::STRING,
            Kind::List => plain_type::LIST,
            Kind::Set => plain_type::SET,
            Kind::SortedSet => plain_type::SORTED_SET,
            Kind::Hash => plain_type::HASH,
        }]);
        if let Some(key) = key {
            output.string(key)?;
        }
        if kind != Kind::String {
            output.length(count);
        }
        Ok(Self { kind, promised: count, given: 0 })
    }

    pub(super) fn check_complete(&self) -> Result<()> {
        if self.given == self.promised { Ok(()) } else { Err(self.wrong_count()) }
    }

    fn push(&mut self, output: &mut Sink<'_>, element: Element<'_>) -> Result<()> {
        self.given += 1;
        if self.given > self.promised {
            return Err(self.wrong_count());
        }
        match (self.kind, element) {
            (Kind::String | Kind::List | Kind::Set, Element::Bytes(bytes)) => output.string(bytes),
            (Kind::SortedSet, Element::Scored { score, .. }) if score.is_nan() => {
                Err(Error::invalid("a score cannot be NaN"))
            }
            (Kind::SortedSet, Element::Scored { member, score }) => {
                output.string(member).map(|()| output.put(&score.to_le_bytes()))
            }
            (Kind::Hash, Element::Field { name, value }) => {
                output.string(name)?;
                output.string(value)
            }
            (kind, _) => {
                Err(Error::invalid(format_args!("a {kind} was given an element of another kind")))
            }
        }
    }

    fn wrong_count(&self) -> Error {
        let Self { kind, promised, given } = self;
        Error::invalid(format_args!("a {kind} with a count of {promised} was given {given}"))
    }
}
