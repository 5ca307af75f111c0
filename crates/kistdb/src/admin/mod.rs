//! Looking after a database as a whole.

mod backup;
mod check;
mod compact;
mod rebuild;
mod stats;

pub use backup::{BackupOptions, BackupReport};
pub use check::{CheckReport, Damage};
pub use compact::CompactReport;
pub use stats::{Group, Inventory, OldestSnapshot, Stats};
