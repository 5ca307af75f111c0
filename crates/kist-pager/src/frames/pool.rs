//! The chunks that frames are cut from: which places are free, and which chunks have gone to the
//! file.
#![allow(unsafe_code)]

use std::alloc::{Layout, handle_alloc_error};
use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

use fmt_space::{Opener, PAGE_BYTES, Result};
use memmap2::{MmapOptions, MmapRaw};
use parking_lot::Mutex;
use rustix::mm::{MapFlags, MsyncFlags, ProtFlags, mmap, msync};

use super::{Head, MAX_CHUNK_FRAMES, Owner, Place};
use crate::allocator::Lease;
use crate::page::PAGE_LEN;

/// A new chunk has a quarter of the frames in use, and at least this many.
const MIN_CHUNK_FRAMES: usize = 7;
/// The frames that were freed last are still in the processor's cache, and are used first.
const WARM_FRAMES: usize = 8;
/// Each spilled chunk takes two of the 65,530 mappings that Linux allows a process by default.
const MAX_SPILLED_CHUNKS: usize = 8192;

/// Chunks are numbered as they come into use. Unlike addresses, that is the same in every run.
type Serial = u64;

/// Private memory that starts with a [`Head`].
pub(super) struct Chunk {
    memory: MmapRaw,
    /// The pages of the file that its frames are mapped from. Last, so that it outlives the mapping.
    lease: Option<Lease>,
}

#[derive(Default)]
pub(super) struct Pool {
    /// The frames in use in `resident`.
    pub(super) used: usize,
    warm: VecDeque<Place>,
    /// The chunks in memory that have a frame in use, or a warm one.
    resident: BTreeMap<Serial, Chunk>,
    /// The free places of each of those that has some. The oldest chunk is filled first, so that
    /// the others drain.
    open: BTreeMap<Serial, Vec<Place>>,
    /// The unused chunks, with all their places. Few more of these are kept than are in use.
    idle: Vec<(Chunk, Vec<Place>)>,
    idle_frames: usize,
    /// The chunks that are in the file or were meant to be, with how many frames of each are in use.
    /// None is used again.
    retired: BTreeMap<Serial, (Chunk, usize)>,
    next_serial: Serial,
    pub(super) closed: bool,
    pub(super) usage: Usage,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Usage {
    pub(crate) memory_bytes: u64,
    pub(crate) spilled_bytes: u64,
}

impl Chunk {
    fn new(pool: &Arc<Mutex<Pool>>, owner: Owner, frames: usize) -> (Self, Vec<Place>) {
        let len = (frames + 1) * PAGE_BYTES;
        // Not from the allocator, which may keep freed memory, and whose pages are not ours to map.
        let memory = MmapOptions::new().len(len).populate().map_anon();
        let memory = MmapRaw::from(memory.unwrap_or_else(|_| {
            handle_alloc_error(Layout::array::<u8>(len).expect("a chunk is 2 MiB at most"))
        }));
        let start = NonNull::new(memory.as_mut_ptr()).expect("no mapping is at address 0");
        let head = Head {
            counts: [const { AtomicU32::new(0) }; _],
            frames,
            serial: AtomicU64::new(0),
            opener: Opener::default(),
            pool: pool.clone(),
        };
        // SAFETY: the first page is large enough for a head, and aligned for one.
        unsafe { start.cast().write(head) };
        let place = |number| {
            // SAFETY: frame `number` is within the chunk, and its tag is less than a page.
            Place(unsafe { start.add(number * PAGE_BYTES + Place::tag(owner, number)) })
        };
        (Self { memory, lease: None }, (1..=frames).rev().map(place).collect())
    }

    fn frames(&self) -> usize {
        self.memory.len() / PAGE_BYTES - 1
    }

    fn frame_bytes(&self) -> u64 {
        self.frames() as u64 * PAGE_LEN
    }

    fn frame_range(&self) -> (*mut u8, usize) {
        (self.memory.as_mut_ptr().wrapping_add(PAGE_BYTES), self.frames() * PAGE_BYTES)
    }

    fn copy_out(&self, write: impl FnOnce(&[u8]) -> Result<Lease>) -> Result<Lease> {
        let (start, len) = self.frame_range();
        // SAFETY: these are the chunk's frames, which a mapping starts out with as zeros. None is
        // written meanwhile, by the condition of `Frames::spill_oldest`.
        write(unsafe { std::slice::from_raw_parts(start, len) })
    }

    /// Maps the frames from the `lease` that `copy_out` gave, and says whether that worked. No frame
    /// may have been written since.
    fn map_from(&mut self, file: &File, lease: Lease) -> bool {
        let (start, len) = self.frame_range();
        let offset = lease.run().first.offset().get();
        let (access, flags) = (ProtFlags::READ | ProtFlags::WRITE, MapFlags::PRIVATE);
        // SAFETY: the range is this chunk's own, and in one step comes to show the same bytes from
        // the file, so readers notice nothing. The lease keeps those bytes while they are mapped.
        if unsafe { mmap(start.cast(), len, access, flags | MapFlags::FIXED, file, offset) }.is_ok()
        {
            self.lease = Some(lease);
            return true;
        }
        // SAFETY: for private memory this does nothing but fail where there is none.
        if unsafe { msync(start.cast(), len, MsyncFlags::ASYNC) }.is_err() {
            // The kernel ran out of memory with the old mapping already gone, and frames in use.
            std::process::abort();
        }
        false
    }
}

impl Drop for Chunk {
    fn drop(&mut self) {
        // SAFETY: `new` wrote the head, and the pool lets a chunk go only when it has all its
        // places. A pool is not dropped before its chunks, whose heads hold it.
        unsafe { self.memory.as_mut_ptr().cast::<()>().cast::<Head>().drop_in_place() };
    }
}

impl Pool {
    /// `shared` is this pool.
    pub(super) fn take(&mut self, shared: &Arc<Mutex<Self>>, owner: Owner) -> Place {
        self.used += 1;
        if let Some(place) = self.warm.pop_back() {
            return place;
        }
        if self.open.is_empty() {
            self.open_chunk(shared, owner);
        }
        let mut oldest = self.open.first_entry().expect("a chunk was just opened");
        let place = oldest.get_mut().pop().expect("an open chunk has a free place");
        if oldest.get().is_empty() {
            oldest.remove();
        }
        place
    }

