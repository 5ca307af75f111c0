//! The pager through its public API.

mod bounds;
mod crashes;
mod damage;
mod features;
mod forgery;
mod fork;
mod formats;
mod full_disk;
mod hashmap;
mod live;
mod locks;
mod lossy;
mod opening;
mod patches;
mod space_use;
mod threads;
mod transactions;
mod workload;

use fmt_space::{Offset, Space, SpaceRef};
use kist_pager::{Access, Durability, Options, Pager, Snapshot, SpaceId};

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;

/// So little memory that a few pages reach every limit.
fn tiny() -> Options {
    Options::new().memory_budget(128 * KIB)
}

fn live() -> Options {
    Options::new().access(Access::ReadLive)
}

/// A real file whose commits are not synced one by one.
fn open(budget: u64) -> (tempfile::TempDir, Pager) {
    let folder = tempfile::tempdir().unwrap();
    let options = Options::new().memory_budget(budget).durability(Durability::EverySecond);
    let pager = options.open(folder.path().join("db")).unwrap();
    (folder, pager)
}

/// Commits `bytes` at `offset` of the first space, growing it as needed.
fn put(pager: &Pager, offset: u64, bytes: &[u8]) -> kist_pager::Result<()> {
    let mut tx = pager.begin()?;
    let mut space = tx.space_mut(SpaceId::FIRST)?;
    space.resize(space.view().len().max(offset + bytes.len() as u64))?;
    space.write(Offset::new(offset), bytes)?;
    tx.commit()
}

fn read_all(snapshot: &Snapshot) -> kist_pager::Result<Vec<u8>> {
    let space = snapshot.space(SpaceId::FIRST)?;
    Ok(space.read(Offset::ZERO, space.len() as usize)?.into_owned())
}

fn noise(len: u64, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; len as usize];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// Whether the first superblock of a file has the flag of a patch queue.
fn has_patch_queue(image: &[u8]) -> bool {
    image.get(30).is_some_and(|flags| flags & 1 == 1)
}

#[track_caller]
fn assert_sound(pager: &Pager) {
    let account = pager.check().unwrap();
    assert!(account.damage.is_empty(), "{:?}", account.damage);
}
