//! Streams and the deadlines of fields, through real servers of each dialect.

use kist_rdb::stream::{Id, Part, Totals, is_portable};
use kist_rdb::{Reason, Target};
use test_redis::Flavor;
use test_redis::redis::cmd;

use crate::any::{
    Any, OwnedPart, random_hash, random_records, random_stream, read_records, write_records,
};
use crate::model::read;
use crate::redis::Redis;
use crate::streams::id;

/// An entry's id, and its names and values in turn.
type Reply = (String, Vec<Vec<u8>>);

fn saved_records(redis: &mut Redis) -> Vec<(Vec<u8>, Any)> {
    let mut records = read_records(&redis.save()).unwrap();
    records.sort_by(|left, right| left.0.cmp(&right.0));
    records
}

fn entries_of(parts: &[OwnedPart]) -> Vec<Reply> {
    let mut entries: Vec<Reply> = Vec::new();
    for owned in parts {
        match owned.part() {
            Part::Entry(id) => entries.push((id.to_string(), Vec::new())),
            Part::Field { .. } => entries.last_mut().unwrap().1.extend(owned.1.clone()),
            _ => {}
        }
    }
    entries
}

/// A server keeps our nodes as they are, so only reading them shows that it understands them.
fn assert_server_has(redis: &mut Redis, key: &[u8], value: &Any) {
    let key = str::from_utf8(key).unwrap();
    match value {
        Any::Stream(parts) => {
            let mut entries = entries_of(parts);
            assert!(redis.ask::<Vec<Reply>>(&["XRANGE", key, "-", "+"]) == entries, "{key}");
            entries.reverse();
            assert!(redis.ask::<Vec<Reply>>(&["XREVRANGE", key, "+", "-"]) == entries, "{key}");
        }
        Any::Hash(fields) => {
            let names: Vec<_> = fields.iter().map(|field| &field.0).collect();
            let mut ask = cmd("HPEXPIRETIME");
            ask.arg(key).arg("FIELDS").arg(names.len()).arg(names);
            let deadlines: Vec<i64> = ask.query(&mut redis.connection).unwrap();
            let expected = fields.iter().map(|field| field.2.map_or(-1, |millis| millis as i64));
            assert!(deadlines.into_iter().eq(expected), "{key}");
        }
        _ => panic!("{value:?} has no content"),
    }
}

/// Entries of the sizes at which a listpack's encodings and closing sizes change, one with more
/// items than a listpack's header counts, and one without fields.
fn stream_of_edges(portable_only: bool) -> Any {
    let lens = [62..66, 123..128, 4094..4098, 16_376..16_381, 2_097_145..2_097_148];
    let mut values: Vec<_> = lens.into_iter().flatten().map(|len| vec![b'x'; len]).collect();
    values.retain(|value| !portable_only || is_portable(value));
    let mut parts = Vec::new();
    for (millis, value) in (1..).zip(&values) {
        parts.extend([Part::Entry(id(millis, 0)), Part::Field { name: b"f", value }]);
    }
    parts.push(Part::Entry(id(99, 0)));
    parts.extend(std::iter::repeat_n(Part::Field { name: b"f", value: b"" }, 33_000));
    let last_id = id(u64::MAX, u64::MAX);
    parts.push(Part::Entry(last_id));
    parts.push(Part::Totals(Totals { last_id, entries_added: 99, max_deleted_id: Id::default() }));
    Any::stream(&parts)
}

/// The last of `targets` is the server's own.
fn assert_ours_are_loaded(flavor: Flavor, targets: &[Target]) {
    let mut redis = Redis::start_as(flavor, &[]);
    for &target in targets {
        let mut records = vec![("edges".into(), stream_of_edges(Some(&target) != targets.last()))];
        records.extend(random_records(3, 40, random_stream));
        if target.latest_field_deadline().is_some() {
            records.extend(random_records(4, 40, random_hash));
        }
        // An older target has estimates in place of what it lacks. The server's must be ours.
        let file = write_records(&records, target);
        let expected = read_records(&file).unwrap();
        redis.load(&file);
        assert!(saved_records(&mut redis) == expected, "{target}");

        redis.run("FLUSHALL");
        for ((key, value), (_, expected)) in records.iter().zip(&expected) {
            redis.restore(key, None, &value.to_payload(target).unwrap());
            assert_server_has(&mut redis, key, value);
            assert!(Any::from_payload(&redis.dump(key)).unwrap() == *expected, "{target}");
        }
    }
}

