//! Random sequences of commands get the same replies from kistdb as from Redis.

use std::collections::BTreeSet;

use kist_commands::{Command, Flag, Protocol, Request, Support};
use kistdb::Options;

use super::Redis;
use super::compare::{self, Step};
use crate::generate::{Generator, keywords};
use crate::support::{Kist, Peer, Within, show, slices, split, write};
use crate::wire::Wire;

/// What a run has exercised.
#[derive(Default)]
struct Coverage {
    /// A command and a word of it, from commands that succeeded.
    keywords: BTreeSet<(String, String)>,
    refused: BTreeSet<String>,
    encodings: BTreeSet<Vec<u8>>,
}

struct Run {
    kist: Kist,
    redis: Redis,
    generator: Generator,
    /// Whether Redis runs in a locale that orders text by its bytes.
    sorts_by_bytes: bool,
}

impl Run {
    /// Our reply, unless the command is one that cannot be compared. That is rolled back.
    fn run_ours(&mut self, words: &[&[u8]]) -> Option<Wire> {
        let Kist { db, session, protocol, .. } = &mut self.kist;
        let tx = db.begin().unwrap();
        let mut within = Within(session.clone(), &tx);
        let follows_locale = compare::has(words, "alpha") && !compare::stores(words);
        let is_specified =
            compare::is_specified(&mut within, words) && (self.sorts_by_bytes || !follows_locale);
        let reply = match Request::new(words) {
            Ok(request) if !request.command().has(Flag::Write) && self.generator.rng.bool() => {
                request.read(session, &db.snapshot()).unwrap()
            }
            _ => write(session, &tx, words),
        };
        let wire = Wire::of(&reply, *protocol);
        assert_eq!(
            Wire::of(&reply, Protocol::Resp2),
            Wire::of(&reply.into_resp2(), Protocol::Resp2)
        );
        let is_comparable = match wire.error() {
            Some(error) => !error.contains("the lowest count is"),
            None => is_specified && !words.get(1).is_some_and(|key| is_fleeting(&mut within, key)),
        };
        is_comparable.then(|| tx.commit().map(|()| wire).unwrap())
    }

    fn step(&mut self, coverage: &mut Coverage) -> Result<(), String> {
        let mut owned = self.generator.command();
        while self.generator.rng.u8(..7) == 0 {
            self.generator.spoil(&mut owned);
        }
        self.compare(&owned, coverage)
    }

    fn compare(&mut self, owned: &[Vec<u8>], coverage: &mut Coverage) -> Result<(), String> {
        let words = slices(owned);
        let Some(ours) = self.run_ours(&words) else { return Ok(()) };
        let theirs = self.redis.send(&words);
        let lower = |word: &[u8]| String::from_utf8_lossy(word).to_lowercase();
        let name = lower(words[0]);
        if ours.error().is_some() {
            coverage.refused.insert(name.clone());
        } else {
            let short =
                words.iter().filter(|word| word.first().is_some_and(u8::is_ascii_alphabetic));
            coverage.keywords.extend(short.take(20).map(|word| (name.clone(), lower(word))));
        }
        if name == "dump" && matches!(ours, Wire::Blob(..)) && matches!(theirs, Wire::Blob(..)) {
            self.generator.payloads.extend([&ours, &theirs].map(|dump| dump.bytes().to_vec()));
        }
        if let Some(key) = words.get(1) {
            coverage
                .encodings
                .insert(self.kist.send(&[b"OBJECT", b"ENCODING", key]).bytes().into());
        }
        let step = Step { name: &name, words: &words, ours: &ours, theirs: &theirs };
        if step.agrees(&mut self.kist, &mut self.redis) {
            return Ok(());
        }
        Err(format!("{}\n ours: {ours:?}\nredis: {theirs:?}", show(owned)))
    }
}

/// Whether `key` could expire while the test runs, or has a deadline at which Redis overflows.
fn is_fleeting(peer: &mut impl Peer, key: &[u8]) -> bool {
    (0..24 * 3_600_000).contains(&peer.send(&[b"PTTL", key]).integer())
        || peer.send(&[b"PEXPIRETIME", key]).integer() > i64::MAX - 500
}

/// All that run here but `COMMAND`, whose replies are about kistdb's own table.
fn data_commands() -> impl Iterator<Item = &'static str> {
    let here = Command::all().filter(|command| command.support() == Support::Here);
    here.map(Command::name).filter(|&name| name != "command")
}

fn run(protocol: Protocol, seed: u64, large: bool, rounds: usize, coverage: &mut Coverage) {
    let (mut kist, mut redis) = (Kist::with(Options::new()), Redis::start(protocol));
    kist.protocol = protocol;
    redis.ask("RPUSH probe a B");
    let sorts_by_bytes = redis.ask("SORT probe ALPHA").items()[0].bytes() == b"B";
    redis.ask("DEL probe");
    let mut run = Run { kist, redis, generator: Generator::new(seed, large), sorts_by_bytes };
    // Some commands refuse only a wrong number of arguments, which chance may not give them.
    for name in data_commands() {
        for line in [name.to_owned(), format!("{name} x x")] {
            run.compare(&split(&line), coverage).unwrap();
        }
    }
    for round in 0..rounds {
        let steps = (0..250).try_for_each(|_| run.step(coverage));
        if let Err(difference) = steps.and_then(|()| compare::states(&mut run.kist, &mut run.redis))
        {
            panic!("seed {seed}, round {round}, {protocol:?}: {difference:.3000}");
        }
    }
    let mut kist = run.kist.reopen(|_| ());
    compare::states(&mut kist, &mut run.redis).unwrap();
    kist.check();
}

/// `KIST_SEED` picks another sequence.
fn agrees_in(protocol: Protocol, seed: u64) {
    let seed = seed + 4 * std::env::var("KIST_SEED").map_or(0, |seed| seed.parse::<u64>().unwrap());
    let mut coverage = Coverage::default();
    run(protocol, seed, false, 200, &mut coverage);
    run(protocol, seed + 1, true, 60, &mut coverage);

    let mut missed: Vec<_> = keywords().difference(&coverage.keywords).cloned().collect();
    missed.retain(|(name, word)| {
        // This is in the grammar to be refused.
        (name.as_str(), word.as_str()) != ("bitfield_ro", "set")
    });
    assert_eq!(missed, [], "these never succeeded");
    for name in data_commands() {
        assert!(coverage.keywords.contains(&(name.into(), name.into())), "{name} never succeeded");
        assert!(coverage.refused.contains(name), "{name} was never refused");
    }
    for encoding in ["inline", "pages", "ziplist", "intset", "hashmap", "segments", "tree"] {
        assert!(coverage.encodings.contains(encoding.as_bytes()), "nothing was {encoding}");
    }
}

#[test]
#[ignore = "needs redis-server"]
fn random_commands_agree_in_resp2() {
    agrees_in(Protocol::Resp2, 0);
}

#[test]
#[ignore = "needs redis-server"]
fn random_commands_agree_in_resp3() {
    agrees_in(Protocol::Resp3, 2);
}
