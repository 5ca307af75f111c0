//! The pool of slabs that frames are cut from.
//!
//! A slab is *resident* while some of its frames are in use, and *idle* when none is. It is
//! *retired* once it has been written to the file: no new frame is taken from it, and it is freed
//! with its last one. The pool fills the oldest resident slab first, so that the newer ones drain
//! and their memory can go back to the operating system.
#![allow(unsafe_code)]

use std::alloc::{Layout, handle_alloc_error};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

use fmt_space::{Offset, Opener, PAGE_BYTES, Result};
use parking_lot::Mutex;

use crate::disk::Disk;
use crate::disk::memory::Memory;
use crate::frames::frame::{FrameAddress, Head, MAX_SLAB_FRAMES, Owner};
use crate::ids::PAGE_LEN;

/// A new slab has a quarter as many frames as are in use, and at least this many.
const MIN_SLAB_FRAMES: usize = 7;
/// This many of the most recently freed frames are reused first, because they are still in the
/// processor's cache.
const WARM_FRAMES: usize = 8;
/// Each spilled slab takes two of the 65,530 mappings that Linux allows a process by default.
const MAX_SPILLED_SLABS: usize = 8192;

/// Slabs are numbered as they come into use. Unlike their addresses, that order is the same in
/// every run.
type Serial = u64;

/// The pages of the file that hold a copy of a slab's frames.
pub(crate) struct Backing {
    pub(crate) offset: Offset,
    /// A guard that keeps those pages from being reused until it is dropped.
    pub(crate) _guard: Box<dyn Send>,
}

/// Private memory that starts with a [`Head`].
pub(super) struct Slab {
    memory: Memory,
    /// The pages of the file that the frames are mapped from. This field is last, so that it is
    /// dropped after the mapping.
    backing: Option<Backing>,
}

#[derive(Default)]
pub(super) struct Pool {
    /// How many frames of the `resident` slabs are in use.
    pub(super) used: usize,
    /// The most recently freed frames, newest last.
    warm: VecDeque<FrameAddress>,
    /// The slabs in memory that have a frame in use, or a warm one.
    resident: BTreeMap<Serial, Slab>,
    /// The free frames of each resident slab that has some.
    open: BTreeMap<Serial, Vec<FrameAddress>>,
    /// The unused slabs, with all their frames. The pool keeps at most one slab's worth more idle
    /// frames than it has in use.
    idle: Vec<(Slab, Vec<FrameAddress>)>,
    idle_frames: usize,
    /// The slabs that were written to the file, whether or not mapping them then worked, with how
    /// many frames of each are still in use.
    retired: BTreeMap<Serial, (Slab, usize)>,
    next_serial: Serial,
    /// The file was closed, so no free frame is kept for reuse.
    pub(super) closed: bool,
    pub(super) usage: Usage,
}

/// How many bytes of slabs are in memory, and how many are mapped from the file.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Usage {
    pub(crate) memory_bytes: u64,
    pub(crate) spilled_bytes: u64,
}

