//! Finding the end of what is unsupported, without holding any of it.
//!
//! Each round of each loop consumes a byte or more, so a false count ends with the input.

use std::fmt::Display;

use super::Reason;
use super::encoding::{Deadlines, Foreign};
use super::input::Source;
use crate::format::StreamRevision;
use crate::{Error, ErrorKind, Result};

pub(super) const TIME_BYTES: u64 = 8;
const STREAM_ID_BYTES: u64 = 16;
const METADATA_CLASS_BYTES: u64 = 4;

/// For how many seconds, and how many messages, a stream remembers a producer by default.
const DEFAULT_PRODUCER_SETTINGS: [u64; 2] = [100, 100];

pub(super) fn value(input: &mut Source<'_>, foreign: Foreign) -> Result<Reason> {
    match foreign {
        Foreign::Array => array(input).map(|()| Reason::Array),
        Foreign::Module => module(input).map(Reason::Module),
        Foreign::UnframedModule => {
            let offset = input.offset();
            let reason = Reason::Module(module_name(input.length()?));
            let message = format_args!("{reason} is in a pre-release form that cannot be skipped");
            Err(Error::new(ErrorKind::Unsupported, message).at(offset))
        }
    }
}

pub(super) fn expiring_hash(input: &mut Source<'_>, deadlines: Deadlines) -> Result<()> {
    match deadlines {
        Deadlines::Leading { has_earliest } => {
            input.skip(if has_earliest { TIME_BYTES } else { 0 })?;
            each(input, |input| {
                input.skip_lengths(1)?;
                input.skip_strings(2)
            })
        }
        Deadlines::Trailing => each(input, |input| {
            input.skip_strings(2)?;
            input.skip(TIME_BYTES)
        }),
    }
}

/// Passes over a module's id and its tagged items, and returns the name of its type.
pub(super) fn module(input: &mut Source<'_>) -> Result<String> {
    let name = module_name(input.length()?);
    module_items(input, format_args!("the module type {name}"))?;
    Ok(name)
}

/// The classes of metadata that a key has, each with its tagged items.
pub(super) fn key_metadata(input: &mut Source<'_>) -> Result<()> {
    each(input, |input| {
        input.skip(METADATA_CLASS_BYTES)?;
        module_items(input, "a key's metadata")
    })
}

fn module_items(input: &mut Source<'_>, owner: impl Display) -> Result<()> {
    loop {
        let offset = input.offset();
        match input.length()? {
            0 => return Ok(()),
            1 | 2 => input.skip_lengths(1)?,
            3 => input.skip(size_of::<f32>() as u64)?,
            4 => input.skip(size_of::<f64>() as u64)?,
            5 => input.skip_strings(1)?,
            tag => {
                let flaw = format_args!("an item of {owner} has the tag {tag}");
                return Err(Error::corrupt(offset, flaw));
            }
        }
    }
}

/// A name, an engine, perhaps a description, and the code.
pub(super) fn prerelease_function(input: &mut Source<'_>) -> Result<()> {
    input.skip_strings(2)?;
    let has_description = input.length()? != 0;
    input.skip_strings(usize::from(has_description) + 1)
}

/// The name of the job, and the first and last slot of each range.
pub(super) fn slot_import(input: &mut Source<'_>) -> Result<()> {
    input.skip_strings(1)?;
    each(input, |input| input.skip_lengths(2))
}

/// A count, perhaps the index of the next insert, and each element's index, tag and value.
fn array(input: &mut Source<'_>) -> Result<()> {
    let count = input.length()?;
    let has_insert_index = input.length()? != 0;
    input.skip_lengths(has_insert_index.into())?;
    (0..count).try_for_each(|_| {
        input.skip_lengths(1)?;
        let offset = input.offset();
        match input.length()? {
            0 | 3 => input.skip_strings(1),
            1 | 2 => input.skip(size_of::<u64>() as u64),
            tag => {
                Err(Error::corrupt(offset, format_args!("an array's element has the tag {tag}")))
            }
        }
    })
}

/// Passes over the end of a stream, and says whether it held more than defaults and statistics.
pub(super) fn producers(input: &mut Source<'_>) -> Result<bool> {
    let settings = [input.length()?, input.length()?];
    let producers = input.length()?;
    for _ in 0..producers {
        // The producer's name, then the name and the entry's id of each of its messages.
        input.skip_strings(1)?;
        each(input, |input| {
            input.skip_strings(1)?;
            input.skip_lengths(2)
        })?;
    }
    // How many messages were added, and how many were refused as duplicates.
    input.skip_lengths(2)?;
    Ok(producers > 0 || settings != DEFAULT_PRODUCER_SETTINGS)
}

pub(super) fn stream(input: &mut Source<'_>, revision: StreamRevision) -> Result<()> {
    // Nodes, each an id and a listpack.
    each(input, |input| input.skip_strings(2))?;
    // The length and the last id; later also the first id, the highest deleted, and a total.
    input.skip_lengths(if revision >= StreamRevision::Counters { 8 } else { 3 })?;
    each(input, |input| consumer_group(input, revision))?;
    if revision >= StreamRevision::Producers {
        producers(input)?;
    }
    Ok(())
}

fn consumer_group(input: &mut Source<'_>, revision: StreamRevision) -> Result<()> {
    // The name and the last id delivered; later also the number of entries read.
    input.skip_strings(1)?;
    input.skip_lengths(if revision >= StreamRevision::Counters { 3 } else { 2 })?;
    // Pending entries, with the time and the count of their deliveries.
    each(input, |input| {
        input.skip(STREAM_ID_BYTES + TIME_BYTES)?;
        input.skip_lengths(1)
    })?;
    // Consumers: a name, when it was last seen, later also last active, and its pending ids.
    each(input, |input| {
        input.skip_strings(1)?;
        let times = if revision >= StreamRevision::ActiveTimes { 2 } else { 1 };
        input.skip(times * TIME_BYTES)?;
        each(input, |input| input.skip(STREAM_ID_BYTES))
    })?;
    if revision >= StreamRevision::Released {
        each(input, |input| input.skip(STREAM_ID_BYTES))?;
    }
    Ok(())
}

/// Reads a count, and runs `skip_one` that often.
fn each(input: &mut Source<'_>, skip_one: impl Fn(&mut Source<'_>) -> Result<()>) -> Result<()> {
    (0..input.length()?).try_for_each(|_| skip_one(input))
}

/// An id is nine characters of 6 bits, above a version of 10.
fn module_name(id: u64) -> String {
    const ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    (0..9).map(|place| char::from(ALPHABET[(id >> (58 - 6 * place)) as usize % 64])).collect()
}
