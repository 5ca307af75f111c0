//! One stream, part by part.
//!
//! The format puts a count before each list: of nodes, groups, pending entries, consumers and held
//! entries. How many nodes there are depends on the size of every entry. So the caller gives the
//! parts twice. The first pass writes nothing and notes each list's count, and the second writes
//! them. Memory holds one node, and a count for each group and consumer.

use std::io;

use super::output::{Output, Sink};
use super::stream_node::{Node, OpenEntry};
use crate::error::Latch;
use crate::format::listpack::FullSizes;
use crate::format::{StreamRevision, UNKNOWN_ENTRIES_READ};
use crate::stream::{Id, Part, Totals};
use crate::{Error, MAX_STRING_BYTES, Result, Target};

/// Takes the parts of one stream, for [`Writer::stream`](crate::Writer::stream) or
/// [`PayloadWriter::stream`](crate::PayloadWriter::stream).
#[derive(Debug)]
pub struct StreamWriter<'a> {
    encoder: StreamEncoder<'a>,
    latch: &'a mut Latch,
    key: Option<&'a [u8]>,
}

impl StreamWriter<'_> {
    /// Writes the next part.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) for a part that is out of
    /// [order](crate::stream), an id that does not grow, a last id below an entry's, a time above
    /// `i64::MAX`, or [`Part::Released`]. [`TooLarge`](crate::ErrorKind::TooLarge) for an entry
    /// of over 512 MiB.
    pub fn push(&mut self, part: Part<'_>) -> Result<()> {
        self.step(|encoder| encoder.push(part))
    }

    fn step(&mut self, step: impl FnOnce(&mut StreamEncoder<'_>) -> Result<()>) -> Result<()> {
        let Self { encoder, latch, key } = self;
        latch.run(|| step(encoder).map_err(|error| error.in_key(*key)))
    }
}

/// Writes the type, the key if there is one, and the stream that `parts` gives each time.
pub(super) fn write<E: From<Error>>(
    output: &mut Sink<'_>,
    latch: &mut Latch,
    key: Option<&[u8]>,
    target: Target,
    mut parts: impl FnMut(&mut StreamWriter<'_>) -> Result<(), E>,
) -> Result<(), E> {
    let mut pass = |output: &mut Sink<'_>, stated: &[u64]| -> Result<Vec<u64>, E> {
        let encoder = StreamEncoder::new(output, target, stated);
        let mut writer = StreamWriter { encoder, latch: &mut *latch, key };
        writer.step(|encoder| encoder.open(key))?;
        if let Err(cause) = parts(&mut writer) {
            // The caller has its own error. This one keeps the dump from being finished.
            let _ = writer.step(|_| Err(Error::invalid("a stream was abandoned")));
            return Err(cause);
        }
        writer.step(|encoder| encoder.close())?;
        Ok(writer.encoder.counts)
    };
    let counts = pass(Output::new(io::sink()).sink(), &[])?;
    pass(output, &counts).map(drop)
}

/// The place of a list's count among a stream's counts.
#[derive(Clone, Copy, Debug)]
struct List(usize);

/// The lists that are open.
#[derive(Clone, Copy, Debug)]
enum Stage {
    Entries,
    Groups { groups: List },
    Pending { groups: List, pending: List },
    Held { groups: List, consumers: List, held: List },
}

/// The list of nodes is the first that is opened.
const NODES: List = List(0);

#[derive(Debug)]
struct StreamEncoder<'a> {
    output: &'a mut Sink<'a>,
    revision: StreamRevision,
    full_sizes: FullSizes,
    stage: Stage,
    /// The counts that the first pass found. In the first pass there are none.
    stated: &'a [u64],
    counts: Vec<u64>,
    node: Option<Node>,
    entry: Option<OpenEntry>,
    /// The entries so far: how many, and the ids of the first and the last, or 0-0.
    len: u64,
    first_entry: Id,
    last_entry: Id,
}

impl<'a> StreamEncoder<'a> {
    fn new(output: &'a mut Sink<'a>, target: Target, stated: &'a [u64]) -> Self {
        Self {
            output,
            revision: target.stream_revision(),
            full_sizes: target.full_sizes(),
            stage: Stage::Entries,
            stated,
            counts: Vec::new(),
            node: None,
            entry: None,
            len: 0,
            first_entry: Id::default(),
            last_entry: Id::default(),
        }
    }

    fn open(&mut self, key: Option<&[u8]>) -> Result<()> {
        self.output.put(&[self.revision as u8]);
        key.map_or(Ok(()), |key| self.output.string(key))?;
        self.open_list();
        Ok(())
    }

    fn close(&mut self) -> Result<()> {
        match self.stage {
            Stage::Entries => return Err(Error::invalid("a stream was not given its totals")),
            Stage::Pending { .. } => drop(self.open_list()),
            Stage::Groups { .. } | Stage::Held { .. } => {}
        }
        if !self.stated.is_empty() && self.stated != self.counts {
            return Err(Error::invalid("a stream was given other parts the second time"));
        }
        Ok(())
    }

