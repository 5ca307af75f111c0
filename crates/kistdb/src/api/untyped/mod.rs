//! Reading any collection without the Rust types that wrote it, as a tool or an export has to.
//!
//! ```
//! # let folder = tempfile::tempdir().unwrap();
//! # let db = kistdb::Database::open(folder.path().join("db"))?;
//! use kistdb::untyped::{Dynamic, Element};
//! use kistdb::{Map, Postcard, Untyped};
//!
//! #[derive(serde::Serialize, serde::Deserialize)]
//! struct User {
//!     name: String,
//! }
//!
//! const USERS: Map<u64, Postcard<User>> = Map::new("users");
//! db.write(|tx| tx.open(USERS)?.insert(&1, &User { name: "ada".into() }))?;
//!
//! let users = db.snapshot().open(Untyped::new("users"))?;
//! for element in users.iter()? {
//!     let Element::Entry { key, value } = element? else { unreachable!("it is a map") };
//!     assert_eq!(key, Dynamic::Unsigned(1));
//!     assert_eq!(value.to_string(), r#"{"name":"ada"}"#);
//! }
//! # Ok::<(), kistdb::Error>(())
//! ```

mod element;
mod handle;

pub use element::{Element, ElementIter};
pub use handle::{Untyped, UntypedHandle};

pub use crate::codec::dynamic::Dynamic;
