//! Many sessions, on several threads.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::thread;

use anyhow::{Context, Result, anyhow};

use crate::{Session, Tally};

/// Sessions with consecutive seeds, until there have been enough crash states.
#[derive(Clone, Copy, Debug)]
pub struct Campaign {
    /// The seed of the first session.
    pub seed: u64,
    /// The least number of crash states. A session that has begun is finished.
    pub states: u64,
    /// How many sessions run at once.
    pub threads: usize,
}

impl Campaign {
    /// Runs it, and shows `progress` the totals after each session.
    ///
    /// # Errors
    /// The first failure, with the seed that replays it.
    #[expect(clippy::missing_panics_doc, reason = "only if `progress` does")]
    pub fn run(self, progress: impl Fn(&Tally) + Sync) -> Result<Tally> {
        let total = Mutex::new(Tally::default());
        let seeds = (0..).map(|number| self.seed.wrapping_add(number));
        let seeds = seeds.take_while(|_| total.lock().unwrap().states() < self.states);
        for_each_in_parallel(seeds, self.threads, |seed| {
            let tally = without_panic(|| Session::new(seed)?.explore())
                .with_context(|| format!("replay with `--seed {seed} --states 1`"))?;
            let mut total = total.lock().unwrap();
            total.add(tally);
            progress(&total);
            Ok(())
        })?;
        Ok(total.into_inner().unwrap())
    }
}

pub(crate) fn without_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(anyhow!("a panic")))
}

/// Does `work` for each of `items`, and takes no more of them after a failure.
#[expect(clippy::missing_panics_doc, reason = "only if `work` does")]
pub fn for_each_in_parallel<T>(
    items: impl Iterator<Item = T> + Send,
    threads: usize,
    work: impl Fn(T) -> Result<()> + Sync,
) -> Result<()> {
    let items = Mutex::new(Some(items));
    let next = || items.lock().unwrap().as_mut()?.next();
    let worker = || {
        let outcome = std::iter::from_fn(next).try_for_each(&work);
        outcome.inspect_err(|_| *items.lock().unwrap() = None)
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(worker)).collect();
        workers.into_iter().try_for_each(|worker| worker.join().unwrap())
    })
}
