//! The integrity check of a checkpoint.
//!
//! It walks every page table from the roots, verifies each page again, and notes which pages it has
//! reached. No page may be reached twice, and the reached pages must be exactly those that the free
//! map marks as used. The check lists the damage that it finds, and goes on.

use fmt_space::{Error, ErrorKind, Offset, Result};

use crate::file::page_file::PageFile;
use crate::ids::{PAGE_LEN, Page, PageNumber, SpaceId, ZEROS};
use crate::stored::directory::live_tables;
use crate::stored::epoch::Epoch;
use crate::stored::free_map::{CHUNK_PAGES, bit_of};
use crate::stored::page_table::{Descend, PageTable};
use crate::stored::superblock::{Superblock, SuperblockCopy, is_damaged};

/// The report lists no more than this many findings.
const MAX_LISTED: usize = 1000;

/// What the pages of a file are used for, as of its last checkpoint.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CheckReport {
    /// Pages that hold the bytes of spaces.
    pub data_pages: u64,
    /// Pages that hold tables, the directory, the free map, the patch queue and the superblock.
    pub table_pages: u64,
    /// Pages of the log.
    pub log_pages: u64,
    /// All other pages. Open snapshots may still be reading some.
    pub free_pages: u64,
    /// What is wrong, up to a thousand findings. Empty for a sound file.
    pub damage: Vec<Damage>,
}

/// One finding of a check.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Damage {
    /// The space that the damage lies in, if it is in one.
    pub space: Option<SpaceId>,
    /// Where it is and what was expected.
    pub error: Error,
}

struct Auditor<'a> {
    file: &'a PageFile,
    /// A bit for each page that the walk has reached. This is what the free map should be.
    reached: Vec<u8>,
    /// No page may be reached at or after this one.
    end: PageNumber,
    account: CheckReport,
}

/// Checks the two copies of the superblock. Nobody may write them meanwhile.
pub(crate) fn superblock_copies(file: &PageFile) -> Result<Vec<Damage>> {
    if file.pages() < PageNumber::FIRST_DATA.0 {
        return Ok(Vec::new());
    }
    let mut copies = [ZEROS; 2];
    file.read_at(Offset::ZERO, copies.as_flattened_mut())?;
    let [first, second] = &copies;
    let pairs = [(SuperblockCopy::First, first, second), (SuperblockCopy::Second, second, first)];
    let damaged = pairs.into_iter().filter(|(_, page, other)| is_damaged(page, other));
    let expected = "a sound copy of the superblock, which opening for writing restores";
    let error = |copy: SuperblockCopy| file.corrupt(copy.page().offset(), expected);
    Ok(damaged.map(|(copy, ..)| Damage { space: None, error: error(copy) }).collect())
}

/// Checks the pages of `epoch` and counts them by their use. `superblock` is the one that names it.
pub(crate) fn account(epoch: &Epoch, superblock: &Superblock) -> Result<CheckReport> {
    let Superblock { log, next_space, .. } = superblock;
    let (file, roots) = (&epoch.store.file, &epoch.roots);
    let file_pages = file.pages().max(log.extents.iter().map(|run| run.end().0).max().unwrap_or(0));
    let reached = vec![0; file_pages.next_multiple_of(CHUNK_PAGES) as usize / 8];
    let mut auditor = Auditor { file, reached, end: roots.end, account: CheckReport::default() };

    let mut spaces = Vec::new();
    auditor.audit(None, &roots.directory, |index, page| spaces.extend(live_tables(index, page)))?;
    for (id, table) in spaces {
        if id >= *next_space {
            let message = format_args!("damaged: expected no space {id}, which was never made");
            auditor.note::<()>(Some(id), Err(file.error(ErrorKind::Corrupt, message)))?;
        }
        auditor.audit(Some(id), table, |_, _| ())?;
    }
    auditor.audit(None, &roots.patch_queue, |_, _| ())?;
    // An unreadable table hides its pages, and the comparison would report them all as leaked.
    if auditor.account.damage.is_empty() {
        let compared = auditor.compare_free_map(epoch);
        auditor.note(None, compared)?;
    }
    auditor.audit(None, &roots.free_map, |_, _| ())?;
    auditor.end = PageNumber(file_pages);
    for page in log.extents.iter().flat_map(|extent| extent.numbers()) {
        let reached = auditor.reach(page);
        auditor.note(None, reached)?;
        auditor.account.log_pages += 1;
    }

    let mut account = auditor.account;
    account.table_pages += file_pages.min(PageNumber::FIRST_DATA.0);
    account.free_pages =
        file_pages.saturating_sub(account.data_pages + account.table_pages + account.log_pages);
    Ok(account)
}

