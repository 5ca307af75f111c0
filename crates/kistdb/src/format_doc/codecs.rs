//! Generates the table that shows an example encoding for each codec.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use kist_spec::table;

use super::show::hex;
use crate::codec::Codec;
use crate::codec::fields::Fields;
use crate::codec::serde::{Json, Postcard};
use crate::model::error::Result;
use crate::model::stream::StreamId;

#[derive(Serialize, Deserialize)]
struct Point {
    x: i32,
}

fn row<C: Codec + ?Sized>(codec: &str, shown: &str, value: &C::In<'_>) -> Result<[String; 4]> {
    let name = C::type_name();
    let name = if name.is_empty() { "empty".into() } else { format!("`{name}`") };
    let shown = format!("`{}`", shown.trim_start_matches('*'));
    Ok([format!("`{codec}`"), name, shown, hex(C::encode(value)?.as_ref())])
}

macro_rules! rows {
    ($($codec:ty: $value:expr;)*) => {
        [$(row::<$codec>(stringify!($codec), stringify!($value), &$value)?),*]
    };
}

pub(super) fn examples() -> Result<String> {
    let rows = rows! {
        str: *"hi";
        [u8]: [0, 255];
        (): ();
        bool: true;
        u8: 1;
        u16: 258;
        u32: 258;
        u64: 258;
        u128: 258;
        i8: -1;
        i16: 258;
        i32: -2;
        i64: 258;
        i128: -2;
        f32: 1.5;
        f64: 1.5;
        f64: -1.5;
        [u8; 3]: [0, 1, 255];
        Uuid: Uuid::from_u128(258);
        (String, u16): ("a\0b", 7);
        (bool, Vec<u8>, i8): (true, &[1][..], 0);
        ([u8; 2], Uuid): ([0, 1], Uuid::max());
        StreamId: StreamId::new(258, 1);
        Fields: [("to", "ada"), ("n", "")];
        Postcard<Point>: Point { x: -2 };
        Postcard<Vec<u16>>: vec![1, 300];
        Json<Point>: Point { x: -2 };
    };
    Ok(table(["Codec", "Type name", "Value", "Bytes"], rows))
}
