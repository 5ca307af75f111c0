//! Reads both copies of the superblock, and picks the one to open the file from.

use fmt_space::{ErrorKind, Offset, PAGE_BYTES, Result};

use crate::features::Features;
use crate::file::page_file::PageFile;
use crate::ids::{PAGE_LEN, Page, PageNumber, ZEROS};
use crate::stored::superblock::{Rejection, Superblock, SuperblockCopy};

/// What the first two pages of a file hold.
#[derive(Debug)]
pub(crate) struct Found {
    pub(crate) superblock: Superblock,
    /// The copy that is less sure to be on the disk, which a writer has to write again first.
    pub(crate) doubtful: SuperblockCopy,
    pub(crate) copies: Copies,
    /// The second copy, if it is valid and an update has so far written only the first.
    pub(crate) older: Option<Superblock>,
}

/// How the two copies compare.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Copies {
    /// The file is new: empty, or no more than a page of zeros, as a crash during creation can
    /// leave it.
    Missing,
    /// They are equal, or the file has never held anything.
    Agree,
    /// One is older or invalid, so damage to the other would lose commits.
    Differ,
}

/// Reads both copies from a file of `file_bytes`. What the file lacks of them is left as it is.
pub(crate) fn read_copies(file: &PageFile, file_bytes: u64, copies: &mut [Page; 2]) -> Result<()> {
    let len = file_bytes.min(2 * PAGE_LEN) as usize;
    file.read_at(Offset::ZERO, &mut copies.as_flattened_mut()[..len])
}

pub(crate) fn read_superblock(file: &PageFile, file_bytes: u64, known: Features) -> Result<Found> {
    let mut copies = [ZEROS; 2];
    read_copies(file, file_bytes, &mut copies)?;
    pick_superblock(file, &copies, file_bytes, known)
}

pub(crate) fn pick_superblock(
    file: &PageFile,
    [first, second]: &[Page; 2],
    file_bytes: u64,
    known: Features,
) -> Result<Found> {
    if *first == ZEROS && file_bytes <= PAGE_BYTES as u64 {
        let (superblock, doubtful) = (Superblock::empty(), SuperblockCopy::Second);
        return Ok(Found { superblock, doubtful, copies: Copies::Missing, older: None });
    }
    let are_equal = first == second;
    let first = Superblock::decode(first, SuperblockCopy::First.page().offset(), known);
    let second = Superblock::decode(second, SuperblockCopy::Second.page().offset(), known);
    let mut older = None;
    // An update writes the first copy, then the second. So the doubtful one is the one that is
    // invalid, or else the one written last, whose sync may have failed or never come.
    let (superblock, doubtful) = match (first, second) {
        (Err(Rejection::Newer(error)), _) | (_, Err(Rejection::Newer(error))) => Err(error),
        (Ok(first), Ok(second)) if first.generation > second.generation => {
            older = Some(second);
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
    Ok(Found { superblock, doubtful, copies, older })
}
