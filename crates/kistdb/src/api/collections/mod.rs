//! The typed collections: for each a definition, which is a name with types, and a handle, which
//! reads in a snapshot and also writes in a transaction.

pub(crate) mod handle;
pub(crate) mod iter;
pub(crate) mod list;
pub(crate) mod map;
pub(crate) mod set;
pub(crate) mod sorted_map;
pub(crate) mod sorted_set;
pub(crate) mod value;

use super::source::Source;
use crate::model::error::Result;

/// A definition that can be opened: a [`Value`](crate::Value), [`Map`](crate::Map),
/// [`Set`](crate::Set), [`List`](crate::List), [`SortedMap`](crate::SortedMap),
/// [`SortedSet`](crate::SortedSet) or [`Table`](crate::Table).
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
            keyspace: $crate::model::name::KeyspaceId,
            types: std::marker::PhantomData<($(fn(&$param),)*)>,
        }

        impl<'n, $($param: ?Sized),*> $name<'n, $($param),*> {
            /// The one with this name in the default keyspace.
            pub const fn new(name: &'n str) -> Self {
                Self::from_bytes(name.as_bytes())
            }

            /// Like [`new`](Self::new), for a name of any bytes.
            pub const fn from_bytes(name: &'n [u8]) -> Self {
                Self { name, keyspace: $crate::model::name::KeyspaceId::DEFAULT, types: std::marker::PhantomData }
            }

            /// The one with the same name in `keyspace`.
            #[must_use]
            pub const fn in_keyspace(self, keyspace: $crate::model::name::KeyspaceId) -> Self {
                Self { keyspace, ..self }
            }

            /// Its name.
            pub const fn name(self) -> &'n [u8] {
                self.name
            }

            /// The topic of its changes, to subscribe to.
            pub fn topic(self) -> $crate::notify::change::Topic {
                $crate::notify::change::Topic::name(self.name).in_keyspace(self.keyspace)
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
                let name = $crate::model::name::Name::new(self.keyspace, self.name);
                write!(f, "{}({name})", stringify!($name))
            }
        }

        impl<$($param: ?Sized),*> $crate::api::collections::Sealed for $name<'_, $($param),*> {}
    };
}
pub(crate) use definition;

/// Declares a definition and its handle. `$key` and `$value` give the names of its codecs.
macro_rules! collection {
    (
        $(#[$doc:meta])*
        $name:ident<$($param:ident: $bound:path),*>, $handle:ident, key: $key:expr, value: $value:expr
    ) => {
        $crate::api::collections::definition!($(#[$doc])* $name<$($param),*>);

        impl<$($param: $bound + ?Sized),*> $crate::api::collections::Collection for $name<'_, $($param),*> {
            type Handle<S: $crate::api::source::Source> = $handle<$($param,)* S>;

            #[inline]
            fn open_in<S: $crate::api::source::Source>(self, source: S) -> $crate::model::error::Result<Self::Handle<S>> {
                let name = $crate::model::name::Name::new(self.keyspace, self.name);
                let opened_as = $crate::model::name::Type { kind: $crate::model::name::Kind::$name, key: $key, value: $value };
                let raw = $crate::api::collections::handle::Handle::open(source, $crate::model::name::Target { name, opened_as })?;
                Ok($handle { raw, types: std::marker::PhantomData })
            }
        }

        #[doc = concat!("An open [`", stringify!($name), "`]. Opened in a snapshot, it owns a clone \
            of that and is `Send + 'static`. Opened in a transaction, it can also write.")]
        pub struct $handle<$($param: ?Sized,)* S = $crate::api::snapshot::Snapshot> {
            raw: $crate::api::collections::handle::Handle<S>,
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
fn decode_pair<K: crate::codec::Codec + ?Sized, V: crate::codec::Codec + ?Sized>(
    (key, value): <crate::model::lent::Pair as crate::model::lent::Lent>::At<'_>,
) -> Result<(K::Out<'_>, V::Out<'_>)> {
    Ok((K::decode(key)?, V::decode(value)?))
}
