//! A [`Disk`] for tests, which records every write and sync, and fails on request.
//!
//! A temporary file plays the page cache: reads and mappings see every write at once. What has
//! become durable is worked out afterwards from the recorded history, by [`PowerCuts`].

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use fmt_space::{Access, Error, Offset, Result};
use parking_lot::Mutex;

use crate::disk::Disk;
use crate::disk::locks::Locks;
use crate::disk::locks::layout::READERS;
use crate::disk::locks::simulated::{Holder, LockTable};
use crate::disk::memory::{FileMap, Memory};
use crate::disk::power_cuts::{Event, PowerCuts, SECTOR_BYTES};

/// A way for the disk to misbehave. Calls and syncs are counted from 0, from the disk's creation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// This call fails. A write is left half done; a sync loses some writes for good, although
    /// reads still show them.
    FailCall(u64),
    /// This call and all later ones fail.
    FailFromCall(u64),
    /// The file cannot grow past this many bytes.
    Full(u64),
    /// From this call on, no write finds room, not even within the file: a full disk whose file
    /// system copies on write. Each is left half done.
    FullFromCall(u64),
    /// This sync reports success and does nothing.
    SkipSync(u64),
    /// Every call fails, uncounted and without effect. Dropping a pager meanwhile is as if its
    /// process were killed.
    Killed,
    /// Every write that starts at this offset finds no room and changes nothing, as an overwrite
    /// can on a file system that copies on write.
    FullAt(u64),
    /// From this call on, it is as with [`Killed`](Self::Killed).
    KilledAtCall(u64),
    /// Each sync of a live reader fails. No other fault affects a live reader.
    FailReaderSync,
}

/// A file whose cache is real and whose disk is simulated. Clones share it.
#[derive(Clone, Debug)]
pub struct SimulatedDisk(Arc<Inner>);

/// One opening of a simulated disk, with locks of its own.
#[derive(Debug)]
pub(crate) struct Opening {
    disk: Arc<Inner>,
    holder: Holder,
    /// A live reader stands for another process, so faults spare it and its calls are not counted.
    is_bystander: bool,
}

#[derive(Debug)]
struct Inner {
    cache: File,
    initial: Vec<u8>,
    state: Mutex<State>,
    locks: LockTable,
}

#[derive(Debug, Default)]
struct State {
    history: Vec<Event>,
    fault: Option<Fault>,
    calls: u64,
    syncs: u64,
    bytes_read: u64,
}

impl SimulatedDisk {
    /// A disk that holds `image`, durably.
    pub fn new(image: Vec<u8>) -> Result<Self> {
        let cache = nameless_file().and_then(|file| file.write_all_at(&image, 0).map(|()| file));
        let cache = cache.map_err(|cause| Error::io("make a temporary file", cause))?;
        let (state, locks) = Default::default();
        Ok(Self(Arc::new(Inner { cache, initial: image, state, locks })))
    }

    pub(crate) fn opening(&self, access: Access) -> Opening {
        let (disk, holder) = (self.0.clone(), self.0.locks.new_holder());
        Opening { disk, holder, is_bystander: access == Access::ReadLive }
    }

    /// Sets the fault, in place of any earlier one.
    pub fn set_fault(&self, fault: Option<Fault>) {
        self.0.state.lock().fault = fault;
    }

    /// How many calls of any kind the disk has had.
    pub fn calls(&self) -> u64 {
        self.0.state.lock().calls
    }

    /// How many syncs the disk has had.
    pub fn syncs(&self) -> u64 {
        self.0.state.lock().syncs
    }

    /// How many bytes were read, other than through the mapping.
    pub fn bytes_read(&self) -> u64 {
        self.0.state.lock().bytes_read
    }

    /// How many writes, changes of length and syncs it has recorded.
    pub fn events(&self) -> usize {
        self.0.state.lock().history.len()
    }

    /// The recorded events, in order.
    pub fn history(&self) -> Vec<Event> {
        self.0.state.lock().history.clone()
    }

    /// The files that a power cut could have left, at any point of the history so far.
    pub fn power_cuts(&self) -> PowerCuts {
        PowerCuts::new(self.0.initial.clone(), self.history())
    }

    /// The file as reads see it, which is what a killed process leaves.
    pub fn image(&self) -> Result<Vec<u8>> {
        let read = |len: u64| {
            let mut image = vec![0; len as usize];
            self.0.cache.read_exact_at(&mut image, 0).map(|()| image)
        };
        let image = self.0.cache.metadata().and_then(|found| read(found.len()));
        image.map_err(|cause| Error::io("read a temporary file", cause))
    }
}

/// Makes a temporary file. It is in memory where the system offers that, because a simulation makes
/// thousands of them.
fn nameless_file() -> io::Result<File> {
    #[cfg(target_os = "linux")]
    if let Ok(file) = rustix::fs::memfd_create("simulated", rustix::fs::MemfdFlags::CLOEXEC) {
        return Ok(file.into());
    }
    tempfile::tempfile()
}

impl State {
    fn ensure_alive(&self) -> io::Result<()> {
        match self.fault {
            Some(Fault::KilledAtCall(call)) if self.calls < call => Ok(()),
            Some(Fault::Killed | Fault::KilledAtCall(_)) => Err(io::Error::other("killed")),
            _ => Ok(()),
        }
    }

