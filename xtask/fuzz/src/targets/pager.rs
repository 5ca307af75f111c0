//! The pager's file and its log, with their checksums made right.

use std::sync::LazyLock;

use fmt_space::{Offset, Space, SpaceRef};
use kist_pager::simulate::SimulatedDisk;
use kist_pager::{Access, ErrorKind, Options, Pager, Result, SpaceId, Transaction};

use crate::Verdict;
use crate::judge::Judge;
use crate::script::Script;
use crate::seal::{log_extents, normalize, scatter, seal};

/// Recovery repeats up to 1 GiB of moves in memory, and a forged record can ask for all of them.
pub(super) const SPARE_BYTES: u64 = 1200 << 20;

/// Where the samples have data: under no table, and under tables of one, two and three levels.
const PLACES: [u64; 4] = [0, 100 << 10, 20 << 20, 1 << 34];
const READ_BYTES: u64 = 5000;

/// A file that a crash left, and the records of its log, which are blanked in the file.
static CRASHED: LazyLock<(Vec<u8>, Vec<u8>)> = LazyLock::new(|| {
    let mut image = sample(3, 3).unwrap();
    let extents = log_extents(&image, 0);
    let mut records: Vec<_> =
        extents.iter().flat_map(|extent| image[extent.clone()].to_vec()).collect();
    records.truncate(records.iter().rposition(|&byte| byte != 0).unwrap() + 8);
    scatter(&mut image, &extents, &vec![0; records.len()]);
    (image, records)
});

/// So little memory that a few pages bring on a spill or a checkpoint.
fn options() -> Options {
    Options::new().memory_budget(128 << 10)
}

/// A file of `spaces` spaces, closed cleanly, and then cut off after `logged` more commits.
fn sample(spaces: usize, logged: u8) -> Result<Vec<u8>> {
    let edit = |tx: &mut Transaction, number: usize, byte: u8| {
        let (mut space, place) = (tx.space_mut(SpaceId::new(number as u64))?, PLACES[number]);
        space.resize(place + 3000 + u64::from(byte))?;
        space.write(Offset::new(place), &[byte; 9])?;
        space.move_bytes(Offset::new(place), Offset::new(place + 5), 20)?;
        space.discard(Offset::new(place + 2), 2)
    };
    let disk = SimulatedDisk::new(Vec::new())?;
    let pager = disk.open(&options())?;
    let mut tx = pager.begin()?;
    (1..spaces).try_for_each(|_| tx.create_space().map(drop))?;
    (0..spaces).try_for_each(|number| edit(&mut tx, number, 0xAA))?;
    tx.commit()?;
    pager.close()?;

    let pager = disk.open(&options().memory_budget(512 << 10))?;
    for commit in 1..=logged {
        let mut tx = pager.begin()?;
        tx.create_space()?;
        edit(&mut tx, usize::from(commit) % spaces, commit)?;
        tx.commit()?;
    }
    let mut image = disk.image()?;
    normalize(&mut image);
    Ok(image)
}

/// A file that was cut off while its checkpoint had a patch queue.
fn patched_sample() -> Result<Vec<u8>> {
    let disk = SimulatedDisk::new(sample(3, 0)?)?;
    let pager = disk.open(&options().memory_budget(64 << 10))?;
    for commit in 1..=8 {
        let mut tx = pager.begin()?;
        for (number, page) in (1..3).flat_map(|number| (0..8).map(move |page| (number, page))) {
            let at = Offset::new(PLACES[number] - page * 4096 + u64::from(commit) * 50);
            tx.space_mut(SpaceId::new(number as u64))?.patch(at, &[commit; 70])?;
        }
        tx.commit()?;
    }
    let mut image = disk.image()?;
    normalize(&mut image);
    Ok(image)
}

pub(super) fn file_samples() -> Vec<Vec<u8>> {
    let plain = [(0, 0), (1, 0), (4, 0), (2, 2)].map(|(spaces, logged)| sample(spaces, logged));
    plain.into_iter().chain([patched_sample()]).map(Result::unwrap).collect()
}

pub(super) fn log_samples() -> Vec<Vec<u8>> {
    vec![CRASHED.1.clone()]
}

pub(super) fn run_file(script: &mut Script<'_>, bytes: &[u8]) -> Verdict {
    run(script, bytes.into())
}

/// `records` become the log of a file that is otherwise sound.
pub(super) fn run_log(script: &mut Script<'_>, records: &[u8]) -> Verdict {
    run(script, with_log(records))
}

fn with_log(records: &[u8]) -> Vec<u8> {
    let mut image = CRASHED.0.clone();
    scatter(&mut image, &log_extents(&CRASHED.0, 0), records);
    image
}

