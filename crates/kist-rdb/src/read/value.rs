//! One value, element by element, whatever its encoding.

use std::fmt;

use super::encoding::{Encoding, Layout, Packing};
use super::input::Source;
use super::packed::Packed;
use super::string::parse_score;
use super::{Reason, skip};
use crate::error::Latch;
use crate::{Element, Error, Kind, Result};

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
        self.latch.run(|| self.decoder.next(self.input).map_err(|error| error.in_key(self.key)))
    }
}

/// What the start of a value turned out to be.
pub(super) enum Opened {
    Elements,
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
}

impl Decoder {
    /// A decoder at the end of a value.
    pub(super) fn new() -> Self {
        let (first, second) = (Vec::new(), Vec::new());
        Self { kind: Kind::String, layout: Layout::Single, unread: 0, packed: None, first, second }
    }

    /// Starts on a value. The one before must have been read to its end.
    pub(super) fn open(&mut self, input: &mut Source<'_>, encoding: Encoding) -> Result<Opened> {
        (self.kind, self.layout) = match encoding {
            Encoding::Readable(kind, layout) => (kind, layout),
            Encoding::Foreign(foreign) => {
                return skip::value(input, foreign).map(Opened::Unsupported);
            }
        };
        match self.layout {
            Layout::Single => self.unread = 1,
            Layout::Counted | Layout::TextScores | Layout::Quicklist | Layout::MarkedQuicklist => {
                self.unread = input.length()?;
            }
            Layout::Packed(packing) => {
                let stride = if matches!(self.kind, Kind::SortedSet | Kind::Hash) { 2 } else { 1 };
                self.packed = Some(Packed::read(input, packing, stride)?);
            }
            Layout::PackedDeadlines { has_earliest } => {
                input.skip(if has_earliest { skip::TIME_BYTES } else { 0 })?;
                let mut packed = Packed::read(input, Packing::Listpack, 3)?;
                if packed.has_field_deadline() {
                    return Ok(Opened::Unsupported(Reason::FieldDeadlines));
                }
                self.packed = Some(packed);
            }
        }
        Ok(if self.seek_element(input)? { Opened::Elements } else { Opened::Empty })
    }

    /// Reads the rest of the value, so that damage is found whether or not anyone wants it.
    pub(super) fn drain(&mut self, input: &mut Source<'_>) -> Result<()> {
        while self.next(input)?.is_some() {}
        Ok(())
    }

    fn next(&mut self, input: &mut Source<'_>) -> Result<Option<Element<'_>>> {
        if !self.seek_element(input)? {
            return Ok(None);
        }
        let Self { kind, layout, first, second, .. } = self;
        if let Some(packed) = &mut self.packed {
            return unpack_element(packed, *kind, *layout, first, second).map(Some);
        }
        self.unread -= 1;
        input.string(first)?;
        Ok(Some(match kind {
            Kind::String | Kind::List | Kind::Set => Element::Bytes(first),
            Kind::SortedSet if *layout == Layout::TextScores => {
                Element::Scored { member: first, score: input.text_score(second)? }
            }
            Kind::SortedSet => Element::Scored { member: first, score: input.binary_score()? },
            Kind::Hash => {
                input.string(second)?;
                Element::Field { name: first, value: second }
            }
        }))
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
) -> Result<Element<'a>> {
    packed.next_into(first);
    Ok(match kind {
        Kind::String | Kind::List | Kind::Set => Element::Bytes(first),
        Kind::SortedSet => {
            packed.next_into(second);
            Element::Scored { member: first, score: parse_score(second, packed.offset)? }
        }
        Kind::Hash => {
            packed.next_into(second);
            if matches!(layout, Layout::PackedDeadlines { .. }) {
                packed.next_into(&mut Vec::new());
            }
            Element::Field { name: first, value: second }
        }
    })
}

fn node_packing(input: &mut Source<'_>) -> Result<Packing> {
    let offset = input.offset();
    match input.length()? {
        1 => Ok(Packing::Bare),
        2 => Ok(Packing::Listpack),
        mark => Err(Error::corrupt(offset, format_args!("a list's node has the mark {mark}"))),
    }
}
