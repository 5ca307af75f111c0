//! Whole keyspaces.

use kistdb::{KeyspaceId, Source};

use crate::call::{Call, WriteCall};
use crate::number::parse_integer;
use crate::parse::{self, is};
use crate::stop::{Outcome, SYNTAX, err};
use crate::{KEYSPACES, Reply};

pub(crate) fn dbsize<S: Source>(call: &Call<'_, S>) -> Outcome {
    Ok(Reply::count(call.names().len()?))
}

pub(crate) fn flushdb(call: &WriteCall<'_>) -> Outcome {
    flush(call, [call.keyspace])
}

pub(crate) fn flushall(call: &WriteCall<'_>) -> Outcome {
    flush(call, (0..KEYSPACES).map(KeyspaceId::new))
}

/// Both modes do the same: the keys go at once, and the sweeper frees their space.
fn flush(call: &WriteCall<'_>, keyspaces: impl IntoIterator<Item = KeyspaceId>) -> Outcome {
    match call.words {
        [_] => {}
        [_, mode] if is(mode, "sync") || is(mode, "async") => {}
        _ => return Err(SYNTAX),
    }
    keyspaces.into_iter().try_for_each(|id| call.source.keyspace(id).clear())?;
    Ok(Reply::OK)
}

pub(crate) fn swapdb(call: &WriteCall<'_>) -> Outcome {
    let number = |word, which| {
        let number = parse_integer(word).filter(|&number| i32::try_from(number).is_ok());
        number.ok_or_else(|| err!("invalid {which} DB index"))
    };
    let (one, other) = (number(call.words[1], "first")?, number(call.words[2], "second")?);
    call.source.keyspace(parse::keyspace_numbered(one)?).swap(parse::keyspace_numbered(other)?)?;
    Ok(Reply::OK)
}
