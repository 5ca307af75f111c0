//! The memory of changed pages: counted frames, cut from large chunks.
//!
//! An `Arc` for each page would do the same, at the price of cache and TLB misses. Its count lies
//! in a page of its own, which a write has to read and a copy of a trie node has to change sixteen
//! times; its bytes straddle two of the processor's pages; and it keeps the trie's nodes a page
//! apart on the heap. Here frames are aligned, and the counts of a chunk lie side by side.
//!
//! Old snapshots can hold any number of frames. Since nobody can tell which, whole chunks are
//! written to free pages of the file and mapped from there, at the addresses that they had.
#![allow(unsafe_code)]

use std::fmt;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering, fence};

use fmt_space::{Opener, PAGE_BYTES, Result};
use parking_lot::Mutex;

use crate::disk::Disk;
use crate::frames::pool::{Backing, Pool, Usage};
use crate::ids::Page;

pub(crate) const MAX_CHUNK_FRAMES: usize = 511;
const NUMBERS: usize = MAX_CHUNK_FRAMES + 1;

/// Who may write to a frame. Each has a pool of its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Owner {
    /// Forks, checkpoints and recovery, on any thread.
    #[default]
    Others,
    /// The transaction that holds the write lock.
    Writer,
}

/// The first page of a chunk. Its frames follow, numbered from 1.
pub(super) struct Head {
    pub(super) counts: [AtomicU32; NUMBERS],
    pub(super) frames: usize,
    pub(super) serial: AtomicU64,
    pub(super) opener: Opener,
    pub(super) pool: Arc<Mutex<Pool>>,
}

const _: () = assert!(size_of::<Head>() <= PAGE_BYTES && 2 * NUMBERS <= PAGE_BYTES);

/// A frame's address, plus a tag: its [`Owner`], and its number, which finds the head of its chunk.
///
/// Each address has one owner at a time, the pool or the clones of one [`Frame`], and a chunk is freed
/// only when the pool has all of its addresses. So whoever has a address can rely on its chunk.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct FrameAddress(pub(super) NonNull<u8>);

// SAFETY: a head is `Send` and `Sync`, and a frame is written only by its sole owner.
unsafe impl Send for FrameAddress {}
// SAFETY: as above.
unsafe impl Sync for FrameAddress {}

impl FrameAddress {
    pub(super) fn tag(owner: Owner, number: usize) -> usize {
        owner as usize * NUMBERS + number
    }

    #[inline]
    fn number(self) -> usize {
        self.0.addr().get() % NUMBERS
    }

    #[inline]
    fn belongs_to(self, owner: Owner) -> bool {
        self.0.addr().get() % PAGE_BYTES / NUMBERS == owner as usize
    }

    #[inline]
    fn page(self) -> *mut Page {
        self.0.as_ptr().wrapping_sub(self.0.addr().get() % PAGE_BYTES).cast()
    }

    #[inline]
    fn chunk(self) -> *mut Head {
        self.page().wrapping_sub(self.number()).cast()
    }

    #[inline]
    pub(super) fn head(&self) -> &Head {
        // SAFETY: the chunk lives while the address has an owner, and its head is only ever shared.
        unsafe { &*self.chunk() }
    }

    #[inline]
    fn count(&self) -> &AtomicU32 {
        &self.head().counts[self.number()]
    }
}

/// A page in memory that is shared as by an `Arc`.
pub(crate) struct Frame(FrameAddress);

impl Frame {
    /// Whether both are clones of one frame.
    pub(crate) fn is(&self, other: &Self) -> bool {
        self.0 == other.0
    }

    /// The page, copied first if it is shared or is not one of `frames`.
    #[inline]
    pub(crate) fn make_mut(&mut self, frames: &Frames) -> &mut Page {
        // Acquire pairs with the release of the other clones, whose reads are then over.
        if self.0.count().load(Ordering::Acquire) != 1 || !self.0.belongs_to(frames.owner) {
            *self = frames.copy(self);
        }
        // SAFETY: this is the only clone, and no other can be made while it is borrowed.
        unsafe { &mut *self.0.page() }
    }
}

impl Deref for Frame {
    type Target = Page;

    #[inline]
    fn deref(&self) -> &Page {
        // SAFETY: `Frames::copy` filled the page, and it is written only through `make_mut`.
        unsafe { &*self.0.page() }
    }
}

impl Clone for Frame {
    #[inline]
    fn clone(&self) -> Self {
        if self.0.count().fetch_add(1, Ordering::Relaxed) > u32::MAX / 2 {
            // Going on could wrap the count, and free a frame that is in use.
            std::process::abort();
        }
        Self(self.0)
    }
}

impl Drop for Frame {
    #[inline]
    fn drop(&mut self) {
        if self.0.count().fetch_sub(1, Ordering::Release) == 1 {
            fence(Ordering::Acquire);
            give_back(self.0);
        }
    }
}

#[inline(never)]
fn give_back(address: FrameAddress) {
    // In a forked child, a thread that is gone may hold the lock.
    if address.head().opener.is_this_process() {
        // A clone, as the head may go with this frame.
        let pool = address.head().pool.clone();
        let freed = pool.lock().give_back(address);
        drop(freed);
    }
}

impl fmt::Debug for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Frame").field(&self.0.page()).finish()
    }
}

/// The frames of one owner in one file. Those in use can outlive it.
pub(crate) struct Frames {
    pool: Arc<Mutex<Pool>>,
    owner: Owner,
    opener: Opener,
}

impl Frames {
    pub(crate) fn new(owner: Owner) -> Self {
        Self { pool: Arc::default(), owner, opener: Opener::default() }
    }

