//! Memory mappings: read-only views of the file, private memory that can be moved to the file, and
//! private memory that stands in for a file.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::ops::Range;
use std::ptr::{self, NonNull};
use std::sync::Arc;

use fmt_space::{Offset, PAGE_BYTES};
use memmap2::{Advice, MmapOptions, MmapRaw, UncheckedAdvice};
use rustix::mm::{MapFlags, MsyncFlags, ProtFlags, mmap, msync};

/// A read-only mapping of a range of the file. Touching a part that lies past the end of the file
/// raises `SIGBUS`, so this type hands out only a raw pointer.
#[derive(Debug)]
pub(crate) struct FileMap {
    /// The address of `map`, kept here so that reading a page follows no further pointer.
    start: *const u8,
    map: Arc<MmapRaw>,
}

// SAFETY: `start` is only a copy of the pointer in `map`, which is `Send` and `Sync`.
unsafe impl Send for FileMap {}
// SAFETY: as above.
unsafe impl Sync for FileMap {}

impl FileMap {
    pub(super) fn new(file: &File, offset: Offset, len: usize) -> io::Result<Self> {
        let map = MmapOptions::new().offset(offset.get()).len(len).map_raw_read_only(file)?;
        Ok(Self::of(Arc::new(map)))
    }

    fn of(map: Arc<MmapRaw>) -> Self {
        Self { start: map.as_ptr(), map }
    }

    #[inline]
    pub(crate) fn as_ptr(&self) -> *const u8 {
        self.start
    }

    /// Asks the kernel to read exactly this range, so that touching it causes no readahead.
    pub(crate) fn will_need(&self, start: usize, len: usize) {
        // A failure is harmless, because this is only advice.
        let _ = self.map.advise_range(Advice::WillNeed, start, len);
    }
}

/// A range of addresses that stands in for a range of a file. It reads as zeros at first, and takes
/// memory only where it has been written.
///
/// Its own methods cannot race, because those that change it take `&mut self`. A [`view`](Self::view)
/// hands out only a raw pointer, and whoever follows that must keep away from bytes that are being
/// written or discarded, exactly as with the mapping of a file.
#[derive(Debug)]
pub(super) struct SparseMemory(Arc<MmapRaw>);

impl SparseMemory {
    pub(super) fn new(len: usize) -> io::Result<Self> {
        let map = MmapOptions::new().len(len).no_reserve_swap().map_anon()?;
        Ok(Self(Arc::new(map.into())))
    }

    /// A mapping of all of it, which keeps it alive.
    pub(super) fn view(&self) -> FileMap {
        FileMap::of(self.0.clone())
    }

    pub(super) fn read(&self, at: usize, buffer: &mut [u8]) {
        // SAFETY: the source is within the mapping and initialized, and nobody writes it while
        // `self` is borrowed. `buffer` is borrowed exclusively, so it is not part of the mapping.
        unsafe {
            ptr::copy_nonoverlapping(
                self.range(at, buffer.len()),
                buffer.as_mut_ptr(),
                buffer.len(),
            );
        }
    }

    pub(super) fn write(&mut self, at: usize, bytes: &[u8]) {
        // SAFETY: the target is within the mapping, which is writable. No other method runs
        // meanwhile, and no view borrows the target, as the type's description requires.
        unsafe { ptr::copy(bytes.as_ptr(), self.range(at, bytes.len()), bytes.len()) };
    }

    /// Gives the memory from `at` on back to the system. Those bytes may then be anything.
    pub(super) fn discard_from(&mut self, at: usize) {
        // The system's pages can be larger than the file's, and one that is partly in use must stay.
        let start = at.next_multiple_of(rustix::param::page_size());
        if let Some(len) = self.0.len().checked_sub(start).filter(|&len| len > 0) {
            // SAFETY: the range is within the mapping and stays mapped, so this is no more than a
            // write of zeros to it, and is sound for the same reasons. A failure only keeps memory.
            let _ = unsafe { self.0.unchecked_advise_range(UncheckedAdvice::DontNeed, start, len) };
        }
    }

    /// The address of the `len` bytes from `at`, which must lie within the mapping.
    fn range(&self, at: usize, len: usize) -> *mut u8 {
        assert!(at <= self.0.len() && len <= self.0.len() - at);
        self.0.as_mut_ptr().wrapping_add(at)
    }
}

/// Private, zeroed memory that is aligned to a page and comes straight from the operating system.
///
/// The heap would not do. Its allocator may keep memory that was freed, and its pages are not ours
/// to replace with a mapping of the file.
pub(crate) struct Memory(MmapRaw);

impl Memory {
    /// It asks for no huge pages. A virtual machine may hand free ones back to its host, and then
    /// getting them costs more than they save.
    pub(crate) fn new(len: usize) -> io::Result<Self> {
        MmapOptions::new().len(len).populate().map_anon().map(|map| Self(map.into()))
    }

    /// Whether [`Disk::map_over`](super::Disk::map_over) can work on this machine. It maps at
    /// multiples of the file's page size, which the system's page size must therefore equal.
    pub(crate) fn can_be_mapped_over() -> bool {
        rustix::param::page_size() == PAGE_BYTES
    }

    pub(crate) fn start(&self) -> NonNull<u8> {
        NonNull::new(self.0.as_mut_ptr()).expect("no mapping is at address 0")
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    /// Does the work of [`Disk::map_over`](super::Disk::map_over).
    ///
    /// # Safety
    /// The conditions of that method apply.
    pub(super) unsafe fn map_from(&self, file: &File, range: Range<usize>, offset: Offset) -> bool {
        assert!(range.start <= range.end && range.end <= self.len());
        let (start, len) = (self.0.as_mut_ptr().wrapping_add(range.start).cast(), range.len());
        let (access, flags) = (ProtFlags::READ | ProtFlags::WRITE, MapFlags::PRIVATE);
        // SAFETY: the range lies within this value's own mapping. The kernel replaces it in one
        // step with the same bytes from the file, so readers notice nothing.
        if unsafe { mmap(start, len, access, flags | MapFlags::FIXED, file, offset.get()) }.is_ok()
        {
            return true;
        }
        // SAFETY: on private memory `msync` has no effect. It fails if the range is not mapped.
        if unsafe { msync(start, len, MsyncFlags::ASYNC) }.is_err() {
            // The kernel ran out of memory after it removed the old mapping, which is still in use.
            std::process::abort();
        }
        false
    }
}
