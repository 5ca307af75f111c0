//! Works out what a disk could hold after a power cut at any point of a recorded history.
//!
//! Everything before the last sync is there. Each write since then is kept, lost or torn by sector,
//! as a seed decides.

use std::sync::Arc;

use fastrand::Rng;
use fmt_space::Offset;

pub(super) const SECTOR_BYTES: u64 = 512;

/// Something that was done to the disk.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Event {
    /// A write, or the part of it that was done before it failed.
    Write {
        /// Where it begins.
        offset: Offset,
        /// What it wrote.
        bytes: Arc<[u8]>,
    },
    /// The file was cut, or lengthened with zeros.
    Truncate {
        /// Its new length.
        len: u64,
    },
    /// All earlier events became durable.
    Sync,
    /// A sync failed. Each unsynced write is kept, lost or torn for good.
    FailedSync {
        /// The seed that decides the fate of each write.
        seed: u64,
    },
    /// A sync that reported success and did nothing.
    SkippedSync,
    /// The file's name became durable.
    SyncName,
}

/// The files that a power cut could leave, at any point of a disk's history.
#[derive(Debug)]
pub struct PowerCuts {
    history: Vec<Event>,
    /// The file as of the last sync among the first `seen` events.
    durable: Vec<u8>,
    /// Where the events after that sync begin.
    unsynced: usize,
    seen: usize,
    named: bool,
}

impl PowerCuts {
    pub(super) fn new(initial: Vec<u8>, history: Vec<Event>) -> Self {
        Self { history, named: !initial.is_empty(), durable: initial, unsynced: 0, seen: 0 }
    }

    /// One file that a cut after the first `events` events could leave. `seed` picks which of the
    /// unsynced writes are kept, lost or torn by sector.
    ///
    /// # Panics
    /// If `events` is less than in an earlier call, or more than the history has.
    pub fn image_after(&mut self, events: usize, seed: u64) -> Vec<u8> {
        assert!(events >= self.seen, "power cuts go forward in time");
        for index in self.seen..events {
            let pending = &self.history[self.unsynced..index];
            match self.history[index] {
                Event::Sync => {
                    for event in pending {
                        apply(&mut self.durable, event, || true);
                    }
                }
                Event::FailedSync { seed } => apply_some(&mut self.durable, pending, seed),
                Event::SyncName => {
                    self.named = true;
                    continue;
                }
                _ => continue,
            }
            self.unsynced = index + 1;
        }
        self.seen = events;
        if !self.named && Rng::with_seed(seed).bool() {
            return Vec::new();
        }
        let mut image = self.durable.clone();
        apply_some(&mut image, &self.history[self.unsynced..events], seed);
        image
    }
}

fn apply_some(image: &mut Vec<u8>, events: &[Event], seed: u64) {
    let mut rng = Rng::with_seed(seed);
    // A bug may show only when most writes are kept, or only when most are lost, so the proportion
    // varies.
    let kept_in_eight = rng.u8(1..8);
    for event in events {
        if rng.u8(..4) == 0 {
            apply(image, event, || rng.bool());
        } else if rng.u8(..8) < kept_in_eight {
            apply(image, event, || true);
        } else if let Event::Write { offset, bytes } = event
            && rng.bool()
        {
            // The new length can arrive without the bytes.
            image.resize(image.len().max(offset.get() as usize + bytes.len()), 0);
        }
    }
}

/// Applies the sectors of `event` that `keeps` says yes to.
fn apply(image: &mut Vec<u8>, event: &Event, mut keeps: impl FnMut() -> bool) {
    match event {
        Event::Write { offset, bytes } => {
            let (mut at, mut rest) = (offset.get() as usize, &bytes[..]);
            while !rest.is_empty() {
                let room = SECTOR_BYTES as usize - at % SECTOR_BYTES as usize;
                let sector;
                (sector, rest) = rest.split_at(room.min(rest.len()));
                if keeps() {
                    image.resize(image.len().max(at + sector.len()), 0);
                    image[at..at + sector.len()].copy_from_slice(sector);
                }
                at += sector.len();
            }
        }
        Event::Truncate { len } if keeps() => image.resize(*len as usize, 0),
        _ => {}
    }
}
