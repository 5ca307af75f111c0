//! The task that runs batches on the I/O thread.

use std::sync::Arc;

use tokio::task::yield_now;

use super::executor::execute;
use super::settle;
use crate::event_loop::run_brief;
use crate::shared::Shared;
use crate::testing::IS_WRITING_INLINE;

/// Runs each batch that the queue leaves to the I/O thread, until the queue is closed.
pub(crate) async fn write_inline(shared: Arc<Shared>) {
    let queue = &shared.queue;
    while queue.wait_for_inline_turn().await {
        // One more round of the event loop lets the requests that have already arrived share this
        // sync, and sends the replies of the previous batch.
        yield_now().await;
        run_brief(|| {
            IS_WRITING_INLINE.set(true);
            let (orders, waiters) = queue.begin_inline();
            for batch in queue.executed_inline(execute(&shared, waiters, orders)) {
                settle(&shared, batch).deliver();
            }
            queue.synced_inline();
            IS_WRITING_INLINE.set(false);
        });
        // If the next batch is waiting already, the reads that came during this one go first.
        if queue.is_inline_turn() {
            yield_now().await;
        }
    }
}
