//! A channel for one value, from a [worker](super::worker) to the task that awaits it.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use parking_lot::Mutex;

#[derive(Debug)]
struct Slot<T> {
    value: Option<T>,
    waker: Option<Waker>,
}

/// The sending end. Its holder must [keep](Self::keep) it, unless nobody awaits it any more.
pub(crate) struct Promise<T>(Arc<Mutex<Slot<T>>>);

/// The receiving end.
#[derive(Debug)]
pub(crate) struct Promised<T>(Arc<Mutex<Slot<T>>>);

pub(crate) fn promise<T>() -> (Promise<T>, Promised<T>) {
    let slot = Arc::new(Mutex::new(Slot { value: None, waker: None }));
    (Promise(slot.clone()), Promised(slot))
}

impl<T> Promise<T> {
    /// Whether the receiving end still exists.
    pub(crate) fn is_awaited(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }

    pub(crate) fn keep(self, value: T) {
        let mut slot = self.0.lock();
        slot.value = Some(value);
        let waker = slot.waker.take();
        drop(slot);
        waker.into_iter().for_each(Waker::wake);
    }
}

impl<T> Future for Promised<T> {
    type Output = T;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<T> {
        let mut slot = self.0.lock();
        let Some(value) = slot.value.take() else {
            slot.waker = Some(context.waker().clone());
            return Poll::Pending;
        };
        Poll::Ready(value)
    }
}
