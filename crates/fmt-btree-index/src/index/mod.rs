//! The typed index: one API over the five layouts that map a key to a pointer.

mod cursor;
mod dispatch;
mod key;

mod number;
mod owner;
mod span;
mod view;

pub use cursor::{IndexCursor, IndexIter};
pub(crate) use dispatch::{Head, Layout, Pointer, reset_table};
pub(crate) use key::Text;
pub use key::{Key, OrderedKey};
pub(crate) use number::Number;
pub use owner::Index;
pub(crate) use span::{Span, Way};
pub use view::IndexRef;
