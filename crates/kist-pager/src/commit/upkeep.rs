//! Gives disk space and memory back: on request, at closing, and a step at a time while the file is
//! idle.
//!
//! Only the end of a file can be cut off. So shrinking first *relocates*: it runs checkpoints that
//! move pages from the end to free pages before them. It then *trims* the free pages at the end.

use fmt_space::Result;
use parking_lot::{Mutex, MutexGuard};

use crate::checkpoint::anchor::LogAfter;
use crate::checkpoint::table_builder::Relocation;
use crate::commit::room::reserve_pages;
use crate::commit::writer::Writer;
use crate::commit::writer::running::Patience;
use crate::file::length::is_full;
use crate::frames::frame::Owner;
use crate::ids::PageNumber;
use crate::stored::page_writer::Placement;
use crate::stored::roots::Roots;

/// Closing moves pages only in a file with up to this many in use, and tidying moves this many at a
/// time, so that both stay quick.
const QUICK_RELOCATION_PAGES: u64 = 16_384;
/// Moving a page rewrites the tables above it, which the next pass may have to move in turn.
const RELOCATION_PASSES: u32 = 3;
/// A file that was closed or shrunk keeps at most one page of its reserve for this many pages of
/// data, unless the disk is full.
const KEPT_SHARE: u64 = 64;
/// Tidying leaves a log of up to this size in place.
const IDLE_LOG_BYTES: u64 = 256 << 10;
/// Tidying does not shrink the file by fewer pages than this.
const WORTHWHILE_PAGES: u64 = 256;

type Locked<'a> = MutexGuard<'a, Writer>;

/// The outcome of one relocation.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Moved {
    /// It moved as many pages as it was allowed to, so there may be more to move.
    Some,
    /// It moved all the pages that it could.
    All,
}

/// Moves pages towards the start of the file and truncates it. It ends no later than `target` if
/// the data fits.
pub(crate) fn shrink(writer: &Mutex<Writer>, target: PageNumber) -> Result<()> {
    let mut writer = writer.lock();
    // Nothing may be cut off while the disk may still hold an older superblock than the one that
    // was read.
    writer.prepare()?;
    let packed = pack(&mut writer, target);
    // The free pages at the end are given back even if packing failed.
    let trimmed = trim_tightly(&mut writer, target);
    packed.and(trimmed)
}

fn pack(writer: &mut Locked<'_>, target: PageNumber) -> Result<()> {
    let mut passes = 0;
    // The loop has a bound because concurrent writers could otherwise keep it going for ever.
    for _ in 0..64 {
        writer.checkpoint_whole(LogAfter::Ends, Placement::Lowest)?;
        let roots = roots(writer);
        let is_packed = roots.end <= roots.packed_end() + (4 + roots.used_pages / 256);
        let can_reach_target = roots.end > target && roots.packed_end() <= target;
        if passes >= RELOCATION_PASSES * (1 + u32::from(can_reach_target))
            || (is_packed && !can_reach_target)
        {
            return Ok(());
        }
        passes += u32::from(relocate(writer, u64::MAX)? == Moved::All);
    }
    writer.checkpoint(LogAfter::Ends, Placement::Lowest)
}

/// Moves up to `most` pages from the end of the file to free pages, while others write.
fn relocate(writer: &mut Locked<'_>, most: u64) -> Result<Moved> {
    let roots = roots(writer);
    // A snapshot may pin the pages that are vacated, so the moves must leave enough room for a
    // commit that removes data.
    let kept = writer.owed_pages() + reserve_pages(roots.used_pages) / 2;
    let free = free_pages(writer, PageNumber(writer.file().pages()), u64::MAX)?;
    let spare = free.saturating_sub(kept);
    let is_held =
        writer.store().allocator.lock().pins.current(writer.file())?.has_old_checkpoints();
    let mut allowance = if is_held { spare } else { spare.max(free / 2) }.min(most);
    while allowance > 0 {
        let job = writer.start_job(Some(Relocation { from: roots.packed_end(), allowance }))?;
        let written = MutexGuard::unlocked(writer, || job.run());
        writer.settle(Patience::Poll)?;
        match written {
            // The tables above the pages need room too.
            Err(error) if is_full(&error) => allowance /= 2,
            written => return Ok(if written? >= allowance { Moved::Some } else { Moved::All }),
        }
    }
    Ok(Moved::All)
}

