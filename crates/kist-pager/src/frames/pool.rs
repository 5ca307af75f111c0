//! The chunks that frames are cut from: which addresses are free, and which chunks have gone to the
//! file.
#![allow(unsafe_code)]

use std::alloc::{Layout, handle_alloc_error};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

use fmt_space::{Offset, Opener, PAGE_BYTES, Result};
use parking_lot::Mutex;

use crate::disk::Disk;
use crate::disk::memory::Memory;
use crate::frames::frame::{FrameAddress, Head, MAX_CHUNK_FRAMES, Owner};
use crate::ids::PAGE_LEN;

/// A new chunk has a quarter of the frames in use, and at least this many.
const MIN_CHUNK_FRAMES: usize = 7;
/// The frames that were freed last are still in the processor's cache, and are used first.
const WARM_FRAMES: usize = 8;
/// Each spilled chunk takes two of the 65,530 mappings that Linux allows a process by default.
const MAX_SPILLED_CHUNKS: usize = 8192;

/// Chunks are numbered as they come into use. Unlike addresses, that is the same in every run.
type Serial = u64;

/// The pages of the file that hold a copy of a chunk's frames.
pub(crate) struct Backing {
    pub(crate) offset: Offset,
    /// A guard that keeps those pages from being reused until it is dropped.
    pub(crate) _guard: Box<dyn Send>,
}

/// Private memory that starts with a [`Head`].
pub(super) struct Chunk {
    memory: Memory,
    /// The pages of the file that its frames are mapped from. Last, so that it outlives the mapping.
    backing: Option<Backing>,
}

#[derive(Default)]
pub(super) struct Pool {
    /// The frames in use in `resident`.
    pub(super) used: usize,
    warm: VecDeque<FrameAddress>,
    /// The chunks in memory that have a frame in use, or a warm one.
    resident: BTreeMap<Serial, Chunk>,
    /// The free addresses of each of those that has some. The oldest chunk is filled first, so that
    /// the others drain.
    open: BTreeMap<Serial, Vec<FrameAddress>>,
    /// The unused chunks, with all their addresses. Few more of these are kept than are in use.
    idle: Vec<(Chunk, Vec<FrameAddress>)>,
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
    fn new(pool: &Arc<Mutex<Pool>>, owner: Owner, frames: usize) -> (Self, Vec<FrameAddress>) {
        let len = (frames + 1) * PAGE_BYTES;
        let memory = Memory::new(len).unwrap_or_else(|_| {
            handle_alloc_error(Layout::array::<u8>(len).expect("a chunk is 2 MiB at most"))
        });
        let start = memory.start();
        let head = Head {
            counts: [const { AtomicU32::new(0) }; _],
            frames,
            serial: AtomicU64::new(0),
            opener: Opener::default(),
            pool: pool.clone(),
        };
        // SAFETY: the first page is large enough for a head, and aligned for one.
        unsafe { start.cast().write(head) };
        let address = |number| {
            // SAFETY: frame `number` is within the chunk, and its tag is less than a page.
            FrameAddress(unsafe {
                start.add(number * PAGE_BYTES + FrameAddress::tag(owner, number))
            })
        };
        (Self { memory, backing: None }, (1..=frames).rev().map(address).collect())
    }

    fn frames(&self) -> usize {
        self.memory.len() / PAGE_BYTES - 1
    }

    fn frame_bytes(&self) -> u64 {
        self.frames() as u64 * PAGE_LEN
    }

    fn copy_out(&self, write: impl FnOnce(&[u8]) -> Result<Backing>) -> Result<Backing> {
        let first = self.memory.start().as_ptr().wrapping_add(PAGE_BYTES);
        // SAFETY: these are the chunk's frames, which are initialized because new memory is zeros.
        // None is written meanwhile, by the condition of `Frames::spill_oldest`.
        write(unsafe { std::slice::from_raw_parts(first, self.frames() * PAGE_BYTES) })
    }

    /// Maps the frames from the `backing` that `copy_out` gave, and says whether that worked. No
    /// frame may have been written since.
    fn map_from(&mut self, disk: &dyn Disk, backing: Backing) -> bool {
        let frames = PAGE_BYTES..self.memory.len();
        // SAFETY: the file holds the same bytes as the frames, which are never written again. The
        // chunk keeps `backing`, which keeps those pages of the file unchanged.
        let is_mapped = unsafe { disk.map_over(&self.memory, frames, backing.offset) };
        if is_mapped {
            self.backing = Some(backing);
        }
        is_mapped
    }
}

