//! Any value that Redis has a form for, written as far as a chosen server can hold it.

use std::fmt;
use std::io::Write;

use kist_rdb::stream::Part;
use kist_rdb::{DatabaseId, Element, PayloadWriter, Target, UnixMillis, ValueWriter, Writer};
use kistdb::{KeyspaceId, Source};

use super::{Export, StreamExport};

/// A name of any Redis type whose value is about to be written to a dump, or sent to Redis.
///
/// ```
/// # fn dump(snapshot: &kistdb::Snapshot) -> Result<(), Box<dyn std::error::Error>> {
/// use kist_commands::AnyExport;
/// use kist_rdb::{DatabaseId, Target, Writer};
/// use kistdb::KeyspaceId;
///
/// let mut dump = Writer::with_target(Vec::new(), Target::Redis7_0);
/// if let Some(jobs) = AnyExport::open(snapshot, KeyspaceId::DEFAULT, b"jobs")? {
///     for loss in jobs.losses(dump.target())? {
///         eprintln!("Redis 7.0 cannot hold {loss}");
///     }
///     jobs.write::<Box<dyn std::error::Error>>(&mut dump, DatabaseId(0))?;
/// }
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub enum AnyExport<'a, S> {
    /// A string, a list, a set, a sorted set or a hash.
    Elements(Export<'a, S>),
    /// A stream.
    Stream(StreamExport<'a, S>),
}

/// What a value has that a [`Target`] cannot hold. The value is written without it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Loss {
    /// How many entries a stream was given and its groups have read, and its highest deleted id.
    StreamCounters,
    /// When each consumer was last given an entry.
    ActiveTimes,
    /// The deadlines of a hash's fields, which then never expire.
    FieldDeadlines,
    /// Deadlines of fields after [the target's latest](Target::latest_field_deadline), which they
    /// get instead.
    LateDeadlines,
}

impl Loss {
    /// The oldest target without this loss. Every target with a higher version is without it too.
    fn oldest_target(self) -> Target {
        match self {
            Self::StreamCounters => Target::Redis7_0,
            Self::ActiveTimes => Target::Redis7_2,
            Self::FieldDeadlines => Target::Redis7_4,
            Self::LateDeadlines => Target::Valkey9_0,
        }
    }
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::StreamCounters => {
                "a stream's counts of entries added and read, and its highest deleted id"
            }
            Self::ActiveTimes => "the times at which consumers were last active",
            Self::FieldDeadlines => "the deadlines of hash fields, which will never expire",
            Self::LateDeadlines => {
                "deadlines of hash fields after the year 4199, which become that"
            }
        })
    }
}

impl<'a, S: Source> AnyExport<'a, S> {
    /// `None` if `name` is absent, or holds what has no form in Redis: a sorted map, a table, a
    /// stream of anything but [`Fields`](kistdb::Fields), or another collection of other types than
    /// strings and bytes.
    pub fn open(
        source: &'a S,
        keyspace: KeyspaceId,
        name: &'a [u8],
    ) -> kistdb::Result<Option<Self>> {
        let Some(description) = source.keyspace(keyspace).describe(name)? else { return Ok(None) };
        if let Some(stream) = StreamExport::open(source, keyspace, name, &description)? {
            return Ok(Some(Self::Stream(stream)));
        }
        Ok(Export::described(source, keyspace, name, description).map(Self::Elements))
    }

    /// When the whole value expires.
    pub fn deadline(&self) -> Option<UnixMillis> {
        match self {
            Self::Elements(elements) => elements.deadline(),
            Self::Stream(stream) => stream.deadline,
        }
    }

    /// The target with the lowest version that holds all of the value. It reads every field of a
    /// hash that has deadlines, and every consumer of a stream.
    pub fn oldest_target(&self) -> kistdb::Result<Target> {
        let targets = self.at_risk()?.into_iter().map(Loss::oldest_target);
        Ok(targets.max_by_key(|target| target.version()).unwrap_or_default())
    }

    /// What `target` cannot hold. It costs as much as [`oldest_target`](Self::oldest_target).
    pub fn losses(&self, target: Target) -> kistdb::Result<Vec<Loss>> {
        let mut losses = self.at_risk()?;
        losses.retain(|loss| target.version() < loss.oldest_target().version());
        if losses.contains(&Loss::FieldDeadlines) {
            losses.retain(|&loss| loss != Loss::LateDeadlines);
        }
        Ok(losses)
    }

