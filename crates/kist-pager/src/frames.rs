//! The memory of changed pages: counted frames, cut from large chunks.
//!
//! An `Arc` for each page would do the same, at the price of cache and TLB misses. Its count lies
//! in a page of its own, which a write has to read and a copy of a trie node has to change sixteen
//! times; its bytes straddle two of the processor's pages; and it keeps the trie's nodes a page
//! apart on the heap. Here frames are aligned, and the counts of a chunk lie side by side.
#![allow(unsafe_code)]

use std::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering, fence};

use fmt_space::PAGE_BYTES;
use parking_lot::Mutex;

use crate::page::Page;

/// A new chunk has a quarter of the frames in use, within these bounds.
const MIN_CHUNK_FRAMES: usize = 7;
const MAX_CHUNK_FRAMES: usize = 511;
/// The frames that were freed last are still in the processor's cache, and are used first.
const WARM_FRAMES: usize = 8;

/// The first page of a chunk. Its frames follow, numbered from 1.
struct Head {
    counts: [AtomicU32; MAX_CHUNK_FRAMES + 1],
    frames: usize,
    pool: Arc<Mutex<Pool>>,
}

const _: () = assert!(size_of::<Head>() <= PAGE_BYTES && MAX_CHUNK_FRAMES < PAGE_BYTES);

/// A frame's address, plus its number, which finds the head of its chunk.
///
/// Each place has one owner at a time, the pool or the clones of one [`Frame`], and a chunk is freed
/// only when the pool has all of its places. So whoever has a place can rely on its chunk.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Place(NonNull<u8>);

// SAFETY: a head is `Send` and `Sync`, and a frame is written only by its sole owner.
unsafe impl Send for Place {}
// SAFETY: as above.
unsafe impl Sync for Place {}

impl Place {
    #[inline]
    fn number(self) -> usize {
        self.0.addr().get() % PAGE_BYTES
    }

    #[inline]
    fn page(self) -> *mut Page {
        self.0.as_ptr().wrapping_sub(self.number()).cast()
    }

    #[inline]
    fn chunk(self) -> *mut Head {
        self.page().wrapping_sub(self.number()).cast()
    }

    #[inline]
    fn head(&self) -> &Head {
        // SAFETY: the chunk lives while the place has an owner, and its head is only ever shared.
        unsafe { &*self.chunk() }
    }

    #[inline]
    fn count(&self) -> &AtomicU32 {
        &self.head().counts[self.number() % (MAX_CHUNK_FRAMES + 1)]
    }
}

/// A page in memory that is shared as by an `Arc`.
pub(crate) struct Frame(Place);

impl Frame {
    /// Whether both are clones of one frame.
    pub(crate) fn is(&self, other: &Self) -> bool {
        self.0 == other.0
    }

    /// The page, copied first if it is shared.
    #[inline]
    pub(crate) fn make_mut(&mut self, frames: &Frames) -> &mut Page {
        // Acquire pairs with the release of the other clones, whose reads are then over.
        if self.0.count().load(Ordering::Acquire) != 1 {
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
fn give_back(place: Place) {
    // A clone, as the head may go with this frame.
    let pool = place.head().pool.clone();
    let mut pool = pool.lock();
    pool.used -= 1;
    pool.warm.push_back(place);
    pool.settle();
}

impl fmt::Debug for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Frame").field(&self.0.page()).finish()
    }
}

/// The frames of one file. Those in use can outlive it.
#[derive(Default)]
pub(crate) struct Frames(Arc<Mutex<Pool>>);

#[derive(Default)]
struct Pool {
    used: usize,
    warm: VecDeque<Place>,
    /// The free places of each chunk that has some, but not all, by its address. The lowest chunk
    /// is filled first, so that the others drain.
    open: BTreeMap<usize, Vec<Place>>,
    /// All the places of each chunk that is unused. No more of these are kept than are in use.
    idle: Vec<Vec<Place>>,
    idle_frames: usize,
    closed: bool,
}

impl Frames {
    #[inline(never)]
    pub(crate) fn copy(&self, content: &Page) -> Frame {
        let place = self.take();
        // SAFETY: the pool gave up the place, so nothing else refers to its page.
        unsafe { place.page().copy_from_nonoverlapping(content, 1) };
        place.count().store(1, Ordering::Relaxed);
        Frame(place)
    }

