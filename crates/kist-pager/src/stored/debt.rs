//! The count of free pages that a running checkpoint still needs.
//!
//! A checkpoint takes free pages on its own thread while writers count them. Writers subtract its
//! debt from their count, so that they never promise the same pages to a later commit.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// The free pages that a running checkpoint has yet to take. Clones share the count of written
/// pages.
#[derive(Clone, Debug, Default)]
pub(crate) struct Debt {
    pages: u64,
    written: Arc<AtomicU64>,
}

impl Debt {
    pub(crate) fn new(pages: u64) -> Self {
        Self { pages, written: Arc::default() }
    }

    pub(crate) fn left(&self) -> u64 {
        self.pages.saturating_sub(self.written())
    }

    /// How far the checkpoint has come, from 0 to 1.
    pub(crate) fn share_paid(&self) -> f64 {
        (self.written() as f64 / self.pages.max(1) as f64).min(1.0)
    }

    pub(crate) fn written(&self) -> u64 {
        self.written.load(Ordering::SeqCst)
    }

    pub(crate) fn pay(&self, pages: u64) {
        self.written.fetch_add(pages, Ordering::SeqCst);
    }

    /// Restores the whole debt after a failed attempt. It must be called before that attempt's
    /// pages are freed, or a writer could count them both as free and as paid.
    pub(crate) fn renew(&self) {
        self.written.store(0, Ordering::SeqCst);
    }
}
