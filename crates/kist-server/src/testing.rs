//! What the crate's own tests need to steer a server, whatever the machine's cores and disk are. It
//! is no part of the stable API.

use std::cell::Cell;

use crate::Config;

/// Where batches of writes run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Placement {
    /// Always on the writer threads.
    #[default]
    Writer,
    /// On the I/O thread while they are brief.
    Adaptive,
    /// On the I/O thread, however long they take.
    Inline,
    /// At the other place after each sync.
    Alternating,
}

impl Placement {
    /// With a third core, the writer runs beside the I/O thread and the clients on this machine.
    pub(crate) fn for_cores(cores: usize) -> Self {
        if cores > 2 { Self::Writer } else { Self::Adaptive }
    }

    /// Returns `config` with this placement instead of the one that suits the machine.
    pub fn apply_to(self, config: Config) -> Config {
        Config { placement: Some(self), ..config }
    }
}

thread_local! {
    pub(crate) static IS_WRITING_INLINE: Cell<bool> = const { Cell::new(false) };
}

/// Whether the calling thread is an I/O thread that is running a batch.
pub fn is_writing_inline() -> bool {
    IS_WRITING_INLINE.get()
}
