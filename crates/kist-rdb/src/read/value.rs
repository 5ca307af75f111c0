//! One value, element by element, whatever its encoding.

use std::fmt;

use super::encoding::{Deadlines, Encoding, Layout, Packing};
use super::input::Source;
use super::packed::Packed;
use super::stream::{StreamDecoder, StreamReader};
use super::string::parse_score;
use super::{Reason, skip};
use crate::error::{Latch, Quoted};
use crate::{Element, Error, Kind, Result, UnixMillis};

/// A value of any type that can be read.
#[derive(Debug)]
#[non_exhaustive]
pub enum AnyValue<'a> {
    /// A value of one of the five [`Kind`]s. The fields of a hash may have deadlines, so read it
    /// with [`next_with_deadline`](ValueReader::next_with_deadline).
    Elements(ValueReader<'a>),
    /// A stream.
    Stream(StreamReader<'a>),
}

/// The elements of one value of a dump or a payload. There is at least one.
#[derive(Debug)]
pub struct ValueReader<'a> {
    pub(super) input: &'a mut Source<'a>,
    pub(super) decoder: &'a mut Decoder,
    pub(super) latch: &'a mut Latch,
    pub(super) key: Option<&'a [u8]>,
}

impl ValueReader<'_> {
    /// The type of the value.
    pub fn kind(&self) -> Kind {
        self.decoder.kind
    }

    /// The next element, or `None` after the last. It is lent until the next call.
    pub fn next_element(&mut self) -> Result<Option<Element<'_>>> {
        Ok(self.next_with_deadline()?.map(|(element, _)| element))
    }

    /// The next element with its own deadline, which may be in the past. Only the fields of a
    /// hash that came as an [`AnyValue`] can have one.
    pub fn next_with_deadline(&mut self) -> Result<Option<(Element<'_>, Option<UnixMillis>)>> {
        self.latch.run(|| self.decoder.next(self.input).map_err(|error| error.in_key(self.key)))
    }
}

type Timed<'a> = (Element<'a>, Option<UnixMillis>);

/// Which values the caller can take. The others are passed over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scope {
    /// Those that a [`Kind`] and its [`Element`]s describe in full.
    Kinds,
    /// Also streams, and hashes whose fields have deadlines.
    Any,
}

/// What the start of a value turned out to be.
pub(super) enum Opened {
    /// The decoder is at the start of the value.
    Value,
    /// A collection without elements. Old servers left such keys behind; none loads them now.
    Empty,
    /// The whole value has been passed over.
    Unsupported(Reason),
}

/// The progress through a value. Its buffers serve one value after another.
pub(super) struct Decoder {
    kind: Kind,
    layout: Layout,
    /// The elements, or for a quicklist the nodes, that are still in the input.
    unread: u64,
    packed: Option<Packed>,
    first: Vec<u8>,
    second: Vec<u8>,
    /// The progress through the value if it is a stream, which has no elements.
    stream: Option<StreamDecoder>,
}

impl Decoder {
    /// A decoder at the end of a value.
    pub(super) fn new() -> Self {
        Self {
            kind: Kind::String,
            layout: Layout::Single,
            unread: 0,
            packed: None,
            first: Vec::new(),
            second: Vec::new(),
            stream: None,
        }
    }

    /// Starts on a value. The one before must have been read to its end.
    pub(super) fn open(
        &mut self,
        input: &mut Source<'_>,
        encoding: Encoding,
        scope: Scope,
    ) -> Result<Opened> {
        self.stream = None;
        (self.kind, self.layout) = match encoding {
            Encoding::Readable(kind, layout) => (kind, layout),
            Encoding::ExpiringHash(deadlines) if scope == Scope::Kinds => {
                skip::expiring_hash(input, deadlines)?;
                return Ok(Opened::Unsupported(Reason::FieldDeadlines));
            }
            Encoding::ExpiringHash(Deadlines::Leading { has_earliest }) => {
                // Counting from 1 makes each stored distance the deadline itself.
                let earliest = if has_earliest { u64::from_le_bytes(input.array()?) } else { 1 };
                (Kind::Hash, Layout::LeadingDeadlines { earliest })
            }
            Encoding::ExpiringHash(Deadlines::Trailing) => (Kind::Hash, Layout::TrailingDeadlines),
            Encoding::Stream(revision) if scope == Scope::Kinds => {
                skip::stream(input, revision)?;
                return Ok(Opened::Unsupported(Reason::Stream));
            }
            Encoding::Stream(revision) => {
                self.stream = Some(StreamDecoder::open(input, revision)?);
                return Ok(Opened::Value);
            }
            Encoding::Foreign(foreign) => {
                return skip::value(input, foreign).map(Opened::Unsupported);
            }
        };
        match self.layout {
            Layout::Single => self.unread = 1,
            Layout::Counted
            | Layout::TextScores
            | Layout::Quicklist
            | Layout::MarkedQuicklist
            | Layout::LeadingDeadlines { .. }
            | Layout::TrailingDeadlines => {
                self.unread = input.length()?;
            }
            Layout::Packed(packing) => {
                let stride = if matches!(self.kind, Kind::SortedSet | Kind::Hash) { 2 } else { 1 };
                self.packed = Some(Packed::read(input, packing, stride)?);
            }
            Layout::PackedDeadlines { has_earliest } => {
                input.skip(if has_earliest { skip::TIME_BYTES } else { 0 })?;
                let mut packed = Packed::read(input, Packing::Listpack, 3)?;
                if scope == Scope::Kinds && packed.has_field_deadline() {
                    return Ok(Opened::Unsupported(Reason::FieldDeadlines));
                }
                self.packed = Some(packed);
            }
        }
        Ok(if self.seek_element(input)? { Opened::Value } else { Opened::Empty })
    }