impl<'a> Auditor<'a> {
    /// Verifies every page of one table, and shows `data` the index and the bytes of each data
    /// page.
    fn audit(
        &mut self,
        space: Option<SpaceId>,
        table: &PageTable,
        mut data: impl FnMut(u64, &'a Page),
    ) -> Result<()> {
        let file = self.file;
        let walked = table.walk(file, |visit| {
            let verified = self.reach(visit.pointer.page()).and_then(|()| {
                let offset = visit.pointer.page().offset();
                if visit.first >= table.pages() {
                    return Err(file.corrupt(offset, "no page past the end of its space"));
                }
                let page = file.verify(visit.pointer)?;
                // Growing the space would bring such bytes into it.
                let used = (table.len() - visit.first * PAGE_LEN).min(PAGE_LEN) as usize;
                if visit.level == 0 && page[used..] != ZEROS[used..] {
                    return Err(file.corrupt(offset, "zeros past the end of a space"));
                }
                Ok(page)
            });
            match (visit.level, space) {
                (0, Some(_)) => self.account.data_pages += 1,
                _ => self.account.table_pages += 1,
            }
            let Some(page) = self.note(space, verified)? else { return Ok(Descend::No) };
            if visit.level == 0 {
                data(visit.first, page);
            }
            Ok(Descend::Yes)
        });
        self.note(space, walked).map(drop)
    }

    fn reach(&mut self, page: PageNumber) -> Result<()> {
        let (_, _, bit) = bit_of(page);
        match self.reached.get_mut((page.0 / 8) as usize).filter(|_| page < self.end) {
            None => Err(self.file.corrupt(page.offset(), "a page before the checkpoint's end")),
            Some(byte) if *byte & bit != 0 => {
                Err(self.file.corrupt(page.offset(), "a page with one use"))
            }
            Some(byte) => {
                *byte |= bit;
                Ok(())
            }
        }
    }

    fn compare_free_map(&self, epoch: &Epoch) -> Result<()> {
        let mut used_pages = 0;
        for (chunk, reached) in (0..).zip(self.reached.chunks(PAGE_LEN as usize)) {
            let stored = epoch.roots.free_map.page(self.file, chunk)?;
            if let Some(byte) =
                stored.iter().zip(reached).position(|(stored, reached)| stored != reached)
            {
                let bit = (stored[byte] ^ reached[byte]).trailing_zeros();
                let page = PageNumber(chunk * CHUNK_PAGES + byte as u64 * 8 + u64::from(bit));
                let expected = if reached[byte] >> bit & 1 == 1 {
                    "a page in use to be marked as used"
                } else {
                    "a page that nothing reaches to be marked as free"
                };
                return Err(self.file.corrupt(page.offset(), expected));
            }
            used_pages += reached.iter().map(|byte| u64::from(byte.count_ones())).sum::<u64>();
        }
        if used_pages == epoch.roots.used_pages {
            return Ok(());
        }
        let expected = format_args!("a superblock that counts {used_pages} used pages");
        Err(self.file.corrupt(PageNumber(0).offset(), expected))
    }

    /// Adds damage to the report, and returns `None` for it. Any other failure ends the check.
    fn note<T>(&mut self, space: Option<SpaceId>, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Ok(value) => Ok(Some(value)),
            Err(error) if error.kind() == ErrorKind::Corrupt => {
                if self.account.damage.len() < MAX_LISTED {
                    self.account.damage.push(Damage { space, error });
                }
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }
}
