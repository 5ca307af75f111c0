//! Linux's list of all locks, which is the only way to learn who holds an `flock`.
//!
//! It leaves out the `flock`s of processes in other PID namespaces, and it is empty on a system
//! without `/proc`. Reading it takes milliseconds.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;

use crate::disk::locks::layout::{READERS, Slot};

/// Who holds locks on one file.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Listing {
    /// The process of each `flock`.
    pub(super) flocks: Vec<u32>,
    /// The process of each live reader, by the id that the process knows itself by.
    pub(super) live_readers: Vec<u32>,
}

/// A line such as `7: FLOCK  ADVISORY  READ 4242 fe:00:131 0 EOF`.
struct Line<'a> {
    kind: &'a str,
    process: &'a str,
    file: &'a str,
    start: &'a str,
}

impl Listing {
    pub(super) fn of(file: &File) -> Self {
        let listed = file_name(file).zip(fs::read_to_string("/proc/locks").ok());
        listed.map(|(name, text)| Self::parse(&text, &name)).unwrap_or_default()
    }

    /// Whether an `flock` belongs neither to `writer` nor to a live reader. A reader can have its slot
    /// and no listed `flock`, so counting both would not tell. `own_id` is [`own_id_of`].
    pub(super) fn has_stranger(mut self, writer: u32, own_id: fn(u32) -> Option<u32>) -> bool {
        self.live_readers.push(writer);
        let mut unknown = 0;
        for id in self.flocks.into_iter().map(own_id) {
            match self.live_readers.iter().position(|&reader| Some(reader) == id) {
                Some(at) => drop(self.live_readers.swap_remove(at)),
                None if id.is_some() => return true,
                None => unknown += 1,
            }
        }
        unknown > self.live_readers.len()
    }

    fn parse(text: &str, name: &str) -> Self {
        let mut listing = Self::default();
        for line in text.lines().filter_map(Line::parse).filter(|line| line.file == name) {
            match (line.kind, line.start.parse()) {
                ("FLOCK", _) => listing.flocks.extend(line.process.parse::<u32>()),
                ("OFDLCK", Ok(at)) if READERS.contains(&at) && Slot::around(at).start() == at => {
                    listing.live_readers.push(Slot::around(at).process_id());
                }
                _ => {}
            }
        }
        listing
    }
}

impl<'a> Line<'a> {
    /// The line of a process that waits for a lock has one word more, and is left out.
    fn parse(text: &'a str) -> Option<Self> {
        match text.split_whitespace().collect::<Vec<_>>()[..] {
            [_, kind, _, _, process, file, start, _] => Some(Self { kind, process, file, start }),
            _ => None,
        }
    }
}

/// The id by which a listed process knows itself, which differs if it is in a container.
pub(super) fn own_id_of(listed: u32) -> Option<u32> {
    let status = fs::read_to_string(format!("/proc/{listed}/status")).ok()?;
    let ids = status.lines().find_map(|line| line.strip_prefix("NSpid:"))?;
    ids.split_whitespace().next_back()?.parse().ok()
}

/// What the list calls the file. The device there is not always the one that `stat` gives, so one
/// of the file's own locks is asked first.
fn file_name(file: &File) -> Option<String> {
    let own = fs::read_to_string(format!("/proc/self/fdinfo/{}", file.as_raw_fd())).ok()?;
    let mut locks = own.lines().filter_map(|line| Line::parse(line.strip_prefix("lock:")?));
    locks.next().map(|line| line.file.to_owned()).or_else(|| {
        let found = file.metadata().ok()?;
        let (major, minor) =
            (rustix::fs::major(found.dev() as _), rustix::fs::minor(found.dev() as _));
        Some(format!("{major:02x}:{minor:02x}:{}", found.ino()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_holders_of_one_file_are_listed() {
        let text = "\
1: FLOCK  ADVISORY  READ 4242 fe:00:131 0 EOF
1: -> FLOCK  ADVISORY  WRITE 17 fe:00:131 0 EOF
2: FLOCK  ADVISORY  WRITE 99 fe:00:1310 0 EOF
3: OFDLCK ADVISORY  READ -1 fe:00:131 1152921985643184128 1152921985643184128
4: OFDLCK ADVISORY  READ -1 fe:00:131 1152921985643184130 1152921985643184130
5: OFDLCK ADVISORY  WRITE -1 fe:00:131 576460752303423488 576460752303423500
";
        let expected = Listing { flocks: vec![4242], live_readers: vec![7] };
        assert_eq!(Listing::parse(text, "fe:00:131"), expected);
    }

    #[test]
    fn a_reader_without_an_flock_hides_no_old_program() {
        // Process 900 is number 1 of a container, and the status of 500 cannot be read.
        let own_id = |id| (id != 500).then_some(if id == 900 { 1 } else { id });
        let has_stranger = |flocks: &[u32], readers: &[u32]| {
            Listing { flocks: flocks.into(), live_readers: readers.into() }.has_stranger(10, own_id)
        };
        assert!(!has_stranger(&[10, 20, 900], &[1, 20, 30]) && !has_stranger(&[10, 500], &[2]));
        assert!(has_stranger(&[10, 40], &[30]) && has_stranger(&[10, 20, 500], &[20]));
        assert_eq!(own_id_of(std::process::id()), Some(std::process::id()));
    }
}
