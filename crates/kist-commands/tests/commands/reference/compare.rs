//! What it means for two replies to agree, where Redis leaves room.

use std::collections::BTreeSet;

use kist_commands::Request;
use kist_rdb::PayloadReader;

use crate::support::Peer;
use crate::wire::Wire;

/// Redis runs a command after we do, so a deadline that counts from now can be this much later.
const DRIFT_MILLIS: i64 = 60_000;

pub(super) fn has(words: &[&[u8]], keyword: &str) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(keyword.as_bytes()))
}

/// Whether a `SORT` stores its result. The word `STORE` can also be a pattern.
pub(super) fn stores(words: &[&[u8]]) -> bool {
    Request::new(words).is_ok_and(|request| request.keys().count() == 2)
}

fn values_of<'a>(words: &[&'a [u8]], keyword: &str) -> Vec<&'a [u8]> {
    words.windows(2).filter(|pair| has(&pair[..1], keyword)).map(|pair| pair[1]).collect()
}

/// Whether Redis says what the command gives in the present state.
pub(super) fn is_specified(peer: &mut impl Peer, words: &[&[u8]]) -> bool {
    let name = String::from_utf8_lossy(words[0]).to_lowercase();
    let key = words.get(if name == "zrangestore" { 2 } else { 1 }).copied().unwrap_or_default();
    if name.contains("lex") || (name.starts_with("zrange") && has(words, "bylex")) {
        // A range of members needs equal scores.
        let mut score = |rank: &[u8]| match peer.send(&[b"ZRANGE", key, rank, rank, b"WITHSCORES"])
        {
            Wire::Many(_, pairs) => pairs.first().map(|pair| pair.items()[1].clone()),
            _ => None,
        };
        return score(b"0") == score(b"-1");
    }
    if name.starts_with("sort") {
        let (by, get) = (values_of(words, "by"), values_of(words, "get"));
        if by.iter().any(|pattern| !pattern.contains(&b'*')) {
            return stores(words) || peer.send(&[b"TYPE", key]).bytes() != b"set";
        }
        // Elements with equal weights of text come in any order, which only the weights hide.
        return by.is_empty() || !has(words, "alpha") || by == get;
    }
    true
}

/// A large sorted set of Redis keeps the sign of a zero, and a small one drops it as we do.
fn without_signed_zeros(wire: &Wire) -> Wire {
    match wire {
        Wire::Many(mark, items) => {
            Wire::Many(*mark, items.iter().map(without_signed_zeros).collect())
        }
        Wire::Line(b',', text) if text == "-0" => Wire::Line(b',', "0".into()),
        Wire::Blob(mark, bytes) if bytes == b"-0" => Wire::Blob(*mark, b"0".into()),
        other => other.clone(),
    }
}

pub(super) fn states(kist: &mut impl Peer, redis: &mut impl Peer) -> Result<(), String> {
    let (ours, theirs) = (kist.state(), redis.state());
    for key in ours.keys().chain(theirs.keys()) {
        let agrees = ours.get(key).zip(theirs.get(key)).is_some_and(|(ours, theirs)| {
            let is_zset = ours.0.bytes() == b"zset";
            ours.0 == theirs.0
                && (ours.1 == theirs.1
                    || (is_zset
                        && without_signed_zeros(&ours.1) == without_signed_zeros(&theirs.1)))
                && (ours.2 - theirs.2).abs() <= DRIFT_MILLIS
        });
        if !agrees {
            let (name, ours, theirs) = (key.1.escape_ascii(), ours.get(key), theirs.get(key));
            return Err(format!(
                "{name} in keyspace {}\n ours: {ours:?}\nredis: {theirs:?}",
                key.0
            ));
        }
    }
    Ok(())
}

pub(super) struct Step<'a> {
    pub(super) name: &'a str,
    pub(super) words: &'a [&'a [u8]],
    pub(super) ours: &'a Wire,
    pub(super) theirs: &'a Wire,
}

