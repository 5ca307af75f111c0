//! Small values, many to a round trip, each in one `RESTORE`.

use anyhow::Result;
use kist_commands::Loss;
use kist_rdb::UnixMillis;
use kistdb::KeyspaceId;
use redis::{Cmd, cmd};

use super::Tally;
use super::target::Target;
use crate::text::key_name;

const MAX_KEYS: usize = 1000;
const MAX_BYTES: usize = 4 << 20;

#[derive(Debug)]
struct Restore {
    key: Vec<u8>,
    command: Cmd,
    /// What the payload lacks, to be reported if it is sent.
    losses: Vec<Loss>,
}

#[derive(Debug)]
pub(super) struct Batch {
    keyspace: KeyspaceId,
    replace: bool,
    restores: Vec<Restore>,
    bytes: usize,
}

impl Batch {
    pub(super) fn new(keyspace: KeyspaceId, replace: bool) -> Self {
        Self { keyspace, replace, restores: Vec::new(), bytes: 0 }
    }

    pub(super) fn add(
        &mut self,
        key: &[u8],
        deadline: Option<UnixMillis>,
        payload: &[u8],
        losses: Vec<Loss>,
    ) {
        self.bytes += key.len() + payload.len();
        let mut restore = cmd("RESTORE");
        restore.arg(key).arg(deadline.map_or(0, |deadline| deadline.0)).arg(payload);
        restore.arg("ABSTTL").arg(self.replace.then_some("REPLACE"));
        self.restores.push(Restore { key: key.to_vec(), command: restore, losses });
    }

    pub(super) fn is_full(&self) -> bool {
        self.restores.len() >= MAX_KEYS || self.bytes >= MAX_BYTES
    }

    /// Asking first saves sending what a run before this one has sent. A key that appears between
    /// the question and its `RESTORE` is safe too: the server refuses, and the run stops.
    pub(super) fn send(&mut self, target: &mut Target, tally: &mut Tally) -> Result<()> {
        let present: Vec<bool> = if self.replace {
            vec![false; self.restores.len()]
        } else {
            target
                .pipeline(self.restores.iter().map(|restore| Cmd::exists(&restore.key)).collect())?
        };
        let mut missing = Vec::new();
        for (Restore { key, command, losses }, is_present) in self.restores.drain(..).zip(present) {
            if is_present {
                tally.kept.add(|| key_name(self.keyspace, &key));
            } else {
                tally.losses.add(self.keyspace, &key, &losses);
                missing.push(command);
            }
        }
        self.bytes = 0;
        tally.copied += target.pipeline::<()>(missing)?.len() as u64;
        Ok(())
    }
}
