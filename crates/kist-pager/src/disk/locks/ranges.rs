//! The system's byte-range locks: open file description (OFD) locks.
//!
//! They belong to one opening of the file. Classic POSIX locks would not do, because they belong to
//! the process, which loses them all when it closes any descriptor of the file.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;

use libc::{F_OFD_GETLK, F_OFD_SETLK, F_RDLCK, F_UNLCK, F_WRLCK, c_int, c_short, flock};

use crate::disk::locks::Locks;

/// Whether others may hold the same bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mode {
    Shared,
    Exclusive,
}

impl Mode {
    fn code(self) -> c_short {
        match self {
            Self::Shared => F_RDLCK as c_short,
            Self::Exclusive => F_WRLCK as c_short,
        }
    }
}

/// Locks `range` without waiting, and says whether it could.
pub(super) fn try_lock(file: &File, range: Range<u64>, mode: Mode) -> io::Result<bool> {
    match call(file, F_OFD_SETLK, mode.code(), range) {
        Err(cause) if matches!(cause.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => {
            Ok(false)
        }
        outcome => outcome.map(|_| true),
    }
}

/// Any one lock of another open file that overlaps `range`.
pub(super) fn holder(file: &File, range: Range<u64>) -> io::Result<Option<(Range<u64>, Mode)>> {
    let found = call(file, F_OFD_GETLK, Mode::Exclusive.code(), range)?;
    let (start, len) = (found.l_start.cast_unsigned(), found.l_len.cast_unsigned());
    // A length of 0 stands for all the bytes from the start on.
    let end = if len == 0 { u64::MAX } else { start + len };
    let mode = [Mode::Shared, Mode::Exclusive].into_iter().find(|mode| mode.code() == found.l_type);
    Ok(mode.map(|mode| (start..end, mode)))
}

/// Whether the file system has byte-range locks, and keeps them apart from `flock`. NFS and SMB
/// make one kind out of the other.
pub(super) fn are_supported(file: &File) -> bool {
    const NFS_AND_SMB: [u32; 3] = [0x6969, 0xff53_4d42, 0xfe53_4d42];
    holder(file, 0..1).is_ok()
        && !rustix::fs::fstatfs(file)
            .is_ok_and(|found| NFS_AND_SMB.contains(&(found.f_type as u32)))
}

impl Locks for File {
    fn hold(&self, range: Range<u64>) -> io::Result<()> {
        call(self, F_OFD_SETLK, Mode::Shared.code(), range).map(drop)
    }

    fn release(&self, range: Range<u64>) -> io::Result<()> {
        call(self, F_OFD_SETLK, F_UNLCK as c_short, range).map(drop)
    }

    fn find(&self, range: Range<u64>) -> io::Result<Option<Range<u64>>> {
        Ok(holder(self, range)?.map(|(range, _)| range))
    }
}

fn call(file: &File, command: c_int, kind: c_short, range: Range<u64>) -> io::Result<flock> {
    assert!(!range.is_empty(), "a length of 0 would stand for the whole file");
    let mut request = flock {
        l_type: kind,
        l_whence: libc::SEEK_SET as c_short,
        l_start: range.start.cast_signed(),
        l_len: (range.end - range.start).cast_signed(),
        l_pid: 0,
    };
    // SAFETY: the descriptor is open. Both commands that callers pass take a pointer to a `flock`,
    // which they read and write only during the call.
    match unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut request) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(request),
    }
}
