//! A hand-built value of each encoding, type byte first, with what it means.

use kist_rdb::{Kind, Reason};

use crate::build::{join, listpack, raw_listpack, record, string, wide_length, ziplist};
use crate::model::Value;

pub(crate) const LISTPACK_SET: u8 = 20;

/// Every encoding that Redis 7.0 reads.
pub(crate) fn readable() -> Vec<(Vec<u8>, Value)> {
    [strings(), lists(), sets(), sorted_sets(), hashes()].concat()
}

/// The readable encodings of Redis 7.2 and 7.4.
pub(crate) fn readable_recent() -> Vec<(Vec<u8>, Value)> {
    let persisted = raw_listpack(6, b"\x81a\x02\x81b\x02\x00\x01\x07\x01\x08\x01\x00\x01");
    let fields = Value::hash(&[("a", "b"), ("7", "8")]);
    vec![
        (join![[LISTPACK_SET], listpack(&["x", ""])], Value::of(Kind::Set, &["x", ""])),
        (join![[23], persisted], fields.clone()),
        (join![[25], [0; 8], persisted], fields),
    ]
}

fn strings() -> Vec<(Vec<u8>, Value)> {
    let long = "long".repeat(70);
    [
        (join![[0]], ""),
        (join![[0x41, 24], long], &long),
        (join![[0x80, 0, 0, 0, 2], "ab"], "ab"),
        (join![wide_length(2), "ab"], "ab"),
        (join![[0xC0, 0x80]], "-128"),
        (join![[0xC1, 0x39, 0x30]], "12345"),
        (join![[0xC2, 0, 0, 0, 0x80]], "-2147483648"),
        // Three literals, four bytes from three back, then twelve from one back.
        (join![[0xC3, 9, 19, 2], "abc", [0x40, 2, 0xE0, 3, 0]], "abcabcaaaaaaaaaaaaa"),
    ]
    .map(|(bytes, text)| (join![[0], bytes], Value::string(text)))
    .into()
}

fn lists() -> Vec<(Vec<u8>, Value)> {
    let list = Value::of(Kind::List, &["a", "-5", "a"]);
    let integers = join![
        [0x7F, 1],
        [0xCF, 0xFF, 2],
        [0xD0, 0x00, 2],
        [0xF1, 0x00, 0x80, 3],
        [0xF2, 0xFF, 0xFF, 0x7F, 4],
        [0xF3, 0xFE, 0xFF, 0xFF, 0xFF, 5],
        [0xF4, 0, 0, 0, 0, 0, 0, 0, 0x80, 9],
        [0xE0, 1, b'm', 3],
        [0xF0, 1, 0, 0, 0, b'w', 6],
    ];
    let min = i64::MIN.to_string();
    let spelled = ["127", "4095", "-4096", "-32768", "8388607", "-2", &min, "m", "w"];
    vec![
        (join![[1, 3], string("a"), [0xC0, 0xFB], string("a")], list.clone()),
        (join![[10], ziplist(&["a", "-5", "a"])], list.clone()),
        (join![[14, 3], ziplist(&[]), ziplist(&["a", "-5"]), ziplist(&["a"])], list.clone()),
        (join![[18, 3, 2], listpack(&["a", "-5"]), [2], listpack(&[]), [1], string("a")], list),
        (join![[18, 1, 2], raw_listpack(u16::MAX, &integers)], Value::of(Kind::List, &spelled)),
    ]
}

fn sets() -> Vec<(Vec<u8>, Value)> {
    let intset = |width: usize| {
        let [low, high] = [-2_i64, 300].map(i64::to_le_bytes);
        string(join![[width as u8, 0, 0, 0, 2, 0, 0, 0], low[..width], high[..width]])
    };
    let plain = join![[2], wide_length(2), string("-2"), string("300")];
    [plain, join![[11], intset(2)], join![[11], intset(4)], join![[11], intset(8)]]
        .map(|bytes| (bytes, Value::of(Kind::Set, &["-2", "300"])))
        .into()
}

fn sorted_sets() -> Vec<(Vec<u8>, Value)> {
    let scores = [("a", f64::NEG_INFINITY), ("b", 2.5e-7), ("c", 3.0), ("d", f64::INFINITY)];
    let binary = scores.map(|(member, score)| join![string(member), score.to_le_bytes()]).concat();
    let texts = ["a", "-inf", "b", "2.4999999999999999e-07", "c", "3", "d", "inf"];
    [
        join![[3, 4], b"\x01a\xFF", b"\x01b\x072.5e-07", b"\x01c\x013", b"\x01d\xFE"],
        join![[5, 4], binary],
        join![[12], ziplist(&texts)],
        join![[17], listpack(&texts)],
    ]
    .map(|bytes| (bytes, Value::scored(&scores)))
    .into()
}