impl Slab {
    fn new(pool: &Arc<Mutex<Pool>>, owner: Owner, frames: usize) -> (Self, Vec<FrameAddress>) {
        let len = (frames + 1) * PAGE_BYTES;
        let memory = Memory::new(len).unwrap_or_else(|_| {
            handle_alloc_error(Layout::array::<u8>(len).expect("a slab is 2 MiB at most"))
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
            // SAFETY: frame `number` is within the slab, and its tag is less than a page.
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
        // SAFETY: these are the slab's frames, which are initialized because new memory is zeros.
        // None is written meanwhile, by the condition of `Frames::spill_oldest`.
        write(unsafe { std::slice::from_raw_parts(first, self.frames() * PAGE_BYTES) })
    }

    /// Maps the frames from the `backing` that `copy_out` gave, and says whether that worked. No
    /// frame may have been written since.
    fn map_from(&mut self, disk: &dyn Disk, backing: Backing) -> bool {
        let frames = PAGE_BYTES..self.memory.len();
        // SAFETY: the file holds the same bytes as the frames, which are never written again. The
        // slab keeps `backing`, which keeps those pages of the file unchanged.
        let is_mapped = unsafe { disk.map_over(&self.memory, frames, backing.offset) };
        if is_mapped {
            self.backing = Some(backing);
        }
        is_mapped
    }
}

impl Drop for Slab {
    fn drop(&mut self) {
        // SAFETY: `new` wrote the head, and the pool lets a slab go only when it has all its
        // addresses. A pool is not dropped before its slabs, whose heads hold it.
        unsafe { self.memory.start().cast::<Head>().drop_in_place() };
    }
}

impl Pool {
    /// Takes a free frame. `shared` is the handle to this same pool, which a new slab's head
    /// keeps.
    pub(super) fn take(&mut self, shared: &Arc<Mutex<Self>>, owner: Owner) -> FrameAddress {
        self.used += 1;
        if let Some(address) = self.warm.pop_back() {
            return address;
        }
        if self.open.is_empty() {
            self.open_slab(shared, owner);
        }
        let mut oldest = self.open.first_entry().expect("a slab was just opened");
        let address = oldest.get_mut().pop().expect("an open slab has a free address");
        if oldest.get().is_empty() {
            oldest.remove();
        }
        address
    }

    fn open_slab(&mut self, shared: &Arc<Mutex<Self>>, owner: Owner) {
        let idle = self.idle.pop().inspect(|(slab, _)| self.idle_frames -= slab.frames());
        let (slab, addresses) = idle.unwrap_or_else(|| {
            let frames = (self.used / 4).clamp(MIN_SLAB_FRAMES, MAX_SLAB_FRAMES);
            self.usage.memory_bytes += frames as u64 * PAGE_LEN;
            Slab::new(shared, owner, frames)
        });
        self.next_serial += 1;
        addresses[0].head().serial.store(self.next_serial, Ordering::Relaxed);
        self.resident.insert(self.next_serial, slab);
        self.open.insert(self.next_serial, addresses);
    }

    /// Takes a frame back. It returns the slabs that are no longer needed, which the caller drops
    /// after unlocking the pool.
    #[must_use]
    pub(super) fn give_back(&mut self, address: FrameAddress) -> Vec<Slab> {
        if !self.retired.is_empty() && self.retired.contains_key(&serial(address)) {
            return self.release_retired(serial(address));
        }
        self.used -= 1;
        self.warm.push_back(address);
        if self.closed {
            self.keep(0, 0)
        } else {
            self.keep(WARM_FRAMES, self.used + MAX_SLAB_FRAMES)
        }
    }

    /// Keeps at most `warm` warm frames and `idle` idle ones, and returns slabs as `give_back`
    /// does.
    #[must_use]
    pub(super) fn keep(&mut self, warm: usize, idle: usize) -> Vec<Slab> {
        self.cool(warm);
        let mut freed = Vec::new();
        while self.idle_frames > idle
            && let Some((slab, _)) = self.idle.pop()
        {
            self.idle_frames -= slab.frames();
            self.usage.memory_bytes -= slab.frame_bytes();
            freed.push(slab);
        }
        freed
    }

    /// Returns all but the newest `warm` warm frames to their slabs.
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

    /// Has `write` copy the oldest resident slab to the file, and retires that slab. The caller
    /// holds the slab, as one more frame in use would, until it calls `release_retired`.
    pub(super) fn retire_oldest(
        &mut self,
        write: impl FnOnce(&[u8]) -> Result<Backing>,
    ) -> Result<Option<(Serial, Backing)>> {
        if !Memory::can_be_mapped_over() || self.retired.len() >= MAX_SPILLED_SLABS {
            return Ok(None);
        }
        self.cool(0);
        let Some(oldest) = self.resident.first_entry() else { return Ok(None) };
        let backing = oldest.get().copy_out(write)?;
        let (serial, slab) = oldest.remove_entry();
        let used = slab.frames() - self.open.remove(&serial).map_or(0, |free| free.len());
        self.used -= used;
        self.retired.insert(serial, (slab, used + 1));
        Ok(Some((serial, backing)))
    }

    /// Frees the memory of the slab that `retire_oldest` gave, and says whether that worked.
    pub(super) fn map_retired(
        &mut self,
        serial: Serial,
        disk: &dyn Disk,
        backing: Backing,
    ) -> bool {
        let (slab, _) = self.retired.get_mut(&serial).expect("the caller holds the slab");
        let is_mapped = slab.map_from(disk, backing);
        if is_mapped {
            self.usage.memory_bytes -= slab.frame_bytes();
            self.usage.spilled_bytes += slab.frame_bytes();
        }
        is_mapped
    }

    /// Gives up one hold on a retired slab, and returns slabs as `give_back` does.
    #[must_use]
    pub(super) fn release_retired(&mut self, serial: Serial) -> Vec<Slab> {
        let (slab, used) = self.retired.get_mut(&serial).expect("the caller holds the slab");
        *used -= 1;
        if *used > 0 {
            return Vec::new();
        }
        let Usage { memory_bytes, spilled_bytes } = &mut self.usage;
        *if slab.backing.is_some() { spilled_bytes } else { memory_bytes } -= slab.frame_bytes();
        self.retired.remove(&serial).into_iter().map(|(slab, _)| slab).collect()
    }
}

/// The number of a frame's slab. Relaxed ordering is enough, because the pool's lock orders every
/// use of it.
fn serial(address: FrameAddress) -> Serial {
    address.head().serial.load(Ordering::Relaxed)
}
