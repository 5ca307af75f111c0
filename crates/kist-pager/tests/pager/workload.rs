//! Seeded random transactions, beside a model of what they should leave.

use std::collections::BTreeMap;

use fastrand::Rng;
use fmt_space::{Offset, Space, SpaceRef, SparseSpace};
use kist_pager::{Durability, Pager, Result, Snapshot, SpaceId, Transaction};

/// Edits fall in windows that start at these offsets, so that tables gain and lose levels.
const WINDOWS: [u64; 3] = [0, 7 * 256 * 4096 - 20_000, 1 << 40];
const WINDOW_BYTES: u64 = 160 << 10;

#[derive(Clone)]
pub(crate) struct Model(BTreeMap<SpaceId, SparseSpace>);

impl Default for Model {
    fn default() -> Self {
        Self([(SpaceId::FIRST, SparseSpace::new())].into())
    }
}

impl Model {
    /// A match does not tell whether a commit that only made an empty space took effect.
    pub(crate) fn forget_empty_spaces(&mut self) {
        self.0.retain(|&id, space| id == SpaceId::FIRST || !space.view().is_empty());
    }

    pub(crate) fn matches(&self, snapshot: &Snapshot) -> bool {
        let live = self.0.iter().filter(|(_, space)| !space.is_empty());
        live.clone().map(|(&id, _)| id).eq(snapshot.spaces().unwrap())
            && live.into_iter().all(|(&id, expected)| {
                let found = snapshot.space(id).unwrap();
                found.len() == expected.len()
                    && WINDOWS.iter().filter(|&&start| start < found.len()).all(|&start| {
                        let len = (found.len() - start).min(WINDOW_BYTES) as usize;
                        let start = Offset::new(start);
                        found.read(start, len).unwrap() == expected.read(start, len).unwrap()
                    })
            })
    }
}

fn edit_space(space: &mut impl Space, mut rng: Rng) -> Result<()> {
    let window = WINDOWS[if rng.u8(..4) == 0 { rng.usize(..WINDOWS.len()) } else { 0 }];
    let longest = [50, 50, 5000, 20_000, WINDOW_BYTES][rng.usize(..5)];
    let mut pick = |most: u64| if rng.bool() { rng.u64(..=most) } else { rng.u64(..=most) & !4095 };
    let len = pick(longest);
    let [from, to] = [(); 2].map(|()| Offset::new(window + pick(WINDOW_BYTES - len)));
    let kind = rng.u8(..12);
    if kind >= 10 {
        return scatter(space, window, &mut rng);
    }
    if kind == 0 {
        return space.resize(to.get());
    }
    space.resize(space.view().len().max((from.max(to) + len).get()))?;
    match kind {
        1 => space.discard(to, len),
        2 | 3 => space.move_bytes(from, to, len),
        _ => space.write(to, &crate::noise(len, rng.u64(..))),
    }
}

/// Patches places all over a window, or so near each other that the patches overlap.
fn scatter(space: &mut impl Space, window: u64, rng: &mut Rng) -> Result<()> {
    let (reach, longest) = ([10_000, WINDOW_BYTES, WINDOW_BYTES][rng.usize(..3)], 300);
    space.resize(space.view().len().max(window + reach))?;
    (0..rng.u8(1..60)).try_for_each(|_| {
        let at = Offset::new(window + rng.u64(..reach - longest));
        space.patch(at, &crate::noise(rng.u64(..longest), rng.u64(..)))
    })
}

/// Makes the same few edits to both, some of them under savepoints.
pub(crate) fn edit(tx: &mut Transaction, model: &mut Model, rng: &mut Rng) -> Result<()> {
    for _ in 0..rng.usize(1..5) {
        let id = *model.0.keys().nth(rng.usize(..model.0.len())).unwrap();
        match rng.u8(..20) {
            0 | 1 if model.0.len() < 4 => {
                // Skipped ids spread the spaces over pages of the directory.
                (0..rng.u8(..40)).try_for_each(|_| tx.create_space().map(drop))?;
                model.0.insert(tx.create_space()?, SparseSpace::new());
            }
            2 if id != SpaceId::FIRST => {
                tx.drop_space(id)?;
                model.0.remove(&id);
            }
            3 | 4 => {
                let (savepoint, before) = (tx.savepoint(), model.clone());
                edit(tx, model, rng)?;
                if rng.bool() {
                    tx.release(savepoint);
                } else {
                    tx.rollback_to(savepoint);
                    *model = before;
                }
            }
            _ => {
                let rng = rng.fork();
                edit_space(&mut tx.space_mut(id)?, rng.clone())?;
                edit_space(model.0.get_mut(&id).unwrap(), rng)?;
            }
        }
    }
    Ok(())
}

/// Every state that was handed to a commit, and how many of them are promised to last.
pub(crate) struct History {
    pub(crate) states: Vec<Model>,
    /// The index of the last state that was acknowledged as durable.
    pub(crate) durable: usize,
    /// The index of the last state that was acknowledged at all.
    pub(crate) acknowledged: usize,
}

impl History {
    pub(crate) fn starting_at(model: Model) -> Self {
        Self { states: vec![model], durable: 0, acknowledged: 0 }
    }

    pub(crate) fn current(&self) -> &Model {
        &self.states[self.acknowledged]
    }

    /// One transaction, or one act of upkeep.
    pub(crate) fn step(&mut self, pager: &Pager, rng: &mut Rng) -> Result<()> {
        match rng.u8(..40) {
            0 => pager.shrink()?,
            1 => pager.checkpoint()?,
            2 => pager.sync()?,
            3 => return pager.tidy().map(drop),
            kind => {
                let (mut tx, mut model) = (pager.begin()?, self.current().clone());
                edit(&mut tx, &mut model, rng)?;
                if kind < 7 {
                    return tx.rollback();
                }
                let durability =
                    if kind < 20 { Durability::EverySecond } else { Durability::Synced };
                let before = tx.base_commit();
                tx.set_durability(durability);
                self.states.push(model);
                tx.commit()?;
                self.acknowledged = self.states.len() - 1;
                if durability != Durability::Synced || pager.snapshot().commit_number() == before {
                    return Ok(());
                }
            }
        }
        self.durable = self.acknowledged;
        Ok(())
    }
}
