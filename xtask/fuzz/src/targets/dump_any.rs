//! The part of the dump targets that asks for streams and for the deadlines of fields.
//!
//! Nothing is kept in memory, because entries that share their names can spell out far more than
//! the input holds. A payload is read again wherever it is needed.

use kist_rdb::stream::Part;
use kist_rdb::{AnyValue, PayloadReader, PayloadWriter, Reader, Record, Result, Target};

/// It holds every deadline that can be read.
const TARGET: Target = Target::Valkey9_1;
/// A value whose strings add up to more than this is read, but not written back.
const MAX_COPIED_BYTES: usize = 16 << 20;

/// Reads all of a value. Returns how many elements it has, and the bytes of a stream's fields.
fn measure(value: AnyValue<'_>) -> Result<(u64, usize)> {
    let (mut count, mut bytes) = (0, 0);
    match value {
        AnyValue::Elements(mut value) => {
            while value.next_with_deadline()?.is_some() {
                count += 1;
            }
        }
        AnyValue::Stream(mut stream) => {
            while let Some(part) = stream.next_part()? {
                if let Part::Field { name, value } = part {
                    bytes += name.len() + value.len();
                }
            }
        }
        _ => panic!("the fuzzer does not know {value:?}"),
    }
    Ok((count, bytes))
}

/// Whether `file` is sound. Reading its values and passing over them must end in the same way.
pub(super) fn file_is_sound(file: &[u8]) -> bool {
    let [read, skimmed] = [true, false].map(|reads_values| -> Result<usize> {
        let (mut reader, mut count) = (Reader::new(file)?, 0);
        while let Some(record) = reader.next_record()? {
            count += 1;
            if let (Record::Key { value, .. }, true) = (record, reads_values) {
                measure(value)?;
            }
        }
        Ok(count)
    });
    assert_eq!(format!("{read:?}"), format!("{skimmed:?}"));
    read.is_ok()
}

fn with_value<T>(payload: &[u8], visit: impl FnOnce(AnyValue<'_>) -> Result<T>) -> T {
    let outcome = visit(PayloadReader::new(payload).unwrap().any_value().unwrap());
    outcome.expect("a payload is checked whole, and what is read can be written")
}

/// Checks that the stream or the hash in a sound payload comes back the same through the writer.
pub(super) fn copy_payload(payload: &[u8]) {
    let (count, bytes) = with_value(payload, measure);
    if bytes > MAX_COPIED_BYTES {
        return;
    }
    let copy = with_value(payload, |value| {
        let AnyValue::Elements(mut fields) = value else { return copy_stream(payload) };
        let mut writer = PayloadWriter::expiring_hash(TARGET, count)?;
        while let Some((field, deadline)) = fields.next_with_deadline()? {
            writer.value().push_with_deadline(field, deadline)?;
        }
        writer.finish()
    });
    with_value(payload, |original| assert_same(original, PayloadReader::new(&copy)?.any_value()?));
}

fn copy_stream(payload: &[u8]) -> Result<Vec<u8>> {
    PayloadWriter::stream(TARGET, |out| {
        let mut reader = PayloadReader::new(payload)?;
        let AnyValue::Stream(mut stream) = reader.any_value()? else { panic!("not a stream") };
        while let Some(part) = stream.next_part()? {
            if !matches!(part, Part::Released(_)) {
                out.push(part)?;
            }
        }
        Ok(())
    })
}

fn assert_same(original: AnyValue<'_>, copy: AnyValue<'_>) -> Result<()> {
    match (original, copy) {
        (AnyValue::Elements(mut original), AnyValue::Elements(mut copy)) => {
            while let Some(field) = original.next_with_deadline()? {
                assert_eq!(copy.next_with_deadline()?, Some(field));
            }
            assert_eq!(copy.next_with_deadline()?, None);
        }
        (AnyValue::Stream(mut original), AnyValue::Stream(mut copy)) => {
            while let Some(part) = original.next_part()? {
                if !matches!(part, Part::Released(_)) {
                    assert_eq!(copy.next_part()?, Some(part));
                }
            }
            assert_eq!(copy.next_part()?, None);
        }
        differing => panic!("the copy has another type: {differing:?}"),
    }
    Ok(())
}
