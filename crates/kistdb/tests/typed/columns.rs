//! Every type that a field can have is read back exactly and sorts as it should, or is refused.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use kistdb::table::{Cell, Column, ColumnType, Date, Index, Query, Schema, Timestamp, TimestampNs};
use kistdb::{ColumnValue, Error, ErrorKind, Result, Table, TableRow, TypedTable};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{all, database, fails};

#[derive(Clone, Copy, Debug, PartialEq, ColumnValue)]
struct Cents(i32);

#[derive(Debug, PartialEq, ColumnValue)]
struct Wrapper<V> {
    inner: V,
}

#[derive(Clone, Copy, Debug, PartialEq, ColumnValue)]
enum Size {
    Large,
    #[kist(rename = "Medium")]
    Middling,
    Small,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ColumnValue)]
#[kist(json)]
enum Payment {
    Card { last_digits: u16 },
    Split(Vec<f64>),
}

/// Stores `ascending` in reverse, and reads it through a key, an index, a compound index and a sort.
/// Returns how the cells are displayed.
#[track_caller]
fn keeps<V: ColumnValue + Debug + PartialEq>(ascending: &[V]) -> Vec<String> {
    let (db, names) = (database(), ["key", "indexed", "compound", "plain"]);
    let schema = Schema::new(names.map(|name| Column::new(name, V::COLUMN_TYPE)))
        .with_key(["key"])
        .with_index(Index::on("indexed").ordered())
        .with_index(Index::on("compound").and("plain"));
    let tx = db.begin().unwrap();
    let table = tx.create_table(Table::new("t"), &schema).unwrap();
    for value in ascending.iter().rev() {
        table.insert(&names.map(|_| value.to_cell().unwrap())).unwrap();
    }
    for name in names {
        let rows = all(table.query(&Query::new().order_by(name)));
        assert_eq!(rows.iter().map(|row| row.value(name).unwrap()).collect::<Vec<V>>(), ascending);
        assert_eq!(
            table.count(&Query::new().gt(name, ascending[0].to_cell().unwrap())).unwrap(),
            ascending.len() as u64 - 1
        );
    }
    ascending.iter().map(|value| value.to_cell().unwrap().to_string()).collect()
}

#[test]
fn standard_types_are_kept_exactly_and_in_order() {
    keeps(&[0, 1 << 63, u64::MAX]);
    keeps(&[0, usize::MAX]);
    keeps(&[0, u32::MAX]);
    keeps(&[0, u8::MAX]);
    keeps(&[i64::MIN, -1, i64::MAX]);
    keeps(&[f32::NEG_INFINITY, 0.1]);
    keeps(&[[0_u8, 0], [0, 255], [1, 0]]);
    keeps(&[vec![], vec![0_u8], vec![0, 0]]);
    keeps(&[Date::from_days(-1), Date::from_days(i32::MAX)]);
    keeps(&[Timestamp::from_micros(i64::MIN), Timestamp::from_micros(1)]);
    keeps(
        &[-1, 0, i128::from(i64::MAX) * 1_000_000_000]
            .map(|nanos| TimestampNs::from_nanos(nanos).unwrap()),
    );
    let (now, tick) = (SystemTime::now(), Duration::from_nanos(100));
    keeps(&[UNIX_EPOCH - tick, UNIX_EPOCH, now, now + tick]);
    let shown = keeps(&[Uuid::nil(), Uuid::from_u128(0xAB << 64), Uuid::max()]);
    assert_eq!(shown[1], Uuid::from_u128(0xAB << 64).to_string());
}

#[test]
fn derived_types_are_stored_as_their_field_their_name_or_json() {
    assert_eq!(keeps(&[Cents(-5), Cents(7)]), ["-5", "7"]);
    keeps(&[Wrapper { inner: Cents(1) }, Wrapper { inner: Cents(2) }]);
    assert_eq!(keeps(&[Size::Large, Size::Middling, Size::Small])[1], "\"Medium\"");
    keeps(&[Payment::Card { last_digits: 7 }, Payment::Split(vec![0.1, 1e300])]);
}

#[test]
fn the_times_of_jiff_and_chrono_are_the_same_cells() {
    use chrono::{DateTime, NaiveDate, NaiveDateTime, Utc};
    use jiff::civil;

    let (moment, day) = ("1969-12-31T23:59:59.123456789", "1600-02-29");
    let zoned = format!("{moment}Z");
    assert_eq!(
        keeps(&[jiff::Timestamp::MIN, zoned.parse().unwrap(), jiff::Timestamp::MAX])[1],
        zoned
    );
    assert_eq!(
        keeps(&[civil::DateTime::MIN, moment.parse().unwrap(), civil::DateTime::MAX])[1],
        zoned
    );
    assert_eq!(keeps(&[civil::Date::MIN, day.parse().unwrap(), civil::Date::MAX])[1], day);
    assert_eq!(
        keeps(&[DateTime::<Utc>::MIN_UTC, zoned.parse().unwrap(), DateTime::<Utc>::MAX_UTC])[1],
        zoned
    );
    assert_eq!(keeps(&[NaiveDateTime::MIN, moment.parse().unwrap()])[1], zoned);
    assert_eq!(keeps(&[NaiveDate::MIN, day.parse().unwrap(), NaiveDate::MAX])[1], day);

    let leap: DateTime<Utc> = "2016-12-31T23:59:60Z".parse().unwrap();
    fails(leap.to_cell(), ErrorKind::InvalidInput, &["leap second"]);
    for nanos in
        [i128::from(i64::MIN), i128::from(i64::MAX)].map(|seconds| seconds * 1_000_000_000 + 1)
    {
        let far = || TimestampNs::from_nanos(nanos).unwrap().into();
        fails(jiff::Timestamp::from_cell(far()), ErrorKind::Codec, &["jiff"]);
        fails(civil::DateTime::from_cell(far()), ErrorKind::Codec, &["jiff"]);
        fails(NaiveDateTime::from_cell(far()), ErrorKind::Codec, &["chrono"]);
    }
    fails(civil::Date::from_cell(Date::from_days(i32::MAX).into()), ErrorKind::Codec, &["jiff"]);
    fails(NaiveDate::from_cell(Date::from_days(i32::MAX).into()), ErrorKind::Codec, &["chrono"]);
}

