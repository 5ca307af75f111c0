//! `CONFIG`: the server's settings, under Redis's names where it has one.
#![expect(clippy::unnecessary_wraps, reason = "the table of subcommands fixes the signature")]

use std::path::Path;

use kist_commands::{KEYSPACES, Reply, glob_matches};
use kistdb::Durability;

use super::{Arguments, Outcome, SYNTAX, excerpt, is, refusal};
use crate::connection::{Dialog, cost};
use crate::listener::{BACKLOG, KEEPALIVE};
use crate::shared::Shared;

/// The password is not among them.
fn settings(shared: &Shared) -> Vec<(&'static str, String)> {
    let (config, limits) = (&shared.config, &shared.config.limits);
    let text =
        |path: Option<&Path>| path.map(|path| path.display().to_string()).unwrap_or_default();
    let file = std::path::absolute(shared.database.path()).unwrap_or_default();
    let sync = if config.durability == Durability::Synced { "always" } else { "everysec" };
    let output = format!(
        "normal 0 {} {} pubsub {} 0 0",
        limits.output_bytes,
        limits.output_stall.as_secs(),
        limits.message_bytes
    );
    vec![
        ("appendfsync", sync.into()),
        // Every write goes to a log, which is what tools want to know by this.
        ("appendonly", "yes".into()),
        ("backup-to", text(config.backup_to.as_deref())),
        ("bind", config.address.map(|address| address.ip().to_string()).unwrap_or_default()),
        ("client-output-buffer-limit", output),
        ("client-query-buffer-limit", limits.request_bytes.to_string()),
        ("cluster-enabled", "no".into()),
        ("databases", KEYSPACES.to_string()),
        ("dbfilename", text(file.file_name().map(Path::new))),
        ("dir", text(file.parent())),
        ("io-threads", shared.threads.to_string()),
        ("maxclients", limits.connections.to_string()),
        ("maxmemory", "0".into()),
        ("maxmemory-clients", shared.memory.limit_bytes.to_string()),
        ("maxmemory-policy", "noeviction".into()),
        ("notify-keyspace-events", String::new()),
        ("port", config.address.map_or(0, |address| address.port()).to_string()),
        ("proto-max-bulk-len", kistdb::MAX_BYTES.to_string()),
        ("save", String::new()),
        ("tcp-backlog", BACKLOG.to_string()),
        ("tcp-keepalive", KEEPALIVE.as_secs().to_string()),
        ("timeout", "0".into()),
        ("unixsocket", text(config.socket.as_deref())),
    ]
}

pub(super) fn get(dialog: &mut Dialog, patterns: Arguments<'_>) -> Outcome {
    let mut settings = settings(&dialog.shared);
    let patterns: Vec<_> = patterns.iter().map(|pattern| pattern.to_ascii_lowercase()).collect();
    let name_bytes = settings.iter().map(|(name, _)| name.len()).sum();
    cost::matching(patterns.iter().map(|pattern| pattern.len() + 1).sum(), name_bytes, || {
        settings.retain(|(name, _)| patterns.iter().any(|it| glob_matches(it, name.as_bytes())));
    });
    let pairs = settings.into_iter().map(|(name, value)| (Reply::bulk(name), Reply::bulk(value)));
    Ok(Reply::Map(pairs.collect()))
}

/// Asking for what is so already succeeds, since some clients do that when they connect.
pub(super) fn set(dialog: &mut Dialog, arguments: Arguments<'_>) -> Outcome {
    let (pairs, []) = arguments.as_chunks() else { return Err(SYNTAX) };
    let settings = settings(&dialog.shared);
    for [name, wanted] in pairs {
        let Some((name, value)) = settings.iter().find(|setting| is(name, setting.0)) else {
            let name = excerpt(name);
            return Err(refusal!(
                "Unknown option or number of arguments for CONFIG SET - '{name}'"
            ));
        };
        if value.as_bytes() != *wanted {
            return Err(refusal!(
                "CONFIG SET failed (possibly related to argument '{name}') - can't set immutable \
                 config"
            ));
        }
    }
    Ok(Reply::OK)
}

pub(super) fn resetstat(dialog: &mut Dialog, _: Arguments<'_>) -> Outcome {
    dialog.show_activity();
    dialog.shared.counters.reset();
    Ok(Reply::OK)
}

pub(super) fn rewrite(_: &mut Dialog, _: Arguments<'_>) -> Outcome {
    Err(refusal!("The server is running without a config file"))
}
