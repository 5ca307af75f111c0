//! A [`Disk`] whose bytes are in the memory of this process, and in no file.
//!
//! Each [segment](super::segments) is a range of private memory, and "mapping" it hands out that
//! same range. So the pager reads pages in place as it does from a file, and they never move. The
//! system supplies memory when a page is first written, and gets it back when the disk is truncated
//! or dropped. Nobody else can open this disk, so its locks have nobody to tell.

use std::io;
use std::ops::Range;
use std::path::Path;

use fmt_space::{Offset, PAGE_BYTES};
use parking_lot::Mutex;

use crate::disk::Disk;
use crate::disk::locks::Locks;
use crate::disk::memory::{FileMap, Memory, SparseMemory};
use crate::disk::segments::{SEGMENTS, locate, pages_of};
use crate::ids::{PAGE_LEN, PageNumber};

/// The lock is taken to copy bytes in or out. Reads of mapped pages do not take it.
#[derive(Debug, Default)]
pub(crate) struct MemoryDisk(Mutex<Contents>);

#[derive(Debug, Default)]
struct Contents {
    len: u64,
    /// They cover `len` at least. None is ever removed, because it may be mapped.
    segments: Vec<SparseMemory>,
}

/// The segment of the byte at `offset`, and its position there.
fn place(offset: u64) -> (usize, usize) {
    let (segment, index) = locate(PageNumber(offset / PAGE_LEN));
    (segment, index * PAGE_BYTES + (offset % PAGE_LEN) as usize)
}

/// Splits `len` bytes from `offset` at the ends of segments. Each piece is a segment, a position in
/// it, and the range of the `len` bytes that lies there.
fn pieces(offset: Offset, len: usize) -> impl Iterator<Item = (usize, usize, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        (done < len).then(|| {
            let (start, (segment, at)) = (done, place(offset.get() + done as u64));
            done = len.min(start + (segment_bytes(segment) - at));
            (segment, at, start..done)
        })
    })
}

fn segment_bytes(segment: usize) -> usize {
    pages_of(segment).pages as usize * PAGE_BYTES
}

impl Contents {
    /// Adds the segments up to `last`. If the system refuses one, the disk is full.
    fn reach(&mut self, last: usize) -> io::Result<()> {
        if last >= SEGMENTS {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        for segment in self.segments.len()..=last {
            let memory = SparseMemory::new(segment_bytes(segment));
            let full = |cause| io::Error::new(io::ErrorKind::StorageFull, cause);
            self.segments.push(memory.map_err(full)?);
        }
        Ok(())
    }

    fn grow_to(&mut self, len: u64) -> io::Result<()> {
        if len > self.len {
            self.reach(place(len - 1).0)?;
            self.len = len;
        }
        Ok(())
    }
}

impl Locks for MemoryDisk {
    fn hold(&self, _: Range<u64>) -> io::Result<()> {
        Ok(())
    }

    fn release(&self, _: Range<u64>) -> io::Result<()> {
        Ok(())
    }

    fn find(&self, _: Range<u64>) -> io::Result<Option<Range<u64>>> {
        Ok(None)
    }
}

impl Disk for MemoryDisk {
    fn len(&self) -> io::Result<u64> {
        Ok(self.0.lock().len)
    }

    fn read_at(&self, offset: Offset, buffer: &mut [u8]) -> io::Result<()> {
        let contents = self.0.lock();
        if offset.get().saturating_add(buffer.len() as u64) > contents.len {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        for (segment, at, part) in pieces(offset, buffer.len()) {
            contents.segments[segment].read(at, &mut buffer[part]);
        }
        Ok(())
    }

    fn write_at(&self, offset: Offset, bytes: &[u8]) -> io::Result<()> {
        let mut contents = self.0.lock();
        contents.grow_to(offset.get().saturating_add(bytes.len() as u64))?;
        for (segment, at, part) in pieces(offset, bytes.len()) {
            contents.segments[segment].write(at, &bytes[part]);
        }
        Ok(())
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        let mut contents = self.0.lock();
        contents.grow_to(len)?;
        let (first, mut at) = place(len);
        for memory in contents.segments.iter_mut().skip(first) {
            memory.discard_from(std::mem::take(&mut at));
        }
        contents.len = len;
        Ok(())
    }

    fn allocate(&self, range: Range<Offset>) -> io::Result<()> {
        self.0.lock().grow_to(range.end.get())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn sync_name(&self) -> io::Result<()> {
        Ok(())
    }

    fn map(&self, offset: Offset, len: usize) -> io::Result<FileMap> {
        let (mut contents, (segment, at)) = (self.0.lock(), place(offset.get()));
        contents.reach(segment)?;
        assert!(at == 0 && len == segment_bytes(segment), "only whole segments are mapped");
        Ok(contents.segments[segment].view())
    }

    #[expect(unsafe_code, reason = "the trait's method is unsafe")]
    unsafe fn map_over(&self, _: &Memory, _: Range<usize>, _: Offset) -> bool {
        false
    }

    fn path(&self) -> &Path {
        Path::new("(in memory)")
    }

    fn is_in_memory(&self) -> bool {
        true
    }

    fn is_exclusive(&self) -> bool {
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(disk: &MemoryDisk, offset: Offset, len: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; len];
        disk.read_at(offset, &mut bytes).map(|()| bytes)
    }

    #[test]
    fn bytes_cross_the_end_of_a_segment_and_survive_a_cut_just_after_them() {
        let (disk, bytes) = (MemoryDisk::default(), (1..=200).collect::<Vec<u8>>());
        for segment in 1..4 {
            let start = Offset::new(pages_of(segment).first.offset().get() - 77);
            disk.write_at(start, &bytes).unwrap();
            assert_eq!(disk.len().unwrap(), start.get() + 200);
            assert_eq!(read(&disk, start, 200).unwrap(), bytes);

            for kept in [150, 77, 10] {
                disk.truncate(start.get() + kept as u64).unwrap();
                assert_eq!(read(&disk, start, kept).unwrap(), bytes[..kept]);
                let past_the_end = read(&disk, start, kept + 1).unwrap_err();
                assert_eq!(past_the_end.kind(), io::ErrorKind::UnexpectedEof);
            }
        }
    }

    #[test]
    fn growing_past_the_last_segment_fails_and_changes_nothing() {
        let disk = MemoryDisk::default();
        let refusal = disk.allocate(Offset::ZERO..Offset::new(1 << 47)).unwrap_err();
        assert_eq!((refusal.kind(), disk.len().unwrap()), (io::ErrorKind::FileTooLarge, 0));
    }
}
