//! Adapters from merge functions on typed values to the engine's merge functions on bytes.

use std::borrow::{Borrow, Cow};

use crate::codec::Codec;
use crate::codec::number::Counter;
use crate::engine::merge::{Merged, Merger};
use crate::model::name::Target;

/// The merge function for counters. It returns the current value plus what this transaction added.
/// It refuses if the sum is out of range, or if the transaction left the counter absent.
pub(crate) fn sums<N: Counter>(base: Option<N>, current: Option<N>, own: Option<N>) -> Merged<N> {
    let sum =
        own.and_then(|own| current.unwrap_or_default().shifted(own, base.unwrap_or_default()));
    sum.map_or(Merged::Refuse, Merged::Set)
}

/// Wraps `merge`, which works on decoded values, in a merger that works on stored bytes.
pub(crate) fn merger<V: Codec + ?Sized, T: Borrow<V::In<'static>>>(
    target: Target,
    key: Option<Vec<u8>>,
    merge: impl FnOnce(
        Option<V::Out<'static>>,
        Option<V::Out<'static>>,
        Option<V::Out<'static>>,
    ) -> Merged<T>
    + 'static,
) -> Merger {
    let function = Box::new(|stored: [Option<Vec<u8>>; 3]| {
        let [base, current, own] =
            stored.map(|bytes| bytes.map(Cow::Owned).map(V::decode).transpose());
        Ok(match merge(base?, current?, own?) {
            Merged::Set(value) => Merged::Set(V::encode(value.borrow())?.as_ref().to_vec()),
            Merged::Remove => Merged::Remove,
            Merged::Refuse => Merged::Refuse,
        })
    });
    Merger::new(target, key, function)
}
