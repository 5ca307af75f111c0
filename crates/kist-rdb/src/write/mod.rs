//! Writing, from the bottom up: bytes and strings (`output`), values (`value`, `stream`), and the
//! two things that hold values (`dump`, `payload`).
//!
//! Only the plain encodings are written, except for streams, which have none. They need no look
//! ahead, and a server packs what is small enough as it loads, by its own settings.

mod dump;
mod listpack;
mod output;
mod payload;
mod stream;
mod stream_node;
mod value;

pub use dump::Writer;
pub use payload::PayloadWriter;
pub use stream::StreamWriter;
pub use value::ValueWriter;
