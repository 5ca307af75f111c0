//! One frame, and the handle through which the frames of a file are allocated.
//!
//! A frame is a single tagged pointer. Its page is aligned, which leaves the low 12 bits for the
//! frame's number within its slab and for its [`Owner`]. The number leads back to the head of the
//! slab, where the reference count is.
#![allow(unsafe_code)]

use std::fmt;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

use fmt_space::{Opener, PAGE_BYTES, Result};
use parking_lot::Mutex;

use crate::disk::Disk;
use crate::frames::pool::{Backing, Pool, Usage};
use crate::ids::Page;

/// With its head, a slab of this many frames is 2 MiB.
pub(crate) const MAX_SLAB_FRAMES: usize = 511;
/// How many frame numbers a tag can hold. Number 0 would be the head, and is not used.
const NUMBERS: usize = MAX_SLAB_FRAMES + 1;

/// Who may write to a frame. Each owner has a pool of its own, so that holding the write lock is
/// enough to know that no frame of the writer's pool is changing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Owner {
    /// Forks, checkpoints and recovery, on any thread.
    #[default]
    Others,
    /// The transaction that holds the write lock.
    Writer,
}

/// The first page of a slab. Its frames follow, numbered from 1.
pub(super) struct Head {
    pub(super) counts: [AtomicU32; NUMBERS],
    pub(super) frames: usize,
    pub(super) serial: AtomicU64,
    pub(super) opener: Opener,
    pub(super) pool: Arc<Mutex<Pool>>,
}

const _: () = assert!(size_of::<Head>() <= PAGE_BYTES && 2 * NUMBERS <= PAGE_BYTES);

/// The address of a frame, with its [`Owner`] and its number in the low bits.
///
/// At any time an address is held either by the pool or by the clones of one [`Frame`], and a slab
/// is freed only when the pool holds all of its addresses. So whoever holds an address can rely on
/// its slab being alive.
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
    fn slab(self) -> *mut Head {
        self.page().wrapping_sub(self.number()).cast()
    }

    #[inline]
    pub(super) fn head(&self) -> &Head {
        // SAFETY: the slab lives while anything holds the address, and its head is only ever
        // shared.
        unsafe { &*self.slab() }
    }

    #[inline]
    fn count(&self) -> &AtomicU32 {
        &self.head().counts[self.number()]
    }
}

/// A reference-counted page in memory, which is copied on write.
pub(crate) struct Frame(FrameAddress);

impl Frame {
    /// Whether both are clones of one frame.
    pub(crate) fn is(&self, other: &Self) -> bool {
        self.0 == other.0
    }

    /// Returns the page for writing. It is copied first if it is shared, or if it belongs to
    /// another pool than `frames`.
    #[inline]
    pub(crate) fn make_mut(&mut self, frames: &Frames) -> &mut Page {
        // The acquire pairs with the release in the drops of the other clones, so their reads are
        // over.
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
            // This load does the work of a fence, which the thread sanitizer would not understand.
            self.0.count().load(Ordering::Acquire);
            give_back(self.0);
        }
    }
}

#[inline(never)]
fn give_back(address: FrameAddress) {
    // In a forked child the frame is leaked, because a thread that no longer exists may hold the
    // lock.
    if address.head().opener.is_this_process() {
        // The pool is cloned because the head may be freed together with this frame.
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

/// The allocator of one owner's frames in one file. Frames that are in use can outlive it.
pub(crate) struct Frames {
    pool: Arc<Mutex<Pool>>,
    owner: Owner,
    opener: Opener,
}

impl Frames {
    pub(crate) fn new(owner: Owner) -> Self {
        Self { pool: Arc::default(), owner, opener: Opener::default() }
    }

    /// Allocates a frame that holds a copy of `content`.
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

    /// Gives every slab that has no frame in use back to the operating system.
    pub(crate) fn release_unused(&self) {
        let freed = self.pool.lock().keep(0, 0);
        drop(freed);
    }

    /// Moves the oldest slab from memory to the file, and says whether it did.
    ///
    /// `write` stores the slab's bytes in free pages. `sync` makes them durable before they are
    /// mapped. They have no checksum, so if the kernel lost them during writeback, readers would
    /// get other bytes.
    ///
    /// Nobody may write to a frame of this pool meanwhile. That holds for the pool of the
    /// [`Writer`](Owner::Writer), when the caller has the write lock and no open transaction.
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
        // The pool is unlocked here, so that statistics and dropped snapshots do not wait for the
        // sync.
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
