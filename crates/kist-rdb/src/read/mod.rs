//! Reading, from the bottom up: bytes (`input`), lengths and strings (`string`), values (`value`,
//! `stream`, or `skip` for the unsupported ones), and the two things that hold values (`dump`,
//! `payload`).

mod dump;
mod encoding;
mod input;
mod listpack;
mod lzf;
mod packed;
mod payload;
mod skip;
mod stream;
mod stream_node;
mod string;
mod unsupported;
mod value;
mod zipmap;

pub use dump::{Entry, Item, Reader, Record};
pub use payload::PayloadReader;
pub use stream::StreamReader;
pub use unsupported::{Reason, Unsupported};
pub use value::{AnyValue, ValueReader};