    #[inline(never)]
    pub(crate) fn copy(&self, content: &Page) -> Frame {
        let address = self.pool.lock().take(&self.pool, self.owner);
        // SAFETY: the pool gave up the address, so nothing else refers to its page.
        unsafe { address.page().copy_from_nonoverlapping(content, 1) };
        address.count().store(1, Ordering::Relaxed);
        Frame(address)
    }

    /// How many frames are in use and in memory.
    pub(crate) fn used(&self) -> u64 {
        self.pool.lock().used as u64
    }

    pub(crate) fn usage(&self) -> Usage {
        if self.opener.is_this_process() { self.pool.lock().usage } else { Usage::default() }
    }

    /// Gives every chunk that has no frame in use back to the operating system.
    pub(crate) fn release_unused(&self) {
        let freed = self.pool.lock().keep(0, 0);
        drop(freed);
    }

    /// Moves the oldest chunk to the pages of `file` that `write` puts it in, and says whether it
    /// did. `sync` makes them durable first: they have no checksum, so if the kernel lost them while
    /// writing back, readers would get other bytes.
    ///
    /// Nobody may write to a frame of this pool meanwhile. That holds for the pool of the
    /// [`Writer`](Owner::Writer), when the caller has the write lock and no transaction.
    pub(crate) fn spill_oldest(
        &self,
        disk: &dyn Disk,
        write: impl FnOnce(&[u8]) -> Result<Backing>,
        sync: impl FnOnce() -> Result<()>,
    ) -> Result<bool> {
        assert_eq!(self.owner, Owner::Writer);
        let Some((serial, backing)) = self.pool.lock().retire_oldest(write)? else {
            return Ok(false);
        };
        // Statistics and dropped snapshots do not wait for this.
        let synced = sync();
        let mut pool = self.pool.lock();
        let is_mapped = synced.is_ok() && pool.map_retired(serial, disk, backing);
        let freed = pool.release_retired(serial);
        drop(pool);
        drop(freed);
        synced.map(|()| is_mapped)
    }
}

impl Drop for Frames {
    fn drop(&mut self) {
        if self.opener.is_this_process() {
            self.pool.lock().closed = true;
            self.release_unused();
        }
    }
}

impl fmt::Debug for Frames {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Frames").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_act_as_separate_pages_and_all_memory_comes_back() {
        let heap = allocation_counter::measure(|| {
            let (frames, mut random) = (Frames::new(Owner::Others), fastrand::Rng::with_seed(1));
            let mut held = Vec::<(Frame, u8)>::new();
            let mut most_bytes = 0;
            for step in 0..60_000 {
                most_bytes = frames.usage().memory_bytes.max(most_bytes);
                let (at, byte) = (random.usize(..held.len().max(1)), random.u8(..));
                let is_draining = step / 10_000 % 2 == 1;
                match random.u8(..4) {
                    _ if held.is_empty() => held.push((frames.copy(&[byte; _]), byte)),
                    0 => {
                        held[at].0.make_mut(&frames).fill(byte);
                        held[at].1 = byte;
                    }
                    1 if !is_draining => held.push((frames.copy(&[byte; _]), byte)),
                    2 if !is_draining => held.push((held[at].0.clone(), held[at].1)),
                    _ => {
                        let (frame, byte) = held.swap_remove(at);
                        assert!(*frame == [byte; _]);
                    }
                }
            }
            let (survivor, pool) = (frames.copy(&[7; _]), frames.pool.clone());
            drop((frames, held));
            assert!(*survivor == [7; _] && most_bytes > 4 << 20);
            drop(survivor);
            assert_eq!((pool.lock().usage.memory_bytes, Arc::strong_count(&pool)), (0, 1));
        });
        assert_eq!(heap.bytes_current, 0);
    }

    #[test]
    fn an_open_file_keeps_little_once_its_frames_are_free() {
        let frames = Frames::new(Owner::Others);
        let held: Vec<_> = (0..10_000).map(|_| frames.copy(&[1; _])).collect();
        assert!(frames.usage().memory_bytes > 40_000_000);
        drop(held);
        assert!(frames.usage().memory_bytes < 5 << 20, "{:?}", frames.usage());
        frames.release_unused();
        assert_eq!(frames.usage().memory_bytes, 0);
    }

    #[test]
    fn a_frame_is_written_only_by_its_owner() {
        let (writer, others) = (Frames::new(Owner::Writer), Frames::new(Owner::Others));
        let mut frame = writer.copy(&[1; _]);
        frame.make_mut(&others)[0] = 2;
        assert_eq!((frame[0], frame[1], writer.used(), others.used()), (2, 1, 0, 1));
    }

    #[test]
    fn threads_share_and_free_frames() {
        let frames = Frames::new(Owner::Others);
        let shared: Vec<_> = (0..100).map(|byte| frames.copy(&[byte; _])).collect();
        std::thread::scope(|scope| {
            for thread in 200..204 {
                let (frames, mut own) = (&frames, shared.clone());
                scope.spawn(move || {
                    for _ in 0..100 {
                        let before = own.clone();
                        for frame in &mut own {
                            frame.make_mut(frames)[0] = thread;
                        }
                        for (byte, (new, old)) in (0..).zip(own.iter().zip(before)) {
                            assert_eq!((new[0], new[1], old[1]), (thread, byte, byte));
                        }
                    }
                });
            }
        });
        assert!((0..).zip(&shared).all(|(byte, frame)| **frame == [byte; _]));
        assert_eq!(frames.used(), 100);
    }
}