    /// The reader of the value that was just opened.
    pub(super) fn reader<'a>(
        &'a mut self,
        input: &'a mut Source<'a>,
        latch: &'a mut Latch,
        key: Option<&'a [u8]>,
    ) -> AnyValue<'a> {
        match self.stream {
            Some(ref mut decoder) => AnyValue::Stream(StreamReader { input, decoder, latch, key }),
            None => AnyValue::Elements(ValueReader { input, decoder: self, latch, key }),
        }
    }

    /// Reads the rest of the value, so that damage is found whether or not anyone wants it.
    /// Returns the reason, once, if a part of the value was passed over.
    pub(super) fn drain(&mut self, input: &mut Source<'_>) -> Result<Option<Reason>> {
        if let Some(mut stream) = self.stream.take() {
            stream.drain(input)?;
            return Ok(stream.had_producers.then_some(Reason::IdempotentProducers));
        }
        while self.next(input)?.is_some() {}
        Ok(None)
    }

    fn next(&mut self, input: &mut Source<'_>) -> Result<Option<Timed<'_>>> {
        if !self.seek_element(input)? {
            return Ok(None);
        }
        let Self { kind, layout, first, second, .. } = self;
        if let Some(packed) = &mut self.packed {
            return unpack_element(packed, *kind, *layout, first, second).map(Some);
        }
        self.unread -= 1;
        let mut deadline = match *layout {
            Layout::LeadingDeadlines { earliest } => leading_deadline(input, earliest)?,
            _ => None,
        };
        input.string(first)?;
        let element = match kind {
            Kind::String | Kind::List | Kind::Set => Element::Bytes(first),
            Kind::SortedSet if *layout == Layout::TextScores => {
                Element::Scored { member: first, score: input.text_score(second)? }
            }
            Kind::SortedSet => Element::Scored { member: first, score: input.binary_score()? },
            Kind::Hash => {
                input.string(second)?;
                if *layout == Layout::TrailingDeadlines {
                    deadline = input.optional_time()?;
                }
                Element::Field { name: first, value: second }
            }
        };
        Ok(Some((element, deadline)))
    }

    /// Whether an element is left: in `packed` if that is there afterwards, else in the input.
    fn seek_element(&mut self, input: &mut Source<'_>) -> Result<bool> {
        loop {
            self.packed.take_if(|packed| packed.is_empty());
            if self.packed.is_some() || self.unread == 0 {
                return Ok(self.packed.is_some());
            }
            let packing = match self.layout {
                Layout::Quicklist => Packing::Ziplist,
                Layout::MarkedQuicklist => node_packing(input)?,
                _ => return Ok(true),
            };
            self.unread -= 1;
            self.packed = Some(Packed::read(input, packing, 1)?);
        }
    }
}

impl fmt::Debug for Decoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { kind, layout, .. } = self;
        f.debug_struct("Decoder")
            .field("kind", kind)
            .field("layout", layout)
            .finish_non_exhaustive()
    }
}

fn unpack_element<'a>(
    packed: &mut Packed,
    kind: Kind,
    layout: Layout,
    first: &'a mut Vec<u8>,
    second: &'a mut Vec<u8>,
) -> Result<Timed<'a>> {
    packed.next_into(first);
    let mut deadline = None;
    let element = match kind {
        Kind::String | Kind::List | Kind::Set => Element::Bytes(first),
        Kind::SortedSet => {
            packed.next_into(second);
            Element::Scored { member: first, score: parse_score(second, packed.offset)? }
        }
        Kind::Hash => {
            packed.next_into(second);
            if matches!(layout, Layout::PackedDeadlines { .. }) {
                deadline = packed_deadline(packed)?;
            }
            Element::Field { name: first, value: second }
        }
    };
    Ok((element, deadline))
}

fn leading_deadline(input: &mut Source<'_>, earliest: u64) -> Result<Option<UnixMillis>> {
    let offset = input.offset();
    let Some(distance) = input.length()?.checked_sub(1) else { return Ok(None) };
    match earliest.checked_add(distance).filter(|&millis| i64::try_from(millis).is_ok()) {
        Some(millis) => Ok(Some(UnixMillis(millis))),
        None => Err(Error::corrupt(offset, "a field's deadline is out of range")),
    }
}

fn packed_deadline(packed: &mut Packed) -> Result<Option<UnixMillis>> {
    let mut digits = Vec::new();
    packed.next_into(&mut digits);
    let Some(Ok(millis)) = ziplist::parse_decimal(&digits).map(u64::try_from) else {
        let flaw = format_args!("a field has {} for a deadline", Quoted(&digits));
        return Err(Error::corrupt(packed.offset, flaw));
    };
    Ok((millis != 0).then_some(UnixMillis(millis)))
}

fn node_packing(input: &mut Source<'_>) -> Result<Packing> {
    let offset = input.offset();
    match input.length()? {
        1 => Ok(Packing::Bare),
        2 => Ok(Packing::Listpack),
        mark => Err(Error::corrupt(offset, format_args!("a list's node has the mark {mark}"))),
    }
}
