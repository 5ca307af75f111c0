//! Opening: picks a copy of the superblock and replays the log in memory. It writes nothing, and
//! reads nothing but those and the pages that the log edits.

use std::sync::Arc;

use fmt_space::{Access, ErrorKind, Offset, PAGE_BYTES, Result};

use crate::anchor::{Anchor, Twin};
use crate::draft::Draft;
use crate::log::Reader;
use crate::page::{PAGE_LEN, Page, PageNumber, ZEROS};
use crate::store::Store;
use crate::superblock::{Rejection, Superblock};
use crate::version::Version;
use crate::{lossy, redo};

/// What the first two pages of a file hold.
pub(crate) struct Found {
    pub(crate) superblock: Superblock,
    pub(crate) doubtful: Twin,
    pub(crate) copies: Copies,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Copies {
    /// The file is new: empty, or no more than a page of zeros, as a crash during creation can
    /// leave it.
    Missing,
    /// They are equal, or the file has never held anything.
    Agree,
    /// One is older or invalid, so damage to the other would lose commits.
    Differ,
}

pub(crate) fn read_superblock(store: &Store, file_bytes: u64) -> Result<Found> {
    let read = |twin: Twin| -> Result<Page> {
        let (mut page, offset) = (ZEROS, twin.page().offset());
        let len = (Offset::new(file_bytes) - offset).min(PAGE_LEN) as usize;
        store.read_at(offset, &mut page[..len]).map(|()| page)
    };
    let (first, second) = (read(Twin::First)?, read(Twin::Second)?);
    if first == ZEROS && file_bytes <= PAGE_BYTES as u64 {
        let (superblock, doubtful) = (Superblock::empty(), Twin::Second);
        return Ok(Found { superblock, doubtful, copies: Copies::Missing });
    }
    let are_equal = first == second;
    let first = Superblock::decode(&first, Twin::First.page().offset());
    let second = Superblock::decode(&second, Twin::Second.page().offset());
    // An update writes the first copy, then the second. So the doubtful one is the one that is
    // invalid, or else the one written last, whose sync may have failed or never come.
    let (superblock, doubtful) = match (first, second) {
        (Err(Rejection::Newer(error)), _) | (_, Err(Rejection::Newer(error))) => Err(error),
        (Ok(first), Ok(second)) if first.generation > second.generation => Ok((first, Twin::First)),
        (Ok(_), Ok(second)) => Ok((second, Twin::Second)),
        (Ok(first), Err(_)) => Ok((first, Twin::Second)),
        (Err(_), Ok(second)) => Ok((second, Twin::First)),
        (Err(Rejection::Damaged(error)), _) | (_, Err(Rejection::Damaged(error))) => Err(error),
        (Err(Rejection::Foreign), Err(Rejection::Foreign)) => {
            Err(store.error(ErrorKind::WrongFormat, "not a kistdb database"))
        }
    }
    .map_err(|error| error.in_file(store.path()))?;

    let least_bytes = PageNumber(superblock.least_pages()).offset().get();
    // A torn creation can end after the first sector, which holds all that a new file has.
    if file_bytes < least_bytes && superblock.generation > 0 || superblock.log.bytes() > file_bytes
    {
        let expected = format_args!("a file of at least {least_bytes} bytes, but it was cut short");
        return Err(store.corrupt(Offset::new(file_bytes), expected));
    }
    let copies =
        if are_equal || superblock.generation == 0 { Copies::Agree } else { Copies::Differ };
    Ok(Found { superblock, doubtful, copies })
}

/// The anchor's checkpoint with every commit of the log applied.
///
/// If the log edits a damaged page, only a reader goes on: no checkpoint could store the result.
pub(crate) fn replay(anchor: &Anchor, access: Access) -> Result<Arc<Version>> {
    match replay_with(anchor, redo::apply) {
        Err(error) if error.kind() == ErrorKind::Corrupt && access == Access::Read => {
            replay_with(anchor, lossy::apply)
        }
        outcome => outcome,
    }
}

fn replay_with(anchor: &Anchor, apply: redo::Apply) -> Result<Arc<Version>> {
    let Superblock { commit, ref log, log_start, .. } = *anchor.superblock();
    let (epoch, store) = (anchor.epoch().clone(), &anchor.epoch().store);
    let version = Version::stored(epoch, anchor.superblock());
    // The writer kept these pages within its own budget.
    let mut draft = Draft::unlogged(version, u64::MAX);
    let mut reader = Reader::new(store, log, log_start, commit);
    loop {
        let offset = reader.offset();
        let Some(edits) = reader.next()? else { return Ok(Arc::new(draft.version)) };
        redo::replay(edits, &mut draft, apply).map_err(|error| match error.path() {
            Some(_) => error,
            None => {
                store.corrupt(offset, format_args!("a log record that applies, but found {error}"))
            }
        })?;
        draft.version.commit = draft.version.commit.next();
    }
}
