#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod advice;
mod cells;
mod error;
mod event;
mod export;
mod format;
mod import;
mod infer;
mod input;
mod names;
mod read;
pub mod text;
mod warning;
mod write;

pub use advice::Advice;
pub use cells::{DateOrder, DecimalMark, format_cell, look_like_numbers, parse_cell};
pub use error::{Error, ErrorKind, Result};
pub use event::{Event, Stage};
pub use export::{ExportOptions, ExportReport};
pub use format::Format;
pub use import::{ColumnReport, IfExists, Import, ImportOptions, ImportReport};
pub use infer::{Assumption, Conversion};
pub use input::Input;
pub use names::find_column;
pub use read::{Encoding, Quoting};
pub use warning::{Warning, WarningKind};
pub use write::RowWriter;
