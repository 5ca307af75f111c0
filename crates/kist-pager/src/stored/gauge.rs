//! A count of the heap memory that patches take, whichever versions hold them.

use std::sync::atomic::{AtomicU64, Ordering};

use triomphe::Arc;

/// The sum of all charges that are alive.
#[derive(Debug, Default)]
pub(crate) struct Gauge(Arc<AtomicU64>);

/// Bytes that count in a gauge until this is dropped.
#[derive(Debug)]
pub(crate) struct Charge {
    total: Arc<AtomicU64>,
    bytes: u64,
}

// Relaxed ordering is enough, because the count guards no memory.
impl Gauge {
    #[inline]
    pub(crate) fn bytes(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    #[inline]
    pub(crate) fn charge(&self, bytes: u64) -> Charge {
        Charge::new(&self.0, bytes)
    }
}

impl Charge {
    #[inline]
    fn new(total: &Arc<AtomicU64>, bytes: u64) -> Self {
        total.fetch_add(bytes, Ordering::Relaxed);
        Self { total: total.clone(), bytes }
    }

    /// Another charge in the same gauge.
    pub(crate) fn another(&self, bytes: u64) -> Self {
        Self::new(&self.total, bytes)
    }
}

impl Drop for Charge {
    #[inline]
    fn drop(&mut self) {
        self.total.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}
