//! From the parts of a dumped stream to a stream.
//!
//! A dump lists a group's pending entries first, and says whose they are later. So that none has to
//! be kept in memory, each is stored at once under the consumer [`NOBODY`], and moved when its own
//! consumer comes. The entries that Redis 8.8 has released stay there, which is also how Redis
//! shows them.

use kist_rdb::stream::{Id, Part, StreamReader, Totals};
use kistdb::stream::{Counters, GroupHandle, Pending, Position};
use kistdb::{StreamHandle, StreamId, Transaction};

use super::{Entry, ImportError, Imported, from_unix};

const NOBODY: &[u8] = b"";

type Result<T = ()> = std::result::Result<T, ImportError>;

/// Fills `stream`, which must be absent.
pub(super) fn store(
    stream: &StreamHandle<Entry, &Transaction>,
    mut parts: StreamReader<'_>,
) -> Result<Imported> {
    let (mut entry, mut imported) = (OpenEntry::default(), Imported::default());
    let mut group: Option<OpenGroup<'_>> = None;
    while let Some(part) = parts.next_part()? {
        match part {
            Part::Entry(id) => {
                entry.append_to(stream)?;
                entry.id = Some(to_id(id));
            }
            Part::Field { name, value } => entry.add(name, value),
            Part::Totals(Totals { last_id, entries_added, max_deleted_id }) => {
                entry.append_to(stream)?;
                let (last_id, max_removed_id) = (to_id(last_id), to_id(max_deleted_id));
                stream.set_counters(Counters { last_id, entries_added, max_removed_id })?;
            }
            Part::Group { name, last_delivered, entries_read } => {
                group.take().map_or(Ok(()), OpenGroup::close)?;
                let position = Position { last_delivered: to_id(last_delivered), entries_read };
                group = Some(OpenGroup::create(stream, name, position)?);
            }
            Part::Pending { .. } | Part::Consumer { .. } | Part::Held(_) | Part::Released(_) => {
                imported.released_entries += u64::from(matches!(part, Part::Released(_)));
                group.as_mut().expect("a group comes before its parts").add(part)?;
            }
        }
    }
    group.map_or(Ok(()), OpenGroup::close)?;
    Ok(imported)
}

/// An entry whose fields are still arriving.
#[derive(Default)]
struct OpenEntry {
    id: Option<StreamId>,
    /// The names and the values in turn, and the lengths of each pair.
    bytes: Vec<u8>,
    lens: Vec<(usize, usize)>,
}

impl OpenEntry {
    fn add(&mut self, name: &[u8], value: &[u8]) {
        self.bytes.extend_from_slice(name);
        self.bytes.extend_from_slice(value);
        self.lens.push((name.len(), value.len()));
    }

    fn append_to(&mut self, stream: &StreamHandle<Entry, &Transaction>) -> Result {
        let Some(id) = self.id.take() else { return Ok(()) };
        let mut rest = self.bytes.as_slice();
        let pairs = self.lens.drain(..).map(|(name_len, value_len)| {
            let pair;
            (pair, rest) = rest.split_at(name_len + value_len);
            pair.split_at(name_len)
        });
        stream.append_at(id, &pairs.collect::<Vec<_>>())?;
        self.bytes.clear();
        Ok(())
    }
}

/// A group whose pending entries and consumers are still arriving.
struct OpenGroup<'t> {
    handle: GroupHandle<Entry, &'t Transaction>,
    /// The name of the last consumer.
    consumer: Vec<u8>,
    /// Whether the dump has its own consumer of the name [`NOBODY`].
    has_nobody: bool,
    /// How many pending entries were listed, and how many were then held or released.
    listed: u64,
    placed: u64,
}

impl<'t> OpenGroup<'t> {
    fn create(
        stream: &StreamHandle<Entry, &'t Transaction>,
        name: &[u8],
        position: Position,
    ) -> Result<Self> {
        if !stream.create_group(name, position.last_delivered)? {
            return Err(ImportError::Inconsistent("a consumer group appears twice"));
        }
        let handle = stream.group(name)?;
        handle.set_position(position)?;
        Ok(Self { handle, consumer: Vec::new(), has_nobody: false, listed: 0, placed: 0 })
    }

    fn add(&mut self, part: Part<'_>) -> Result {
        match part {
            Part::Pending { id, delivered_at, deliveries } => {
                self.listed += 1;
                self.handle.set_pending(to_id(id), NOBODY, from_unix(delivered_at), deliveries)?;
            }
            Part::Consumer { name, seen_at, active_at } => {
                let is_repeated = match name {
                    NOBODY => std::mem::replace(&mut self.has_nobody, true),
                    _ => self.handle.consumer(name)?.is_some(),
                };
                if is_repeated {
                    return Err(ImportError::Inconsistent("a consumer appears twice"));
                }
                self.handle.set_consumer(name, from_unix(seen_at), active_at.map(from_unix))?;
                name.clone_into(&mut self.consumer);
            }
            Part::Held(id) => {
                let Pending { id, delivered_at, deliveries, .. } = self.place(id)?;
                self.handle.set_pending(id, &self.consumer, delivered_at, deliveries)?;
            }
            Part::Released(id) => drop(self.place(id)?),
            _ => unreachable!("{part:?} is no part of a group"),
        }
        Ok(())
    }

    /// The pending entry `id`, which must not have been given to a consumer yet.
    fn place(&mut self, id: Id) -> Result<Pending> {
        self.placed += 1;
        match self.handle.pending(to_id(id)..=to_id(id), 1)?.pop() {
            Some(pending) if pending.consumer == NOBODY => Ok(pending),
            Some(_) => Err(ImportError::Inconsistent("a pending entry has two consumers")),
            None => Err(ImportError::Inconsistent("a consumer has an entry that is not pending")),
        }
    }

    fn close(self) -> Result {
        if self.handle.count_pending()? != self.listed {
            return Err(ImportError::Inconsistent("a pending entry appears twice"));
        }
        if self.placed != self.listed {
            return Err(ImportError::Inconsistent("a pending entry does not have one consumer"));
        }
        let is_unused = self.handle.consumer(NOBODY)?.is_some_and(|nobody| nobody.pending == 0);
        if is_unused && !self.has_nobody {
            self.handle.remove_consumer(NOBODY)?;
        }
        Ok(())
    }
}

fn to_id(Id { millis, sequence }: Id) -> StreamId {
    StreamId { millis, sequence }
}
