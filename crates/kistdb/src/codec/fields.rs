//! The codecs that go with streams: pairs of fields and values, and ids.

use std::borrow::Cow;
use std::marker::PhantomData;

use super::{Codec, Key, fixed_codec};
use crate::model::error::{Error, Result};
use crate::model::stream::StreamId;

pub(super) const FIELDS_TYPE: &str = "fields";

/// The codec of an entry of a Redis stream: one or more pairs of a field and its value, in order. A
/// field may repeat. `T` is `str` or `[u8]`, which are stored alike.
///
/// ```
/// # let folder = tempfile::tempdir().unwrap();
/// # let db = kistdb::Database::open(folder.path().join("db"))?;
/// use kistdb::{Fields, Stream};
///
/// // A Redis client reads this with `XRANGE readings - +`.
/// const READINGS: Stream<Fields> = Stream::new("readings");
/// let id = db.write(|tx| tx.open(READINGS)?.append(&[("room", "attic"), ("celsius", "19")]))?;
///
/// let readings = db.snapshot().open(READINGS)?;
/// assert_eq!(readings.get(id)?.unwrap()[1], ("celsius".into(), "19".into()));
/// # Ok::<(), kistdb::Error>(())
/// ```
#[derive(Debug)]
pub struct Fields<T: ?Sized = str>(PhantomData<fn(&T)>);

macro_rules! fields {
    ($($string:ty),*) => {$(
        impl Codec for Fields<$string> {
            type In<'a> = [(&'a $string, &'a $string)];
            type Out<'a> = Vec<(Cow<'a, $string>, Cow<'a, $string>)>;

            fn type_name() -> Cow<'static, str> {
                FIELDS_TYPE.into()
            }

            fn encode(pairs: &Self::In<'_>) -> Result<impl AsRef<[u8]>> {
                join(pairs)
            }

            fn decode(bytes: Cow<'_, [u8]>) -> Result<Self::Out<'_>> {
                let decode = |(field, value)| Ok((<$string>::decode(field)?, <$string>::decode(value)?));
                split(&bytes)?.into_iter().map(decode).collect()
            }
        }
    )*};
}

fields!(str, [u8]);

/// Writes each string after its length, which is a varint (LEB128).
fn join<T: AsRef<[u8]> + ?Sized>(pairs: &[(&T, &T)]) -> Result<Vec<u8>> {
    if pairs.is_empty() {
        return Err(Error::invalid("an entry needs at least one field"));
    }
    let strings = || pairs.iter().flat_map(|(field, value)| [(*field).as_ref(), (*value).as_ref()]);
    let mut bytes = Vec::with_capacity(strings().map(|string| string.len() + 2).sum());
    for string in strings() {
        bytes = postcard::to_extend(&string.len(), bytes).map_err(Error::codec)?;
        bytes.extend_from_slice(string);
    }
    Ok(bytes)
}

type Pairs<'a> = Vec<(Cow<'a, [u8]>, Cow<'a, [u8]>)>;

/// The fields and values in `bytes`, which are borrowed if `bytes` are.
pub(super) fn split<'a>(bytes: &Cow<'a, [u8]>) -> Result<Pairs<'a>> {
    match *bytes {
        Cow::Borrowed(bytes) => split_with(bytes, Cow::Borrowed),
        Cow::Owned(ref bytes) => split_with(bytes, |string| string.to_vec().into()),
    }
}

fn split_with<'a, 'b>(
    mut bytes: &'b [u8],
    keep: fn(&'b [u8]) -> Cow<'a, [u8]>,
) -> Result<Pairs<'a>> {
    let mut pairs = Vec::new();
    while pairs.is_empty() || !bytes.is_empty() {
        let (field, value);
        ((field, value), bytes) = postcard::take_from_bytes(bytes)
            .map_err(|_| Error::codec("the stored bytes are not pairs of fields and values"))?;
        pairs.push((keep(field), keep(value)));
    }
    Ok(pairs)
}

fixed_codec!(StreamId, |id| id.to_bytes(), |bytes| StreamId::from_bytes(bytes));

impl Key for StreamId {}
