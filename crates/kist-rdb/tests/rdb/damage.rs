//! Cut and damaged input gives an error or values, never a panic or a large allocation.

use fastrand::Rng;
use kist_rdb::ErrorKind;

use crate::any::{read_records, skim_records};
use crate::build::{dump, payload, record, unchecked_dump};
use crate::model::{Value, read, skim};
use crate::{field_deadlines, samples, streams};

pub(crate) fn assert_every_cut_is_found(file: &[u8]) {
    for len in 0..file.len() {
        let error = skim(&file[..len]).unwrap_err();
        assert_eq!((error.kind(), error.offset()), (ErrorKind::Truncated, Some(len as u64)));
    }
}

/// Damages `file` with its checksum turned off, which leaves the decoders on their own.
fn damage(file: &[u8], rng: &mut Rng) -> Vec<u8> {
    let mut damaged = unchecked_dump("", &file[..file.len() - 9]);
    for _ in 0..rng.usize(1..4) {
        let edge = rng.choice([0, 1, 0x7F, 0x80, 0x81, 0xC3, 0xF0, 0xFE, 0xFF]).unwrap();
        damaged[rng.usize(..file.len())] = if rng.bool() { edge } else { rng.u8(..) };
    }
    damaged
}

pub(crate) fn assert_damage_is_survived(file: &[u8], rounds: usize) {
    let (mut rng, mut refused) = (Rng::with_seed(7), 0);
    for round in 0..rounds {
        let damaged = damage(file, &mut rng);
        let mut skimmed = Ok(0);
        let memory = allocation_counter::measure(|| skimmed = skim(&*damaged));
        assert!(memory.bytes_max < 70_000 + 100 * file.len() as u64, "round {round}");
        match (read(&*damaged), skimmed) {
            (Ok(contents), Ok(count)) => {
                assert_eq!(contents.keys.len() + contents.left_out.len(), count);
            }
            (Err(error), Err(same)) => {
                assert_eq!(error.to_string(), same.to_string());
                assert!(error.offset().unwrap() <= file.len() as u64);
                refused += 1;
            }
            differing => panic!("round {round}: {differing:?}"),
        }
    }
    assert!(0 < refused && refused < rounds, "{refused} of {rounds} were refused");
}

#[test]
fn every_cut_is_found_where_it_is() {
    assert_every_cut_is_found(&dump("REDIS0012", &samples::every_record()));
    assert_every_cut_is_found(&dump("VALKEY080", b"\x16\x01k\x01\x01a\x01b12345678"));
    assert_every_cut_is_found(b"REDIS0002\x00\x01k\x01v\xFF");
}

#[test]
fn every_flipped_bit_is_found_under_a_checksum() {
    let mut file = dump("REDIS0012", &samples::every_record());
    for bit in 0..file.len() * 8 {
        file[bit / 8] ^= 1 << (bit % 8);
        assert!(skim(&*file).is_err(), "bit {bit}");
        file[bit / 8] ^= 1 << (bit % 8);
    }
}

#[test]
fn damage_without_a_checksum_is_survived() {
    assert_damage_is_survived(&dump("REDIS0012", &samples::every_record()), 20_000);
}

#[test]
fn any_byte_in_a_resealed_payload_gives_a_value_or_a_format_error() {
    for good in samples::every_value() {
        for len in 0..good.len() {
            let error = Value::from_payload(&payload(&good[..len], 12)).unwrap_err();
            assert_eq!((error.kind(), error.offset()), (ErrorKind::Truncated, Some(len as u64)));
        }
        for (at, byte) in (0..good.len().min(80)).flat_map(|at| (0..=255).map(move |b| (at, b))) {
            let mut bytes = good.clone();
            bytes[at] = byte;
            match Value::from_payload(&payload(&bytes, 12)) {
                Ok(value) => assert_eq!(Value::from_payload(&value.to_payload()).unwrap(), value),
                Err(error) => {
                    assert!(!matches!(error.kind(), ErrorKind::Checksum | ErrorKind::Version));
                }
            }
        }
    }
}

#[test]
fn streams_and_field_deadlines_survive_cuts_and_damage() {
    let streams = [15, 19, 21, 26, 27].map(streams::sample);
    let values = streams.into_iter().chain(field_deadlines::redis_samples());
    let file = dump("REDIS0014", &values.flat_map(|value| record("k", &value)).collect::<Vec<_>>());
    for len in 0..file.len() {
        let error = skim_records(&file[..len]).unwrap_err();
        assert_eq!((error.kind(), error.offset()), (ErrorKind::Truncated, Some(len as u64)));
    }
    let (mut rng, mut refused, rounds) = (Rng::with_seed(8), 0, 10_000);
    for round in 0..rounds {
        let (damaged, mut skimmed) = (damage(&file, &mut rng), Ok(0));
        let memory = allocation_counter::measure(|| skimmed = skim_records(&damaged));
        assert!(memory.bytes_max < 70_000 + 100 * file.len() as u64, "round {round}");
        let read = read_records(&damaged).map(|records| records.len());
        assert_eq!(format!("{read:?}"), format!("{skimmed:?}"), "round {round}");
        refused += usize::from(read.is_err());
    }
    assert!(0 < refused && refused < rounds, "{refused} of {rounds} were refused");
}
