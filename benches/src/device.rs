//! How many bytes reach the disk.
//!
//! The count is the block device's own, so it includes what other programs write there meanwhile.
//! The count for one process (`write_bytes` in `/proc/self/io`) will not do: it adds a whole folio
//! of the page cache for each page that is dirtied, and can be twenty times too high.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

const SECTOR_BYTES: u64 = 512;
/// The place of the written sectors among a device's statistics.
const WRITTEN_FIELD: usize = 6;

/// The bytes written so far to the device that holds `path`.
pub(crate) fn written_bytes(path: &Path) -> Result<u64> {
    let device = rustix::fs::stat(path)?.st_dev;
    let (major, minor) = (rustix::fs::major(device), rustix::fs::minor(device));
    let fields = fs::read_to_string(format!("/sys/dev/block/{major}:{minor}/stat"))
        .with_context(|| format!("{} is not on a block device", path.display()))?;
    let sectors = fields.split_whitespace().nth(WRITTEN_FIELD).context("too few statistics")?;
    Ok(sectors.parse::<u64>()? * SECTOR_BYTES)
}
