//! `SAVE`, `BGSAVE` and `SHUTDOWN`.

use std::sync::Arc;

use kist_commands::Reply;
use tokio::task::spawn_blocking;

use super::{Arguments, Outcome, SYNTAX, is, refusal};
use crate::backup;
use crate::connection::Dialog;
use crate::event_loop::run_slow;
use crate::shared::Shared;

/// Only the client that asked waits.
pub(super) fn save(shared: &Arc<Shared>) -> Outcome {
    run_slow(backup::begin(shared)?).map(|()| Reply::OK)
}

pub(super) fn bgsave(shared: &Arc<Shared>, arguments: Arguments<'_>) -> Outcome {
    if arguments.len() > 1 || !arguments.iter().all(|word| is(word, "schedule")) {
        return Err(SYNTAX);
    }
    let write = backup::begin(shared)?;
    let (begun, has_begun) = std::sync::mpsc::channel();
    spawn_blocking(move || {
        let _ = begun.send(());
        write()
    });
    // A server that stops waits only for the work that has a thread.
    let _ = run_slow(|| has_begun.recv());
    Ok(Reply::Status("Background saving started".into()))
}

/// Success has no reply: the connection closes.
pub(super) fn shutdown(dialog: &mut Dialog, arguments: Arguments<'_>) -> Result<(), Reply> {
    let has = |option| arguments.iter().any(|word| is(word, option));
    let is_known = |word| ["nosave", "save", "now", "force", "abort"].iter().any(|it| is(word, it));
    if !arguments.iter().copied().all(is_known)
        || (has("save") && has("nosave"))
        || (has("abort") && arguments.iter().any(|word| !is(word, "abort")))
    {
        return Err(SYNTAX);
    } else if has("abort") {
        return Err(refusal!("No shutdown in progress."));
    }
    // Without a backup file there is nothing to do for SAVE: closing keeps every write.
    if has("save")
        && dialog.shared.config.backup_to.is_some()
        && let Err(error) = save(&dialog.shared)
        && !has("force")
    {
        return Err(error);
    }
    dialog.shared.stopper.stop();
    dialog.closing = true;
    Ok(())
}
