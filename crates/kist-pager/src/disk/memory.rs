//! Memory mappings: read-only views of the file, and private memory that can be moved to the file.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::ops::Range;
use std::ptr::NonNull;

use fmt_space::{Offset, PAGE_BYTES};
use memmap2::{Advice, MmapOptions, MmapRaw};
use rustix::mm::{MapFlags, MsyncFlags, ProtFlags, mmap, msync};

/// A read-only mapping of a range of the file. Touching a part that lies past the end of the file
/// raises `SIGBUS`, so this type hands out only a raw pointer.
#[derive(Debug)]
pub(crate) struct FileMap(MmapRaw);

impl FileMap {
    pub(super) fn new(file: &File, offset: Offset, len: usize) -> io::Result<Self> {
        MmapOptions::new().offset(offset.get()).len(len).map_raw_read_only(file).map(Self)
    }

    #[inline]
    pub(crate) fn as_ptr(&self) -> *const u8 {
        self.0.as_ptr()
    }

    /// Asks the kernel to read exactly this range, so that touching it causes no readahead.
    pub(crate) fn will_need(&self, start: usize, len: usize) {
        // A failure is harmless, because this is only advice.
        let _ = self.0.advise_range(Advice::WillNeed, start, len);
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
