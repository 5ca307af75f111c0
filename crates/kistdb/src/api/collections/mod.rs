//! The typed collections.
//!
//! Each kind of collection has two public types. Its *definition*, such as `Map<K, V>`, is only a
//! name with key and value types, and can be a constant. Opening a definition gives a *handle*,
//! such as `MapHandle<K, V>`, which can read in a snapshot, and can also write in a transaction.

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

/// The name and types of a collection, which a snapshot or a transaction can open: a
/// [`Value`](crate::Value), [`Map`](crate::Map), [`Set`](crate::Set), [`List`](crate::List),
/// [`SortedMap`](crate::SortedMap), [`SortedSet`](crate::SortedSet), [`Stream`](crate::Stream) or
/// [`Table`](crate::Table), or an [`Untyped`](crate::Untyped) name.
pub trait Collection: Sealed {
    /// The handle that opening the collection in the source `S` returns.
    type Handle<S: Source>;

    #[doc(hidden)]
    fn open_in<S: Source>(self, source: S) -> Result<Self::Handle<S>>;
}

mod sealed {
    pub trait Sealed {}
}
pub(crate) use sealed::Sealed;

/// Declares a definition type, which holds a collection's name and keyspace and carries its codecs
/// as type parameters.
macro_rules! definition {
    ($(#[$doc:meta])* $name:ident<$($param:ident),*>) => {
        $(#[$doc])*
        pub struct $name<'n, $($param: ?Sized),*> {
            name: &'n [u8],
            keyspace: $crate::model::name::KeyspaceId,
            types: std::marker::PhantomData<($(fn(&$param),)*)>,
        }

        impl<'n, $($param: ?Sized),*> $name<'n, $($param),*> {
            /// Refers to the collection called `name` in the default keyspace.
            pub const fn new(name: &'n str) -> Self {
                Self::from_bytes(name.as_bytes())
            }

            /// Like [`new`](Self::new), for a name that need not be UTF-8.
            pub const fn from_bytes(name: &'n [u8]) -> Self {
                Self { name, keyspace: $crate::model::name::KeyspaceId::DEFAULT, types: std::marker::PhantomData }
            }

            /// Refers to the collection with the same name in `keyspace`.
            #[must_use]
            pub const fn in_keyspace(self, keyspace: $crate::model::name::KeyspaceId) -> Self {
                Self { keyspace, ..self }
            }

            /// The collection's name.
            pub const fn name(self) -> &'n [u8] {
                self.name
            }

            /// The topic to subscribe to for changes to this collection.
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

/// Declares a definition type and its handle type. `$key` is the type name of its keys, and `$value`
/// is the codec of its values.
macro_rules! collection {
    (
        $(#[$doc:meta])*
        $name:ident<$($param:ident: $bound:path),*>, $handle:ident, key: $key:expr, value: $value:ty
    ) => {
        $crate::api::collections::definition!($(#[$doc])* $name<$($param),*>);

        impl<$($param: $bound + ?Sized),*> $crate::api::collections::Collection for $name<'_, $($param),*> {
            type Handle<S: $crate::api::source::Source> = $handle<$($param,)* S>;

            #[inline]
            fn open_in<S: $crate::api::source::Source>(self, source: S) -> $crate::model::error::Result<Self::Handle<S>> {
                let name = $crate::model::name::Name::new(self.keyspace, self.name);
                let kind = $crate::model::name::Kind::$name;
                let target = $crate::model::name::Target::typed(name, kind, $key, $crate::codec::value_type::<$value>());
                let raw = $crate::api::collections::handle::Handle::open(source, target)?;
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
pub(crate) use collection;

/// Decodes a key and its value.
#[inline]
fn decode_pair<K: crate::codec::Codec + ?Sized, V: crate::codec::Codec + ?Sized>(
    (key, value): <crate::model::lent::Pair as crate::model::lent::Lent>::At<'_>,
) -> Result<(K::Out<'_>, V::Out<'_>)> {
    Ok((K::decode(key)?, V::decode(value)?))
}
