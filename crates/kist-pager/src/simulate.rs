//! A disk that records every write, fails on request, and shows what a power cut could leave.
//!
//! A pager opened on it uses no threads, so the same calls always give the same writes.
//!
//! ```
//! use kist_pager::simulate::SimulatedDisk;
//! use kist_pager::{Options, SpaceId};
//! use fmt_space::{Space, SpaceRef};
//!
//! let disk = SimulatedDisk::new(Vec::new())?;
//! let pager = disk.open(&Options::new())?;
//! let mut tx = pager.begin()?;
//! tx.space_mut(SpaceId::FIRST)?.resize(7)?;
//! tx.commit()?;
//!
//! let left = disk.power_cuts().image_after(disk.events(), 42);
//! let reopened = SimulatedDisk::new(left)?.open(&Options::new())?;
//! assert_eq!(reopened.snapshot().space(SpaceId::FIRST)?.len(), 7);
//! # Ok::<(), kist_pager::Error>(())
//! ```

use fmt_space::Result;

use crate::api::options::Options;
use crate::api::pager::Pager;
pub use crate::disk::power_cuts::{Event, PowerCuts};
pub use crate::disk::simulated::{Fault, SimulatedDisk};

impl SimulatedDisk {
    /// Opens a pager on the disk. Nothing keeps a second one out, so drop one pager before opening
    /// the next, unless that is a [live reader](crate::Access::ReadLive). Faults spare such a reader,
    /// and its calls are not counted.
    pub fn open(&self, options: &Options) -> Result<Pager> {
        let disk = Box::new(self.opening(options.access));
        Pager::open_disk(disk, &Options { threads: false, ..options.clone() })
    }
}
