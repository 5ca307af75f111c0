//! Every kind of space against a plain vector, and the flat file's locking.

use fmt_space::{ErrorKind, FlatFile, Offset, ReadOnlyFile, Space, SpaceRef, SparseSpace};

fn edit_like_a_vector(space: &mut impl Space, seed: u64) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut model: Vec<u8> = Vec::new();
    let at = |offset: usize| Offset::new(offset as u64);
    for _ in 0..300 {
        let len = rng.usize(..=model.len().min(10_000));
        let (from, to) = (rng.usize(..=model.len() - len), rng.usize(..=model.len() - len));
        match rng.u8(..5) {
            0 => {
                model.resize(rng.usize(..10) * 4096 + rng.usize(..2) * rng.usize(..4096), 0);
                space.resize(model.len() as u64).unwrap();
            }
            1 => {
                model.copy_within(from..from + len, to);
                space.move_bytes(at(from), at(to), len as u64).unwrap();
            }
            2 => {
                model[to..to + len].fill(0);
                space.discard(at(to), len as u64).unwrap();
            }
            3 => {
                rng.fill(&mut model[to..to + len]);
                space.write(at(to), &model[to..to + len]).unwrap();
            }
            _ => {
                let other = &model[to..to + rng.usize(..=len)];
                let order = space.view().compare(at(from), len, other).unwrap();
                assert_eq!(order, model[from..from + len].cmp(other));
            }
        }
        assert_eq!(space.view().len(), model.len() as u64);
        assert_eq!(space.view().read(Offset::ZERO, model.len()).unwrap(), model);
    }
    model
}

fn refuses_ranges_outside(mut space: impl Space) {
    space.resize(10).unwrap();
    for offset in [7, 10, 11, u64::MAX].map(Offset::new) {
        let errors = [
            space.view().read(offset, 4).unwrap_err(),
            space.view().read_as::<[u8; 4]>(offset).unwrap_err(),
            space.write(offset, b"four").unwrap_err(),
            space.move_bytes(offset, Offset::ZERO, 4).unwrap_err(),
            space.move_bytes(Offset::ZERO, offset, 4).unwrap_err(),
            space.discard(offset, 4).unwrap_err(),
        ];
        assert!(errors.iter().all(|error| error.kind() == ErrorKind::Corrupt));
    }
    assert_eq!(*space.view().read(Offset::ZERO, 10).unwrap(), [0; 10]);
}

#[test]
fn spaces_agree_with_a_vector() {
    let folder = tempfile::tempdir().unwrap();
    for seed in 0..10 {
        edit_like_a_vector(&mut Vec::new(), seed);
        edit_like_a_vector(&mut SparseSpace::new(), seed);
        let path = folder.path().join(seed.to_string());
        let model = edit_like_a_vector(&mut FlatFile::open(&path).unwrap(), seed);
        assert_eq!(ReadOnlyFile::open(&path).unwrap().view(), model);
    }
}

#[test]
fn ranges_outside_a_space_are_errors() {
    let folder = tempfile::tempdir().unwrap();
    refuses_ranges_outside(Vec::new());
    refuses_ranges_outside(SparseSpace::new());
    refuses_ranges_outside(FlatFile::open(folder.path().join("flat")).unwrap());
}

#[test]
fn a_sparse_space_gives_up_discarded_pages() {
    let mut space = SparseSpace::new();
    space.resize(1 << 40).unwrap();
    space.write(Offset::new(4096), &[1; 3 * 4096]).unwrap();
    space.discard(Offset::new(4097), 2 * 4096).unwrap();
    assert_eq!(space.stored_pages(), 2);
}

#[test]
fn a_flat_file_grows_again_after_a_sync() {
    let folder = tempfile::tempdir().unwrap();
    let mut file = FlatFile::open(folder.path().join("flat")).unwrap();
    for len in [0, 10, 5000, 20, 9000] {
        file.resize(len).unwrap();
        file.write(Offset::ZERO, &vec![7; len as usize]).unwrap();
        file.sync().unwrap();
        assert_eq!(std::fs::read(folder.path().join("flat")).unwrap(), vec![7; len as usize]);
    }
}

#[test]
fn a_second_opener_is_told_how_the_file_is_locked() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("flat");
    let writer = FlatFile::open(&path).unwrap();
    let error = ReadOnlyFile::open(&path).unwrap_err();
    assert_eq!((error.kind(), error.path()), (ErrorKind::Locked, Some(&*path)));
    assert!(error.to_string().contains("locked for writing"));
    drop(writer);

    let _readers = [ReadOnlyFile::open(&path).unwrap(), ReadOnlyFile::open(&path).unwrap()];
    assert!(FlatFile::open(&path).unwrap_err().to_string().contains("locked for reading"));
}

#[test]
fn a_flat_file_that_cannot_grow_says_why_and_is_unchanged() {
    let folder = tempfile::tempdir().unwrap();
    let mut file = FlatFile::open(folder.path().join("flat")).unwrap();
    file.resize(4).unwrap();
    file.write(Offset::ZERO, b"kept").unwrap();
    let error = file.resize(u64::MAX).unwrap_err();
    assert_eq!(error.io_kind(), Some(std::io::ErrorKind::StorageFull), "{error}");
    file.sync().unwrap();
    assert_eq!(std::fs::read(folder.path().join("flat")).unwrap(), b"kept");
}

/// A relative path after a change of the working directory is the same case.
#[test]
fn an_open_file_syncs_after_its_path_has_stopped_leading_to_it() {
    let folder = tempfile::tempdir().unwrap();
    let (old, new) = (folder.path().join("old"), folder.path().join("new"));
    std::fs::create_dir(&old).unwrap();
    let mut file = FlatFile::open(old.join("flat")).unwrap();
    std::fs::rename(old, &new).unwrap();
    file.resize(4).unwrap();
    file.sync().unwrap();
    assert_eq!(std::fs::read(new.join("flat")).unwrap(), [0; 4]);
}

#[test]
fn a_forked_child_leaves_a_flat_file_and_its_lock_alone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("flat");
    let mut file = FlatFile::open(&path).unwrap();
    file.resize(4).unwrap();
    let (mut file, child) = test_fork::fork(file, |mut file| {
        assert!(file.view().is_empty());
        let (zero, one) = (Offset::ZERO, Offset::new(1));
        let outcomes = [
            file.write(zero, b"lost"),
            file.move_bytes(one, zero, 1),
            file.discard(zero, 4),
            file.resize(0),
            file.sync(),
        ];
        for outcome in outcomes {
            assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Locked);
        }
    });
    file.resize(100_000).unwrap();
    file.write(Offset::ZERO, &vec![7; 100_000]).unwrap();
    child.run();

    assert_eq!(FlatFile::open(&path).unwrap_err().kind(), ErrorKind::Locked);
    drop(file);
    assert_eq!(std::fs::read(&path).unwrap(), vec![7; 100_000]);
}
