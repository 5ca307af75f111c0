//! The types that go with a [`Stream`] and its consumer groups.
//!
//! A **consumer group** hands each entry of its stream to one of its **consumers**, which are just
//! names. The entry is then **pending** until it is acknowledged. If its consumer dies, another
//! takes it over, so every entry is processed at least once.
//!
//! ```
//! # let folder = tempfile::tempdir().unwrap();
//! # let db = kistdb::Database::open(folder.path().join("db"))?;
//! use std::time::Duration;
//! use kistdb::{Stream, StreamId};
//!
//! const MAIL: Stream<str> = Stream::new("mail");
//! db.write(|tx| {
//!     tx.open(MAIL)?.create_group("senders", StreamId::MIN)?;
//!     tx.open(MAIL)?.append("welcome")
//! })?;
//!
//! let claimed = db.write(|tx| tx.open(MAIL)?.group("senders")?.claim("first", 10))?;
//! assert_eq!((&*claimed[0].value, claimed[0].deliveries), ("welcome", 1));
//!
//! // The first consumer never answers, so the second takes the entry over.
//! db.write(|tx| {
//!     let senders = tx.open(MAIL)?.group("senders")?;
//!     let again = senders.reclaim("second", Duration::ZERO, 10)?;
//!     assert_eq!(again[0].deliveries, 2);
//!     senders.acknowledge(again[0].id)
//! })?;
//! assert_eq!(db.snapshot().open(MAIL)?.group("senders")?.count_pending()?, 0);
//! # Ok::<(), kistdb::Error>(())
//! ```

pub(crate) mod entries;
mod group;

#[cfg(doc)]
use entries::Stream;
pub use group::{Delivery, GroupHandle};

pub use crate::model::stream::{Consumer, Counters, MAX_NAME_BYTES, Pending, Position};