fn hashes() -> Vec<(Vec<u8>, Value)> {
    let hash = Value::hash(&[("a", "1"), ("b", "")]);
    let (short, long) = ("s".repeat(253), "l".repeat(254));
    let wide = join![[254, 253], short, [254, 254, 0, 0, 0, 0], long, [0xFF]];
    vec![
        (join![[4, 2], string("a"), [0xC0, 1], string("b"), string("")], hash.clone()),
        (join![[9], string(b"\x02\x01a\x01\x021??\x01b\x00\x00\xFF")], hash.clone()),
        (join![[9], string(wide)], Value::hash(&[(&short, &long)])),
        (join![[13], ziplist(&["a", "1", "b", ""])], hash.clone()),
        (join![[16], listpack(&["a", "1", "b", ""])], hash),
    ]
}

/// The id of the module type `ReJSON-RL`, and one item of each sort.
pub(crate) fn module() -> Vec<u8> {
    let items = join![[2, 2, 1, 0x40, 0xFF, 3], [0xFF; 4], [4], [0xFF; 8], [5, 0xC0, 0xFF, 0]];
    join![wide_length(0x45E2_5238_DF91_2C03), items]
}

/// Values of Redis's that are passed over.
pub(crate) fn unsupported() -> Vec<(Vec<u8>, Reason)> {
    let stream = |byte: u8, numbers: usize, group_numbers: usize, times: usize| {
        let id = [0xFF; 16];
        let nodes = join![[1], string(id), listpack(&["x"])];
        let pending = join![[1], id, [0xFF; 8], [1]];
        let consumers = join![[1], string("ada"), [0xFF; 8].repeat(times), [1], id];
        let group = join![string("g"), wide_length(9).repeat(group_numbers), pending, consumers];
        let group = if byte == 27 { join![group, [1], id] } else { group };
        let producers = join![[9, 9, 1], string("p"), [1], string("message"), [1, 1, 9, 9]];
        let end = if byte >= 26 { producers } else { Vec::new() };
        (
            join![[byte], nodes, wide_length(9).repeat(numbers), [2], group, group, end],
            Reason::Stream,
        )
    };
    let fields = join![[2, 0], string("a"), string("b"), wide_length(1 << 41), b"\x01c\x01d"];
    let packed = raw_listpack(6, b"\x81a\x02\x81b\x02\x00\x01\x81c\x02\x00\x01\x09\x01");
    vec![
        stream(15, 3, 2, 1),
        stream(19, 8, 3, 1),
        stream(21, 8, 3, 2),
        stream(26, 8, 3, 2),
        stream(27, 8, 3, 2),
        (join![[28, 2, 0], [0, 0], string("text"), [5, 1], [0xFF; 8]], Reason::Array),
        (join![[28, 2, 1, 7], [0, 3], string("t"), [5, 2], [0xFF; 8]], Reason::Array),
        (join![[7], module()], Reason::Module("ReJSON-RL".into())),
        (join![[22], fields], Reason::FieldDeadlines),
        (join![[23], packed], Reason::FieldDeadlines),
        (join![[24], [0xFF; 8], fields], Reason::FieldDeadlines),
        (join![[25], [0xFF; 8], packed], Reason::FieldDeadlines),
    ]
}

pub(crate) fn every_value() -> Vec<Vec<u8>> {
    let readable = readable().into_iter().chain(readable_recent()).map(|(bytes, _)| bytes);
    readable.chain(unsupported().into_iter().map(|(bytes, _)| bytes)).collect()
}

/// Every value under a key, after one of each of the other records.
pub(crate) fn every_record() -> Vec<u8> {
    let hints = b"\xFA\x01a\x01b\xFE\x01\xFB\x01\x01\xF4\x01\x01\x01\xF8\x05\xF9\x05";
    let metadata = join![[0xF3, 1], "abcd", [2, 9, 0], record("k", b"\0\0")];
    let unsupported = join![[0xF5], string("code"), [0xF7], module(), metadata];
    let keys: Vec<_> = every_value().iter().map(|value| record("k", value)).collect();
    join![unsupported, hints, [0xFC], [1; 8], keys[0], [0xFD], [1; 4], keys.concat()]
}
