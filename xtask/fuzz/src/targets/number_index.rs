//! The four layouts of index for numbers, each with every type of key that it serves.

use std::borrow::Cow;

use fmt_btree_index::OrderedKey;

use super::index::{ModelKey, Subject, number_of, pair, sample};
use super::map::{self, Model, Pair};
use crate::Verdict;
use crate::judge::Judge;
use crate::script::Script;

/// Keys that lie `STEP` apart.
fn spaced<const STEP: usize>(number: usize) -> Pair {
    ((number * STEP).to_be_bytes().into(), vec![number as u8])
}

pub(super) fn samples_8() -> Vec<Vec<u8>> {
    vec![
        sample::<bool>(1, spaced::<1>),
        sample::<u8>(9, spaced::<31>),
        sample::<i8>(256, spaced::<1>),
    ]
}

pub(super) fn samples_16() -> Vec<Vec<u8>> {
    let few = sample::<i16>(30, spaced::<2001>);
    vec![sample::<u16>(0, spaced::<1>), few, sample::<u16>(800, spaced::<1>)]
}

pub(super) fn samples_32() -> Vec<Vec<u8>> {
    let floats = sample::<f32>(470, spaced::<9_000_000>);
    vec![sample::<i32>(10, spaced::<{ 1 << 28 }>), floats, sample::<u32>(1100, spaced::<300>)]
}

pub(super) fn samples_64() -> Vec<Vec<u8>> {
    let floats = sample::<f64>(360, spaced::<{ 5 << 53 }>);
    vec![sample::<i64>(10, spaced::<{ 1 << 60 }>), floats, sample::<u64>(800, spaced::<300>)]
}

/// The bytes name their type of key, so at most one of the types opens them.
macro_rules! layout {
    ($run:ident: $($key:ty),*) => {
        pub(super) fn $run(script: &mut Script<'_>, bytes: &[u8]) -> Verdict {
            Verdict::Refused$(.max(map::run::<Subject<$key>>(script, bytes)))*
        }
    };
}

layout!(run_8: bool, u8, i8);
layout!(run_16: u16, i16);
layout!(run_32: u32, i32, f32);
layout!(run_64: u64, i64, f64);

fn read_ranges<K: ModelKey + OrderedKey>(
    index: &Subject<K>,
    script: &mut Script<'_>,
    model: &Model,
    judge: Judge,
) {
    let [low, high] = map::pick_bounds::<Subject<K>>(script, model);
    let (view, keys) = (index.view(), *K::decode(&low)..=*K::decode(&high));
    let (backwards, mut expected) = (script.flag(), map::pairs(model.range(low..=high)));
    let found = view.range(keys).map(|range| {
        let entries = range.map(|entry| entry.map(pair::<K>));
        if backwards {
            expected.reverse();
            map::gather(judge, entries.rev())
        } else {
            map::gather(judge, entries)
        }
    });
    judge.agrees(found, &expected);
    let ends = [(view.first(), model.first_key_value()), (view.last(), model.last_key_value())];
    for (found, expected) in ends {
        let found = found.map(|entry| entry.map(pair::<K>));
        judge.agrees(found, &map::pairs(expected.into_iter()).pop());
    }
}

/// Takes the conversions between a key and an unsigned integer of the same order.
macro_rules! ordered {
    ($key:ty, $unsigned:ty, $from_unsigned:expr, $to_unsigned:expr) => {
        impl ModelKey for $key {
            const IS_ORDERED: bool = true;

            fn decode(bytes: &[u8]) -> Cow<'_, Self> {
                let convert: fn($unsigned) -> Self = $from_unsigned;
                Cow::Owned(convert(number_of(bytes) as $unsigned))
            }

            fn encode(&self) -> Vec<u8> {
                let convert: fn(Self) -> $unsigned = $to_unsigned;
                convert(*self).to_be_bytes().into()
            }

            fn own_step(
                index: &Subject<Self>,
                script: &mut Script<'_>,
                model: &Model,
                judge: Judge,
            ) {
                read_ranges(index, script, model, judge);
            }
        }
    };
}

macro_rules! integers {
    ($($unsigned:ty, $signed:ty;)*) => {$(
        ordered!($unsigned, $unsigned, |key| key, |key| key);
        ordered!($signed, $unsigned, |bits| bits as Self ^ Self::MIN, |key| (key ^ Self::MIN) as _);
    )*};
}

macro_rules! floats {
    ($($float:ty, $unsigned:ty;)*) => {$(
        ordered!(
            $float,
            $unsigned,
            |bits| {
                let sign = !(<$unsigned>::MAX >> 1);
                let key = Self::from_bits(if bits & sign == 0 { !bits } else { bits ^ sign });
                // NaN is no key, and the sum turns −0 into 0.
                if key.is_nan() { Self::INFINITY.copysign(key) } else { key + 0.0 }
            },
            |key| if key.is_sign_negative() { !key.to_bits() } else { (-key).to_bits() }
        );
    )*};
}

ordered!(bool, u8, |bits| bits % 2 == 1, u8::from);
integers!(u8, i8; u16, i16; u32, i32; u64, i64;);
floats!(f32, u32; f64, u64;);
