//! `DUMP` and `RESTORE`.

use kist_rdb::{Element, PayloadReader, PayloadWriter, UnixMillis};
use kistdb::Source;

use super::expiry::Scale;
use crate::call::{Call, WriteCall};
use crate::parse::{self, Options};
use crate::stop::{Outcome, SYNTAX, Stop, WRONG_TYPE, err, refused};
use crate::{Export, ImportError, Reply, import};

/// The most that a payload adds to an element: two lengths, or a length and a score.
const FRAMING_BYTES: u64 = 18;

const BAD_DATA: Stop = refused("ERR Bad data format");

pub(crate) fn dump<S: Source>(call: &Call<'_, S>) -> Outcome {
    let Some(export) = Export::open(call.source, call.keyspace, call.key())? else {
        return if call.names().contains(call.key())? { Err(WRONG_TYPE) } else { Ok(Reply::Null) };
    };
    let unwritable = |cause: kist_rdb::Error| err!("{cause}");
    let mut payload = PayloadWriter::new(export.kind(), export.count()).map_err(unwritable)?;
    let (mut value, budget) = (payload.value(), call.budget);
    export.for_each(|element| {
        let bytes = match element {
            Element::Bytes(bytes) | Element::Scored { member: bytes, .. } => bytes.len(),
            Element::Field { name, value } => name.len() + value.len(),
        };
        budget.spend_exactly(bytes as u64 + FRAMING_BYTES)?;
        value.push(element).map_err(unwritable)
    })?;
    payload.finish().map(Reply::Bulk).map_err(unwritable)
}

pub(crate) fn restore(call: &WriteCall<'_>) -> Outcome {
    let (replaces, scale) = options(Options(&call.words[4..]))?;
    if !replaces && call.names().contains(call.key())? {
        return Err(refused("BUSYKEY Target key name already exists."));
    }
    let deadline = match parse::integer(call.words[2])? {
        ..0 => return Err(refused("ERR Invalid TTL value, must be >= 0")),
        0 => None,
        ttl => scale.to_deadline(ttl, call.now_millis()).or(Some(i64::MAX)),
    };
    let mut payload = PayloadReader::new(call.words[3])
        .map_err(|_| refused("ERR DUMP payload version or checksum are wrong"))?;
    let value = payload.value().map_err(|cause| match cause.kind() {
        kist_rdb::ErrorKind::Unsupported => err!("Bad data format: {cause}"),
        _ => BAD_DATA,
    })?;
    // A repeated member only shows once the ones before it are stored.
    let deadline = deadline.map(|millis| UnixMillis(millis as u64));
    match call.source.try_nested(|tx| import(tx, call.keyspace, call.key(), value, deadline)) {
        Ok(()) => Ok(Reply::OK),
        Err(ImportError::Storage(cause)) => Err(Stop::Storage(cause)),
        Err(ImportError::Dump(_) | ImportError::Repeated) => Err(BAD_DATA),
    }
}

/// Whether to replace, and how the time counts. The hints for eviction are checked and dropped.
fn options(mut options: Options<'_>) -> Outcome<(bool, Scale)> {
    let (mut replaces, mut scale) = (false, Scale::PX);
    let (mut has_idle_time, mut has_frequency) = (false, false);
    while options.remain() {
        if options.flag("replace") {
            replaces = true;
        } else if options.flag("absttl") {
            scale = Scale::PXAT;
        } else if !has_frequency && let Some(word) = options.value("idletime") {
            has_idle_time = true;
            if parse::integer(word)? < 0 {
                return Err(refused("ERR Invalid IDLETIME value, must be >= 0"));
            }
        } else if !has_idle_time && let Some(word) = options.value("freq") {
            has_frequency = true;
            if u8::try_from(parse::integer(word)?).is_err() {
                return Err(refused("ERR Invalid FREQ value, must be >= 0 and <= 255"));
            }
        } else {
            return Err(SYNTAX);
        }
    }
    Ok((replaces, scale))
}
