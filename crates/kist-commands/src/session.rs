//! What lasts from one command of a client to its next.

use kistdb::KeyspaceId;

/// How many keyspaces commands can reach: those from 0 to 15.
pub const KEYSPACES: u16 = 16;

/// The state of one client. Only `SELECT` changes it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Session {
    pub(crate) keyspace: KeyspaceId,
}

impl Session {
    /// A session in keyspace 0.
    pub fn new() -> Self {
        Self::default()
    }

    /// The selected keyspace.
    pub fn keyspace(&self) -> KeyspaceId {
        self.keyspace
    }
}
