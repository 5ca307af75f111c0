//! Every query, count, cursor walk and aggregate equals a plain model's answer, over random schemas
//! and histories.
//!
//! The library's unit tests compile this module too, because there a sort, a grouping and the filling
//! of an index run out of memory after a few KiB. So it names the library as its parent's `facade`.
//!
//! `KISTDB_QUERIES` sets the number of histories.

mod cells;
mod changes;
mod groups;
mod history;
mod pages;
mod question;
mod table;

use std::cell::RefCell;
use std::collections::BTreeSet;

use fastrand::Rng;
use quickcheck::{Arbitrary, Gen, QuickCheck};

use self::cells::TYPES;
use self::history::History;
use self::table::Model;
use super::facade;

/// Words from `explain`, for each kind of plan.
const PLANS: [&str; 17] = [
    "scan every row",
    "read nothing",
    "search the primary key",
    "search the 8-bit index",
    "search the 16-bit index",
    "search the 32-bit index",
    "search the 64-bit index",
    "search the hashed index",
    "search the ordered index",
    "search the compound index",
    "primary key, backwards",
    "\", backwards",
    "filter on \"",
    " alternatives",
    "\nmerge ",
    "\nsort by",
    "\nsort the rows of equal",
];

const SITUATIONS: [&str; 14] = [
    "a union",
    "a merged union",
    "a sorted union",
    "a partly sorted union",
    "a long posting list",
    "a refused row",
    "a refused index",
    "a refused conversion",
    "a converted key",
    "a sum without a value",
    "many sorted groups",
    "a walk through changes",
    "a conflict",
    "a race without a conflict",
];

/// Those of [`PLANS`] and [`SITUATIONS`] that the histories have reached.
#[derive(Default)]
struct Reached(BTreeSet<&'static str>);

impl Reached {
    fn note(&mut self, what: &'static str) {
        self.0.insert(what);
    }

    fn note_if(&mut self, is_reached: bool, what: &'static str) {
        self.0.extend(is_reached.then_some(what));
    }

    fn note_plan(&mut self, plan: &str) {
        self.0.extend(PLANS.into_iter().filter(|words| plan.contains(words)));
        if plan.matches("search the").count() > 1 {
            self.note("a union");
            self.note_if(plan.contains("\nmerge "), "a merged union");
            self.note_if(plan.contains("\nsort by"), "a sorted union");
            self.note_if(plan.contains("\nsort the rows"), "a partly sorted union");
        }
    }
}

thread_local! {
    static REACHED: RefCell<Reached> = RefCell::default();
}

/// The seed of a table's schema and first rows.
#[derive(Clone, Copy, Debug)]
struct Start(u64);

impl Arbitrary for Start {
    fn arbitrary(source: &mut Gen) -> Self {
        Self(any_seed(source))
    }
}

/// Quickcheck's own integers are often 0, 1 or the maximum, which would repeat histories.
fn any_seed(source: &mut Gen) -> u64 {
    let digits: [u64; 16] = std::array::from_fn(|digit| digit as u64);
    (0..16).fold(0, |seed, _| seed << 4 | source.choose(&digits).unwrap())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Action {
    Write,
    Race,
    Compact,
    Reopen,
    /// Makes a backup, and goes on with that.
    MoveToBackup,
}

/// The seed decides the details, so a failing history shrinks by leaving out steps.
#[derive(Clone, Copy, Debug)]
struct Step {
    action: Action,
    seed: u64,
}

impl Arbitrary for Step {
    fn arbitrary(source: &mut Gen) -> Self {
        let seed = any_seed(source);
        let action = match seed % 16 {
            0 => Action::Compact,
            1 => Action::Reopen,
            2 => Action::MoveToBackup,
            3 | 4 => Action::Race,
            _ => Action::Write,
        };
        Self { action, seed }
    }
}

fn agrees(Start(seed): Start, steps: Vec<Step>) {
    let (random, folder) = (&mut Rng::with_seed(seed), tempfile::tempdir().unwrap());
    let (first_type, key_columns) =
        (random.choice(TYPES).unwrap(), random.usize(..6).saturating_sub(2));
    let model = Model::new(random, first_type, key_columns);
    let rows = random.choice([0, 10, 40, 40, 100, 100, 250, 800]).unwrap();
    REACHED.with_borrow_mut(|reached| {
        let history = History::start(folder.path().join("db"), (model, rows), random, reached);
        steps.into_iter().fold(history, History::take).finish();
    });
}

#[test]
fn every_answer_equals_the_models() {
    let histories = std::env::var("KISTDB_QUERIES").map_or(40, |count| count.parse().unwrap());
    QuickCheck::new()
        .rng(Gen::from_size_and_seed(30, 1))
        .tests(histories)
        .max_tests(histories)
        .quickcheck(agrees as fn(_, _));
    let Reached(reached) = REACHED.take();
    let missed: Vec<_> =
        PLANS.iter().chain(&SITUATIONS).filter(|it| !reached.contains(*it)).collect();
    assert!(missed.is_empty(), "the histories never reached {missed:?}");
}