    fn open_chunk(&mut self, shared: &Arc<Mutex<Self>>, owner: Owner) {
        let idle = self.idle.pop().inspect(|(chunk, _)| self.idle_frames -= chunk.frames());
        let (chunk, places) = idle.unwrap_or_else(|| {
            let frames = (self.used / 4).clamp(MIN_CHUNK_FRAMES, MAX_CHUNK_FRAMES);
            self.usage.memory_bytes += frames as u64 * PAGE_LEN;
            Chunk::new(shared, owner, frames)
        });
        self.next_serial += 1;
        places[0].head().serial.store(self.next_serial, Ordering::Relaxed);
        self.resident.insert(self.next_serial, chunk);
        self.open.insert(self.next_serial, places);
    }

    /// Returns the chunks that are no longer needed, to be dropped once the pool is unlocked.
    #[must_use]
    pub(super) fn give_back(&mut self, place: Place) -> Vec<Chunk> {
        if !self.retired.is_empty() && self.retired.contains_key(&serial(place)) {
            return self.release_retired(serial(place));
        }
        self.used -= 1;
        self.warm.push_back(place);
        if self.closed {
            self.keep(0, 0)
        } else {
            self.keep(WARM_FRAMES, self.used + MAX_CHUNK_FRAMES)
        }
    }

    /// Keeps so many `warm` and `idle` frames at most, and returns chunks as `give_back` does.
    #[must_use]
    pub(super) fn keep(&mut self, warm: usize, idle: usize) -> Vec<Chunk> {
        self.cool(warm);
        let mut freed = Vec::new();
        while self.idle_frames > idle
            && let Some((chunk, _)) = self.idle.pop()
        {
            self.idle_frames -= chunk.frames();
            self.usage.memory_bytes -= chunk.frame_bytes();
            freed.push(chunk);
        }
        freed
    }

    fn cool(&mut self, warm: usize) {
        while self.warm.len() > warm
            && let Some(place) = self.warm.pop_front()
        {
            let serial = serial(place);
            let free = self.open.entry(serial).or_default();
            free.push(place);
            if free.len() == place.head().frames {
                self.idle_frames += free.len();
                self.idle.extend(self.resident.remove(&serial).zip(self.open.remove(&serial)));
            }
        }
    }

    /// Has `write` put the oldest chunk in use in the file, and takes that chunk out of use. The
    /// caller holds it as one more frame would, until `release_retired`.
    pub(super) fn retire_oldest(
        &mut self,
        write: impl FnOnce(&[u8]) -> Result<Lease>,
    ) -> Result<Option<(Serial, Lease)>> {
        if rustix::param::page_size() != PAGE_BYTES || self.retired.len() >= MAX_SPILLED_CHUNKS {
            return Ok(None);
        }
        self.cool(0);
        let Some(oldest) = self.resident.first_entry() else { return Ok(None) };
        let lease = oldest.get().copy_out(write)?;
        let (serial, chunk) = oldest.remove_entry();
        let used = chunk.frames() - self.open.remove(&serial).map_or(0, |free| free.len());
        self.used -= used;
        self.retired.insert(serial, (chunk, used + 1));
        Ok(Some((serial, lease)))
    }

    /// Frees the memory of the chunk that `retire_oldest` gave, and says whether that worked.
    pub(super) fn map_retired(&mut self, serial: Serial, file: &File, lease: Lease) -> bool {
        let (chunk, _) = self.retired.get_mut(&serial).expect("the caller holds the chunk");
        let is_mapped = chunk.map_from(file, lease);
        if is_mapped {
            self.usage.memory_bytes -= chunk.frame_bytes();
            self.usage.spilled_bytes += chunk.frame_bytes();
        }
        is_mapped
    }

    /// Gives up one hold on a retired chunk, and returns chunks as `give_back` does.
    #[must_use]
    pub(super) fn release_retired(&mut self, serial: Serial) -> Vec<Chunk> {
        let (chunk, used) = self.retired.get_mut(&serial).expect("the caller holds the chunk");
        *used -= 1;
        if *used > 0 {
            return Vec::new();
        }
        let Usage { memory_bytes, spilled_bytes } = &mut self.usage;
        *if chunk.lease.is_some() { spilled_bytes } else { memory_bytes } -= chunk.frame_bytes();
        self.retired.remove(&serial).into_iter().map(|(chunk, _)| chunk).collect()
    }
}

/// The pool's lock orders every use of it.
fn serial(place: Place) -> Serial {
    place.head().serial.load(Ordering::Relaxed)
}