impl Step<'_> {
    pub(super) fn agrees(&self, kist: &mut impl Peer, redis: &mut impl Peer) -> bool {
        let Self { name, ours, theirs, .. } = *self;
        if ours.error().is_some_and(|error| error.contains("evicts no keys")) {
            return !theirs.is_null();
        }
        if [ours, theirs].iter().any(|reply| reply.error().is_some() || reply.is_null()) {
            // Redis cuts a word that it quotes at a zero byte.
            let quotes_zero = ours.error().is_some_and(|error| error.contains('\0'));
            return ours == theirs || (quotes_zero && theirs.error().is_some());
        }
        let sorted = |stride| ours.clone().sorted(stride) == theirs.clone().sorted(stride);
        match name {
            "keys" | "smembers" | "sunion" | "sinter" | "sdiff" | "hkeys" | "hvals" => sorted(1),
            "hgetall" => sorted(2),
            "ttl" | "expiretime" => is_near(ours, theirs, DRIFT_MILLIS / 1000),
            "pttl" | "pexpiretime" => is_near(ours, theirs, DRIFT_MILLIS),
            "time" | "object" | "memory" => shape(ours) == shape(theirs),
            // Redis counts expired keys until it removes them.
            "dbsize" => {
                ours.integer() == redis.ask("KEYS *").items().len() as i64
                    && ours.integer() <= theirs.integer()
            }
            // Redis compares text only up to a zero byte, so such elements can be in any order.
            "sort" | "sort_ro" if has(self.words, "alpha") && !stores(self.words) => {
                up_to_zero_bytes(ours) == up_to_zero_bytes(theirs)
            }
            "dump" => decode(ours) == decode(theirs),
            "randomkey" => redis.send(&[b"EXISTS", ours.bytes()]).integer() == 1,
            "srandmember" | "hrandfield" | "zrandmember" => self.picks_agree(redis),
            "spop" => self.pops_agree(redis),
            "scan" | "sscan" | "hscan" | "zscan" => self.whole_scan(kist) == self.whole_scan(redis),
            _ if name.starts_with('z') || name.starts_with("bz") => {
                without_signed_zeros(ours) == without_signed_zeros(theirs)
            }
            _ => ours == theirs,
        }
    }

    fn picks_agree(&self, redis: &mut impl Peer) -> bool {
        let (key, picks) = (self.words[1], leaves(self.ours));
        let picks: Vec<_> = picks.chunks(if self.words.len() == 4 { 2 } else { 1 }).collect();
        let lookup: &[u8] = match self.name {
            "srandmember" => b"SISMEMBER",
            "hrandfield" => b"HGET",
            _ => b"ZSCORE",
        };
        let distinct: BTreeSet<_> = picks.iter().collect();
        let may_repeat = self.words.get(2).is_some_and(|count| count.starts_with(b"-"));
        shape(self.ours) == shape(self.theirs)
            && (may_repeat || distinct.len() == picks.len())
            && distinct.iter().all(|pick| {
                match (redis.send(&[lookup, key, pick[0].bytes()]), pick) {
                    (found, [_, value]) => {
                        without_signed_zeros(&found) == without_signed_zeros(value)
                    }
                    (found, _) => !found.is_null() && found != Wire::Line(b':', "0".into()),
                }
            })
    }

    /// Also makes Redis's set equal to ours again.
    fn pops_agree(&self, redis: &mut impl Peer) -> bool {
        let (key, ours, theirs) = (self.words[1], leaves(self.ours), leaves(self.theirs));
        for member in theirs.iter().filter(|member| !ours.contains(member)) {
            redis.send(&[b"SADD", key, member.bytes()]);
        }
        let mut only_ours = ours.iter().filter(|member| !theirs.contains(member));
        shape(self.ours) == shape(self.theirs)
            && ours.iter().collect::<BTreeSet<_>>().len() == ours.len()
            && only_ours.all(|member| redis.send(&[b"SREM", key, member.bytes()]).integer() == 1)
    }

    /// All that a scan with these options yields, from its start to its end.
    fn whole_scan(&self, peer: &mut impl Peer) -> BTreeSet<Vec<Vec<u8>>> {
        let (mut cursor, mut found) = (b"0".to_vec(), BTreeSet::new());
        loop {
            let mut words = self.words.to_vec();
            words[if self.name == "scan" { 1 } else { 2 }] = &cursor;
            let reply = peer.send(&words);
            let [next, items] = reply.items() else { panic!("not a step of a scan: {reply:?}") };
            let stride = if matches!(self.name, "hscan" | "zscan") { 2 } else { 1 };
            for entry in items.items().chunks(stride) {
                let mut entry: Vec<_> = entry.iter().map(|item| item.bytes().to_vec()).collect();
                if self.name == "zscan" {
                    // Redis spells a score here as its encoding happens to hold it.
                    let score: f64 = str::from_utf8(&entry[1]).unwrap().parse().unwrap();
                    entry[1] = (score + 0.0).to_string().into();
                }
                found.insert(entry);
            }
            cursor = next.bytes().to_vec();
            if cursor == b"0" {
                return found;
            }
        }
    }
}

fn is_near(ours: &Wire, theirs: &Wire, tolerance: i64) -> bool {
    let (ours, theirs) = (ours.integer(), theirs.integer());
    if ours < 0 { ours == theirs } else { (ours - theirs).abs() <= tolerance }
}

fn up_to_zero_bytes(wire: &Wire) -> Wire {
    match wire {
        Wire::Many(mark, items) => Wire::Many(*mark, items.iter().map(up_to_zero_bytes).collect()),
        Wire::Blob(mark, bytes) => {
            Wire::Blob(*mark, bytes.iter().copied().take_while(|&byte| byte != 0).collect())
        }
        Wire::Line(..) => wire.clone(),
    }
}

/// The types and the counts, without the values.
fn shape(wire: &Wire) -> Wire {
    match wire {
        Wire::Line(mark, _) | Wire::Blob(mark, _) => Wire::Line(*mark, String::new()),
        Wire::Many(mark, items) => Wire::Many(*mark, items.iter().map(shape).collect()),
    }
}

fn leaves(wire: &Wire) -> Vec<Wire> {
    match wire {
        Wire::Many(_, items) => items.iter().flat_map(leaves).collect(),
        leaf => vec![leaf.clone()],
    }
}

fn decode(payload: &Wire) -> (kist_rdb::Kind, Vec<String>) {
    let mut reader = PayloadReader::new(payload.bytes()).unwrap();
    let (mut value, mut elements) = (reader.value().unwrap(), Vec::new());
    while let Some(element) = value.next_element().unwrap() {
        elements.push(format!("{element:?}").replace("-0.0 ", "0.0 "));
    }
    if value.kind() != kist_rdb::Kind::List {
        elements.sort_unstable();
    }
    (value.kind(), elements)
}
