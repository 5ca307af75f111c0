//! One stream, part by part, whatever its revision.
//!
//! Each step consumes a byte or more, or moves to a later stage, so a false count ends with the
//! input.

use std::fmt;

use super::input::Source;
use super::skip;
use super::stream_node::{Node, Token};
use crate::error::Latch;
use crate::format::{StreamRevision, UNKNOWN_ENTRIES_READ};
use crate::stream::{Id, Part, Totals};
use crate::{Error, Result, UnixMillis};

/// The parts of one stream of a dump or a payload.
#[derive(Debug)]
pub struct StreamReader<'a> {
    pub(super) input: &'a mut Source<'a>,
    pub(super) decoder: &'a mut StreamDecoder,
    pub(super) latch: &'a mut Latch,
    pub(super) key: Option<&'a [u8]>,
}

impl StreamReader<'_> {
    /// The next part, or `None` after the last. It is lent until the next call.
    pub fn next_part(&mut self) -> Result<Option<Part<'_>>> {
        self.latch.run(|| self.decoder.next(self.input).map_err(|error| error.in_key(self.key)))
    }
}

/// Which list is being read, with how many of its items are still in the input.
#[derive(Clone, Copy, Debug)]
enum Stage {
    Nodes { left: u64 },
    Groups,
    Pending { left: u64 },
    Consumers,
    Held { left: u64 },
    Released { left: u64 },
    Ended,
}

/// A [`Part`] without its borrows.
enum Step {
    Whole(Part<'static>),
    Token(Token),
    Group { last_delivered: Id, entries_read: Option<u64> },
    Consumer { seen_at: UnixMillis, active_at: Option<UnixMillis> },
}

/// The progress through a stream.
pub(super) struct StreamDecoder {
    revision: StreamRevision,
    stage: Stage,
    /// The node that is being read, and where it starts.
    node: Option<(Node, u64)>,
    /// The entries so far: how many, and the ids of the first and the last, or 0-0.
    len: u64,
    first_entry: Id,
    last_entry: Id,
    last_id: Id,
    groups_left: u64,
    consumers_left: u64,
    name: Vec<u8>,
    value: Vec<u8>,
    /// Whether data about idempotent producers was passed over at the end.
    pub(super) had_producers: bool,
}

impl StreamDecoder {
    pub(super) fn open(input: &mut Source<'_>, revision: StreamRevision) -> Result<Self> {
        Ok(Self {
            revision,
            stage: Stage::Nodes { left: input.length()? },
            node: None,
            len: 0,
            first_entry: Id::default(),
            last_entry: Id::default(),
            last_id: Id::default(),
            groups_left: 0,
            consumers_left: 0,
            name: Vec::new(),
            value: Vec::new(),
            had_producers: false,
        })
    }

    pub(super) fn drain(&mut self, input: &mut Source<'_>) -> Result<()> {
        while self.step(input)?.is_some() {}
        Ok(())
    }

