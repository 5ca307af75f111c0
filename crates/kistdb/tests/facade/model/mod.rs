//! A whole database as `std` collections, and random operations that run on either.

mod contents;
mod operations;
mod stream;
mod table;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt::{self, Debug};

use fastrand::Rng;
use kistdb::{ErrorKind, KeyspaceId, Kind, Transaction};

pub(crate) use self::contents::contents;
pub(crate) use self::operations::{KINDS, NAMES, TIMED_MAP, Verbs};
pub(crate) use self::stream::STREAM;

/// A result as its debug text, which is the same for borrowed and owned strings.
pub(crate) type Outcome = Result<String, ErrorKind>;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Data {
    Value(Option<Vec<u8>>),
    /// Each value with its deadline.
    Map(BTreeMap<String, (String, Option<u64>)>),
    Set(BTreeSet<String>),
    List(VecDeque<String>),
    SortedMap(BTreeMap<String, String>),
    SortedSet(BTreeMap<String, f64>),
    Stream(Option<stream::Log>),
    Table(Option<table::Rows>),
}

impl Data {
    fn empty(kind: Kind) -> Self {
        match kind {
            Kind::Value => Self::Value(None),
            Kind::Map => Self::Map(BTreeMap::new()),
            Kind::Set => Self::Set(BTreeSet::new()),
            Kind::List => Self::List(VecDeque::new()),
            Kind::SortedMap => Self::SortedMap(BTreeMap::new()),
            Kind::SortedSet => Self::SortedSet(BTreeMap::new()),
            Kind::Stream => Self::Stream(None),
            _ => Self::Table(None),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Entry {
    kind: Kind,
    data: Data,
    deadline: Option<u64>,
}

pub(crate) type Contents = BTreeMap<(KeyspaceId, String), Entry>;

#[derive(Clone, Debug, Default)]
pub(crate) struct Model {
    pub(crate) names: Contents,
    now: u64,
}

impl Model {
    pub(crate) fn set_clock(&mut self, now: u64) {
        self.now = now;
        let is_live = |deadline: Option<u64>| deadline.is_none_or(|deadline| now < deadline);
        self.names.retain(|_, entry| {
            let Data::Map(map) = &mut entry.data else { return is_live(entry.deadline) };
            map.retain(|_, (_, deadline)| is_live(*deadline));
            is_live(entry.deadline) && !map.is_empty()
        });
    }

    pub(crate) fn now(&self) -> u64 {
        self.now
    }

    /// Runs `work` on a collection, which is there only while it is not empty.
    fn with(
        &mut self,
        args: &Args,
        kind: Kind,
        work: impl FnOnce(&mut Data) -> Outcome,
    ) -> Outcome {
        let absent = || Entry { kind, data: Data::empty(kind), deadline: None };
        let entry = self.names.entry(args.place()).or_insert_with(absent);
        if entry.kind != kind {
            return Err(ErrorKind::WrongType);
        }
        let outcome = work(&mut entry.data);
        if entry.data == Data::empty(kind) {
            self.names.remove(&args.place());
        } else if args.deadline.is_some_and(|deadline| deadline <= self.now) {
            self.set_clock(self.now);
        }
        outcome
    }
}

/// Every argument that some operation takes.
#[derive(Clone, Debug)]
pub(crate) struct Args {
    pub(crate) keyspace: KeyspaceId,
    pub(crate) name: String,
    pub(crate) other_keyspace: KeyspaceId,
    pub(crate) other_name: String,
    pub(crate) key: String,
    pub(crate) other_key: String,
    pub(crate) text: String,
    pub(crate) at: u64,
    pub(crate) count: u64,
    pub(crate) score: f64,
    pub(crate) deadline: Option<u64>,
    /// The time of the transaction, which a stream stores.
    pub(crate) now: u64,
    pub(crate) flag: bool,
}

impl Args {
    /// Arguments with one of `keys` keys, for the collection `"it"`.
    pub(crate) fn random(random: &mut Rng, keys: u64) -> Self {
        let score = match random.u8(..30) {
            0 => f64::INFINITY,
            1 => f64::NEG_INFINITY,
            2 => 1e300,
            _ => random.u64(..keys) as f64 / 2.0 - 1.0,
        };
        Self {
            keyspace: KeyspaceId::DEFAULT,
            name: "it".into(),
            other_keyspace: KeyspaceId::DEFAULT,
            other_name: "other".into(),
            key: random.u64(..keys).to_string(),
            other_key: random.u64(..keys).to_string(),
            text: random.u64(..keys).to_string(),
            at: random.u64(..keys),
            count: random.u64(..4),
            score,
            deadline: None,
            now: crate::support::START,
            flag: random.bool(),
        }
    }

    fn place(&self) -> (KeyspaceId, String) {
        (self.keyspace, self.name.clone())
    }
}

/// One operation, as the database and as the model do it.
pub(crate) struct Verb {
    weight: u32,
    label: &'static str,
    real: fn(&Transaction, &Args) -> kistdb::Result<String>,
    model: fn(&mut Model, &Args) -> Outcome,
}

/// Declares verbs as `weight: the database's expression => the model's;`. For a collection, `$it`
/// is its handle in the first and its data in the second.
macro_rules! verbs {
    ($kind:ident $type:ty, |$it:ident, $a:ident| $($weight:literal: $real:expr => $same:expr;)*) => {
        &[$($crate::model::Verb {
            weight: $weight,
            label: stringify!($real),
            real: |tx, $a| {
                let $it = tx.open(<$type>::new(&$a.name).in_keyspace($a.keyspace))?;
                Ok(format!("{:?}", $real))
            },
            model: |model, $a| model.with($a, kistdb::Kind::$kind, |data| {
                let $crate::model::Data::$kind($it) = data else { unreachable!() };
                Ok(format!("{:?}", $same))
            }),
        }),*]
    };
    (|$tx:ident, $it:ident, $a:ident| $($weight:literal: $real:expr => $same:expr;)*) => {
        &[$($crate::model::Verb {
            weight: $weight,
            label: stringify!($real),
            real: |$tx, $a| Ok(format!("{:?}", $real)),
            model: |$it, $a| Ok(format!("{:?}", $same)),
        }),*]
    };
}
use verbs;

pub(crate) enum Step {
    Do(&'static Verb, Args),
    Child { steps: Vec<Step>, keep: bool },
}

impl Step {
    pub(crate) fn random(random: &mut Rng, verbs: Verbs, args: Args) -> Self {
        let mut left = random.u32(..verbs.iter().map(|verb| verb.weight).sum::<u32>());
        let verb = verbs
            .iter()
            .find(|verb| left.checked_sub(verb.weight).map(|rest| left = rest).is_none());
        Self::Do(verb.unwrap(), args)
    }

    pub(crate) fn run(&self, tx: &Transaction) -> Vec<Outcome> {
        match self {
            Self::Do(verb, args) => vec![(verb.real)(tx, args).map_err(|error| error.kind())],
            Self::Child { steps, keep } => {
                let mut outcomes = Vec::new();
                let ended = tx.nested(|tx| {
                    outcomes.extend(steps.iter().flat_map(|step| step.run(tx)));
                    if *keep { Ok(()) } else { Err(kistdb::Error::codec("undone")) }
                });
                assert_eq!(ended.is_ok(), *keep, "{ended:?}");
                outcomes
            }
        }
    }

    pub(crate) fn imitate(&self, model: &mut Model) -> Vec<Outcome> {
        match self {
            Self::Do(verb, args) => vec![(verb.model)(model, args)],
            Self::Child { steps, keep } => {
                let mut copy = (!keep).then(|| model.clone());
                let model = copy.as_mut().unwrap_or(model);
                steps.iter().flat_map(|step| step.imitate(model)).collect()
            }
        }
    }
}

impl Debug for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Do(verb, args) => write!(f, "{} with {args:?}", verb.label),
            Self::Child { steps, keep } => write!(f, "child, kept: {keep}, {steps:#?}"),
        }
    }
}