fn trim_tightly(writer: &mut Writer, target: PageNumber) -> Result<()> {
    writer.look_ahead_once();
    let roots = roots(writer);
    let mut keep = reserve_pages(roots.used_pages);
    // On a full disk the file keeps its whole reserve, unless it is empty and so has no data to
    // remove.
    if !writer.store().is_cramped() || roots.used_pages == 0 {
        keep = keep.min(roots.used_pages / KEPT_SHARE);
    }
    writer.trim(keep.min(target.0.saturating_sub(roots.packed_end().0)), 1)
}

/// Leaves the file as a clean close does.
pub(crate) fn close(writer: &Mutex<Writer>) -> Result<()> {
    let finished = finish_writing(writer);
    writer.lock().sharing.end();
    finished
}

fn finish_writing(writer: &Mutex<Writer>) -> Result<()> {
    const ANY_LENGTH: PageNumber = PageNumber(u64::MAX);
    let mut locked = writer.lock();
    locked.stop_threads();
    // What is in memory will never be opened again, so storing and packing it would be wasted.
    if !locked.has_touched_file() || locked.file().is_in_memory {
        return Ok(());
    }
    // The log is synced first, so that the commits are safe even if the checkpoint fails.
    locked.sync()?;
    locked.checkpoint_whole(LogAfter::Ends, Placement::Lowest)?;
    let roots = roots(&locked);
    if roots.used_pages <= QUICK_RELOCATION_PAGES && roots.end.0 > 8 + roots.used_pages * 5 / 4 {
        drop(locked);
        return shrink(writer, ANY_LENGTH);
    }
    trim_tightly(&mut locked, ANY_LENGTH)
}

/// Does one bounded step of upkeep, and says whether another would do more.
pub(crate) fn tidy(writer: &Mutex<Writer>) -> Result<bool> {
    let mut writer = writer.lock();
    if !writer.has_touched_file() {
        return Ok(false);
    }
    writer.prepare()?;
    writer.settle(Patience::Poll)?;
    if writer.is_running() {
        return Ok(true);
    }
    let (has_commits, carried) = (writer.has_unstored_commits(), writer.carried_pages());
    if has_commits || writer.can_fold() {
        let job = writer.start_job(None)?;
        MutexGuard::unlocked(&mut writer, || job.run())?;
        writer.settle(Patience::Poll)?;
        if writer.keeps_folding(carried, has_commits) {
            return Ok(true);
        }
    }
    let more = give_room_back(&mut writer)?;
    writer.relieve_memory();
    writer.look_for_room();
    for owner in [Owner::Writer, Owner::Others] {
        writer.store().frames(owner).release_unused();
    }
    Ok(more)
}

fn give_room_back(writer: &mut Locked<'_>) -> Result<bool> {
    let used_pages = roots(writer).used_pages;
    let file_end = PageNumber(writer.file().pages());
    // The log may be what lies at the end of the file.
    if is_mostly_free(writer, file_end)?
        || (writer.log_capacity() > IDLE_LOG_BYTES && !writer.has_unstored_commits())
    {
        writer.checkpoint(LogAfter::Ends, Placement::Lowest)?;
    }
    let (end, commit) = (roots(writer).end, writer.applied().commit);
    let mut more = false;
    if writer.packed_at != Some(commit) && is_mostly_free(writer, end)? {
        more = relocate(writer, QUICK_RELOCATION_PAGES)? == Moved::Some || roots(writer).end < end;
        writer.packed_at = (!more).then_some(commit);
    }
    let step = (used_pages / KEPT_SHARE).max(WORTHWHILE_PAGES);
    writer.trim(reserve_pages(used_pages), step).map(|()| more)
}

/// Whether most pages before `end` are free, not counting the reserve.
fn is_mostly_free(writer: &Writer, end: PageNumber) -> Result<bool> {
    let roots = roots(writer);
    let many = roots.used_pages + reserve_pages(roots.used_pages) + 2 * WORTHWHILE_PAGES;
    Ok(end >= roots.packed_end() + many && free_pages(writer, end, many)? >= many)
}

fn free_pages(writer: &Writer, end: PageNumber, enough: u64) -> Result<u64> {
    writer.store().allocator.lock().count_free(writer.file(), end, enough)
}

fn roots(writer: &Writer) -> Roots {
    writer.applied().epoch.roots
}