    /// Adds the key and its value to `dump`, without the [`losses`](Self::losses) of its target.
    pub fn write<E: From<kistdb::Error> + From<kist_rdb::Error>>(
        &self,
        dump: &mut Writer<impl Write>,
        database: DatabaseId,
    ) -> Result<(), E> {
        let (target, deadline) = (dump.target(), self.deadline());
        match self {
            Self::Stream(stream) => dump.stream(database, stream.name, deadline, |out| {
                stream.for_each_part(|part| Ok(out.push(part)?))
            }),
            Self::Elements(value) => {
                let out = if keeps_deadlines(value, target)? {
                    dump.expiring_hash(database, value.name, deadline, value.count())?
                } else {
                    dump.entry(database, value.name, deadline, value.kind(), value.count())?
                };
                push_elements(value, target, out, |_| Ok(()))
            }
        }
    }

    /// What `RESTORE` takes, without the [`losses`](Self::losses) of `target`.
    pub fn payload<E: From<kistdb::Error> + From<kist_rdb::Error>>(
        &self,
        target: Target,
    ) -> Result<Vec<u8>, E> {
        self.metered_payload(target, |_| Ok(()))
    }

    /// Tells `spend` the bytes of the strings in each element or part, before it is added.
    pub(crate) fn metered_payload<E: From<kistdb::Error> + From<kist_rdb::Error>>(
        &self,
        target: Target,
        mut spend: impl FnMut(usize) -> Result<(), E>,
    ) -> Result<Vec<u8>, E> {
        match self {
            Self::Stream(stream) => {
                let mut is_paid = false;
                PayloadWriter::stream(target, |out| {
                    let is_first_pass = !std::mem::replace(&mut is_paid, true);
                    stream.for_each_part(|part| {
                        if is_first_pass {
                            spend(part_bytes(part))?;
                        }
                        Ok(out.push(part)?)
                    })
                })
            }
            Self::Elements(value) => {
                let mut payload = if keeps_deadlines(value, target)? {
                    PayloadWriter::expiring_hash(target, value.count())?
                } else {
                    PayloadWriter::new(value.kind(), value.count())?
                };
                push_elements(value, target, payload.value(), spend)?;
                Ok(payload.finish()?)
            }
        }
    }

    /// What the value has that some target lacks.
    fn at_risk(&self) -> kistdb::Result<Vec<Loss>> {
        let value = match self {
            Self::Stream(stream) => return stream.at_risk(),
            Self::Elements(value) if value.count_deadlines()? == 0 => return Ok(Vec::new()),
            Self::Elements(value) => value,
        };
        let mut latest = None;
        value.for_each_with_deadline(|_, deadline| {
            latest = latest.max(deadline);
            Ok::<_, kistdb::Error>(())
        })?;
        let mut at_risk = vec![Loss::FieldDeadlines];
        if latest > Target::Redis7_4.latest_field_deadline() {
            at_risk.push(Loss::LateDeadlines);
        }
        Ok(at_risk)
    }
}

fn keeps_deadlines<S: Source>(value: &Export<'_, S>, target: Target) -> kistdb::Result<bool> {
    Ok(target.latest_field_deadline().is_some() && value.count_deadlines()? > 0)
}

fn push_elements<S: Source, E: From<kistdb::Error> + From<kist_rdb::Error>>(
    value: &Export<'_, S>,
    target: Target,
    mut out: ValueWriter<'_>,
    mut spend: impl FnMut(usize) -> Result<(), E>,
) -> Result<(), E> {
    let latest = target.latest_field_deadline();
    value.for_each_with_deadline(|element, deadline| {
        spend(match element {
            Element::Bytes(bytes) | Element::Scored { member: bytes, .. } => bytes.len(),
            Element::Field { name, value } => name.len() + value.len(),
        })?;
        let deadline = deadline.zip(latest).map(|(deadline, latest)| deadline.min(latest));
        Ok(out.push_with_deadline(element, deadline)?)
    })
}

/// The bytes of a part's strings, and about those of the ids and times that go with them.
fn part_bytes(part: Part<'_>) -> usize {
    const ID_BYTES: usize = 16;
    match part {
        Part::Field { name, value } => name.len() + value.len(),
        Part::Group { name, .. } | Part::Consumer { name, .. } => name.len() + ID_BYTES,
        _ => ID_BYTES,
    }
}
