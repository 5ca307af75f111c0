//! The simulation itself: that it passes, repeats, and can fail.

use kist_simulate::{Campaign, DroppedSyncs, Role, Session};
use kistdb::simulate::Fault;

#[test]
fn ten_thousand_crash_states_lose_nothing() {
    // The first session starts from a file that a power cut left, and the second from none.
    let tally = Campaign { seed: 4, states: 10_000, threads: 1 }.run(|_| ()).unwrap();
    assert!(tally.states() >= 10_000 && tally.second_cuts > 500 && tally.full_disks > 0, "{tally}");
    tally.ensure_complete().unwrap();
}

#[test]
fn a_seed_gives_the_same_writes_to_the_byte() {
    let history = |seed| Session::new(seed).unwrap().history().unwrap();
    for seed in 0..5 {
        assert!(history(seed) == history(seed), "seed {seed}");
        assert!(history(seed) != history(seed + 5), "seed {seed}");
    }
}

#[test]
fn a_seed_replays_a_failure_exactly() {
    let failure = |sync| {
        let outcome = Session::new(0).unwrap().cut_with(Fault::SkipSync(sync));
        outcome.err().map(|error| format!("{error:#}"))
    };
    let (sync, first) = (6..).find_map(|sync| Some((sync, failure(sync)?))).unwrap();
    assert!(first.contains("a power cut after"), "{first}");
    assert_eq!(failure(sync), Some(first));
}

#[test]
fn any_needed_sync_that_is_dropped_is_missed() {
    let mut syncs = DroppedSyncs::default();
    syncs.add(&Session::new(5).unwrap()).unwrap();
    for role in [Role::Commit, Role::Pages, Role::LogRoom, Role::BetweenCopies] {
        let (dropped, missed) = syncs.0[&role];
        assert!(dropped > 0 && missed == dropped, "{syncs}");
    }
    assert_eq!(syncs.0[&Role::LoneCopy].1 + syncs.0[&Role::Spare].1, 0, "{syncs}");
}