#[test]
#[ignore = "needs redis-server"]
fn redis_loads_our_streams() {
    assert_ours_are_loaded(Flavor::System, &[Target::Redis5_0, Target::Redis7_0]);
}

#[test]
#[ignore = "needs Redis 8.8"]
fn redis_8_loads_our_streams_and_deadlines() {
    assert_ours_are_loaded(
        Flavor::Redis8,
        &[Target::Redis5_0, Target::Redis7_2, Target::Redis7_4, Target::Redis8_8],
    );
}

#[test]
#[ignore = "needs Valkey 9.1"]
fn valkey_9_loads_our_streams_and_deadlines() {
    assert_ours_are_loaded(
        Flavor::Valkey9,
        &[Target::Redis7_0, Target::Valkey9_0, Target::Valkey9_1],
    );
}

/// Builds streams with ordinary commands, so that the server lays out the nodes and marks the
/// deleted entries.
fn assert_theirs_are_read(flavor: Flavor) {
    let mut redis = Redis::start_as(flavor, &["--stream-node-max-entries", "7"]);
    for (key, stream) in random_records(5, 30, random_stream) {
        let Any::Stream(parts) = stream else { unreachable!() };
        for (index, (id, fields)) in entries_of(&parts).into_iter().enumerate() {
            cmd("XADD").arg(&key).arg(&id).arg(fields).exec(&mut redis.connection).unwrap();
            if index % 5 == 2 {
                cmd("XDEL").arg(&key).arg(&id).exec(&mut redis.connection).unwrap();
            }
        }
    }
    let records = saved_records(&mut redis);
    assert!(records.len() > 15);
    for (key, stream) in records {
        assert_server_has(&mut redis, &key, &stream);
    }
}

#[test]
#[ignore = "needs redis-server"]
fn we_read_the_streams_of_redis() {
    assert_theirs_are_read(Flavor::System);
}

#[test]
#[ignore = "needs Redis 8.8 and Valkey 9.1"]
fn we_read_the_streams_of_redis_8_and_valkey_9() {
    assert_theirs_are_read(Flavor::Redis8);
    assert_theirs_are_read(Flavor::Valkey9);
}

#[test]
#[ignore = "needs Redis 8.8"]
fn what_only_redis_8_has_is_read_or_reported() {
    let mut redis = Redis::start_as(Flavor::Redis8, &[]);
    let script = "ARSET array 0 hello 1 3.5 a-string-of-more-than-seven-bytes; ARSET array 70000 far; \
        ARINSERT inserted a b; XADD once IDMP producer message * a b; \
        XADD released 1-1 a b; XGROUP CREATE released g 0; \
        XREADGROUP GROUP g ada STREAMS released >; XNACK released g FAIL IDS 1 1-1";
    script.split("; ").for_each(|line| redis.run(line));

    let records = saved_records(&mut redis);
    let [array, inserted, (_, Any::Stream(once)), producers, (_, Any::Stream(released))] =
        &*records
    else {
        panic!("{records:?}");
    };
    assert_eq!([&array.1, &inserted.1], [&Any::LeftOut(Reason::Array); 2]);
    assert_eq!(entries_of(once), redis.ask::<Vec<Reply>>(&["XRANGE", "once", "-", "+"]));
    assert_eq!(*producers, ("once".into(), Any::LeftOut(Reason::IdempotentProducers)));
    assert_eq!(released.last().unwrap().part(), Part::Released(id(1, 1)));
    assert_eq!(read(&*redis.save()).unwrap().left_out.len(), 4);
}
