//! Frames: the reference-counted page buffers that hold changed pages in memory.
//!
//! A [`Frame`](frame::Frame) acts like an `Arc<[u8; 4096]>`. Cloning it shares the page, and
//! writing to a shared one copies it first. A real `Arc` would cost cache and TLB misses. Its count
//! would lie in a memory page of its own, which every write has to read, and copying a trie node
//! would touch sixteen such pages. Its bytes would straddle two memory pages, and it would keep the
//! trie's nodes a page apart on the heap. So frames are cut from *slabs* of up to 2 MiB. The first
//! page of a slab holds all the counts side by side, and the frames follow, each aligned:
//!
//! ```text
//! | head: counts [_, 2, 1, 0, ...] | frame 1 | frame 2 | frame 3 (free) | ...
//! ```
//!
//! For example, commit 7 changes a page, which is copied to frame 1. A reader takes a snapshot of
//! that commit. Commit 8 changes the same page, finds frame 1 shared, and copies it to frame 2. The
//! reader still sees frame 1, which goes back to the [`pool`] when the last version that has it is
//! dropped.
//!
//! Old snapshots can thus hold any number of frames, and nothing records which snapshot holds
//! which. When the frames exceed the memory budget, the oldest slab is written to free pages of
//! the file as a whole, and then mapped from there at the address that it had. The reader's pointer
//! to frame 1 stays valid, and the kernel can now evict the page like any other part of the file.
//!
//! This floor must not know which page of which space a frame holds, or how free pages are found.

pub(crate) mod frame;
pub(crate) mod pool;
