//! Receiving from a subscription in async code.

#[cfg(feature = "futures")]
use std::pin::Pin;
use std::task::{Context, Poll};

use super::subscription::{ListenerId, Notice, Subscription};

/// One task's place among those that await a mailbox. Dropping it leaves nothing behind.
#[derive(Debug)]
pub(crate) struct Listener {
    subscription: Subscription,
    id: ListenerId,
}

impl Listener {
    pub(crate) fn new(subscription: &Subscription) -> Self {
        Self { subscription: subscription.share(), id: ListenerId::new() }
    }

    /// Ready once a notice is, or the database is being closed. It takes no notice.
    pub(crate) fn poll_ready(&self, context: &mut Context<'_>) -> Poll<()> {
        self.subscription.poll_queue(self.id, context).map(drop)
    }

    fn poll_recv(&self, context: &mut Context<'_>) -> Poll<Option<Notice>> {
        self.subscription
            .poll_queue(self.id, context)
            .map(|queue| self.subscription.take_from(queue?))
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.subscription.forget(self.id);
    }
}

impl Subscription {
    /// Awaits the next notice, on any runtime. Returns `None` once the database is being
    /// [closed](crate::Database::close) and every notice has been received.
    ///
    /// It is cancel-safe: a future that is dropped has taken no notice.
    pub async fn recv_async(&self) -> Option<Notice> {
        let listener = Listener::new(self);
        std::future::poll_fn(|context| listener.poll_recv(context)).await
    }

    /// Turns the subscription into a `futures_core::Stream` of what [`recv_async`](Self::recv_async)
    /// returns. It needs the feature `futures`.
    #[cfg(feature = "futures")]
    pub fn into_stream(self) -> Notices {
        Notices(Listener { subscription: self, id: ListenerId::new() })
    }
}

/// A [`Subscription`] as a `futures_core::Stream`. It is a type of its own because a subscription is
/// an iterator, and with both traits a call such as `next` would be ambiguous.
#[cfg(feature = "futures")]
#[derive(Debug)]
#[must_use = "streams do nothing unless polled"]
pub struct Notices(Listener);

#[cfg(feature = "futures")]
impl futures_core::Stream for Notices {
    type Item = Notice;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Notice>> {
        self.0.poll_recv(context)
    }
}
