//! The typed collections: for each a definition, which is a name with types, and a handle, which
//! reads in a snapshot and also writes in a transaction.

mod handle;
mod iter;
mod list;
mod map;
mod set;
mod sorted_map;
mod sorted_set;
mod value;

pub(crate) use handle::Handle;
pub(crate) use iter::{Cursor, iterator};
pub use list::{List, ListHandle, ListIter};
pub use map::{Map, MapHandle, MapIter};
pub use set::{CombinedIter, Set, SetHandle, SetIter};
pub use sorted_map::{SortedMap, SortedMapHandle, SortedMapIter};
pub use sorted_set::{SortedSet, SortedSetHandle, SortedSetIter};
pub use value::{Value, ValueHandle};

use crate::{Result, Source};

/// A definition that can be opened: a [`Value`], [`Map`], [`Set`], [`List`], [`SortedMap`],
/// [`SortedSet`] or [`Table`](crate::Table).
pub trait Collection: Sealed {
    /// What opening it in a snapshot or a transaction gives.
    type Handle<S: Source>;

    #[doc(hidden)]
    fn open_in<S: Source>(self, source: S) -> Result<Self::Handle<S>>;
}

mod sealed {
    pub trait Sealed {}
}
pub(crate) use sealed::Sealed;

/// Declares a definition: a name with types.
macro_rules! definition {
    ($(#[$doc:meta])* $name:ident<$($param:ident),*>) => {
        $(#[$doc])*
        pub struct $name<'n, $($param: ?Sized),*> {
            name: &'n [u8],
            keyspace: $crate::KeyspaceId,
            types: std::marker::PhantomData<($(fn(&$param),)*)>,
        }

        impl<'n, $($param: ?Sized),*> $name<'n, $($param),*> {
            /// The one with this name in the default keyspace.
            pub const fn new(name: &'n str) -> Self {
                Self::from_bytes(name.as_bytes())
            }

            /// Like [`new`](Self::new), for a name of any bytes.
            pub const fn from_bytes(name: &'n [u8]) -> Self {
                Self { name, keyspace: $crate::KeyspaceId::DEFAULT, types: std::marker::PhantomData }
            }

            /// The one with the same name in `keyspace`.
            #[must_use]
            pub const fn in_keyspace(self, keyspace: $crate::KeyspaceId) -> Self {
                Self { keyspace, ..self }
            }

            /// Its name.
            pub const fn name(self) -> &'n [u8] {
                self.name
            }

            /// The topic of its changes, to subscribe to.
            pub fn topic(self) -> $crate::Topic {
                $crate::Topic::name(self.name).in_keyspace(self.keyspace)
            }
        }

        impl<$($param: ?Sized),*> Copy for $name<'_, $($param),*> {}

        #[allow(clippy::expl_impl_clone_on_copy, reason = "deriving would bound the codecs")]
        impl<$($param: ?Sized),*> Clone for $name<'_, $($param),*> {
            fn clone(&self) -> Self {
                *self
            }
        }

        impl<$($param: ?Sized),*> std::fmt::Debug for $name<'_, $($param),*> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let name = $crate::name::Name::new(self.keyspace, self.name);
                write!(f, "{}({name})", stringify!($name))
            }
        }

        impl<$($param: ?Sized),*> $crate::collections::Sealed for $name<'_, $($param),*> {}
    };
}
pub(crate) use definition;

/// Declares a definition and its handle. `$key` and `$value` give the names of its codecs.
macro_rules! collection {
    (
        $(#[$doc:meta])*
        $name:ident<$($param:ident: $bound:path),*>, $handle:ident, key: $key:expr, value: $value:expr
    ) => {
        $crate::collections::definition!($(#[$doc])* $name<$($param),*>);

        impl<$($param: $bound + ?Sized),*> $crate::Collection for $name<'_, $($param),*> {
            type Handle<S: $crate::Source> = $handle<$($param,)* S>;

            #[inline]
            fn open_in<S: $crate::Source>(self, source: S) -> $crate::Result<Self::Handle<S>> {
                let name = $crate::name::Name::new(self.keyspace, self.name);
                let opened_as = $crate::name::Type { kind: $crate::Kind::$name, key: $key, value: $value };
                let raw = $crate::collections::Handle::open(source, $crate::name::Target { name, opened_as })?;
                Ok($handle { raw, types: std::marker::PhantomData })
            }
        }

        #[doc = concat!("An open [`", stringify!($name), "`]. Opened in a snapshot, it owns a clone \
            of that and is `Send + 'static`. Opened in a transaction, it can also write.")]
        pub struct $handle<$($param: ?Sized,)* S = $crate::Snapshot> {
            raw: $crate::collections::Handle<S>,
            types: std::marker::PhantomData<($(fn(&$param),)*)>,
        }

        impl<$($param: ?Sized,)* S: Clone> Clone for $handle<$($param,)* S> {
            fn clone(&self) -> Self {
                Self { raw: self.raw.clone(), types: self.types }
            }
        }

        impl<$($param: ?Sized,)* S> std::fmt::Debug for $handle<$($param,)* S> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                write!(f, "{}({})", stringify!($handle), self.raw.target.name)
            }
        }
    };
}
use collection;

/// Decodes a key and its value.
#[inline]
fn decode_pair<K: crate::Codec + ?Sized, V: crate::Codec + ?Sized>(
    (key, value): <crate::lent::Pair as crate::lent::Lent>::At<'_>,
) -> Result<(K::Out<'_>, V::Out<'_>)> {
    Ok((K::decode(key)?, V::decode(value)?))
}
