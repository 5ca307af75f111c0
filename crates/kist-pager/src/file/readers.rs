//! The list of live readers, which is put together from their locks.

use fmt_space::Result;

use crate::disk::locks::layout::{READERS, Slot};
use crate::file::page_file::PageFile;
use crate::ids::CommitNumber;

/// A process that has the file open with [`Access::ReadLive`](crate::Access::ReadLive).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LiveReader {
    /// The id by which the process knows itself. In a container, that differs from the host's.
    pub process_id: u32,
    /// How many commits have been made since the oldest checkpoint whose pages it keeps from being
    /// reused. It is `None` if the process keeps none.
    pub commits_behind: Option<u64>,
}

/// The live readers other than `file` itself, in order of process id.
pub(crate) fn list(file: &PageFile, latest: CommitNumber) -> Result<Vec<LiveReader>> {
    let positions = file.find_locked_bytes(READERS)?;
    let by_process = positions.chunk_by(|&one, &next| Slot::around(one) == Slot::around(next));
    let describe = |positions: &[u64]| {
        let slot = Slot::around(positions[0]);
        let behind = positions.iter().filter_map(|&at| slot.commits_behind(at, latest));
        LiveReader { process_id: slot.process_id(), commits_behind: behind.max() }
    };
    Ok(by_process.map(describe).collect())
}
