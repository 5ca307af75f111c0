//! Telling subscribers what each commit changed.
//!
//! A commit leaves its write set in the bounded mailbox of each interested subscriber, which takes
//! it out on its own thread. So a subscriber's code never runs under a lock, and never delays a
//! writer.
//!
//! This floor knows write sets, but not how data is stored or when a commit is durable.

pub(crate) mod change;
pub(crate) mod listener;
pub(crate) mod subscription;
