//! Finding the end of what is unsupported, without holding any of it.
//!
//! Each round of each loop consumes a byte or more, so a false count ends with the input.

use super::Reason;
use super::encoding::Foreign;
use super::input::Source;
use crate::{Error, ErrorKind, Result};

pub(super) const TIME_BYTES: u64 = 8;
const STREAM_ID_BYTES: u64 = 16;

pub(super) fn value(input: &mut Source<'_>, foreign: Foreign) -> Result<Reason> {
    match foreign {
        Foreign::Stream { revision } => stream(input, revision).map(|()| Reason::Stream),
        Foreign::Module => module(input).map(Reason::Module),
        Foreign::UnframedModule => {
            let offset = input.offset();
            let reason = Reason::Module(module_name(input.length()?));
            let message = format_args!("{reason} is in a pre-release form that cannot be skipped");
            Err(Error::new(ErrorKind::Unsupported, message).at(offset))
        }
        Foreign::LeadingDeadlines { has_earliest } => {
            input.skip(if has_earliest { TIME_BYTES } else { 0 })?;
            each(input, |input| {
                input.skip_lengths(1)?;
                input.skip_strings(2)
            })?;
            Ok(Reason::FieldDeadlines)
        }
        Foreign::TrailingDeadlines => {
            each(input, |input| {
                input.skip_strings(2)?;
                input.skip(TIME_BYTES)
            })?;
            Ok(Reason::FieldDeadlines)
        }
    }
}

/// Passes over a module's id and its tagged items, and returns the name of its type.
pub(super) fn module(input: &mut Source<'_>) -> Result<String> {
    let name = module_name(input.length()?);
    loop {
        let offset = input.offset();
        match input.length()? {
            0 => return Ok(name),
            1 | 2 => input.skip_lengths(1)?,
            3 => input.skip(size_of::<f32>() as u64)?,
            4 => input.skip(size_of::<f64>() as u64)?,
            5 => input.skip_strings(1)?,
            tag => {
                let flaw = format_args!("an item of the module type {name} has the tag {tag}");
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

fn stream(input: &mut Source<'_>, revision: u8) -> Result<()> {
    // Nodes, each an id and a listpack.
    each(input, |input| input.skip_strings(2))?;
    // The length and the last id; later also the first id, the highest deleted, and a total.
    input.skip_lengths(if revision >= 2 { 8 } else { 3 })?;
    each(input, |input| consumer_group(input, revision))
}

fn consumer_group(input: &mut Source<'_>, revision: u8) -> Result<()> {
    // The name and the last id delivered; later also the number of entries read.
    input.skip_strings(1)?;
    input.skip_lengths(if revision >= 2 { 3 } else { 2 })?;
    // Pending entries, with the time and the count of their deliveries.
    each(input, |input| {
        input.skip(STREAM_ID_BYTES + TIME_BYTES)?;
        input.skip_lengths(1)
    })?;
    // Consumers: a name, when it was last seen, later also last active, and its pending ids.
    each(input, |input| {
        input.skip_strings(1)?;
        input.skip(if revision >= 3 { 2 * TIME_BYTES } else { TIME_BYTES })?;
        each(input, |input| input.skip(STREAM_ID_BYTES))
    })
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
