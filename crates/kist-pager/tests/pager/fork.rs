//! Handles that a forked child inherits.

use fmt_space::Space;
use kist_pager::{ErrorKind, Pager, SpaceId};

use crate::{MIB, assert_sound, noise, open, put, read_all};

#[test]
fn a_child_that_drops_its_handle_leaves_the_file_and_the_lock_alone() {
    let (_folder, pager) = open(MIB);
    put(&pager, 0, b"before the fork").unwrap();
    let (pager, child) = test_fork::fork(pager, drop);
    let data = noise(3 * MIB, 1);
    put(&pager, 0, &data).unwrap();
    let image = std::fs::read(pager.path()).unwrap();
    child.run();

    assert!(std::fs::read(pager.path()).unwrap() == image);
    assert_eq!(Pager::open(pager.path()).unwrap_err().kind(), ErrorKind::Locked);
    assert!(read_all(&pager.snapshot()).unwrap() == data);
    assert_sound(&pager);
}

#[test]
fn every_call_of_a_child_fails() {
    let (_folder, pager) = open(MIB);
    put(&pager, 0, b"before the fork").unwrap();
    let pending = pager.begin().unwrap().submit(|_| ()).unwrap();
    let (snapshot, mut tx) = (pager.snapshot(), pager.begin().unwrap());
    tx.space_mut(SpaceId::FIRST).unwrap().resize(6).unwrap();

    let inherited = (pager, snapshot, tx, pending);
    let ((pager, _, tx, _), child) = test_fork::fork(inherited, |(pager, old, mut tx, pending)| {
        let outcomes = [
            read_all(&old).map(drop),
            read_all(&pager.snapshot()).map(drop),
            old.spaces().map(drop),
            old.fork(MIB).space_mut(SpaceId::FIRST).map(drop),
            tx.create_space().map(drop),
            tx.space_mut(SpaceId::FIRST).map(drop),
            tx.commit(),
            pending.wait(),
            pager.begin().map(drop),
            pager.sync(),
            pager.checkpoint(),
            pager.shrink(),
            pager.tidy().map(drop),
            pager.check().map(drop),
            pager.close(),
        ];
        for (call, outcome) in outcomes.into_iter().enumerate() {
            let error = outcome.unwrap_err();
            assert!(
                error.kind() == ErrorKind::Locked && error.message().contains("fork"),
                "{call}"
            );
        }
    });
    child.run();
    tx.commit().unwrap();
    assert_eq!(read_all(&pager.snapshot()).unwrap(), b"before");
}
