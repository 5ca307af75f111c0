//! Converting any serde value to a row and back.

mod cell_reader;
mod cell_writer;
pub(super) mod json;
pub(super) mod read;
pub(super) mod write;

use std::fmt;

use serde::ser;

use crate::model::error::{Error, Result};

/// The struct that serde turns a `SystemTime` into. Its fields are seconds and nanoseconds.
const SYSTEM_TIME: &str = "SystemTime";

/// Wraps the crate's error so that it can serve as the error of a serializer.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
struct Refusal(#[from] Error);

impl ser::Error for Refusal {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self(Error::codec(cause))
    }
}

type Outcome<T = ()> = Result<T, Refusal>;

/// Implements `Serializer` methods that reject their input with `self.refuse()`.
macro_rules! refuse {
    ($($method:ident($($argument:ty),*) -> $output:ty;)*) => {$(
        fn $method(self, $(_: $argument),*) -> Outcome<$output> {
            Err(self.refuse())
        }
    )*};
}

/// Implements the `Serializer` methods that rows and cells share. Enum variants that hold data are
/// rejected, and `Some` is unwrapped.
macro_rules! refuse_variants {
    () => {
        type SerializeTupleVariant = Impossible<(), Refusal>;
        type SerializeStructVariant = Impossible<(), Refusal>;

        refuse! {
            serialize_tuple_variant(&str, u32, &str, usize) -> Self::SerializeTupleVariant;
            serialize_struct_variant(&str, u32, &str, usize) -> Self::SerializeStructVariant;
        }

        fn serialize_newtype_variant<T: ?Sized>(self, _: &str, _: u32, _: &str, _: &T) -> Outcome {
            Err(self.refuse())
        }

        fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Outcome {
            value.serialize(self)
        }
    };
}

use {refuse, refuse_variants};
