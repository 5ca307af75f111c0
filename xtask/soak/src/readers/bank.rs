//! The data that readers check: several collections that agree with each other after every commit.

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use kistdb::{List, Map, Snapshot, SortedMap, SortedSet, Transaction, Value};

/// The number of commits so far.
const STEP: Value<u64> = Value::new("step");
/// For the first step of each writer's life, a number that no other life has.
const LIVES: SortedMap<u64, u64> = SortedMap::new("lives");
/// The balances add up to zero.
const ACCOUNTS: Map<u32, i64> = Map::new("accounts");
/// Each account's score is its balance.
const RANKING: SortedSet<u32> = SortedSet::new("ranking");
/// The last steps.
const JOURNAL: List<u64> = List::new("journal");
/// Each blob follows from the seed that it starts with.
const BLOBS: Map<u32, [u8]> = Map::new("blobs");
/// The exclusive or of the blobs' seeds.
const SEEDS: Value<u64> = Value::new("seeds");

const ACCOUNT_COUNT: u32 = 3000;
const JOURNAL_STEPS: u64 = 500;
const BLOB_COUNT: u32 = 300;
const MAX_BLOB_BYTES: usize = 12_000;

/// One commit: its step, and the life of the writer that made it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Moment {
    pub(super) step: u64,
    life: u64,
}

/// Makes one commit's changes, and returns its step.
pub(super) fn change(tx: &Transaction, life: u64, rng: &mut Rng) -> Result<u64> {
    let (step, lives) = (tx.open(STEP)?.add(1)?, tx.open(LIVES)?);
    if lives.last()?.is_none_or(|(_, last)| last != life) {
        lives.insert(&step, &life)?;
    }
    let (accounts, ranking, journal) = (tx.open(ACCOUNTS)?, tx.open(RANKING)?, tx.open(JOURNAL)?);
    for _ in 0..rng.u8(1..20) {
        let amount = rng.i64(1..1000);
        for amount in [amount, -amount] {
            let account = rng.u32(..ACCOUNT_COUNT);
            ranking.insert(&account, accounts.add(&account, amount)? as f64)?;
        }
    }
    journal.push_back(&step)?;
    if step > JOURNAL_STEPS {
        journal.pop_front()?;
    }
    // A few commits outgrow the log, and a few leave most of the file free.
    let (count, adds) = match rng.u8(..60) {
        0 => (BLOB_COUNT, true),
        1 => (BLOB_COUNT, false),
        _ => (rng.u32(..3), true),
    };
    let (blobs, mut seeds) = (tx.open(BLOBS)?, tx.open(SEEDS)?.get()?.unwrap_or(0));
    for _ in 0..count {
        let (key, seed) = (rng.u32(..BLOB_COUNT), rng.u64(..));
        seeds ^= blobs.get(&key)?.map_or(Ok(0), |old| seed_of(&old))?;
        if adds {
            blobs.insert(&key, &blob(seed))?;
            seeds ^= seed;
        } else {
            blobs.remove(&key)?;
        }
    }
    tx.open(SEEDS)?.set(&seeds)?;
    Ok(step)
}

fn blob(seed: u64) -> Vec<u8> {
    let mut rng = Rng::with_seed(seed);
    let mut bytes = vec![0; rng.usize(8..MAX_BLOB_BYTES)];
    rng.fill(&mut bytes);
    bytes[..8].copy_from_slice(&seed.to_le_bytes());
    bytes
}

fn seed_of(blob: &[u8]) -> Result<u64> {
    Ok(u64::from_le_bytes(*blob.first_chunk().context("a blob is too short")?))
}

/// The commit that `snapshot` has at `step`.
fn moment_at(snapshot: &Snapshot, step: u64) -> Result<Moment> {
    let life = snapshot.open(LIVES)?.range(..=step)?.next_back().transpose()?;
    Ok(Moment { step, life: life.map_or(0, |(_, life)| life) })
}

/// The last commit of `snapshot`, whose history must include `earlier`.
pub(super) fn moment_after(snapshot: &Snapshot, earlier: Moment) -> Result<Moment> {
    let step = snapshot.open(STEP)?.get()?.unwrap_or(0);
    let is_kept = step >= earlier.step && moment_at(snapshot, earlier.step)? == earlier;
    ensure!(is_kept, "{earlier:?} was seen, and is not in the history of step {step}");
    moment_at(snapshot, step)
}

/// Reads everything, and fails unless it is the state of one whole commit, that of `step`.
pub(super) fn verify(snapshot: &Snapshot, step: u64) -> Result<()> {
    let (accounts, ranking) = (snapshot.open(ACCOUNTS)?, snapshot.open(RANKING)?);
    let mut sum = 0;
    for entry in accounts.iter()? {
        let (account, balance) = entry?;
        ensure!(ranking.score(&account)? == Some(balance as f64), "account {account} is misranked");
        sum += balance;
    }
    ensure!(sum == 0 && accounts.len()? == ranking.len()?, "the balances add up to {sum}");

    let journal: Vec<u64> = snapshot.open(JOURNAL)?.iter()?.collect::<Result<_, _>>()?;
    let expected = step.saturating_sub(JOURNAL_STEPS) + 1..=step;
    ensure!(journal.into_iter().eq(expected), "the journal does not end at step {step}");

    let mut seeds = snapshot.open(SEEDS)?.get()?.unwrap_or(0);
    for entry in snapshot.open(BLOBS)?.iter()? {
        let (key, bytes) = entry?;
        let seed = seed_of(&bytes)?;
        ensure!(*bytes == blob(seed), "blob {key} has the wrong bytes");
        seeds ^= seed;
    }
    ensure!(seeds == 0, "the blobs are not those of step {step}");
    Ok(())
}

#[cfg(test)]
mod tests {
    use kistdb::Database;

    use super::*;

    #[test]
    fn half_a_commit_and_a_lost_commit_are_noticed() {
        let folder = tempfile::tempdir().unwrap();
        let (db, mut rng) = (Database::open(folder.path().join("db")).unwrap(), Rng::with_seed(1));
        let tx = db.begin().unwrap();
        change(&tx, 7, &mut rng).unwrap();
        let lost = moment_after(&tx.snapshot().unwrap(), Moment::default()).unwrap();
        drop(tx);
        db.try_write(|tx| change(tx, 8, &mut rng)).unwrap();
        verify(&db.snapshot(), 1).unwrap();
        assert!(moment_after(&db.snapshot(), lost).is_err());

        db.write(|tx| tx.open(ACCOUNTS)?.add(&0, 1)).unwrap();
        assert_eq!(verify(&db.snapshot(), 1).unwrap_err().to_string(), "account 0 is misranked");
    }
}
