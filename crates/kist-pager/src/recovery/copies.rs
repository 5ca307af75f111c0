//! Reads both copies of the superblock, and picks the one to open the file from.

use fmt_space::{ErrorKind, Offset, PAGE_BYTES, Result};

use crate::features::Features;
use crate::file::page_file::PageFile;
use crate::ids::{PAGE_LEN, Page, PageNumber, ZEROS};
use crate::stored::superblock::{Rejection, Superblock, SuperblockCopy};

/// What the first two pages of a file hold.
pub(crate) struct Found {
    pub(crate) superblock: Superblock,
    /// The copy that is less sure to be on the disk, which a writer has to write again first.
    pub(crate) doubtful: SuperblockCopy,
    pub(crate) copies: Copies,
}

/// How the two copies compare.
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

pub(crate) fn read_superblock(file: &PageFile, file_bytes: u64, known: Features) -> Result<Found> {
    let read = |copy: SuperblockCopy| -> Result<Page> {
        let (mut page, offset) = (ZEROS, copy.page().offset());
        let len = (Offset::new(file_bytes) - offset).min(PAGE_LEN) as usize;
        file.read_at(offset, &mut page[..len]).map(|()| page)
    };
    let (first, second) = (read(SuperblockCopy::First)?, read(SuperblockCopy::Second)?);
    if first == ZEROS && file_bytes <= PAGE_BYTES as u64 {
        let (superblock, doubtful) = (Superblock::empty(), SuperblockCopy::Second);
        return Ok(Found { superblock, doubtful, copies: Copies::Missing });
    }
    let are_equal = first == second;
    let first = Superblock::decode(&first, SuperblockCopy::First.page().offset(), known);
    let second = Superblock::decode(&second, SuperblockCopy::Second.page().offset(), known);
    // An update writes the first copy, then the second. So the doubtful one is the one that is
    // invalid, or else the one written last, whose sync may have failed or never come.
    let (superblock, doubtful) = match (first, second) {
        (Err(Rejection::Newer(error)), _) | (_, Err(Rejection::Newer(error))) => Err(error),
        (Ok(first), Ok(second)) if first.generation > second.generation => {
            Ok((first, SuperblockCopy::First))
        }
        (Ok(_), Ok(second)) => Ok((second, SuperblockCopy::Second)),
        (Ok(first), Err(_)) => Ok((first, SuperblockCopy::Second)),
        (Err(_), Ok(second)) => Ok((second, SuperblockCopy::First)),
        (Err(Rejection::Damaged(error)), _) | (_, Err(Rejection::Damaged(error))) => Err(error),
        (Err(Rejection::Foreign), Err(Rejection::Foreign)) => {
            Err(file.error(ErrorKind::WrongFormat, "not a kistdb database"))
        }
    }
    .map_err(|error| error.in_file(file.path()))?;

    let least_bytes = PageNumber(superblock.least_pages()).offset().get();
    // A torn creation can end after the first sector, which holds all that a new file has.
    if file_bytes < least_bytes && superblock.generation > 0 || superblock.log.bytes() > file_bytes
    {
        let expected = format_args!("a file of at least {least_bytes} bytes, but it was cut short");
        return Err(file.corrupt(Offset::new(file_bytes), expected));
    }
    let copies =
        if are_equal || superblock.generation == 0 { Copies::Agree } else { Copies::Differ };
    Ok(Found { superblock, doubtful, copies })
}
