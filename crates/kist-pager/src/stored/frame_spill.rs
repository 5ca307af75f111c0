//! Moving frames from memory to free pages of the file, when old snapshots hold too many of them.

use std::sync::Arc;

use fmt_space::Result;

use crate::frames::frame::Owner;
use crate::frames::pool::Backing;
use crate::ids::PAGE_LEN;
use crate::stored::lease::Lease;
use crate::stored::store::Store;

/// Moves the writer's oldest slab of frames to the file, and says whether it did. The caller holds
/// the write lock and has no transaction open, so no frame is written meanwhile.
pub(crate) fn spill_frames(store: &Arc<Store>) -> Result<bool> {
    let write = |bytes: &[u8]| {
        let lease = Lease::take_extent(store, bytes.len() as u64 / PAGE_LEN)?;
        let offset = lease.run().first.offset();
        store.file.write_at(offset, bytes)?;
        Ok(Backing { offset, _guard: Box::new(lease) })
    };
    store.frames(Owner::Writer).spill_oldest(store.file.disk(), write, || store.file.sync())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::disk::simulated::{Fault, SimulatedDisk};
    use crate::features::Features;
    use crate::file::length::Length;
    use crate::file::page_file::PageFile;
    use crate::ids::PageNumber;

    #[test]
    fn frames_leave_memory_only_once_the_disk_has_them() {
        let disk = SimulatedDisk::new(Vec::new()).unwrap();
        let file = PageFile::new(
            Box::new(disk.opening(fmt_space::Access::Write)),
            Length::new(0, u64::MAX),
        );
        file.grow(PageNumber(32)).unwrap();
        let store = &Arc::new(Store::new(file, Features::NONE));
        let frames = store.frames(Owner::Writer);
        let first = frames.copy(&[1; _]);
        assert!(spill_frames(store).unwrap());
        let second = frames.copy(&[2; _]);
        let before = frames.usage();
        disk.set_fault(Some(Fault::FailFromCall(disk.calls() + 1)));
        assert!(spill_frames(store).unwrap_err().message().contains("sync"));
        let after = frames.usage();
        assert!(after.memory_bytes == before.memory_bytes && after.spilled_bytes > 0);
        assert!(*first == [1; _] && *second == [2; _]);
        drop((first, second));
        assert_eq!((frames.usage().memory_bytes, frames.usage().spilled_bytes), (0, 0));
    }
}