/// It writes any number, and reads only even ones.
#[derive(Clone, Debug, Default, PartialEq)]
struct Even(i64);

impl ColumnValue for Even {
    const COLUMN_TYPE: ColumnType = ColumnType::Int64;

    fn to_cell(&self) -> Result<Cell<'_>> {
        Ok(self.0.into())
    }

    fn from_cell(cell: Cell<'_>) -> Result<Self> {
        Some(Self(i64::from_cell(cell)?))
            .filter(|it| it.0 % 2 == 0)
            .ok_or(Error::codec("it is odd"))
    }
}

/// It leaves out a field that it needs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Forgetful {
    #[serde(skip_serializing)]
    needed: u8,
}

#[derive(Clone, Debug, Default, PartialEq, TableRow)]
struct Sample {
    even: Even,
    float: f64,
    payment: Option<Payment>,
    size: Option<Size>,
    #[kist(json)]
    readings: BTreeMap<u8, Option<f32>>,
    #[kist(json)]
    forgetful: Option<Forgetful>,
    #[kist(json)]
    any: serde_json::Value,
}

const SAMPLES: TypedTable<Sample> = TypedTable::new("samples");

#[test]
fn a_row_that_would_not_read_back_is_refused() -> Result<()> {
    let db = database();
    let tx = db.begin()?;
    let (samples, good) = (tx.open(SAMPLES)?, Sample::default);
    let nested = |depth| (0..depth).fold(serde_json::Value::Null, |inner, _| vec![inner].into());
    for (sample, kind, words) in [
        (Sample { even: Even(1), ..good() }, ErrorKind::Codec, ["\"even\"", "read back"]),
        (Sample { float: f64::NAN, ..good() }, ErrorKind::InvalidInput, ["\"float\"", "NaN"]),
        (
            Sample { payment: Some(Payment::Split(vec![f64::INFINITY])), ..good() },
            ErrorKind::InvalidInput,
            ["\"payment\"", "inf"],
        ),
        (
            Sample { readings: [(1, Some(f32::NAN))].into(), ..good() },
            ErrorKind::InvalidInput,
            ["\"readings\"", "NaN"],
        ),
        (
            Sample { forgetful: Some(Forgetful { needed: 1 }), ..good() },
            ErrorKind::Codec,
            ["\"forgetful\"", "needed"],
        ),
        (Sample { any: nested(128), ..good() }, ErrorKind::InvalidInput, ["\"any\"", "127"]),
    ] {
        fails(samples.insert(&sample), kind, &words);
    }
    let fine = [
        good(),
        Sample { readings: [(1, None), (2, Some(0.1))].into(), any: nested(127), ..good() },
    ];
    fine.iter().try_for_each(|sample| samples.insert(sample))?;
    assert_eq!(all(samples.iter()), fine);
    assert_eq!(samples.count(&Sample::query().is_null(Sample::FORGETFUL))?, 2);

    let endless =
        Sample::query().any([Sample::query().eq(Sample::PAYMENT, Payment::Split(vec![f64::NAN]))]);
    fails(samples.count(&endless), ErrorKind::InvalidInput, &["\"payment\"", "NaN"]);
    tx.open(SAMPLES.dynamic())?.update([1], [("size", "Huge")])?;
    fails(samples.get(1), ErrorKind::Codec, &["\"size\"", "Huge", "Size"]);
    Ok(())
}

#[test]
fn a_newtype_is_its_own_sum_as_far_as_it_reaches() -> Result<()> {
    #[derive(TableRow)]
    struct Sale {
        price: Cents,
    }

    let db = database();
    let tx = db.begin()?;
    let sales = tx.open(TypedTable::<Sale>::new("sales"))?;
    [i32::MAX - 1, 1]
        .into_iter()
        .try_for_each(|price| sales.insert(&Sale { price: Cents(price) }))?;
    assert_eq!(sales.aggregate(&Sale::query(), Sale::PRICE.sum())?, Cents(i32::MAX));
    sales.insert(&Sale { price: Cents(1) })?;
    fails(sales.aggregate(&Sale::query(), Sale::PRICE.sum()), ErrorKind::Codec, &["2147483648"]);
    fails(
        sales.aggregate(&Sale::query().limit(1), Sale::PRICE.min()),
        ErrorKind::InvalidInput,
        &["limit"],
    );
    Ok(())
}