    fn call(&mut self) -> io::Result<()> {
        self.ensure_alive()?;
        let call = self.calls;
        self.calls += 1;
        match self.fault {
            Some(Fault::FailCall(failing)) if call == failing => {}
            Some(Fault::FailFromCall(first)) if call >= first => {}
            _ => return Ok(()),
        }
        Err(io::Error::other("simulated failure"))
    }

    /// Counts a call that needs room on the disk, and fails it if the fault says so.
    fn call_to_write(&mut self) -> io::Result<()> {
        self.call()?;
        match self.fault {
            Some(Fault::FullFromCall(first)) if self.calls > first => {
                Err(io::ErrorKind::StorageFull.into())
            }
            _ => Ok(()),
        }
    }
}

impl Locks for Opening {
    fn hold(&self, range: Range<u64>) -> io::Result<()> {
        self.disk.locks.hold(self.holder, range);
        Ok(())
    }

    fn release(&self, range: Range<u64>) -> io::Result<()> {
        self.disk.locks.release(self.holder, &range);
        Ok(())
    }

    fn find(&self, range: Range<u64>) -> io::Result<Option<Range<u64>>> {
        Ok(self.disk.locks.find(self.holder, &range))
    }
}

impl Drop for Opening {
    fn drop(&mut self) {
        self.disk.locks.release(self.holder, &(0..u64::MAX));
    }
}

impl Disk for Opening {
    fn len(&self) -> io::Result<u64> {
        if !self.is_bystander {
            self.disk.state.lock().call()?;
        }
        Ok(self.disk.cache.metadata()?.len())
    }

    fn read_at(&self, offset: Offset, buffer: &mut [u8]) -> io::Result<()> {
        let mut state = self.disk.state.lock();
        if !self.is_bystander {
            state.call()?;
            state.bytes_read += buffer.len() as u64;
        }
        self.disk.cache.read_exact_at(buffer, offset.get())
    }

    fn write_at(&self, offset: Offset, bytes: &[u8]) -> io::Result<()> {
        let mut state = self.disk.state.lock();
        state.ensure_alive()?;
        let (start, end) = (offset.get(), offset.get() + bytes.len() as u64);
        let (outcome, reached) = match (state.call_to_write(), state.fault) {
            (Err(failure), _) => (Err(failure), start.midpoint(end) / SECTOR_BYTES * SECTOR_BYTES),
            (Ok(()), Some(Fault::Full(limit)))
                if end > limit.max(self.disk.cache.metadata()?.len()) =>
            {
                (Err(io::ErrorKind::StorageFull.into()), limit / SECTOR_BYTES * SECTOR_BYTES)
            }
            (Ok(()), Some(Fault::FullAt(refused))) if start == refused => {
                (Err(io::ErrorKind::StorageFull.into()), start)
            }
            (Ok(()), _) => (Ok(()), end),
        };
        let written = &bytes[..reached.saturating_sub(start) as usize];
        if !written.is_empty() {
            self.disk.cache.write_all_at(written, start)?;
            state.history.push(Event::Write { offset, bytes: written.into() });
        }
        outcome
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        let mut state = self.disk.state.lock();
        state.call()?;
        state.history.push(Event::Truncate { len });
        self.disk.cache.set_len(len)
    }

    fn allocate(&self, range: Range<Offset>) -> io::Result<()> {
        let mut state = self.disk.state.lock();
        state.call_to_write()?;
        let len = range.end.get();
        if len <= self.disk.cache.metadata()?.len() {
            return Ok(());
        }
        if matches!(state.fault, Some(Fault::Full(limit)) if len > limit) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        state.history.push(Event::Truncate { len });
        self.disk.cache.set_len(len)
    }

    fn sync(&self) -> io::Result<()> {
        let mut state = self.disk.state.lock();
        if self.is_bystander {
            if state.fault == Some(Fault::FailReaderSync) {
                return Err(io::Error::from_raw_os_error(libc::EIO));
            }
            state.history.push(Event::Sync);
            return Ok(());
        }
        state.ensure_alive()?;
        let skipped = state.fault == Some(Fault::SkipSync(state.syncs));
        state.syncs += 1;
        let outcome = state.call();
        let event = match outcome {
            Err(_) => Event::FailedSync { seed: state.calls },
            Ok(()) if skipped => Event::SkippedSync,
            Ok(()) => Event::Sync,
        };
        state.history.push(event);
        outcome
    }

    fn sync_name(&self) -> io::Result<()> {
        let mut state = self.disk.state.lock();
        state.call()?;
        state.history.push(Event::SyncName);
        Ok(())
    }

    fn salt(&self, generation: u64) -> u64 {
        xxhash_rust::xxh3::xxh3_64_with_seed(
            &generation.to_le_bytes(),
            self.disk.state.lock().calls,
        )
    }

    fn map(&self, offset: Offset, len: usize) -> io::Result<FileMap> {
        FileMap::new(&self.disk.cache, offset, len)
    }

    #[expect(unsafe_code, reason = "the trait's method is unsafe")]
    unsafe fn map_over(&self, memory: &Memory, range: Range<usize>, offset: Offset) -> bool {
        // SAFETY: the caller makes the same promise.
        unsafe { memory.map_from(&self.disk.cache, range, offset) }
    }

    fn is_exclusive(&self) -> bool {
        self.disk.locks.find(self.holder, &READERS).is_none()
    }

    fn path(&self) -> &Path {
        Path::new("(simulated disk)")
    }
}
