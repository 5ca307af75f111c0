//! Progress and warnings, passed to the caller while an import or an export runs.

use std::fmt;
use std::sync::Arc;

use crate::warning::Warning;

/// A step of an import or an export that can take a long time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Stage {
    /// The text is being validated, or converted to UTF-8.
    Decoding,
    /// The first pass over the rows is inferring the types of the columns.
    Inspecting,
    /// Rows are being inserted into the table.
    Loading,
    /// Indexes are being built.
    Indexing,
    /// The transaction is being committed.
    Committing,
    /// Rows are being written out.
    Writing,
}

/// What the callback of [`ImportOptions::on_event`](crate::ImportOptions::on_event) or
/// [`ExportOptions::on_event`](crate::ExportOptions::on_event) is told.
///
/// Stages do not overlap, and each one that starts also ends, even if it fails. A stage may run
/// more than once, or not at all. An import counts progress in bytes, and an export in rows.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A stage has started.
    #[non_exhaustive]
    Started {
        /// The stage.
        stage: Stage,
        /// The amount of work in it, if that is known.
        total: Option<u64>,
    },
    /// The current stage has made progress.
    #[non_exhaustive]
    Advanced {
        /// The amount of work done since the stage started.
        done: u64,
    },
    /// The current stage has ended.
    Ended,
    /// A warning has arisen. It is also in the report, if the operation succeeds.
    Warning(&'a Warning),
}

type Callback = dyn Fn(Event<'_>) + Send + Sync;

/// The caller's callback, if there is one.
#[derive(Clone, Default)]
pub(crate) struct Listener(Option<Arc<Callback>>);

impl Listener {
    pub(crate) fn new(callback: impl Fn(Event<'_>) + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(callback)))
    }

    fn send(&self, event: Event<'_>) {
        if let Some(callback) = &self.0 {
            callback(event);
        }
    }
}

impl fmt::Debug for Listener {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Listener").finish_non_exhaustive()
    }
}

/// Sends the events of one import or export, and keeps its warnings for the report.
#[derive(Debug)]
pub(crate) struct Reporter {
    listener: Listener,
    warnings: Vec<Warning>,
}

impl Reporter {
    pub(crate) fn new(listener: Listener) -> Self {
        Self { listener, warnings: Vec::new() }
    }

    pub(crate) fn warn(&mut self, warning: Warning) {
        self.listener.send(Event::Warning(&warning));
        self.warnings.push(warning);
    }

    /// Warns, unless the same warning has been given.
    pub(crate) fn warn_once(&mut self, warning: Warning) {
        if !self.warnings.contains(&warning) {
            self.warn(warning);
        }
    }

    /// Starts a stage, which ends when the result is dropped.
    pub(crate) fn start(&self, stage: Stage, total: Option<u64>) -> Progress {
        self.listener.send(Event::Started { stage, total });
        Progress { listener: self.listener.clone(), done: 0 }
    }

    pub(crate) fn into_warnings(self) -> Vec<Warning> {
        self.warnings
    }
}

/// A running stage. The default value reports to nobody.
#[derive(Debug, Default)]
pub(crate) struct Progress {
    listener: Listener,
    done: u64,
}

impl Progress {
    pub(crate) fn advance(&mut self, amount: u64) {
        self.done += amount;
        self.listener.send(Event::Advanced { done: self.done });
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.listener.send(Event::Ended);
    }
}
