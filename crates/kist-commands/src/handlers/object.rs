//! How a value is stored.

use kistdb::Source;

use crate::Reply;
use crate::call::Call;
use crate::parse::{self, Options};
use crate::stop::{Outcome, SYNTAX, refused};

pub(crate) fn encoding<S: Source>(call: &Call<'_, S>) -> Outcome {
    let description = call.names().describe(call.words[2])?;
    Ok(Reply::bulk_or_null(description.map(|description| description.encoding.to_string())))
}

pub(crate) fn refcount<S: Source>(call: &Call<'_, S>) -> Outcome {
    Ok(if call.names().contains(call.words[2])? { Reply::Integer(1) } else { Reply::Null })
}

pub(crate) fn untracked<S: Source>(call: &Call<'_, S>) -> Outcome {
    if call.names().contains(call.words[2])? {
        return Err(refused("ERR kistdb evicts no keys, so accesses are not tracked"));
    }
    Ok(Reply::Null)
}

pub(crate) fn usage<S: Source>(call: &Call<'_, S>) -> Outcome {
    let mut options = Options(&call.words[3..]);
    // The size is known without sampling.
    while let Some(samples) = options.value("samples") {
        if parse::integer(samples)? < 0 {
            return Err(SYNTAX);
        }
    }
    options.finish()?;
    let description = call.names().describe(call.words[2])?;
    Ok(description.map_or(Reply::Null, |description| Reply::count(description.bytes)))
}