fn run(script: &mut Script<'_>, mut image: Vec<u8>) -> Verdict {
    seal(&mut image);
    let disk = SimulatedDisk::new(image).unwrap();
    // A forged free map leaves pages unpinned, so the live reader stays only beside a sound file.
    // Its own check comes last, as it waits for a writer to finish a damaged superblock.
    let is_sound = disk.open(&options().access(Access::Read)).is_ok_and(|it| check(&it).is_ok());
    let reader = disk.open(&options().access(Access::ReadLive));
    let reader = reader.ok().filter(|it| contents(it).is_ok() && is_sound && check(it).is_ok());
    let Ok(pager) = disk.open(&options()) else { return Verdict::Refused };
    let judge = Judge::new(check(&pager).is_ok());
    judge.succeeds(contents(&pager));
    while let Some(operation) = script.operation(8) {
        let outcome = match operation {
            0 => pager.checkpoint(),
            1 => pager.shrink(),
            _ => edit(&pager, script, judge),
        };
        // A sound file can have used up its ids, or have features that forbid writing.
        let limits = [ErrorKind::TooLarge, ErrorKind::ReadOnly];
        if !outcome.as_ref().is_err_and(|error| limits.contains(&error.kind())) {
            judge.succeeds(outcome);
        }
    }
    let before = judge.succeeds(contents(&pager));
    if let Some(reader) = reader {
        judge.agrees(contents(&reader).map(Some), &before);
    }
    // Now and then the process is killed, and the log has to be replayed.
    let killed = script.flag().then(|| SimulatedDisk::new(disk.image().unwrap()).unwrap());
    judge.succeeds(pager.close());
    if let Some(pager) = judge.succeeds(killed.unwrap_or(disk).open(&options())) {
        judge.succeeds(check(&pager));
        judge.agrees(contents(&pager).map(Some), &before);
    }
    judge.verdict()
}

fn check(pager: &Pager) -> Result<()> {
    pager.check()?.damage.pop().map_or(Ok(()), |damage| Err(damage.error))
}

/// The length of each of the first spaces, and a hash of its bytes at each of the places.
fn contents(pager: &Pager) -> Result<Vec<(SpaceId, u64, u64)>> {
    let (snapshot, mut found) = (pager.snapshot(), Vec::new());
    for id in snapshot.spaces()?.into_iter().take(16) {
        let space = snapshot.space(id)?;
        for place in PLACES.into_iter().filter(|&place| place < space.len()) {
            let len = READ_BYTES.min(space.len() - place) as usize;
            let bytes = space.read(Offset::new(place), len)?;
            found.push((id, space.len(), xxhash_rust::xxh3::xxh3_64(&bytes)));
        }
    }
    Ok(found)
}

fn edit(pager: &Pager, script: &mut Script<'_>, judge: Judge) -> Result<()> {
    let mut tx = pager.begin()?;
    let id = match pager.snapshot().spaces()?.get(usize::from(script.byte() % 5)) {
        Some(&id) => id,
        None => tx.create_space()?,
    };
    let place = PLACES[usize::from(script.byte() % 4)] + u64::from(script.byte()) * 20;
    let (at, bytes) = (Offset::new(place), script.bytes());
    let mut space = tx.space_mut(id)?;
    space.resize(space.view().len().max(place + 10_000))?;
    match script.byte() % 8 {
        0 => space.resize(place)?,
        1 => space.move_bytes(Offset::ZERO, at, 9000)?,
        2 => space.discard(Offset::new(100), place)?,
        3 => tx.drop_space(id)?,
        kind => {
            if kind < 6 { space.patch(at, &bytes) } else { space.write(at, &bytes) }?;
            judge.agrees(space.view().read(at, bytes.len()), &bytes.as_slice().into());
        }
    }
    tx.commit()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn replaced(mut image: Vec<u8>, old: &[u8], new: u8) -> Vec<u8> {
        let at = image.windows(old.len()).position(|window| window == old).unwrap();
        image[at] = new;
        image
    }

    /// The first byte of the sample's data in space `number`, if the file passes its check.
    fn first_byte(image: Vec<u8>, number: usize) -> Result<u8> {
        let pager = SimulatedDisk::new(image)?.open(&options())?;
        check(&pager)?;
        pager.snapshot().space(SpaceId::new(number as u64))?.read_as(Offset::new(PLACES[number]))
    }

    #[test]
    fn a_changed_page_is_read_once_it_is_sealed() {
        let mut image = sample(4, 0).unwrap();
        for _ in PLACES {
            image = replaced(image, &[0xAA, 0xAA, 0, 0, 0xAA], 0x55);
        }
        assert_eq!(first_byte(image.clone(), 3).unwrap_err().kind(), ErrorKind::Corrupt);
        seal(&mut image);
        assert_eq!(
            [0, 1, 2, 3].map(|number| first_byte(image.clone(), number).unwrap()),
            [0x55; 4]
        );
    }

    #[test]
    fn a_changed_patch_in_the_queue_is_read_once_it_is_sealed() {
        let image = patched_sample().unwrap();
        let queued = |at: &usize| image[*at..].starts_with(&[1; 50]);
        let log = log_extents(&image, 0);
        let is_logged = |at: &usize| log.iter().any(|extent| extent.contains(at));
        let mut changed = image.clone();
        (0..image.len())
            .filter(queued)
            .filter(|at| !is_logged(at))
            .for_each(|at| changed[at + 9] = 9);
        let open = |image| SimulatedDisk::new(image)?.open(&options());
        assert_eq!(open(changed.clone()).unwrap_err().kind(), ErrorKind::Corrupt);
        seal(&mut changed);
        let [old, new] = [image, changed].map(|image| contents(&open(image).unwrap()).unwrap());
        assert_ne!(old, new);
    }

    #[test]
    fn a_changed_record_and_those_after_it_are_replayed_once_they_are_sealed() {
        let mut image = with_log(&replaced(CRASHED.1.clone(), &[1; 9], 0x55));
        assert_eq!(first_byte(image.clone(), 1).unwrap_err().kind(), ErrorKind::Corrupt);
        seal(&mut image);
        assert_eq!(
            [1, 2, 0].map(|number| first_byte(image.clone(), number).unwrap()),
            [0x55, 2, 3]
        );
    }
}