    fn next(&mut self, input: &mut Source<'_>) -> Result<Option<Part<'_>>> {
        let Some(step) = self.step(input)? else { return Ok(None) };
        Ok(Some(match step {
            Step::Whole(part) => part,
            Step::Token(Token::Entry(id)) => Part::Entry(id),
            Step::Token(Token::Field { name, value }) => {
                let (node, _) = self.node.as_ref().expect("the token came from this node");
                let name = node.text(name, &mut self.name);
                Part::Field { name, value: node.text(value, &mut self.value) }
            }
            Step::Group { last_delivered, entries_read } => {
                Part::Group { name: &self.name, last_delivered, entries_read }
            }
            Step::Consumer { seen_at, active_at } => {
                Part::Consumer { name: &self.name, seen_at, active_at }
            }
        }))
    }

    fn step(&mut self, input: &mut Source<'_>) -> Result<Option<Step>> {
        loop {
            if let Some(token) = self.next_token()? {
                return Ok(Some(Step::Token(token)));
            }
            let step;
            (self.stage, step) = match self.stage {
                Stage::Nodes { left: 0 } => (Stage::Groups, Some(self.totals(input)?)),
                Stage::Nodes { left } => {
                    self.node = Some(read_node(input)?);
                    (Stage::Nodes { left: left - 1 }, None)
                }
                Stage::Groups if self.groups_left == 0 => {
                    self.had_producers =
                        self.revision >= StreamRevision::Producers && skip::producers(input)?;
                    (Stage::Ended, None)
                }
                Stage::Groups => {
                    let group = self.group(input)?;
                    (Stage::Pending { left: input.length()? }, Some(group))
                }
                Stage::Pending { left: 0 } => {
                    self.consumers_left = input.length()?;
                    (Stage::Consumers, None)
                }
                Stage::Pending { left } => {
                    (Stage::Pending { left: left - 1 }, Some(pending(input)?))
                }
                Stage::Consumers if self.consumers_left == 0 => {
                    let has_list = self.revision >= StreamRevision::Released;
                    (Stage::Released { left: if has_list { input.length()? } else { 0 } }, None)
                }
                Stage::Consumers => {
                    let consumer = self.consumer(input)?;
                    (Stage::Held { left: input.length()? }, Some(consumer))
                }
                Stage::Held { left: 0 } => (Stage::Consumers, None),
                Stage::Held { left } => {
                    let part = Part::Held(Id::from_bytes(input.array()?));
                    (Stage::Held { left: left - 1 }, Some(Step::Whole(part)))
                }
                Stage::Released { left: 0 } => (Stage::Groups, None),
                Stage::Released { left } => {
                    let part = Part::Released(Id::from_bytes(input.array()?));
                    (Stage::Released { left: left - 1 }, Some(Step::Whole(part)))
                }
                Stage::Ended => return Ok(None),
            };
            if step.is_some() {
                return Ok(step);
            }
        }
    }

    fn next_token(&mut self) -> Result<Option<Token>> {
        let Some((node, offset)) = &mut self.node else { return Ok(None) };
        let token = node.next().map_err(|flaw| Error::corrupt(*offset, flaw))?;
        match token {
            None => self.node = None,
            Some(Token::Entry(id)) if id <= self.last_entry => {
                let flaw = format_args!("a stream's id {id} is not above {}", self.last_entry);
                return Err(Error::corrupt(*offset, flaw));
            }
            Some(Token::Entry(id)) => {
                if self.len == 0 {
                    self.first_entry = id;
                }
                self.len += 1;
                self.last_entry = id;
            }
            Some(Token::Field { .. }) => {}
        }
        Ok(token)
    }

    fn totals(&mut self, input: &mut Source<'_>) -> Result<Step> {
        let offset = input.offset();
        // Early versions of Redis saved wrong lengths, and later ones pass them on.
        input.skip_lengths(1)?;
        let last_id = id(input)?;
        if last_id < self.last_entry {
            let flaw = format_args!("a stream's last id {last_id} is below {}", self.last_entry);
            return Err(Error::corrupt(offset, flaw));
        }
        let mut totals = Totals { last_id, entries_added: self.len, max_deleted_id: Id::default() };
        if self.revision >= StreamRevision::Counters {
            // The first id only repeats what the entries say.
            input.skip_lengths(2)?;
            totals.max_deleted_id = id(input)?;
            totals.entries_added = input.length()?;
        }
        self.last_id = last_id;
        self.groups_left = input.length()?;
        Ok(Step::Whole(Part::Totals(totals)))
    }

    fn group(&mut self, input: &mut Source<'_>) -> Result<Step> {
        self.groups_left -= 1;
        input.string(&mut self.name)?;
        let last_delivered = id(input)?;
        let entries_read = if self.revision >= StreamRevision::Counters {
            Some(input.length()?).filter(|&count| count != UNKNOWN_ENTRIES_READ)
        } else {
            self.entries_up_to(last_delivered)
        };
        Ok(Step::Group { last_delivered, entries_read })
    }

    /// How many entries have this id or a lower one, where the ends of the stream tell.
    fn entries_up_to(&self, id: Id) -> Option<u64> {
        if self.len == 0 || id < self.first_entry {
            Some(0)
        } else if id == self.last_id {
            Some(self.len)
        } else {
            (id == self.first_entry).then_some(1)
        }
    }

    fn consumer(&mut self, input: &mut Source<'_>) -> Result<Step> {
        self.consumers_left -= 1;
        input.string(&mut self.name)?;
        let seen_at = time(input)?;
        let has_active_time = self.revision >= StreamRevision::ActiveTimes;
        let active_at = if has_active_time { input.optional_time()? } else { Some(seen_at) };
        Ok(Step::Consumer { seen_at, active_at })
    }
}

impl fmt::Debug for StreamDecoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StreamDecoder").field("stage", &self.stage).finish_non_exhaustive()
    }
}

fn read_node(input: &mut Source<'_>) -> Result<(Node, u64)> {
    let (offset, mut bytes) = (input.offset(), Vec::new());
    input.string(&mut bytes)?;
    let base = bytes.as_slice().try_into().map(Id::from_bytes).map_err(|_| {
        Error::corrupt(offset, format_args!("a stream's node has an id of {} bytes", bytes.len()))
    })?;
    input.string(&mut bytes)?;
    Ok((Node::new(base, bytes).map_err(|flaw| Error::corrupt(offset, flaw))?, offset))
}

fn pending(input: &mut Source<'_>) -> Result<Step> {
    let id = Id::from_bytes(input.array()?);
    Ok(Step::Whole(Part::Pending { id, delivered_at: time(input)?, deliveries: input.length()? }))
}

fn id(input: &mut Source<'_>) -> Result<Id> {
    Ok(Id { millis: input.length()?, sequence: input.length()? })
}

fn time(input: &mut Source<'_>) -> Result<UnixMillis> {
    Ok(input.optional_time()?.unwrap_or(UnixMillis(0)))
}
