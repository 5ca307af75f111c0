//! Appends a record to the log, without syncing it.

use fmt_space::Result;
use xxhash_rust::xxh3::xxh3_64_with_seed;
use zerocopy::IntoBytes;

use crate::file::page_file::PageFile;
use crate::ids::CommitNumber;
use crate::log::format::{ALIGNMENT, Cursor, HEADER_BYTES, Header, Layout};

/// Fills in the header at the front of `record`, writes the record at `cursor`, and returns the
/// cursor after it. The layout must have room. After a failure that does not stop the file, the
/// record is torn, and replay will not apply it.
pub(crate) fn append(
    file: &PageFile,
    layout: &Layout,
    cursor: Cursor,
    record: &mut Vec<u8>,
    commit: CommitNumber,
    synced: CommitNumber,
) -> Result<Cursor> {
    let edits = &record[HEADER_BYTES..];
    let chain = xxh3_64_with_seed(edits, cursor.chain);
    let mut header = Header {
        position: cursor.position.0.into(),
        commit: commit.get().into(),
        synced: synced.get().into(),
        len: (edits.len() as u64).into(),
        chain: chain.into(),
        checksum: 0.into(),
    };
    header.checksum = header.compute_checksum(layout.salt).into();
    record[..HEADER_BYTES].copy_from_slice(header.as_bytes());
    let padding = record.len().next_multiple_of(ALIGNMENT) - record.len();
    record.resize(record.len() + padding, 0);

    let (mut position, mut rest) = (cursor.position, &record[..]);
    while !rest.is_empty() {
        let (offset, room) = layout.locate(position).expect("the log has room for the record");
        let piece;
        (piece, rest) = rest.split_at(room.min(rest.len() as u64) as usize);
        file.write_decisive(offset, piece, if rest.is_empty() { padding } else { 0 })?;
        position.0 += piece.len() as u64;
    }
    Ok(Cursor { position, chain })
}
