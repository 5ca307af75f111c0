//! One value, element by element, held to the count that was promised.

use super::output::Sink;
use crate::error::Latch;
use crate::format::plain_type;
use crate::header::Dialect;
use crate::{Element, Error, Kind, Result, Target, UnixMillis};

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
        self.push_with_deadline(element, None)
    }

    /// Writes the next element with its own deadline.
    ///
    /// # Errors
    ///
    /// Also [`InvalidInput`](crate::ErrorKind::InvalidInput) for a deadline in a value that was
    /// not started with `expiring_hash`, or one after [`Target::latest_field_deadline`].
    pub fn push_with_deadline(
        &mut self,
        element: Element<'_>,
        deadline: Option<UnixMillis>,
    ) -> Result<()> {
        let Self { output, encoder, latch, key } = self;
        latch.run(|| encoder.push(output, element, deadline).map_err(|error| error.in_key(*key)))
    }
}

/// What a value is written as.
#[derive(Clone, Copy, Debug)]
pub(super) enum Shape {
    Plain(Kind),
    /// A hash in the form that this target has for fields with deadlines.
    ExpiringHash(Target),
}

impl Shape {
    fn kind(self) -> Kind {
        match self {
            Self::Plain(kind) => kind,
            Self::ExpiringHash(_) => Kind::Hash,
        }
    }

    /// Whose form the deadlines have, if there is room for any.
    fn deadlines(self) -> Option<Dialect> {
        match self {
            Self::Plain(_) => None,
            Self::ExpiringHash(target) => Some(target.dialect()),
        }
    }

    fn type_byte(self) -> Result<u8> {
        Ok(match self {
            Self::Plain(Kind::String) => plain_type::STRING,
            Self::Plain(Kind::List) => plain_type::LIST,
            Self::Plain(Kind::Set) => plain_type::SET,
            Self::Plain(Kind::SortedSet) => plain_type::SORTED_SET,
            Self::Plain(Kind::Hash) => plain_type::HASH,
            Self::ExpiringHash(target) if target.latest_field_deadline().is_none() => {
                let message = format_args!("{target} has no deadlines for the fields of a hash");
                return Err(Error::invalid(message));
            }
            Self::ExpiringHash(target) => match target.dialect() {
                Dialect::Redis => plain_type::REDIS_EXPIRING_HASH,
                Dialect::Valkey => plain_type::VALKEY_EXPIRING_HASH,
            },
        })
    }

    fn check_deadline(self, deadline: UnixMillis) -> Result<()> {
        match self {
            Self::Plain(kind) => Err(Error::invalid(format_args!(
                "the elements of a plain {kind} have no deadlines"
            ))),
            Self::ExpiringHash(target) if Some(deadline) > target.latest_field_deadline() => {
                let message = format_args!("the deadline {} is too late for {target}", deadline.0);
                Err(Error::invalid(message))
            }
            Self::ExpiringHash(_) => Ok(()),
        }
    }
}

/// The progress through a value.
#[derive(Debug)]
pub(super) struct Encoder {
    shape: Shape,
    promised: u64,
    given: u64,
}

impl Encoder {
    /// An encoder at the end of a value.
    pub(super) fn new() -> Self {
        Self { shape: Shape::Plain(Kind::String), promised: 0, given: 0 }
    }

    /// Writes what comes before the elements: the type, the key if there is one, and the count.
    pub(super) fn open(
        output: &mut Sink<'_>,
        key: Option<&[u8]>,
        shape: Shape,
        count: u64,
    ) -> Result<Self> {
        let kind = shape.kind();
        if count == 0 || (kind == Kind::String && count != 1) {
            return Err(Error::invalid(format_args!("Redis has no {kind} of {count} elements")));
        }
        output.put(&[shape.type_byte()?]);
        if let Some(key) = key {
            output.string(key)?;
        }
        if shape.deadlines() == Some(Dialect::Redis) {
            // Redis only adds this time to each field's number, so it need not be a real deadline.
            // With 1, that number is the deadline itself.
            output.time(Some(UnixMillis(1)))?;
        }
        if kind != Kind::String {
            output.length(count);
        }
        Ok(Self { shape, promised: count, given: 0 })
    }

    pub(super) fn check_complete(&self) -> Result<()> {
        if self.given == self.promised { Ok(()) } else { Err(self.wrong_count()) }
    }

    fn push(
        &mut self,
        output: &mut Sink<'_>,
        element: Element<'_>,
        deadline: Option<UnixMillis>,
    ) -> Result<()> {
        self.given += 1;
        if self.given > self.promised {
            return Err(self.wrong_count());
        }
        deadline.map_or(Ok(()), |deadline| self.shape.check_deadline(deadline))?;
        match (self.shape.kind(), element) {
            (Kind::String | Kind::List | Kind::Set, Element::Bytes(bytes)) => output.string(bytes),
            (Kind::SortedSet, Element::Scored { score, .. }) if score.is_nan() => {
                Err(Error::invalid("a score cannot be NaN"))
            }
            (Kind::SortedSet, Element::Scored { member, score }) => {
                output.string(member).map(|()| output.put(&score.to_le_bytes()))
            }
            (Kind::Hash, Element::Field { name, value }) => {
                if self.shape.deadlines() == Some(Dialect::Redis) {
                    // Since 0 stands for none, the earliest deadline that Redis has is 1.
                    output.length(deadline.map_or(0, |deadline| deadline.0.max(1)));
                }
                output.string(name)?;
                output.string(value)?;
                if self.shape.deadlines() == Some(Dialect::Valkey) {
                    output.time(deadline)?;
                }
                Ok(())
            }
            (kind, _) => {
                Err(Error::invalid(format_args!("a {kind} was given an element of another kind")))
            }
        }
    }

    fn wrong_count(&self) -> Error {
        let Self { shape, promised, given } = self;
        let kind = shape.kind();
        Error::invalid(format_args!("a {kind} with a count of {promised} was given {given}"))
    }
}
