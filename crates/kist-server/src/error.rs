//! Why a server does not start, or does not end cleanly.

use std::io;
use std::net::SocketAddr;

/// A failure of the server as a whole. What goes wrong for one client is that client's reply.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Other machines could reach the address, and there is no password.
    #[error("{0} is not a loopback address, so listening on it needs a password")]
    NeedsPassword(SocketAddr),
    /// A setting has no meaning.
    #[error("{0}")]
    InvalidConfig(&'static str),
    /// The operating system refused something.
    #[error("cannot {action}: {cause}")]
    Io {
        /// What was tried.
        action: String,
        /// How it failed.
        cause: io::Error,
    },
    /// The database did not close cleanly.
    #[error(transparent)]
    Database(#[from] kistdb::Error),
}

impl Error {
    pub(crate) fn io(action: impl Into<String>) -> impl FnOnce(io::Error) -> Self {
        |cause| Self::Io { action: action.into(), cause }
    }
}