impl Drop for Chunk {
    fn drop(&mut self) {
        // SAFETY: `new` wrote the head, and the pool lets a chunk go only when it has all its
        // addresses. A pool is not dropped before its chunks, whose heads hold it.
        unsafe { self.memory.start().cast::<Head>().drop_in_place() };
    }
}

impl Pool {
    /// `shared` is this pool.
    pub(super) fn take(&mut self, shared: &Arc<Mutex<Self>>, owner: Owner) -> FrameAddress {
        self.used += 1;
        if let Some(address) = self.warm.pop_back() {
            return address;
        }
        if self.open.is_empty() {
            self.open_chunk(shared, owner);
        }
        let mut oldest = self.open.first_entry().expect("a chunk was just opened");
        let address = oldest.get_mut().pop().expect("an open chunk has a free address");
        if oldest.get().is_empty() {
            oldest.remove();
        }
        address
    }

    fn open_chunk(&mut self, shared: &Arc<Mutex<Self>>, owner: Owner) {
        let idle = self.idle.pop().inspect(|(chunk, _)| self.idle_frames -= chunk.frames());
        let (chunk, addresses) = idle.unwrap_or_else(|| {
            let frames = (self.used / 4).clamp(MIN_CHUNK_FRAMES, MAX_CHUNK_FRAMES);
            self.usage.memory_bytes += frames as u64 * PAGE_LEN;
            Chunk::new(shared, owner, frames)
        });
        self.next_serial += 1;
        addresses[0].head().serial.store(self.next_serial, Ordering::Relaxed);
        self.resident.insert(self.next_serial, chunk);
        self.open.insert(self.next_serial, addresses);
    }

    /// Returns the chunks that are no longer needed, to be dropped once the pool is unlocked.
    #[must_use]
    pub(super) fn give_back(&mut self, address: FrameAddress) -> Vec<Chunk> {
        if !self.retired.is_empty() && self.retired.contains_key(&serial(address)) {
            return self.release_retired(serial(address));
        }
        self.used -= 1;
        self.warm.push_back(address);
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
            && let Some(address) = self.warm.pop_front()
        {
            let serial = serial(address);
            let free = self.open.entry(serial).or_default();
            free.push(address);
            if free.len() == address.head().frames {
                self.idle_frames += free.len();
                self.idle.extend(self.resident.remove(&serial).zip(self.open.remove(&serial)));
            }
        }
    }

    /// Has `write` put the oldest chunk in use in the file, and takes that chunk out of use. The
    /// caller holds it as one more frame would, until `release_retired`.
    pub(super) fn retire_oldest(
        &mut self,
        write: impl FnOnce(&[u8]) -> Result<Backing>,
    ) -> Result<Option<(Serial, Backing)>> {
        if !Memory::can_be_mapped_over() || self.retired.len() >= MAX_SPILLED_CHUNKS {
            return Ok(None);
        }
        self.cool(0);
        let Some(oldest) = self.resident.first_entry() else { return Ok(None) };
        let backing = oldest.get().copy_out(write)?;
        let (serial, chunk) = oldest.remove_entry();
        let used = chunk.frames() - self.open.remove(&serial).map_or(0, |free| free.len());
        self.used -= used;
        self.retired.insert(serial, (chunk, used + 1));
        Ok(Some((serial, backing)))
    }

    /// Frees the memory of the chunk that `retire_oldest` gave, and says whether that worked.
    pub(super) fn map_retired(
        &mut self,
        serial: Serial,
        disk: &dyn Disk,
        backing: Backing,
    ) -> bool {
        let (chunk, _) = self.retired.get_mut(&serial).expect("the caller holds the chunk");
        let is_mapped = chunk.map_from(disk, backing);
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
        *if chunk.backing.is_some() { spilled_bytes } else { memory_bytes } -= chunk.frame_bytes();
        self.retired.remove(&serial).into_iter().map(|(chunk, _)| chunk).collect()
    }
}

/// The pool's lock orders every use of it.
fn serial(address: FrameAddress) -> Serial {
    address.head().serial.load(Ordering::Relaxed)
}
