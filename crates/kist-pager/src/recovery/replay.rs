//! Replays the log's records over the last checkpoint, in memory.

use std::sync::Arc;

use fmt_space::{Access, ErrorKind, Offset, Result};

use crate::checkpoint::anchor::Anchor;
use crate::ids::SpaceId;
use crate::log::edits::{Edit, Entry, decode_edits};
use crate::log::reader::Reader;
use crate::memory::draft::Draft;
use crate::memory::overlay::Patching;
use crate::memory::space_mut::apply_edit;
use crate::memory::version::Version;
use crate::recovery::carried::load_patches;
use crate::recovery::lossy::apply_over_damage;
use crate::stored::superblock::Superblock;

/// A way to apply one edit of a record.
type Apply = fn(&mut Draft, SpaceId, Edit<'_>) -> Result<()>;

/// A version that records are being applied to.
#[derive(Debug)]
pub(crate) struct Replay {
    draft: Draft,
    frames: u64,
    apply: Apply,
    moved_bytes: u64,
}

impl Replay {
    /// Runs `work` on a replay that starts from `checkpoint`, a version with its queued patches.
    ///
    /// The first `frames` pages that the log edits are copied to frames, which are quickest to
    /// read. After that, small writes become patches, whose pages are not read. If an edit needs a
    /// damaged page, a reader runs `work` again and loses only that page. A writer fails, because no
    /// checkpoint could store the result.
    pub(crate) fn run(
        checkpoint: &Version,
        access: Access,
        frames: u64,
        work: impl Fn(&mut Self) -> Result<()>,
    ) -> Result<Self> {
        let attempt = |apply: Apply| {
            // Replay needs no memory limit, because the writer of the log kept these pages within
            // its own budget.
            let draft = Draft::unlogged(checkpoint.clone(), u64::MAX);
            let mut replay = Self { draft, frames, apply, moved_bytes: 0 };
            work(&mut replay).map(|()| replay)
        };
        match attempt(apply_edit) {
            Err(error) if error.kind() == ErrorKind::Corrupt && !access.writes() => {
                attempt(apply_over_damage)
            }
            outcome => outcome,
        }
    }

    pub(crate) fn version(&self) -> &Version {
        &self.draft.version
    }

    /// Applies the next commit, whose record lies at `offset`. After a failure the version is of no
    /// use.
    pub(crate) fn apply(&mut self, offset: Offset, edits: &[u8]) -> Result<()> {
        let Self { draft, frames, apply, moved_bytes } = self;
        let applied = decode_edits(edits, moved_bytes, |entry| match entry {
            Entry::CreateSpace => draft.create_space().map(drop),
            Entry::Edit(id, edit) => {
                if draft.tally.own_pages > *frames {
                    draft.patching = Patching::Recovered;
                }
                apply(draft, id, edit)
            }
        });
        applied.map_err(|error| {
            if error.path().is_some() {
                return error;
            }
            let expected = format_args!("a log record that applies, but found {error}");
            draft.version.file().corrupt(offset, expected)
        })?;
        draft.version.commit = draft.version.commit.next();
        Ok(())
    }
}

/// Returns the anchor's checkpoint with every commit of the log applied.
pub(crate) fn replay(anchor: &Anchor, access: Access, frames: u64) -> Result<Arc<Version>> {
    let Superblock { commit, ref log, log_start, .. } = *anchor.superblock();
    let stored = Version::stored(anchor.epoch().clone(), anchor.superblock());
    let checkpoint = load_patches(stored, access, 0)?;
    let replayed = Replay::run(&checkpoint, access, frames, |replay| {
        let mut reader = Reader::new(checkpoint.file(), log, log_start, commit);
        loop {
            let offset = reader.offset();
            let Some(edits) = reader.next()? else { return reader.ensure_ended() };
            replay.apply(offset, edits)?;
        }
    })?;
    Ok(Arc::new(replayed.draft.version))
}
