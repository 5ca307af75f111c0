//! Generates the parts of `docs/format/streams.md`.

use std::time::{Duration, UNIX_EPOCH};

use kist_spec::{constants, table};

use super::show::{database, hex, record};
use crate::api::stream::entries::Stream;
use crate::model::error::Result;
use crate::model::stream::{MAX_NAME_BYTES, StreamId};
use crate::store::kinds::stream::STREAMS_BIT;
use crate::store::record::{Body, INLINE_STREAM_BYTES, Record};

#[test]
fn the_page_is_current() -> Result<()> {
    let constants = constants! {
        STREAMS_BIT: "The bit of `read_features` that allows a record to be a stream",
        INLINE_STREAM_BYTES: "A writer moves a stream whose body would grow past this to a space",
        MAX_NAME_BYTES: "The longest name of a group or a consumer",
    };
    let (database, id) = (database()?, |sequence| StreamId::new(7, sequence));
    database.write(|tx| {
        let jobs = tx.open(Stream::<str>::new("jobs"))?;
        (1..=2).try_for_each(|sequence| jobs.append_at(id(sequence), "job"))?;
        jobs.remove(id(1))?;
        jobs.create_group("g", id(2))?;
        jobs.group("g")?.set_pending(id(2), "c", UNIX_EPOCH + Duration::from_millis(9), 1)
    })?;
    let record = record(database.snapshot().view(), "jobs")?;
    let Body::Inline(list) = Record::parse(&record)?.body else { unreachable!("it is small") };
    // Eight bytes at a time, since `hex` abbreviates a long string.
    let cell = |entry: ziplist::Entry<'_>| match &entry.to_vec()[..] {
        [] => hex(&[]),
        bytes => bytes.chunks(8).map(hex).collect::<Vec<_>>().join(" ").replace("` `", " "),
    };
    let cells: Vec<_> = ziplist::ZiplistRef::new(list).unwrap().iter().map(cell).collect();
    let example = table(["Key", "Value"], cells.as_chunks().0.iter().cloned());
    kist_spec::page("streams", &[("constants", &constants), ("example", &example)]);
    Ok(())
}