    fn push(&mut self, part: Part<'_>) -> Result<()> {
        match (self.stage, part) {
            (Stage::Entries, Part::Entry(id)) => self.open_entry(id),
            (Stage::Entries, Part::Field { name, value }) => self.field(name, value),
            (Stage::Entries, Part::Totals(totals)) => self.totals(totals),
            (
                Stage::Groups { groups }
                | Stage::Pending { groups, .. }
                | Stage::Held { groups, .. },
                Part::Group { name, last_delivered, entries_read },
            ) => {
                if matches!(self.stage, Stage::Pending { .. }) {
                    // The group before this one has an empty list of consumers.
                    self.open_list();
                }
                self.count(groups);
                self.output.string(name)?;
                self.id(last_delivered);
                if self.revision >= StreamRevision::Counters {
                    self.output.length(entries_read.unwrap_or(UNKNOWN_ENTRIES_READ));
                }
                self.stage = Stage::Pending { groups, pending: self.open_list() };
                Ok(())
            }
            (Stage::Pending { pending, .. }, Part::Pending { id, delivered_at, deliveries }) => {
                self.count(pending);
                self.output.raw(&id.to_bytes())?;
                self.output.time(Some(delivered_at))?;
                self.output.length(deliveries);
                Ok(())
            }
            (
                Stage::Pending { groups, .. } | Stage::Held { groups, .. },
                Part::Consumer { name, seen_at, active_at },
            ) => {
                let consumers = match self.stage {
                    Stage::Held { consumers, .. } => consumers,
                    _ => self.open_list(),
                };
                self.count(consumers);
                self.output.string(name)?;
                self.output.time(Some(seen_at))?;
                if self.revision >= StreamRevision::ActiveTimes {
                    self.output.time(active_at)?;
                }
                self.stage = Stage::Held { groups, consumers, held: self.open_list() };
                Ok(())
            }
            (Stage::Held { held, .. }, Part::Held(id)) => {
                self.count(held);
                self.output.raw(&id.to_bytes())
            }
            (_, Part::Released(id)) => {
                Err(Error::invalid(format_args!("the pending entry {id} needs a consumer")))
            }
            _ => Err(out_of_order()),
        }
    }

    fn open_entry(&mut self, id: Id) -> Result<()> {
        if id <= self.last_entry {
            let last = self.last_entry;
            return Err(Error::invalid(format_args!("a stream's id {id} is not above {last}")));
        }
        self.close_entry()?;
        if self.len == 0 {
            self.first_entry = id;
        }
        self.len += 1;
        self.last_entry = id;
        self.entry = Some(OpenEntry::new(id, self.full_sizes));
        Ok(())
    }

    fn field(&mut self, name: &[u8], value: &[u8]) -> Result<()> {
        let entry = self.entry.as_mut().ok_or_else(out_of_order)?;
        let len = entry.len_bytes() + name.len() + value.len();
        if len > MAX_STRING_BYTES {
            return Err(Error::too_large(len as u64));
        }
        entry.add(name, value);
        Ok(())
    }

    fn close_entry(&mut self) -> Result<()> {
        let Some(entry) = self.entry.take() else { return Ok(()) };
        match &mut self.node {
            Some(node) if node.has_room_for(&entry) => node.add(&entry),
            _ => {
                self.close_node()?;
                self.node = Some(Node::new(&entry));
            }
        }
        Ok(())
    }

    fn close_node(&mut self) -> Result<()> {
        let Some(node) = self.node.take() else { return Ok(()) };
        self.count(NODES);
        self.output.string(&node.base.to_bytes())?;
        self.output.string(&node.to_listpack())
    }

    fn totals(&mut self, totals: Totals) -> Result<()> {
        let Totals { last_id, entries_added, max_deleted_id } = totals;
        if last_id < self.last_entry {
            let last = self.last_entry;
            return Err(Error::invalid(format_args!(
                "a stream's last id {last_id} is below {last}"
            )));
        }
        self.close_entry()?;
        self.close_node()?;
        self.output.length(self.len);
        self.id(last_id);
        if self.revision >= StreamRevision::Counters {
            self.id(self.first_entry);
            self.id(max_deleted_id);
            self.output.length(entries_added);
        }
        self.stage = Stage::Groups { groups: self.open_list() };
        Ok(())
    }

    /// Writes the count of the next list.
    fn open_list(&mut self) -> List {
        let index = self.counts.len();
        self.output.length(self.stated.get(index).copied().unwrap_or(0));
        self.counts.push(0);
        List(index)
    }

    fn count(&mut self, List(index): List) {
        self.counts[index] += 1;
    }

    fn id(&mut self, id: Id) {
        self.output.length(id.millis);
        self.output.length(id.sequence);
    }
}

fn out_of_order() -> Error {
    Error::invalid("a stream was given its parts out of order")
}
