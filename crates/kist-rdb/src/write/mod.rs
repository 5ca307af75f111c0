//! Writing, from the bottom up: bytes and strings (`output`), values (`value`), and the two
//! things that hold values (`dump`, `payload`).
//!
//! Only the plain encodings are written. They need no look ahead, and a server packs what is small
//! enough as it loads, by its own settings.

mod dump;
mod output;
mod payload;
mod value;

pub use dump::Writer;
pub use payload::PayloadWriter;
pub use value::ValueWriter;
