//! A file of the operating system, under an advisory lock, as a [`Disk`].

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::time::{Duration, Instant};

use fmt_space::{Access, LockedFile, Offset, Opener, PAGE_BYTES, Result};
use parking_lot::Mutex;

use crate::disk::Disk;
use crate::disk::locks::Locks;
use crate::disk::locks::admission::{Admission, Guard};
use crate::disk::memory::{FileMap, Memory};
use crate::ids::ZEROS;

/// After the disk was found full, further attempts to grow fail for this long without a system
/// call, unless the file system reports more free blocks.
const REFUSAL_HOLDS: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub(crate) struct RealDisk {
    locked: LockedFile,
    admission: Admission,
    opener: Opener,
    /// The last failure to grow. It is cached because on ext4 an attempt that finds only part of
    /// its room makes the next one wait for the file system's journal.
    refusal: Mutex<Option<Refusal>>,
}

/// An attempt to grow that met a full disk.
#[derive(Clone, Copy, Debug)]
struct Refusal {
    end: Offset,
    code: i32,
    at: Instant,
    free_blocks: u64,
}

impl RealDisk {
    /// Opens the file and locks it without waiting. The locks last until this value is dropped.
    pub(crate) fn open(path: &Path, access: Access) -> Result<Self> {
        let (opener, mut admission) = (Opener::default(), None);
        let locked = LockedFile::open_locking(path, access, |file| {
            Admission::request(file, access).map(|granted| admission = Some(granted))
        })?;
        let admission = admission.expect("a file that is open was admitted");
        Ok(Self { locked, admission, opener, refusal: Mutex::new(None) })
    }

    fn named<T>(&self, outcome: Result<T>) -> Result<T> {
        outcome.map_err(|error| error.in_file(self.path()))
    }

    fn file(&self) -> &File {
        self.locked.file()
    }

    fn free_blocks(&self) -> Option<u64> {
        rustix::fs::fstatvfs(self.file()).ok().map(|found| found.f_bfree)
    }

    /// Reserves blocks for `range`, or writes zeros there if the file system cannot reserve. Flat
    /// files grow through `fs2`, which will not do here: it always starts at offset 0, and it loses
    /// the error code that tells a full disk from other failures.
    fn take_room(&self, range: Range<u64>) -> io::Result<()> {
        let old_len = self.len()?;
        let taken = match reserve_blocks(self.file(), range.clone()) {
            Err(cause) if cause.kind() == io::ErrorKind::Unsupported => {
                range.step_by(PAGE_BYTES).try_for_each(|at| self.file().write_all_at(&ZEROS, at))
            }
            taken => taken,
        };
        // A failed attempt can keep all the blocks that it found, so they are given back.
        taken.inspect_err(|_| _ = self.file().set_len(old_len))
    }
}

impl Drop for RealDisk {
    fn drop(&mut self) {
        // A forked child shares its parent's locks, and must leave them alone.
        if self.opener.is_this_process() {
            self.admission.end(self.file());
        }
    }
}

/// Where the file system has no byte-range locks, no reader gets in beside a writer, so there is
/// nobody to tell anything.
impl Locks for RealDisk {
    fn hold(&self, range: Range<u64>) -> io::Result<()> {
        if self.admission.has_ranges { self.file().hold(range) } else { Ok(()) }
    }

    fn release(&self, range: Range<u64>) -> io::Result<()> {
        if self.admission.has_ranges { self.file().release(range) } else { Ok(()) }
    }

    fn find(&self, range: Range<u64>) -> io::Result<Option<Range<u64>>> {
        if self.admission.has_ranges { self.file().find(range) } else { Ok(None) }
    }
}

impl Disk for RealDisk {
    fn len(&self) -> io::Result<u64> {
        Ok(self.file().metadata()?.len())
    }

    fn read_at(&self, offset: Offset, buffer: &mut [u8]) -> io::Result<()> {
        self.file().read_exact_at(buffer, offset.get())
    }

    fn write_at(&self, offset: Offset, bytes: &[u8]) -> io::Result<()> {
        self.file().write_all_at(bytes, offset.get())
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.file().set_len(len)
    }

    fn allocate(&self, range: Range<Offset>) -> io::Result<()> {
        let mut refusal = self.refusal.lock();
        if let Some(last) = *refusal
            && range.end >= last.end
            && last.at.elapsed() < REFUSAL_HOLDS
            && self.free_blocks().is_some_and(|blocks| blocks <= last.free_blocks)
        {
            return Err(io::Error::from_raw_os_error(last.code));
        }
        self.take_room(range.start.get()..range.end.get()).inspect_err(|cause| {
            let code = cause.raw_os_error().filter(|_| cause.kind() == io::ErrorKind::StorageFull);
            let (end, at) = (range.end, Instant::now());
            let found = code.zip(self.free_blocks());
            *refusal = found.map(|(code, free_blocks)| Refusal { end, code, at, free_blocks });
        })
    }

    fn fill_holes(&self) {
        const BLOCK_BYTES: u64 = 512;
        if let Ok(found) = self.file().metadata()
            && found.blocks() * BLOCK_BYTES < found.len()
        {
            // If this fails, a checkpoint may later fail where it meets a hole, which loses
            // nothing.
            let _ = reserve_blocks(self.file(), 0..found.len());
        }
    }

    #[cfg(target_os = "linux")]
    #[expect(unsafe_code, reason = "no safe crate that we use has this call")]
    fn start_writeback(&self, range: Range<Offset>) {
        use std::os::fd::AsRawFd;
        let (start, len) =
            (range.start.get().cast_signed(), (range.end - range.start).cast_signed());
        // A flag that waits would also take the report of a failed write away from the next sync.
        // SAFETY: the descriptor is open, and the call touches no memory of this process.
        unsafe {
            libc::sync_file_range(self.file().as_raw_fd(), start, len, libc::SYNC_FILE_RANGE_WRITE)
        };
    }

    fn sync(&self) -> io::Result<()> {
        self.file().sync_data()
    }

    fn sync_name(&self) -> io::Result<()> {
        self.locked.sync_folder()
    }

    fn map(&self, offset: Offset, len: usize) -> io::Result<FileMap> {
        FileMap::new(self.file(), offset, len)
    }

    #[expect(unsafe_code, reason = "the trait's method is unsafe")]
    unsafe fn map_over(&self, memory: &Memory, range: Range<usize>, offset: Offset) -> bool {
        // SAFETY: the caller makes the same promise.
        unsafe { memory.map_from(self.file(), range, offset) }
    }

    fn path(&self) -> &Path {
        self.locked.path()
    }

    fn is_exclusive(&self) -> bool {
        self.admission.is_exclusive()
    }

    fn share_flock(&self) -> Result<()> {
        self.named(self.admission.share(self.file()))
    }

    fn guard(&self) -> Result<Guard> {
        self.named(self.admission.guard(self.file()))
    }
}

#[cfg(target_os = "linux")]
fn reserve_blocks(file: &File, range: Range<u64>) -> io::Result<()> {
    use rustix::fs::{FallocateFlags, fallocate};
    let call = || fallocate(file, FallocateFlags::empty(), range.start, range.end - range.start);
    rustix::io::retry_on_intr(call).map_err(|cause| match cause {
        rustix::io::Errno::OPNOTSUPP => io::ErrorKind::Unsupported.into(),
        cause => cause.into(),
    })
}

#[cfg(not(target_os = "linux"))]
fn reserve_blocks(_: &File, _: Range<u64>) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