    fn take(&self) -> Place {
        let mut pool = self.0.lock();
        pool.used += 1;
        if let Some(place) = pool.warm.pop_back() {
            return place;
        }
        if pool.open.is_empty() {
            let idle = pool.idle.pop().inspect(|places| pool.idle_frames -= places.len());
            let places = idle.unwrap_or_else(|| self.new_chunk(pool.used / 4));
            pool.open.insert(places[0].chunk().addr(), places);
        }
        let mut lowest = pool.open.first_entry().expect("a chunk was just opened");
        let place = lowest.get_mut().pop().expect("an open chunk has a free place");
        if lowest.get().is_empty() {
            lowest.remove();
        }
        place
    }

    fn new_chunk(&self, frames: usize) -> Vec<Place> {
        let frames = frames.clamp(MIN_CHUNK_FRAMES, MAX_CHUNK_FRAMES);
        let layout = chunk_layout(frames);
        // SAFETY: the layout is not empty.
        let start = NonNull::new(unsafe { alloc(layout) });
        let start = start.unwrap_or_else(|| handle_alloc_error(layout));
        let head = Head { counts: [const { AtomicU32::new(0) }; _], frames, pool: self.0.clone() };
        // SAFETY: the first page is large enough for a head, and aligned for one.
        unsafe { start.cast().write(head) };
        // SAFETY: frame `number` is within the chunk, and `number` is less than a page.
        let place = |number| Place(unsafe { start.add(number * PAGE_BYTES + number) });
        (1..=frames).rev().map(place).collect()
    }
}

impl Drop for Frames {
    fn drop(&mut self) {
        let mut pool = self.0.lock();
        pool.closed = true;
        pool.settle();
    }
}

impl fmt::Debug for Frames {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Frames").finish_non_exhaustive()
    }
}

impl Pool {
    /// Frees what is too much to keep. The caller has a clone of the pool's `Arc`.
    fn settle(&mut self) {
        let (warm, idle) =
            if self.closed { (0, 0) } else { (WARM_FRAMES, self.used + MIN_CHUNK_FRAMES) };
        while self.warm.len() > warm
            && let Some(place) = self.warm.pop_front()
        {
            let chunk = place.chunk().addr();
            let free = self.open.entry(chunk).or_default();
            free.push(place);
            if free.len() == place.head().frames {
                self.idle_frames += free.len();
                self.idle.extend(self.open.remove(&chunk));
            }
        }
        while self.idle_frames > idle
            && let Some(places) = self.idle.pop()
        {
            self.idle_frames -= places.len();
            let chunk = places[0].chunk();
            // SAFETY: these were all the places of the chunk, so nothing refers to it any more, and
            // their number gives the layout that it was allocated with.
            unsafe {
                chunk.drop_in_place();
                dealloc(chunk.cast(), chunk_layout(places.len()));
            }
        }
    }
}

fn chunk_layout(frames: usize) -> Layout {
    Layout::from_size_align((frames + 1) * PAGE_BYTES, PAGE_BYTES)
        .expect("a chunk is 2 MiB at most")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_act_as_separate_pages_and_all_memory_comes_back() {
        let heap = allocation_counter::measure(|| {
            let (frames, mut random) = (Frames::default(), fastrand::Rng::with_seed(1));
            let mut held = Vec::<(Frame, u8)>::new();
            for step in 0..60_000 {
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
            let survivor = frames.copy(&[7; _]);
            drop(frames);
            assert!(*survivor == [7; _]);
        });
        assert!(heap.bytes_max > 4 << 20);
        assert_eq!(heap.bytes_current, 0);
    }

    #[test]
    fn an_open_file_keeps_little_once_its_frames_are_free() {
        let frames = Frames::default();
        let heap = allocation_counter::measure(|| {
            drop((0..10_000).map(|_| frames.copy(&[1; _])).collect::<Vec<_>>());
        });
        assert!(heap.bytes_max > 40_000_000 && heap.bytes_current < 5 << 20, "{heap:?}");
    }

    #[test]
    fn threads_share_and_free_frames() {
        let frames = Frames::default();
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
        assert_eq!(frames.0.lock().used, 100);
    }
}
