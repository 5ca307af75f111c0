//! Mappings of a whole locked file.
//!
//! A mapping is sound while nothing else edits or truncates the file. The lock keeps out every
//! program that asks for it, which is all that the operating system offers.
#![allow(unsafe_code)]

use memmap2::{Mmap, MmapMut, MmapOptions};

use crate::{LockedFile, Result};

pub(crate) fn map(file: &LockedFile) -> Result<Mmap> {
    // SAFETY: the caller keeps `file`, and with it a shared lock, for as long as the mapping.
    unsafe { MmapOptions::new().map(file.file()) }
        .map_err(|cause| file.error("map the file", cause))
}

pub(crate) fn map_mut(file: &LockedFile) -> Result<MmapMut> {
    // SAFETY: the caller keeps `file`, and with it an exclusive lock, for as long as the mapping,
    // uses one mapping at a time, and touches only bytes that the file still has.
    unsafe { MmapOptions::new().map_mut(file.file()) }
        .map_err(|cause| file.error("map the file", cause))
}
