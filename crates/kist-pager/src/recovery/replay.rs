//! Replays the log's records over the last checkpoint, in memory.

use std::sync::Arc;

use fmt_space::{Access, ErrorKind, Result};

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

/// Returns the anchor's checkpoint with every commit of the log applied.
///
/// The first `frames` pages that the log edits are copied to frames, which are quickest to read.
/// After that, small writes become patches, whose pages are not read. If an edit needs a damaged
/// page, the file opens only for reading, because no checkpoint could store the result.
pub(crate) fn replay(anchor: &Anchor, access: Access, frames: u64) -> Result<Arc<Version>> {
    match replay_with(anchor, access, frames, apply_edit) {
        Err(error) if error.kind() == ErrorKind::Corrupt && access == Access::Read => {
            replay_with(anchor, access, frames, apply_over_damage)
        }
        outcome => outcome,
    }
}

fn replay_with(anchor: &Anchor, access: Access, frames: u64, apply: Apply) -> Result<Arc<Version>> {
    let Superblock { commit, ref log, log_start, .. } = *anchor.superblock();
    let (epoch, file) = (anchor.epoch().clone(), &anchor.epoch().store.file);
    let version = Version::stored(epoch, anchor.superblock());
    // Replay needs no memory limit, because the writer of the log kept these pages within its own
    // budget.
    let mut draft = Draft::unlogged(version, u64::MAX);
    load_patches(&mut draft, access)?;
    let mut reader = Reader::new(file, log, log_start, commit);
    let mut moved_bytes = 0;
    loop {
        let offset = reader.offset();
        let Some(edits) = reader.next()? else { return Ok(Arc::new(draft.version)) };
        let applied = decode_edits(edits, &mut moved_bytes, |entry| match entry {
            Entry::CreateSpace => draft.create_space().map(drop),
            Entry::Edit(id, edit) => {
                if draft.tally.own_pages > frames {
                    draft.patching = Patching::Recovered;
                }
                apply(&mut draft, id, edit)
            }
        });
        applied.map_err(|error| match error.path() {
            Some(_) => error,
            None => {
                file.corrupt(offset, format_args!("a log record that applies, but found {error}"))
            }
        })?;
        draft.version.commit = draft.version.commit.next();
    }
}
